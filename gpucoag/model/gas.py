"""A gas whose density changes, and which carries its particles along.

The engines and the solver follow a parcel of the gas, and count particles per volume that it had at the start. With
g(t) as the gas's density over its first value, the parcel's volume is V(0)/g. So a pair meets g times as often, a
source fills 1/g times the volume, and every sum over the particles is g times as much per actual volume.
So is every vapour that condenses, since the parcel holds it too.
"""

from collections.abc import Sequence, Set
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from gpucoag.arrays import Floats
from gpucoag.errors import InputError
from gpucoag.formula.evaluation import evaluate
from gpucoag.formula.node import ONE, Node, apply, names_in, number, substituted, symbol
from gpucoag.formula.slopes import symbolic_slope
from gpucoag.model.processes.process import Process
from gpucoag.model.properties import Property
from gpucoag.model.rate_law import RateLaw, rate_law
from gpucoag.model.timing import TimeFactor, segment_edges
from gpucoag.model.variables import Feedback, Variable
from gpucoag.sizes.modes import Params
from gpucoag.units.dimension import TIME
from gpucoag.units.typed_unit import NO_UNIT, TypedUnit

GAS_TITLE = "The gas density (gas_density)"


@dataclass(frozen=True, eq=False)
class Gas:
    """The gas around the particles.

    Attributes:
        density: A formula in the time t and the parameters, in any unit.
        time_unit: The unit in which messages give a time.
    """

    density: Node
    time_unit: TypedUnit = NO_UNIT

    @cached_property
    def compression(self) -> Node:
        """The formula of g, which is the density over its value at time 0."""
        return apply("div", self.density, substituted(self.density, {"t": number(0, TIME)}))

    @cached_property
    def names(self) -> frozenset[str]:
        """The parameters that it depends on."""
        return names_in(self.density) - {"t"}

    def compressions(self, params: Params, times: Sequence[float]) -> Floats:
        """Returns g at these times."""
        _Density(self.density, params, GAS_TITLE, time_unit=self.time_unit).checked(np.array([0, *times]))
        return evaluate(self.compression, {**params, "t": np.array(times)})

    def slopes(self, params: Params, times: Sequence[float], name: str) -> Floats:
        """Returns the derivative of g by one parameter, at these times."""
        if name not in self.names:
            return np.zeros(len(times))
        slope = symbolic_slope(self.compression, name)
        title = f"The derivative by {name} of the gas density"
        return TimeFactor(slope, params, title, signed=True, time_unit=self.time_unit).checked(np.array(times))

    def require_positive(self, params: Params, end: float, note: str = "") -> None:
        """Refuses a density that is not positive and finite at all times up to the end. The note names the system."""
        title = GAS_TITLE + note
        volume = apply("div", ONE, self.density)
        segment_edges([_Density(self.density, params, title, time_unit=self.time_unit)], end, is_tight=False)
        segment_edges([_Volume(volume, params, title, time_unit=self.time_unit)], end, is_tight=False)

    def acting_on_kernel(self, law: RateLaw, vapours: Set[str]) -> RateLaw:
        """Returns the kernel's law, as it was typed, for a parcel of the gas."""
        return _with_factor(self._law_with_actual(law, vapours), self.compression)

    def acting_on_process(self, process: Process, vapours: Set[str]) -> Process:
        """Returns a process for a parcel of the gas. Only a source has a rate per volume."""
        law = self._law_with_actual(process.law, vapours)
        if process.is_source:
            law = _with_factor(law, apply("div", ONE, self.compression))
        return replace(process, law=law)

    def acting_on_property(self, carried: Property, vapours: Set[str]) -> Property:
        if carried.rate is None:
            return carried
        return replace(carried, rate=self._with_actual(carried.rate, vapours))

    def acting_on_feedback(self, feedback: Feedback) -> Feedback:
        """Makes the sums that rates use those per actual volume. Only a vapour's equation becomes the parcel's."""
        sums = {name: apply("mul", node, self.compression) for name, node in feedback.sums.items()}
        variables = {}
        for name, variable in feedback.variables.items():
            rate = self._with_actual(variable.rate, feedback.vapours)
            if name in feedback.vapours:
                rate = apply("div", rate, self.compression)
            variables[name] = Variable(variable.start, rate)
        return replace(feedback, variables=variables, sums=sums)

    def _law_with_actual(self, law: RateLaw, vapours: Set[str]) -> RateLaw:
        factor = None if law.factor is None else self._with_actual(law.factor, vapours)
        return rate_law(law.owner, self._with_actual(law.formula, vapours), factor)

    def _with_actual(self, node: Node, vapours: Set[str]) -> Node:
        """Returns a formula that takes the parcel's vapours, from one that takes those per actual volume."""
        return substituted(node, {name: apply("mul", symbol(name), self.compression) for name in vapours})


def _with_factor(law: RateLaw, factor: Node) -> RateLaw:
    if law.factor is not None:
        factor = apply("mul", law.factor, factor)
    return rate_law(law.owner, law.formula, factor)


class _Density(TimeFactor):
    """The density in time. Unlike a factor on a rate, it must not be 0."""

    def require_usable(self, times: Floats, values: Floats) -> None:
        super().require_usable(times, values)
        if not values.all():
            raise self.fault(times[values == 0][0])

    def fault(self, time: float) -> InputError:
        value = float(self(time))
        finding = "has no finite bound near" if 0 < value < np.inf else f"is {value:.6g} at"
        return _unusable(f"{self.title} {finding} t = {self.time_unit.text(time)}")


class _Volume(TimeFactor):
    """One over the density. Its bounds show where the density touches 0 between any samples."""

    def fault(self, time: float) -> InputError:
        return _unusable(f"{self.title} reaches 0 near t = {self.time_unit.text(time)}")


def _unusable(finding: str) -> InputError:
    return InputError(f"{finding}. It must be positive and finite up to the last output time.")
