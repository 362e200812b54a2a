"""The forms in which a problem's rates are needed: their values at some parameters, or their derivatives by one."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from gpucoag.arrays import Floats, Ints
from gpucoag.formula.node import Node, names_in, number, substituted
from gpucoag.formula.slopes import differenced, symbolic_slope
from gpucoag.model.kernel import Kernel
from gpucoag.model.mixed_kernel import MixedKernel
from gpucoag.model.model import Model
from gpucoag.model.processes.process import Jumps, Process
from gpucoag.model.rate_law import RateLaw, rate_law
from gpucoag.model.timing import TimeFactor
from gpucoag.model.typed_units import TypedUnits
from gpucoag.model.varying_kernel import VaryingKernel
from gpucoag.sizes.grid import Classes
from gpucoag.sizes.modes import Params
from gpucoag.sizes.start import Start
from gpucoag.units.dimension import COAGULATION_RATE
from gpucoag.units.typed_unit import TypedUnit


@dataclass(frozen=True)
class Form(ABC):
    """One way to evaluate every rate of a problem, and its start.

    Attributes:
        courses: A formula in t for each name of the feedback, once the solver has given it.
    """

    params: Params
    courses: Mapping[str, Node] = field(default_factory=dict, kw_only=True)

    @property
    @abstractmethod
    def note(self) -> str:
        """What messages add to the name of a rate in this form."""

    @abstractmethod
    def of(self, node: Node) -> Node:
        """Returns a formula in this form, with the courses in it."""

    @abstractmethod
    def kernel(self, model: Model) -> Kernel:
        """Returns the kernel in the sizes alone. Unless its law is separable, that is only an estimate."""

    @abstractmethod
    def time_factor(self, law: RateLaw, time_unit: TypedUnit) -> TimeFactor | None:
        """Returns the law's time factor, or None if there is nothing to evaluate: a value of 1, or a slope of 0."""

    @abstractmethod
    def jumps(self, process: Process, classes: Classes) -> Jumps:
        """Returns the process as a table over these classes."""

    @abstractmethod
    def start(self, start: Start, keys: Ints) -> Floats:
        """Returns the number density at time 0, by key."""

    def whole_kernel(self, model: Model) -> Kernel:
        """Returns the kernel with its dependence on composition or time, apart from its time factor."""
        law = model.kernel_law
        kernel = self.kernel(model)
        end = model.times[-1]
        if law.is_mixed:
            compositions = model.compositions(self.params)
            return MixedKernel(
                law.formula,
                self.params,
                kernel.title,
                units=kernel.units,
                dimension=kernel.dimension,
                compositions=compositions,
                end=end,
            )
        if law.is_varying:
            in_time = replace(kernel, node=self.of(law.formula))
            return VaryingKernel.of(in_time, law.formula, model.likely_sizes, end, model.time_unit)
        return kernel

    def _factor_in_time(self, law: RateLaw) -> Node | None:
        """Returns the law's factor with the courses in it, or with typical feedback until those are known."""
        if law.factor is not None and self.courses:
            return substituted(law.factor, self.courses)
        return law.time_factor


@dataclass(frozen=True)
class Side(Form):
    """The values in one system.

    Attributes:
        place: Which system it is, for messages, such as " at lam + epsilon/2 = 2.1".
    """

    place: str = ""

    @property
    def note(self) -> str:
        return self.place

    def of(self, node: Node) -> Node:
        return substituted(node, self.courses)

    def kernel(self, model: Model) -> Kernel:
        law = model.kernel_law
        dimension = COAGULATION_RATE if law.factor is None else None  # a factor may have a share of the unit
        title = f"The kernel{self.note}"
        return Kernel(law.of_size, self.params, title, units=model.message_units, dimension=dimension)

    def time_factor(self, law: RateLaw, time_unit: TypedUnit) -> TimeFactor | None:
        factor = self._factor_in_time(law)
        if factor is None:
            return None
        return TimeFactor(factor, self.params, f"The time factor of {law.owner}{self.note}", time_unit=time_unit)

    def jumps(self, process: Process, classes: Classes) -> Jumps:
        return process.jumps(classes, self.params)

    def start(self, start: Start, keys: Ints) -> Floats:
        return start.density(keys, self.params)


@dataclass(frozen=True)
class Slope(Form):
    """The derivatives by the parameter of this name."""

    name: str

    @property
    def note(self) -> str:
        return f" by {self.name}"

    def of(self, node: Node) -> Node:
        return symbolic_slope(substituted(node, self.courses), self.name)

    def kernel(self, model: Model) -> Kernel:
        node = symbolic_slope(model.kernel_law.of_size, self.name)
        return Kernel(node, self.params, f"The kernel's derivative{self.note}", signed=True, units=model.message_units)

    def time_factor(self, law: RateLaw, time_unit: TypedUnit) -> TimeFactor | None:
        factor = self._factor_in_time(law)
        if factor is None or self.name not in names_in(factor):
            return None
        title = f"The derivative{self.note} of the time factor of {law.owner}"
        return TimeFactor(symbolic_slope(factor, self.name), self.params, title, signed=True, time_unit=time_unit)

    def jumps(self, process: Process, classes: Classes) -> Jumps:
        return process.slopes(classes, self.params, self.name)

    def start(self, start: Start, keys: Ints) -> Floats:
        if self.name not in start.names:
            return np.zeros(len(keys))
        return differenced(lambda moved: start.density(keys, moved), self.params, self.name)


class Step(NamedTuple):
    """The step of a difference. Its direction is 0 if it lies evenly around λ, 1 if above λ, and -1 if below."""

    epsilon: float
    direction: int = 0

    @property
    def ends(self) -> tuple[float, float]:
        """The upper and the lower system's parameter, less λ."""
        upper = (self.direction + 1) * self.epsilon / 2
        lower = (self.direction - 1) * self.epsilon / 2
        return upper, lower

    @property
    def upper_share(self) -> float:
        """What the upper system counts for, in the value at λ."""
        return (1 - self.direction) / 2


def sides_of(model: Model, name: str, step: Step) -> tuple[Side, Side]:
    """Returns the upper and the lower system of a difference by one parameter."""
    distance = "epsilon" if step.direction else "epsilon/2"
    units = TypedUnits(model)

    def side(change: float) -> Side:
        value = model.params[name] + change
        params = {**model.params, name: value}
        if not change:
            return Side(params)
        sign = "+" if change > 0 else "-"
        return Side(params, f" at {name} {sign} {distance} = {units.parameter_text(name, value)}")

    upper, lower = map(side, step.ends)
    if model.gas and name in model.gas.names:
        for moved in (upper, lower):
            model.gas.require_positive(moved.params, model.times[-1], moved.note)
    return upper, lower


def at_moment(form: Form, process: Process, time: float, time_unit: TypedUnit) -> Process:
    """Returns a process whose rate varies as it is at one time, without its time factor."""
    in_time = substituted(process.law.formula, form.courses)
    formula = substituted(in_time, {"t": number(time)})
    return replace(process, law=rate_law(f"{process.law.owner} at t = {time_unit.text(time)}", formula))


def kernel_at(model: Model) -> Kernel:
    """Returns the kernel in the sizes alone, at the problem's own parameters."""
    return Side(model.params).kernel(model)


def exposure(model: Model, law: RateLaw) -> Floats:
    """Integrates a rate law's time factor up to each output time. For a steady rate that is the time itself."""
    factor = Side(model.params).time_factor(law, model.time_unit)
    if factor is None:
        return np.array(model.times)
    return factor.integral(model.times)
