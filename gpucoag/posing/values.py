"""Reads the values of a problem that may be numbers, quantities or formulas, and notes the parameters in them."""

import re
from collections.abc import Iterable, Mapping
from typing import Any

from gpucoag.errors import InputError, shorten, suggestion, unknown_name
from gpucoag.formula.amounts import uses_amounts
from gpucoag.formula.dimensions import dimension_of, require_arguments, require_dimension
from gpucoag.formula.node import SIZES, Node, apply, names_in, number, substituted
from gpucoag.formula.parse import Scope
from gpucoag.formula.temperatures import require_clear_temperatures
from gpucoag.model.physics import Parameter
from gpucoag.sizes.modes import Value
from gpucoag.units.dimension import PURE, TIME, VOLUME, Dimension
from gpucoag.units.quantity import Quantity, Role, as_counted, has_unit, read_quantity


class Values:
    """All formulas of a problem pass through here, so that a parameter may stand in any of them."""

    def __init__(
        self, scope: Scope, given: Mapping[str, Any], known: Mapping[str, Parameter], wrt: list[Any], is_physical: bool
    ) -> None:
        self.scope, self._given, self._known, self._wrt = scope, dict(given), dict(known), wrt
        self._is_physical = is_physical
        self._users: dict[str, str] = {}  # by parameter: the first thing that uses it
        self._required: list[tuple[str, Node, Dimension]] = []
        self.clock_at_start = 0.0  # what t is in formulas when a run begins
        self._promoted: set[str] = set()
        self._explanations: dict[str, str] = {}
        self.has_variables = False
        self.feedback: set[str] = set()  # the variables, and the sums over particles, which rates may use
        self._formulas: dict[str, Node] = {}  # by title
        self.typed_units: dict[Dimension, str] = {}  # the first that was typed for a length or a concentration

    @property
    def given_names(self) -> set[str]:
        return set(self._given)

    def explain(self, names: Iterable[str], text: str) -> None:
        """What to say if one of these names, for which {0} stands, is used like a parameter and has no value."""
        self._explanations |= {name: text.format(name) for name in names}

    def of_size(self, title: str, text: str) -> Node:
        """A formula in x that must be the same for all particles of one size."""
        if uses_amounts(node := self.formula(title, text, ("x",))):
            raise InputError(f"{title} would depend on a particle's composition, but it may depend on its size alone.")
        return node

    @property
    def in_time(self) -> set[str]:
        """The names that change during a run. A parameter called t hides the time."""
        return {"t", *self.feedback} - set(self._given)

    def rate(self, title: str, text: str, sizes: tuple[str, ...], wanted: Dimension | None) -> Node:
        """A formula that may change during a run."""
        return self.formula(title, text, (*sizes, *sorted(self.in_time)), wanted)

    def formula(self, title: str, text: str, variables: tuple[str, ...] = (), wanted: Dimension | None = None) -> Node:
        """Unless t is one of its variables, it takes its value at time 0."""
        node = self.scope.parse(text)
        for name in sorted({name.rpartition("@")[2] for name in names_in(node)} - {*variables, *{"t"} & self.in_time}):
            if name in SIZES:
                sizes = " and ".join(each for each in variables if each in SIZES)
                raise InputError(
                    f"{title} uses {name!r}; beside parameters it may depend on "
                    f"{f'{sizes} alone' if sizes else 'no size'}."
                )
            if name in self.in_time:
                raise InputError(
                    f"{title} uses {name}, which changes with the population. That cannot be posed: only rates may "
                    f"use it."
                )
            self._users.setdefault(name, title)
        self._formulas[title] = node
        if wanted is not None:
            self._required.append((title, node, wanted))
        if "t" not in self.in_time or ("t" in variables and not self.clock_at_start):
            return node
        start = number(self.clock_at_start, TIME)
        return substituted(node, {"t": apply("add", Node("name", name="t"), start) if "t" in variables else start})

    def value(self, title: str, key: str, given: Any, role: Role, variables: tuple[str, ...] = ()) -> Value:
        """A plain value becomes the parameter `key` if a derivative by that name is asked for."""
        if isinstance(given, str) and self._is_formula(title, given, role):
            node = self.formula(title, given, variables, role.dimension)
            if node.name in self._users and self._is_physical:
                self._known.setdefault(node.name, Parameter(None, role, title))
            return given.strip()
        found = read_quantity(title, given, role)
        if key and role.dimension != PURE and not isinstance(given, Quantity):
            self.typed_units.setdefault(role.dimension, found.typed)
        if key in self._promoted:
            raise InputError(f"More than one value is called {key}. Name the one to differentiate by, as in {key}=a.")
        if not key or key not in self._wrt or key in self._given or key in self._users:
            return found.value
        self._given[key] = found if self._is_physical else Quantity(found.value)
        self._promoted.add(key)
        return self.value(title, "", key, role)

    def quantity_or_formula(self, title: str, given: Any) -> Quantity | str:
        """For a value whose dimension is the user's to choose. Moles are counted as molecules."""
        if isinstance(given, str) and self._is_formula(title, given, None):
            return given.strip()
        return as_counted(read_quantity(title, given))

    def _is_formula(self, title: str, text: str, role: Role | None) -> bool:
        try:
            float(text)
        except ValueError:
            if not has_unit(text):
                return bool(text.strip())
            names = {*self._given, *SIZES, *self.in_time, *dict(self.scope.definitions), "pi"}
            words = set(re.findall(r"[^\W\d]\w*", text))
            if "(" in text or words & names or re.fullmatch(r"[\d\s.eE+*/-]+", text):  # 1/a, unless it reads as a unit
                try:
                    read_quantity(title, text, role)
                except InputError:
                    return True
        return False

    def stated_dimension(self, given: Any) -> Dimension | None:
        """What a value says of itself, before any role is given to it."""
        if isinstance(given, str) and given.strip() in self._given:
            given = self._given[given.strip()]
        try:
            return read_quantity("", given).dimension if has_unit(given) or isinstance(given, Quantity) else None
        except InputError:
            return None

    def parameters(self, spare: frozenset[str]) -> dict[str, Quantity]:
        """Checks the parameters against the formulas so far. Those in `spare` may go unused."""
        for name in self._given:
            if name not in self._users and name not in spare:
                error = unknown_name("parameter", name, sorted(self._users))
                is_fractal = self._is_physical and name in ("df", "prime_radius", "filling_factor")
                raise InputError(f"{error}{' It belongs to --shape fractal.' * is_fractal}")
        found = {}
        for name in dict.fromkeys([*self._known, *self._given, *self._users]):
            known = self._known.get(name)
            if name in self._users and name in self._given:
                found[name] = read_quantity(f"The parameter {name}", self._given[name], known.role if known else None)
            elif name in self._users and known and known.default is not None:
                found[name] = Quantity(known.default, known.role.dimension if known.role else None)
            elif name in self._users and name in self._explanations:
                raise InputError(f"{self._users[name]} uses {name}. {self._explanations[name]}")
            elif name in self._users:
                close = suggestion(name, ["x", "y", *map(str, self._given)])
                raise InputError(
                    f"{self._users[name]} uses {shorten(name)}, which has no value (--param {name}=VALUE).{close}"
                )
        if self.has_variables:  # a vapour in mol/L must meet its parameters and the particles in one unit
            found = {name: as_counted(each) for name, each in found.items()}
        on_scale = {name for name, each in found.items() if each.has_offset}
        for title, node in self._formulas.items():
            require_clear_temperatures(title, node, on_scale)
        return found

    def check_dimensions(self, dimensions: Mapping[str, Dimension | None], observables: Mapping[str, Node]) -> None:
        known = {**dict.fromkeys(SIZES, VOLUME if self._is_physical else PURE), "t": TIME, **dimensions}
        for title, node, wanted in self._required:
            # Without a shape, units are the user's own business unless a formula has some in it.
            if self._is_physical or any(dimensions.get(name) not in (None, PURE) for name in names_in(node)):
                require_dimension(title, node, known, wanted)
        for title, node in self._formulas.items() if self._is_physical else ():
            require_arguments(title, node, known)
        for name, node in observables.items():
            dimension_of(f"The observable {shorten(name)}", node, known)
