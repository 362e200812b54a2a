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
from gpucoag.model.rate_law import RateLaw
from gpucoag.model.timing import TimeFactor
from gpucoag.model.varying_kernel import VaryingKernel
from gpucoag.sizes.grid import Classes
from gpucoag.sizes.modes import Params
from gpucoag.sizes.start import Start


@dataclass(frozen=True)
class Form(ABC):
    """`courses` has a formula in t for each name of the feedback, once the solver has given it."""

    params: Params
    courses: Mapping[str, Node] = field(default_factory=dict, kw_only=True)

    @property
    @abstractmethod
    def note(self) -> str:
        """What messages add to the name of a rate in this form."""

    @abstractmethod
    def kernel(self, model: Model) -> Kernel:
        """By size alone."""

    @abstractmethod
    def of(self, node: Node) -> Node:
        """A formula in this form, with the courses in it."""

    def whole_kernel(self, model: Model) -> Kernel:
        """With all that it depends on."""
        own, law = self.kernel(model), model.kernel_law
        if law.is_mixed:
            return MixedKernel(
                law.formula, own.params, own.title, False, model.compositions(self.params), model.times[-1]
            )
        if law.is_varying:
            return VaryingKernel.of(
                replace(own, node=self.of(law.formula)), law.formula, model.likely_sizes, model.times[-1]
            )
        return own

    def _factor(self, law: RateLaw) -> Node | None:
        return substituted(law.factor, self.courses) if law.factor and self.courses else law.time_factor

    @abstractmethod
    def time_factor(self, law: RateLaw) -> TimeFactor | None:
        """None if there is nothing to evaluate: a value of 1, or a derivative of 0."""

    @abstractmethod
    def jumps(self, process: Process, classes: Classes) -> Jumps: ...

    @abstractmethod
    def start(self, start: Start, keys: Ints) -> Floats:
        """The number density at time 0, by key."""


@dataclass(frozen=True)
class Side(Form):
    """The values in one system."""

    place: str = ""  # such as " at lam + epsilon/2 = 2.1"

    @property
    def note(self) -> str:
        return self.place

    def kernel(self, model: Model) -> Kernel:
        return Kernel(model.kernel_law.of_size, self.params, f"The kernel{self.note}")

    def time_factor(self, law: RateLaw) -> TimeFactor | None:
        factor = self._factor(law)
        return TimeFactor(factor, self.params, f"The time factor of {law.owner}{self.note}") if factor else None

    def of(self, node: Node) -> Node:
        return substituted(node, self.courses)

    def jumps(self, process: Process, classes: Classes) -> Jumps:
        return process.jumps(classes, self.params)

    def start(self, start: Start, keys: Ints) -> Floats:
        return start.density(keys, self.params)


@dataclass(frozen=True)
class Slope(Form):
    """The derivatives by one parameter."""

    name: str

    @property
    def note(self) -> str:
        return f" by {self.name}"

    def kernel(self, model: Model) -> Kernel:
        node = symbolic_slope(model.kernel_law.of_size, self.name)
        return Kernel(node, self.params, f"The kernel's derivative{self.note}", signed=True)

    def time_factor(self, law: RateLaw) -> TimeFactor | None:
        factor = self._factor(law)
        if factor is None or self.name not in names_in(factor):
            return None
        title = f"The derivative{self.note} of the time factor of {law.owner}"
        return TimeFactor(symbolic_slope(factor, self.name), self.params, title, signed=True)

    def of(self, node: Node) -> Node:
        return symbolic_slope(substituted(node, self.courses), self.name)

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
        return (self.direction + 1) * self.epsilon / 2, (self.direction - 1) * self.epsilon / 2

    @property
    def upper_share(self) -> float:
        """What the upper system counts for, in the value at λ."""
        return (1 - self.direction) / 2


def sides_of(model: Model, name: str, step: Step) -> tuple[Side, Side]:
    """The upper and the lower system of a difference."""

    def side(change: float) -> Side:
        value, shift = model.params[name] + change, f"{'+' if change > 0 else '-'} epsilon{'/2' * (not step.direction)}"
        return Side({**model.params, name: value}, f" at {name} {shift} = {value:.6g}" if change else "")

    upper, lower = map(side, step.ends)
    return upper, lower


def at_moment(form: Form, process: Process, time: float) -> Process:
    """A process whose rate varies, as it is at one time."""
    formula = substituted(substituted(process.law.formula, form.courses), {"t": number(time)})
    return replace(process, law=RateLaw(f"{process.law.owner} at t = {time:g}", formula))


def kernel_at(model: Model) -> Kernel:
    """The kernel at the problem's own parameters."""
    return Side(model.params).kernel(model)


def exposure(model: Model, law: RateLaw) -> Floats:
    """The integral of a rate law's time factor up to each output time. For a steady rate it is the time itself."""
    factor = Side(model.params).time_factor(law)
    return factor.integral(model.times) if factor else np.array(model.times)
