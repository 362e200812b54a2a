"""Reads the values of a problem that may be numbers, quantities or formulas, and notes the parameters in them."""

import re
from collections.abc import Collection, Iterable, Mapping
from dataclasses import replace
from typing import Any

from gpucoag.errors import InputError, shorten, suggestion, unknown_name, warn
from gpucoag.formula.amounts import amount_name, uses_amounts
from gpucoag.formula.dimensions import dimension_of, require_arguments, require_dimension
from gpucoag.formula.entries import as_entry, entry_names, without_index
from gpucoag.formula.node import ONE, SIZES, Node, apply, names_in, number, substituted
from gpucoag.formula.parse import Scope
from gpucoag.formula.temperatures import require_clear_temperatures
from gpucoag.model.physics import Parameter
from gpucoag.model.typed_formulas import TypedFormula
from gpucoag.posing.array_params import by_entry, require_entry
from gpucoag.posing.curve_reader import require_curve_arguments
from gpucoag.sizes.modes import AREA, Value
from gpucoag.units.dimension import PURE, TIME, VOLUME, Dimension
from gpucoag.units.moles import plainly_counts
from gpucoag.units.names import COMMONEST
from gpucoag.units.quantity import Quantity, Role, as_counted, has_unit, read_quantity

_FRACTAL_PARAMETERS = ("df", "prime_radius", "filling_factor")
_WORD = re.compile(r"[^\W\d]\w*")
_OVER_WORD = re.compile(r"\s*(?P<value>[\d.eE+-]+)\s*/\s*(?P<word>[^\W\d]+)\s*")
_ARITHMETIC_OF_NUMBERS = re.compile(r"[\d\s.eE+*/-]+")


class Values:
    """All formulas of a problem pass through here, so that a parameter may stand in any of them.

    A `title` is what messages call a value, such as "The kernel".

    Args:
        params: The user's parameters, with their unchecked values. An array is a list.
        declared: The parameters for which gpucoag has a default or a dimension.
        wrt: The names that the user wants derivatives by.
        clock_at_start: The value of t in formulas when a run begins, in s.

    Attributes:
        feedback: The names of the variables and of the sums over particles, which only rates may use.
        typed_units: The first unit that was typed for a length, and likewise for a concentration.
        formulas: Those that have been parsed so far.
    """

    def __init__(
        self,
        *,
        scope: Scope,
        params: Mapping[str, Any],
        declared: Mapping[str, Parameter],
        wrt: list[Any],
        is_physical: bool,
        is_aggregate: bool,
        clock_at_start: float,
    ) -> None:
        self.scope = scope
        self.clock_at_start = clock_at_start
        self.is_aggregate = is_aggregate
        self.feedback: set[str] = set()
        self.typed_units: dict[Dimension, str] = {}
        self.formulas: list[TypedFormula] = []
        self._params = dict(params)
        self._by_entry = by_entry(params)  # the same, with a name for each entry of an array
        self._declared = dict(declared)
        self._wrt = wrt
        self.is_physical = is_physical
        self._first_use: dict[str, str] = {}  # by parameter, the title of the first formula that uses it
        self._promoted: set[str] = set()  # the keys of plain values that have become parameters
        self._explanations: dict[str, str] = {}

    @property
    def given_names(self) -> set[str]:
        """The names that the user gave to parameters, and those of the arrays' entries."""
        return {*self._params, *self._by_entry}

    @property
    def in_time(self) -> set[str]:
        """The names that change during a run. A parameter called t hides the time."""
        return {"t", *self.feedback}.difference(self._params)

    def length_of(self, name: str) -> int | None:
        """Returns the number of entries of the user's array of this name; None for any other name."""
        value = self._params.get(name)
        return len(value) if isinstance(value, list) else None

    def explain(self, names: Iterable[str], text: str) -> None:
        """Sets what to say if one of these names is used like a parameter and has no value. {0} stands for the name."""
        self._explanations |= {name: text.format(name) for name in names}

    def of_size(self, title: str, text: str) -> Node:
        """Parses a formula in x that must be the same for all particles of one size. Aggregates count as spheres."""
        node = self.formula(title, text, ("x",))
        if self.is_aggregate:
            node = self._for_spheres(node)
        if uses_amounts(node):
            raise InputError(f"{title} would depend on a particle's composition, but it may depend on its size alone.")
        return node

    def _for_spheres(self, node: Node) -> Node:
        """Returns the formula for an aggregate of one primary, whose diameters do not depend on df."""
        return substituted(node, {amount_name(AREA, "x"): self.scope.parse("_sphere_area(x)"), "df": ONE})

    def rate(self, title: str, text: str, sizes: tuple[str, ...], wanted: Dimension | None) -> Node:
        """Parses a formula in these sizes that may change during a run."""
        return self.formula(title, text, (*sizes, *sorted(self.in_time)), wanted)

    def formula(self, title: str, text: str, variables: tuple[str, ...] = (), wanted: Dimension | None = None) -> Node:
        """Parses a formula in these variables, and takes its other names for parameters.

        Unless t is among the variables, it has its value at the start. The dimension `wanted` is checked later.
        """
        return self.noted(title, self.scope.parse(text), variables, wanted)

    def noted(self, title: str, node: Node, variables: tuple[str, ...], wanted: Dimension | None) -> Node:
        """Does what `formula` does, for one that needs no parsing."""
        self._note_parameters(title, node, variables)
        self.formulas.append(TypedFormula(title, node, variables, wanted))
        return self._on_the_run_clock(node, follows_time="t" in variables)

    def _note_parameters(self, title: str, node: Node, variables: Collection[str]) -> None:
        in_time = self.in_time
        names = {name.rpartition("@")[2] for name in names_in(node)}  # an amount such as bc@x counts as its size
        if "t" in in_time:
            names.discard("t")
        for name in sorted(names.difference(variables)):
            if name in SIZES:
                sizes = " and ".join(variable for variable in variables if variable in SIZES)
                allowed = f"{sizes} alone" if sizes else "no size"
                raise InputError(f"{title} uses {name!r}; beside parameters it may depend on {allowed}.")
            if name in in_time:
                raise InputError(
                    f"{title} uses {name}, which changes with the population. That cannot be posed: only rates may "
                    "use it."
                )
            self._first_use.setdefault(name, title)

    def _on_the_run_clock(self, node: Node, follows_time: bool) -> Node:
        """Returns the formula with t counted from the start of the run, or fixed at that start."""
        if "t" not in self.in_time:
            return node
        start = number(self.clock_at_start, TIME)
        if not follows_time:
            return substituted(node, {"t": start})
        if self.clock_at_start:
            return substituted(node, {"t": apply("add", Node("name", name="t"), start)})
        return node

    def value(self, title: str, key: str, argument: Any, role: Role, variables: tuple[str, ...] = ()) -> Value:
        """Returns a number in SI units, or the text of a formula.

        A plain value becomes the parameter `key` if a derivative by that name is asked for. An empty key forbids that.
        """
        if isinstance(argument, str) and self._is_formula(title, argument, role):
            node = self.formula(title, argument, variables, role.dimension)
            if node.name in self._first_use and self.is_physical:  # a lone parameter takes over the value's role
                self._declared.setdefault(node.name, Parameter(None, role, title))
            return argument.strip()
        quantity = read_quantity(title, argument, role)
        if not key:
            return quantity.value
        if role.dimension != PURE and not isinstance(argument, Quantity):
            self.typed_units.setdefault(role.dimension, quantity.typed)
        if key in self._promoted:
            raise InputError(f"More than one value is called {key}. Name the one to differentiate by, as in {key}=a.")
        if key in self._wrt and key not in self._params and key not in self._first_use:
            return self._promote(title, key, quantity, role)
        return quantity.value

    def _promote(self, title: str, key: str, quantity: Quantity, role: Role) -> Value:
        """Makes a parameter of a plain value, and returns the formula that stands for the value."""
        self._params[key] = quantity if self.is_physical else Quantity(quantity.value)
        self._by_entry[key] = self._params[key]
        self._promoted.add(key)
        definition = dict(self.scope.definitions).get(key)
        if definition and definition.arguments:  # as with any parameter, the function keeps its meaning where called
            self.scope = replace(self.scope, parameters=self.scope.parameters | {key})
        return self.value(title, "", key, role)

    def quantity_or_formula(self, title: str, argument: Any) -> Quantity | str:
        """Reads a value whose dimension is the user's to choose. In a unit such as mol/L, moles count as molecules."""
        if isinstance(argument, str) and self._is_formula(title, argument, None):
            return argument.strip()
        quantity = read_quantity(title, argument)
        return as_counted(quantity) if plainly_counts(quantity.dimension) else quantity

    def _is_formula(self, title: str, text: str, role: Role | None) -> bool:
        """Tells a formula from a quantity. Text such as 1/h could be either, and is a quantity if it reads as one."""
        if not text.strip() or _is_number(text):
            return False
        if not has_unit(text):
            return True
        if not self._looks_like_formula(text):
            return False
        try:
            read_quantity(title, text, role)
        except InputError:
            return True
        self._warn_of_hidden_names(title, text)
        return False

    def _warn_of_hidden_names(self, title: str, text: str) -> None:
        """Warns where a quantity such as 2/a, which is per year, would also be a formula of the user's own names."""
        match = _OVER_WORD.fullmatch(text)
        if match and match["word"] in {*self._params, *SIZES, *self.in_time, *dict(self.scope.definitions)}:
            value, word = match["value"], match["word"]
            warn(
                f"{title} takes {word} in {shorten(text)} for a unit, though the problem has that name too. "
                f'Write "({value})/{word}" for the formula, or "{value} {word}-1" for the unit.'
            )

    def _looks_like_formula(self, text: str) -> bool:
        if "(" in text or _ARITHMETIC_OF_NUMBERS.fullmatch(text):
            return True
        names = {*self._params, *SIZES, *self.in_time, *dict(self.scope.definitions), "pi"}
        return not names.isdisjoint(_WORD.findall(text))

    def stated_dimension(self, value: Any) -> Dimension | None:
        """Returns the dimension that a value, or the parameter that it names, states by its own unit."""
        if isinstance(value, str):
            value = self._by_entry.get(value.strip(), value)
        if not (has_unit(value) or isinstance(value, Quantity)):
            return None
        try:
            return read_quantity("", value).dimension
        except InputError:
            return None

    def parameters(self, spare: frozenset[str]) -> dict[str, Quantity]:
        """Returns the value of each parameter that the formulas so far use. Only those in `spare` may go unused.

        An array that is used at all has all its entries among them.
        """
        used = {without_index(name) for name in self._first_use}
        self._require_used(used | spare)
        declared = [name for name in self._declared if not as_entry(name)]
        quantities: dict[str, Quantity] = {}
        for name in dict.fromkeys([*declared, *self._params, *self._first_use]):
            if name in self._first_use and name not in quantities:
                quantities[name] = self._quantity_of(name)
            elif name in used and isinstance(self._params.get(name), list):
                entries = entry_names(name, len(self._params[name]))
                quantities |= {entry: self._quantity_of(entry) for entry in entries}
        with_offset = {name for name, quantity in quantities.items() if quantity.has_offset}
        for formula in self.formulas:
            require_clear_temperatures(formula.title, formula.node, with_offset)
        return quantities

    def typed_in_moles(self, quantities: Mapping[str, Quantity]) -> list[str]:
        """Returns the parameters whose units have moles. One that comes from a stored problem is settled already."""
        names = []
        for name, quantity in quantities.items():
            is_stored = isinstance(self._by_entry.get(name), Quantity) and not quantity.typed
            if quantity.dimension and quantity.dimension.amount and not is_stored:
                names.append(name)
        return names

    def _require_used(self, allowed: Collection[str]) -> None:
        unused = [name for name in self._params if name not in allowed]
        if unused and any(curve.name == unused[0] for curve in self.scope.curves):
            raise InputError(f"No formula uses the curve {unused[0]}. Call it in one, as in {unused[0]}(...).")
        if unused:
            message = str(unknown_name("parameter", unused[0], sorted(self._first_use)))
            if self.is_aggregate and unused[0] == "prime_radius":
                message += " Aggregates enter as spheres, unless their mode gives a primary_diameter."
            elif self.is_physical and unused[0] in _FRACTAL_PARAMETERS:
                message += " It belongs to --shape fractal."
            raise InputError(message)

    def _quantity_of(self, name: str) -> Quantity:
        declared = self._declared.get(name)
        role = declared.role if declared else None
        stated = self.stated_dimension(self._by_entry.get(name))
        if role and stated and stated.amount and replace(stated, amount=0) == role.dimension:
            role = None  # whether its moles count as molecules is for all its formulas to say
        if name in self._by_entry:
            return read_quantity(f"The parameter {name}", self._by_entry[name], role)
        if name in self._params:
            return read_quantity(f"The parameter {name}", self._lone_entry(name), role)
        if declared and declared.default is not None:
            return Quantity(declared.default, role.dimension if role else None)
        title = self._first_use[name]
        entry = as_entry(name)
        if entry and entry.array in self._params:
            require_entry(entry, self._params[entry.array], f"{title} uses {name}")
        if entry:
            raise InputError(f"{title} uses {name}, but {entry.array} has no values (--param {entry.array}=[1,2,3]).")
        if name in self._explanations:
            raise InputError(f"{title} uses {name}. {self._explanations[name]}")
        if self.scope.has_units and name in COMMONEST:
            raise InputError(
                f"{title} uses {name}, which has no value (--param {name}=VALUE). If you mean the unit, give it a "
                f"number of its own, as in 1{name}: within a formula, 2nm/s is written 2nm/1s."
            )
        close = suggestion(name, ["x", "y", *map(str, self._params)])
        raise InputError(f"{title} uses {shorten(name)}, which has no value (--param {name}=VALUE).{close}")

    def _lone_entry(self, name: str) -> Any:
        """Returns the value of an array that is used without an index. SciPy's optimisers pass a number in that way."""
        array = self._params[name]
        if len(array) > 1 or f"{name}[0]" in self._first_use:
            raise InputError(f"{self._first_use[name]} uses {name}, which is an array. Name an entry, as in {name}[0].")
        return array[0]

    def check_dimensions(self, dimensions: Mapping[str, Dimension | None], observables: Mapping[str, Node]) -> None:
        """Refuses a formula whose dimension is wrong. `dimensions` has those of the parameters and the feedback."""
        size_dimension = VOLUME if self.is_physical else PURE
        of_names = {**dict.fromkeys(SIZES, size_dimension), "t": TIME, **dimensions}
        for title, node, _, wanted in self.formulas:
            # Without a shape, units are the user's own business unless a formula has some in it.
            has_units = any(dimensions.get(name) not in (None, PURE) for name in names_in(node))
            if wanted is not None and (self.is_physical or has_units):
                require_dimension(title, node, of_names, wanted)
        if self.is_physical:
            for formula in self.formulas:
                require_arguments(formula.title, formula.node, of_names)
        if self.scope.curves:
            for formula in self.formulas:
                require_curve_arguments(formula.title, formula.node, of_names)
        for name, node in observables.items():
            dimension_of(f"The observable {shorten(name)}", node, of_names)


def _is_number(text: str) -> bool:
    try:
        float(text)
    except ValueError:
        return False
    return True
