"""A problem as the rest of the package sees it: checked, in SI units, and with its formulas parsed."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from gpucoag.arrays import Floats, Ints
from gpucoag.errors import InputError, unknown_name
from gpucoag.formula.amounts import amount_name
from gpucoag.formula.curves import Curve
from gpucoag.formula.dimensions import dimension_of
from gpucoag.formula.node import Node, names_in
from gpucoag.formula.parse import Scope
from gpucoag.formula.python_function import PythonFunction, function_of
from gpucoag.model.gas import Gas
from gpucoag.model.observables import MOMENTS, Observables
from gpucoag.model.param_errors import ParamCovariance
from gpucoag.model.percentiles import Percentiles
from gpucoag.model.processes.process import Process
from gpucoag.model.processes.source import SourceProcess
from gpucoag.model.properties import Property
from gpucoag.model.rate_law import RateLaw
from gpucoag.model.rates import Rates
from gpucoag.model.reach import Reach
from gpucoag.model.spec import ProblemSpec, edge_values
from gpucoag.model.typed_formulas import TypedFormulas
from gpucoag.model.variables import Feedback
from gpucoag.sizes.mixture import Mixture
from gpucoag.sizes.modes import Params
from gpucoag.sizes.space import SizeSpace
from gpucoag.sizes.start import Start
from gpucoag.units import dimension
from gpucoag.units.dimension import TIME, Dimension
from gpucoag.units.message_units import MessageUnits
from gpucoag.units.quantity import Quantity
from gpucoag.units.typed_unit import TypedUnit, unit_of_time

_LARGEST_LIKELY_VOLUME = 1e-5  # m³, a sphere of about 3 cm


@dataclass(frozen=True, eq=False, kw_only=True)
class Model:
    """A problem's structure, at one set of parameters and on one grid.

    The formulas hold the parameters by name. Whatever depends on their values, such as the start's shares and the
    split of the rates, is computed on first use. That is what makes `with_params` and `with_grid` cheap.

    Attributes:
        formula: The kernel's formula, as text.
        params: Each parameter's value in SI units. An array has one for each entry, with a name such as w[0].
        dimensions: Each parameter's dimension; None where it is unknown.
        gas: The gas, if its density changes. The rates and the feedback are then those of a parcel of it.
        grid_anchor: The one size of the first particles when the problem was posed, if a grid can be placed on it.
        notes: One line for each file, which says how it was read.
        typed_units: The units in which the user gave values. A key is a parameter's name, or in brackets the SI unit
            of a length, a concentration or a time.
        fit_keys: What a problem file says about fits alone.
        given: Which of the settings "particles" and "grid" the user chose.
    """

    spec: ProblemSpec
    scope: Scope
    formula: str
    params: Mapping[str, float]
    dimensions: Mapping[str, Dimension | None]
    start: Start
    rates: Rates
    observables: Observables
    feedback: Feedback
    gas: Gas | None
    properties: tuple[Property, ...] = ()
    typed_formulas: TypedFormulas
    grid_anchor: float | None
    notes: tuple[str, ...]
    typed_units: Mapping[str, str] = field(default_factory=dict)
    fit_keys: Mapping[str, Any] = field(default_factory=dict)
    given: frozenset[str] = frozenset()

    @cached_property
    def time_unit(self) -> TypedUnit:
        """The unit in which the summary and messages give a time."""
        return unit_of_time(self.typed_units.get(f"[{TIME.unit}]"), self.space.is_physical)

    @cached_property
    def message_units(self) -> MessageUnits:
        return MessageUnits(self.space.is_physical, self.typed_units)

    def with_params(self, changes: Mapping[str, float]) -> "Model":
        """Returns the model with these parameters changed, to values in SI units.

        The grid, the channels and N stay as they are. A value that the start or a rate cannot take raises
        `InputError` on first use. Whether the tables still cover the times is for `require_times_in_tables` to say.
        """
        params = dict(self.params)
        quantities = {}
        for name, value in changes.items():
            if name not in params:
                raise unknown_name("parameter", name, params)
            params[name] = float(value)
            quantities[name] = Quantity(params[name], self.dimensions[name])
        start = replace(self.start, params=params)
        spec = self.spec.with_params(quantities)
        return replace(self, spec=spec, params=params, start=start, rates=replace(self.rates, start=start))

    def with_grid(self, resolution: int) -> "Model":
        """Returns the model on a grid with this many classes to a doubling, even if its sizes were whole.

        The parameters, the channels, N and `given` stay as they are.
        """
        space = self._on_grid(self.start.mixture.space, resolution)
        channel_space = self._on_grid(self.observables.channel_space, resolution)
        start = replace(self.start, mixture=replace(self.start.mixture, space=space))
        return replace(
            self,
            spec=replace(self.spec, grid=resolution),
            start=start,
            rates=replace(self.rates, start=start),
            observables=self._observables_in(space, channel_space),
        )

    def with_percentiles(self, percentiles: Percentiles) -> "Model":
        """Returns the model with its percentiles in other cells, which moves the columns that follow them."""
        if not percentiles.wanted:
            return self
        return replace(self, observables=replace(self.observables, percentiles=percentiles))

    def _on_grid(self, space: SizeSpace, resolution: int) -> SizeSpace:
        space = space.with_resolution(resolution)
        if self.grid_anchor is None:
            return space
        return space.placed_on(self.grid_anchor, has_processes=bool(self.spec.processes))

    def _observables_in(self, space: SizeSpace, channel_space: SizeSpace) -> Observables:
        observables = self.observables
        bins = edge_values(self.spec.bins)
        # On whole sizes the bins were formulas, and on a grid they are edges.
        bin_formulas, _ = observables.space.split_bins(bins)
        return replace(
            observables,
            formulas={name: node for name, node in observables.formulas.items() if name not in bin_formulas},
            bins=bins,
            space=space,
            channel_space=channel_space,
            mixing=replace(observables.mixing, space=channel_space),
            percentiles=Percentiles(observables.percentiles.wanted, channel_space),
        )

    @property
    def kernel(self) -> str:
        return str(self.spec.kernel)

    @cached_property
    def functions(self) -> dict[PythonFunction, Node]:
        """The problem's Python functions, each with the formula that calls it."""
        nodes = [formula.node for formula in self.typed_formulas.formulas]
        return {function: node for node in nodes if (function := function_of(node))}

    @property
    def kernel_law(self) -> RateLaw:
        return self.rates.kernel_law

    @property
    def processes(self) -> tuple[Process, ...]:
        """The processes beside coagulation, in three groups: those that move a particle, the sources, and drifts."""
        return self.rates.processes

    @property
    def curves(self) -> dict[str, Curve]:
        """The curves by name. Each lists its parameters, which have its values and their dimension."""
        return {curve.name: curve for curve in self.spec.curves.values()}

    @property
    def wrt(self) -> tuple[str, ...]:
        return self.spec.wrt

    @cached_property
    def param_covariance(self) -> ParamCovariance:
        return ParamCovariance.of(self.spec.param_errors, self.spec.param_correlations, self.params)

    @property
    def times(self) -> tuple[float, ...]:
        return self.spec.times

    @property
    def space(self) -> SizeSpace:
        return self.start.space

    @property
    def particles(self) -> int:
        return self.start.particles

    @property
    def concentration(self) -> float:
        return self.space.concentration

    @cached_property
    def compressions(self) -> Floats:
        """The gas's density over its first value, by output time. It is 1 if the volume is fixed."""
        if self.gas is None:
            return np.ones(len(self.times))
        return self.gas.compressions(self.params, self.times)

    @property
    def is_weighted(self) -> bool:
        """Whether a run has weights, doubling and halving, and so is no finite system."""
        return self.spec.weighting is not None

    @property
    def has_exact_sizes(self) -> bool:
        """Whether a run's records hold exact sizes, so that particles may change between collisions."""
        return self.space.is_exact

    @property
    def has_start(self) -> bool:
        """Whether one was given. If not, it is monomers, or in a physical problem a stand-in that cannot be run."""
        return self.spec.initial is not None

    @property
    def lacks_concentration(self) -> bool:
        """Whether the concentration is the default, since neither the user nor the start's modes gave one."""
        return self.spec.concentration is None and self.start.stated_concentration is not None

    def require_start(self) -> None:
        if self.space.is_physical and not self.has_start:
            raise InputError(
                "A physical problem needs a start, such as --initial lognormal:median=100nm,gsd=1.6, or a file."
            )

    @cached_property
    def laws(self) -> tuple[RateLaw, ...]:
        """The kernel's rate law, and then each process's."""
        return self.kernel_law, *(process.law for process in self.processes)

    @cached_property
    def mixtures(self) -> tuple[Mixture, ...]:
        """The start's distribution, and then each source's."""
        sources = [process.mixture for process in self.processes if isinstance(process, SourceProcess)]
        return self.start.mixture, *sources

    def compositions(self, params: Params) -> list[dict[str, float]]:
        """Returns the compositions that enter, as shares of the size by component. Every particle blends them."""
        names = self.space.components.names
        rows = []
        for mixture in self.mixtures:
            rows += mixture.compositions(params).tolist()
        for process in self.processes:
            if process.can_grow:
                rows.append(np.eye(len(names))[process.component].tolist())
        return [dict(zip(names, row, strict=True)) for row in rows]

    @property
    def is_classic(self) -> bool:
        """Whether this is the paper's setting: coagulation alone, at a steady rate, from fixed whole counts."""
        return self.start.rounded is not None and not self.varies_in_time

    @property
    def varies_in_time(self) -> bool:
        return any(law.in_time for law in self.laws)

    @property
    def has_mixed_rates(self) -> bool:
        return any(law.is_mixed for law in self.laws)

    @property
    def names_beside_kernel(self) -> frozenset[str]:
        """The parameters that stand anywhere but in the kernel's formula of the sizes."""
        names = self.start.names | self.observables.moving_names
        for process in self.processes:
            names |= process.names
        for law in self.laws:
            names |= law.names_in_time
        for node in self.feedback.formulas:
            names |= names_in(node)
        for carried in self.properties:
            names |= carried.names
        return names

    def reach(self, systems: Sequence[Params] = ()) -> Reach:
        """Returns the reach at the model's own parameters and at these others together."""
        others = [params for params in systems if params != self.params]
        if not others:
            return self._own_reach
        return Reach.of(self.start, self.processes, self.times[-1], [self.params, *others], self.time_unit)

    @cached_property
    def _own_reach(self) -> Reach:
        return Reach.of(self.start, self.processes, self.times[-1], [self.params], self.time_unit)

    @cached_property
    def likely_sizes(self) -> Floats:
        """The sizes of the classes that a run or a solution can come to, on a grid."""
        reach = self.reach()
        if self.is_weighted:
            reach = reach.rescaled()
        largest = reach.mean_field_largest
        if self.space.is_physical:
            largest = min(largest, _LARGEST_LIKELY_VOLUME)
        return reach.classes(largest).sizes[1:]

    @property
    def leading_observables(self) -> list[str]:
        """The names of all observables but the accounts, with the user's own first."""
        names = [name for name in self.observables.names if name not in self.observables.accounts]
        totals = {*self.space.components.names, *self.observables.mixing.properties}
        return sorted(names, key=lambda name: (name in MOMENTS, name in totals))

    def diameters(self, keys: Ints) -> Floats | None:
        """Returns each key's mobility diameter in m, or None unless the problem is physical."""
        return self.space.diameters(keys, self.params)

    @cached_property
    def observable_dimensions(self) -> dict[str, Dimension | None]:
        """The dimension of each observable's value; None where it is unknown."""
        observables = self.observables
        if not self.space.is_physical:
            return dict.fromkeys(observables.names)
        per_particle = self._dimensions_per_particle()
        dimensions: dict[str, Dimension | None] = {}
        for name in observables.names:
            summand = per_particle.get(name, dimension.PURE)
            dimensions[name] = None if summand is None else summand * dimension.CONCENTRATION
        dimensions |= dict.fromkeys(observables.largest, dimension.VOLUME)
        for name, node in observables.derived.items():
            dimensions[name] = dimension_of(f"The derived observable {name}", node, {**self.dimensions, **dimensions})
        return dimensions

    def _dimensions_per_particle(self) -> dict[str, Dimension | None]:
        """Returns the dimension of what one particle adds to each sum, in a physical problem."""
        observables = self.observables
        components = self.space.components.names
        volumes = ["x", *(amount_name(name, "x") for name in components)]
        of_names = {**self.dimensions, **dict.fromkeys(volumes, dimension.VOLUME)}
        of_names |= {amount_name(carried.name, "x"): carried.dimension for carried in self.properties}
        formulas = {**observables.formulas, **observables.mixing.formulas}
        dimensions = {name: dimension_of(name, node, of_names) for name, node in formulas.items()}
        dimensions |= dict.fromkeys(components, dimension.MASS)
        dimensions |= {name: dimension.VOLUME for name in observables.accounts if name.endswith("_mass")}
        dimensions["moment0"] = dimension.PURE
        return dimensions


def for_mean_field(model: Model) -> Model:
    """Drops the mixing state index, which every problem with components has and the solver cannot give.

    It also drops the percentiles' cells of a model that was run, since the solver has its own classes.
    """
    percentiles = model.observables.percentiles
    if percentiles.keys:
        model = model.with_percentiles(percentiles.with_cells(range(0)))
    if not model.space.components:
        return model
    derived = {name: node for name, node in model.observables.derived.items() if name != "chi"}
    return replace(model, observables=replace(model.observables, derived=derived))


def with_uncertain_in_wrt(model: Model) -> Model:
    """Returns the model with a derivative by every parameter that has an error, after those that it has already."""
    wrt = tuple(dict.fromkeys([*model.wrt, *model.param_covariance.names]))
    if wrt == model.wrt:
        return model
    return replace(model, spec=replace(model.spec, wrt=wrt))


def without_param_errors(model: Model) -> Model:
    """Returns the model with exact parameters, for work that states no uncertainty from them."""
    if not model.spec.param_errors:
        return model
    return replace(model, spec=replace(model.spec, param_errors={}, param_correlations={}))


def with_typical_rates(model: Model) -> Model:
    """Returns a stand-in that the solver can take, in which all particles have the typical composition's rates."""
    if not model.has_mixed_rates:
        return model
    return replace(model, rates=replace(model.rates, ignores_composition=True))
