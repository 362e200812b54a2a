"""Reads the arguments that say what to observe."""

import math
import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from gpucoag import checks, limits
from gpucoag.arrays import Floats
from gpucoag.errors import InputError, shorten, unknown_name
from gpucoag.formula.amounts import amount_name, uses_amounts
from gpucoag.formula.node import SIZES, Node, names_in, symbol
from gpucoag.formula.python_function import OBSERVABLE, PythonFunction
from gpucoag.model.averages import Average
from gpucoag.model.columns import LARGEST
from gpucoag.model.derived import read_derived, split_name
from gpucoag.model.mixing import AggregateSums, Mixing, mass_of, mixing_state
from gpucoag.model.observables import MOMENTS, Account, Observables, hidden_name
from gpucoag.model.percentiles import Percentile, Percentiles
from gpucoag.model.processes.process import Process
from gpucoag.model.reach import Reach
from gpucoag.posing.arguments import Arguments
from gpucoag.posing.average_reader import AVERAGES, OF_AGGREGATES, is_average, read_aggregate_average, read_average
from gpucoag.posing.channel_reader import read_edges
from gpucoag.posing.component_reader import groups_of
from gpucoag.posing.function_reader import NamedFunction, read_function, with_functions_named
from gpucoag.posing.values import Values
from gpucoag.sizes.components import Components
from gpucoag.sizes.modes import AREA
from gpucoag.sizes.physical_space import PhysicalSpace
from gpucoag.sizes.shape import Shape
from gpucoag.sizes.space import SizeSpace

_DOUBLINGS_IN_BANDS = 24  # above the largest size that enters
_PERCENTILE = re.compile(r"\s*(?P<word>(mass_)?(median(?=\s*$)|percentile(?=\s*\()))\s*(\((?P<percent>[^()]*)\))?\s*")


@dataclass(frozen=True, kw_only=True)
class Wanted:
    """The observables without the channels, which need the parameters' values.

    The attributes that are not described here are those of `Observables`.

    Attributes:
        observe: The checked argument of that name.
        derive: The derived observables' texts, by name.
        bins: The edges that the user gave, in any size space.
        mixed: The formulas that use a particle's amounts.
        mapped: The component of the fraction map.
        properties: Those of `mixed` that are a property's total.
    """

    observe: list[str | PythonFunction]
    derive: dict[str, str]
    formulas: dict[str, Node]
    bins: list[float]
    accounts: dict[str, Account]
    largest: tuple[str, ...]
    derived: dict[str, Node]
    mixed: dict[str, Node]
    mapped: str | None
    properties: tuple[str, ...]
    aggregate_sums: AggregateSums | None
    percentiles: dict[str, Percentile]
    parameters: frozenset[str]
    variables: tuple[str, ...]

    def observables(self, channels: Floats, processes: int, reach: Reach, space: SizeSpace) -> Observables:
        """Completes the observables with the channels' edges. The reach is in the space of the channels."""
        _, bin_edges = space.split_bins(self.bins)
        mixing = Mixing(
            formulas=self.mixed,
            bands=self._bands(channels, reach),
            mapped=self.mapped,
            space=reach.space,
            properties=self.properties,
            aggregate_sums=self.aggregate_sums,
        )
        return Observables(
            formulas=self.formulas,
            bins=bin_edges,
            channels=channels,
            accounts=self.accounts,
            processes=processes,
            largest=self.largest,
            derived=self.derived,
            space=space,
            channel_space=reach.space,
            mixing=mixing,
            percentiles=Percentiles(self.percentiles, reach.space),
            parameters=self.parameters,
            variables=self.variables,
        )

    def _bands(self, channels: Floats, reach: Reach) -> Floats:
        """Returns the edges by which compositions are given: the channels, the bins, or doublings of the size."""
        if not (reach.space.components or self.properties or self.aggregate_sums):
            return np.zeros(0)
        if len(channels):
            return channels
        if self.bins:
            return np.array(self.bins)
        doublings = math.ceil(math.log2(reach.sizes[-1])) + _DOUBLINGS_IN_BANDS
        return np.append(2.0 ** np.arange(doublings), np.inf)


def read_wanted(
    arguments: Arguments,
    values: Values,
    processes: Sequence[Process],
    space: SizeSpace,
    channel_shape: Shape | None,
    properties: Sequence[str],
) -> Wanted:
    """Reads `observe`, `bins`, `derive` and `fraction_map`, and adds the observables that every problem has."""
    observe = with_functions_named(() if arguments.observe is None else arguments.observe)
    edges = checks.listed(() if arguments.bins is None else arguments.bins)
    bins = read_edges("bins", edges, space.size_role)
    derive = read_derived(arguments.derive)
    if len(observe) + len(bins[1:]) + len(derive) > limits.MAX_OBSERVABLES:
        raise InputError(f"There are more than the limit of {limits.MAX_OBSERVABLES:,} observables and bins.")

    accounts = {
        f"{process.name}_{entry}": Account(place, entry)
        for place, process in enumerate(processes)
        for entry in process.accounts
    }
    bin_formulas, bin_edges = space.split_bins(bins)
    shape = (channel_shape or space.shape) if isinstance(space, PhysicalSpace) else None
    reader = _ObservableReader(values, space.components, shape, accounts, space.bin_names(bin_edges))
    reader.add_totals(properties)
    for place, item in enumerate(observe):
        if isinstance(item, NamedFunction):
            observe[place] = reader.read_function(item)
        else:
            reader.read_observed(item, is_repeated=observe.count(item) > 1)
    for item in bin_formulas:
        reader.read_observed(item, is_repeated=observe.count(item) > 1)
    aggregate_sums = reader.add_aggregate_averages(derive) if values.is_aggregate else None
    reader.derive_built_ins(arguments.variables or ())
    values.explain(AVERAGES, "Only a derived observable may use that average, and for that give --observe {0} too.")
    for name, text in derive.items():
        reader.read_derived(name, text)

    built_in = len(space.components) + len(properties) + (len(OF_AGGREGATES) if values.is_aggregate else 0)
    if len(reader.mixed) - built_in > limits.MAX_MIXED_OBSERVABLES:
        raise InputError(f"At most {limits.MAX_MIXED_OBSERVABLES} observables may depend on a particle's composition.")
    if arguments.fraction_map is not None and arguments.fraction_map not in space.components.names:
        raise unknown_name("component for the map:", arguments.fraction_map, space.components.names)
    return Wanted(
        observe=observe,
        derive=derive,
        formulas=reader.formulas,
        bins=bins,
        accounts=accounts,
        largest=tuple(name for name in LARGEST if name in reader.largest),
        derived=reader.derived,
        mixed=reader.mixed,
        mapped=arguments.fraction_map,
        properties=tuple(properties),
        aggregate_sums=aggregate_sums,
        percentiles=reader.percentiles,
        parameters=frozenset(values.given_names),
        variables=tuple(arguments.variables or ()),
    )


class _ObservableReader:
    """Sorts observables by kind as it reads them. Its public attributes become those of `Wanted`."""

    def __init__(
        self,
        values: Values,
        components: Components,
        shape: Shape | None,
        accounts: Collection[str],
        bin_names: Collection[str],
    ) -> None:
        self._values = values
        self._shape = shape  # whose diameter the averages are of
        self._components = components
        self._totals = list(components.names)
        self._accounts = accounts
        self._reserved = {*accounts, *bin_names}
        self._averages: dict[str, Average] = {}
        self._indices: dict[str, list[list[str]]] = {}  # the groups of components of each mixing state index
        if components:
            self._indices["chi"] = [[name] for name in components.names]

        self.formulas = {name: values.formula(name, text, ("x",)) for name, text in MOMENTS.items()}
        self.mixed = {name: mass_of(components, [name]) for name in components.names}
        self.largest: set[str] = set()
        self.percentiles: dict[str, Percentile] = {}
        self.derived: dict[str, Node] = {}

    def add_totals(self, properties: Sequence[str]) -> None:
        """Observes the sum of each of these properties, under its name."""
        self._totals += properties
        self.mixed |= {name: symbol(amount_name(name, "x")) for name in properties}

    def read_observed(self, item: Any, is_repeated: bool) -> None:
        """Reads one item of `observe`, which is a formula, NAME=FORMULA, or the name of a built-in observable."""
        if not isinstance(item, str):
            raise InputError(f"An observable must be a name or a formula, as text, not {shorten(item)}.")
        name, text = split_name(item)
        if name is None and text.strip() not in self._values.given_names:
            word = text.strip()
            if word in LARGEST:
                self.largest.add(word)
                return
            if word in {*MOMENTS, *self._totals, *self._indices}:
                return
            if word in OF_AGGREGATES and self._values.is_aggregate:
                return
        if name and not is_repeated:
            self._require_new(name, {*self._reserved, *self._indices, *self.percentiles, *self._averages})
        elif (name or text) in self._reserved:
            raise _name_in_use(name or text)

        if groups := groups_of(text, self._components.names):
            self._indices[name or text] = groups
        elif percentile := percentile_of(item, self._values):
            self.percentiles[name or text.strip()] = percentile
        elif self._is_average(text):
            self._read_average(name or text.strip(), text.strip())
        else:
            self._add_sum(name or text, self._values.formula(f"The observable {shorten(item)}", text, ("x",)))

    def read_function(self, item: NamedFunction) -> PythonFunction:
        """Reads one item of `observe` that is a Python function of the size."""
        name = item.name
        self._require_new(name, {*self._reserved, *self._indices, *self.percentiles, *self._averages})
        title = f"The observable {name}"
        function, node = read_function(item.function, self._values, key=OBSERVABLE + name, title=title, size_count=1)
        self.formulas[name] = node
        return function

    def add_aggregate_averages(self, derived_names: Collection[str]) -> AggregateSums:
        """Observes `OF_AGGREGATES`. One whose name the user has taken gets "mean_" before it."""
        taken = {*self._values.given_names, *self._values.feedback, *self._totals, *derived_names}
        taken |= {*self.formulas, *self.mixed, *self.percentiles, *self._averages, *self._indices}
        names = {}
        for word in OF_AGGREGATES:
            name = word
            while name in taken:
                name = f"mean_{name}"
            names[word] = name
            self._averages[name] = read_aggregate_average(name, word, self._values)
        _, hidden_area = self._averages[names["primary_diameter"]].sums
        primaries, _ = self._averages[names["primaries"]].sums
        return AggregateSums(area=AREA if AREA in self._totals else hidden_area, primaries=primaries)

    def derive_built_ins(self, variables: Collection[str]) -> None:
        """Lists the variables, percentiles, averages and indices as derived observables, for later ones to use."""
        for name in (*variables, *self.percentiles):
            self.derived[name] = symbol(hidden_name(name))
        for name, average in self._averages.items():
            for sum_name, summand in average.sums.items():
                self._add_sum(sum_name, summand)
            self.derived[name] = average.formula
        for name, groups in self._indices.items():
            self._add_index(name, groups)

    def read_derived(self, name: str, text: str) -> None:
        """Reads one formula of the observables so far."""
        self._require_new(name, {*self._accounts, *self.derived})
        if groups := groups_of(text, self._components.names):
            self._add_index(name, groups)
        else:
            inputs = (*self.formulas, *self.mixed, *self._accounts, *LARGEST, *self.derived)
            self.derived[name] = self._values.formula(f"The derived observable {name}", text, inputs)
        self.largest |= names_in(self.derived[name]) & set(LARGEST)

    def _is_average(self, text: str) -> bool:
        """A parameter or a definition hides the built-in average of its name."""
        user_names = {*self._values.given_names, *dict(self._values.scope.definitions)}
        return is_average(text.strip()) and text.strip() not in user_names

    def _read_average(self, name: str, word: str) -> None:
        if name in self.formulas or name in self.mixed:
            raise _name_in_use(name)
        self._averages[name] = read_average(name, word, self._shape)

    def _add_sum(self, name: str, node: Node) -> None:
        if uses_amounts(node):
            self.mixed[name] = node
        else:
            self.formulas[name] = node

    def _add_index(self, name: str, groups: list[list[str]]) -> None:
        index = mixing_state(self._components, groups, hidden_name(name))
        self.mixed[hidden_name(name)] = index.entropy
        self.derived[name] = index.chi

    def _require_new(self, name: str, others: Collection[str]) -> None:
        """Refuses the name of a sum, a size or a parameter, and any of these others."""
        if name in {*self.formulas, *self.mixed, *LARGEST, *SIZES, *self._values.given_names, *others}:
            raise _name_in_use(name)


def _name_in_use(name: str) -> InputError:
    return InputError(f"The name {shorten(name)} of an observable is in use already.")


def percentile_of(item: Any, values: Values) -> Percentile | None:
    """Reads "median", "percentile(90)", or either after "mass_". Returns None for any other observable."""
    _, text = split_name(item)
    match = _PERCENTILE.fullmatch(text) if isinstance(text, str) else None
    if not match or match["word"] in dict(values.scope.definitions):
        return None
    if match["percent"] is None and match["word"] in values.given_names:  # a parameter cannot take an argument
        return None
    percent = checks.finite("A percentile", (match["percent"] or "50").strip(" %"))
    if not 0 < percent < 100:
        raise InputError(f"A percentile lies between 0 and 100, and {shorten(text)} does not.")
    return Percentile(share=percent / 100, by_mass=match["word"].startswith("mass"))
