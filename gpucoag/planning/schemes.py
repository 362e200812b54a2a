"""The three schemes, and which of them each method has."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from gpucoag import limits
from gpucoag.errors import InputError, collected_warnings
from gpucoag.model import capabilities
from gpucoag.model.capabilities import Task
from gpucoag.model.forms import Side, Step, sides_of
from gpucoag.model.method import DIFFERENCES, Method, for_own_wrt
from gpucoag.model.model import Model, with_uncertain_in_wrt
from gpucoag.model.smoothness import warn_of_jumps, warn_of_jumps_in_difference, warn_of_kinks
from gpucoag.planning.gains import tangent_gains
from gpucoag.planning.rounding import ceiling_division
from gpucoag.planning.scheme import Counts, Part, Scheme, WantedMajorant
from gpucoag.planning.steps import steps_for

_SIGNED_HEADROOM = 2**14  # how many times the base's sums of tickets those of signed particles may reach

# Each parameter on a base lengthens every attempt, and with about so many a derivative is cheapest.
# A saved run has its majorants and its forecast by turn, so it resumes only under the same division.
_MOST_IN_A_TURN = 8


class PlainScheme(Scheme):
    """One system, and no derivative."""

    main_part = Part.UPPER


class DifferenceScheme(Scheme):
    """Two systems that differ by ε in one parameter. Independent, Single and Double couple them ever more closely."""

    divisor_name = "epsilon"
    has_sides = True

    @classmethod
    def all_of(cls, model: Model, method: Method) -> list[Scheme]:
        return [cls(model, method, {name: epsilon}) for name, epsilon in cls.stated_divisors(model, method).items()]

    @classmethod
    def with_defaults(cls, model: Model, method: Method) -> Method:
        steps = steps_for(model, method.epsilon, method.one_sided)
        epsilon = {name: step.epsilon for name, step in steps.items()}
        one_sided = {name: step.direction for name, step in steps.items() if step.direction}
        return replace(method, epsilon=epsilon, one_sided=one_sided or None)

    @classmethod
    def review(cls, model: Model) -> None:
        warn_of_jumps_in_difference(model)
        warn_of_kinks(model)

    @property
    def steps(self) -> dict[str, Step]:
        directions = self.method.one_sided or {}
        return {name: Step(epsilon, directions.get(name, 0)) for name, epsilon in self.divisors.items()}

    @cached_property
    def sides(self) -> tuple[Side, ...]:
        ((name, step),) = self.steps.items()
        return sides_of(self.model, name, step)

    @property
    def mixed_routes(self) -> int:
        return {"independent": 0, "single": 2, "double": 1}[self.method.name]

    @property
    def meets_one_side(self) -> bool:
        return self.method.name == "single"

    @property
    def shares_particles(self) -> bool:
        return self.method.name != "independent"

    @property
    def has_cleanup(self) -> bool:
        return self.shares_particles and self.method.cleanup

    @property
    def side_routes(self) -> tuple[int, ...]:
        return 0, 1


@dataclass(frozen=True, eq=False)
class TangentScheme(Scheme):
    """One system, the base, and for each parameter a pair of labels for the signed particles that carry its slope.

    Attributes:
        padding: The gains of some parameters of the turn before. They fill up a short last turn, so that it needs no
            build of its own, and are not tallied.
    """

    padding: Mapping[str, float] = field(default_factory=dict)

    divisor_name = "weight"
    is_signed = True

    @classmethod
    def all_of(cls, model: Model, method: Method) -> list[Scheme]:
        gains = list(cls.stated_divisors(model, method).items())
        if len(gains) <= limits.USUAL_DERIVATIVES:
            return [cls(model, method, dict(gains))]
        turns = ceiling_division(len(gains), _MOST_IN_A_TURN)
        width = ceiling_division(len(gains), turns)
        schemes: list[Scheme] = []
        for first in range(0, len(gains), width):
            served = gains[first : first + width]
            padding = gains[first - (width - len(served)) : first]
            schemes.append(cls(model, method, dict(served), padding=dict(padding)))
        return schemes

    @classmethod
    def with_defaults(cls, model: Model, method: Method) -> Method:
        return replace(method, weight=tangent_gains(model, cls.stated_divisors(model, method)))

    @classmethod
    def review(cls, model: Model) -> None:
        capabilities.require(model, Task.TANGENT_METHOD)
        warn_of_jumps(model)
        warn_of_kinks(model)

    @cached_property
    def gains(self) -> Mapping[str, float]:
        return {**self.divisors, **self.padding}

    @property
    def has_cleanup(self) -> bool:
        return True

    @property
    def mixed_routes(self) -> int:
        return len(self.gains)

    def parts(self, shared: Counts, plus: Counts, minus: Counts) -> tuple[Any, Any, Any]:
        base = np.broadcast_to(shared, plus.shape)
        return plus - minus, base, base

    @property
    def wanted_majorants(self) -> list[WantedMajorant]:
        kernel, *slopes = self.kernels
        wanted = [WantedMajorant([kernel], headroom=_SIGNED_HEADROOM, formula=self._stated_majorant)]
        return wanted + [WantedMajorant([slope]) for slope in slopes]


SCHEMES: dict[str, type[Scheme]] = {
    "plain": PlainScheme,
    "tangent": TangentScheme,
    **dict.fromkeys(DIFFERENCES, DifferenceScheme),
}


def as_method(method: Method | str | None, model: Model) -> Method:
    """Returns the method that is meant."""
    if method is None:
        method = _default_method(model)
    if not isinstance(method, Method):
        method = Method(method)
    if SCHEMES[method.name].divisor_name and not with_uncertain_in_wrt(model).wrt:
        raise InputError(f"The {method.name} method needs a parameter to differentiate by; or use plain.")
    return method


def _default_method(model: Model) -> str:
    """It is Double if there is a parameter to differentiate by.

    If only the parameters' errors need derivatives, the tangent method comes first, as it also gives all that a plain
    run does.
    """
    if model.wrt:
        return "double"
    if not model.param_covariance.names or len(model.param_covariance.names) > limits.MAX_DERIVATIVES:
        return "plain"
    return "tangent" if suits_tangent(with_uncertain_in_wrt(model)) else "double"


def suits_tangent(model: Model) -> bool:
    """Says whether the tangent method takes the problem without a warning."""
    try:
        with collected_warnings() as messages:
            TangentScheme.review(model)
    except InputError:
        return False
    return not messages


def for_param_errors(model: Model, method: Method) -> tuple[Model, Method]:
    """Adds the derivatives that the parameters' errors need, unless the method takes none or they are too many."""
    extended = with_uncertain_in_wrt(model)
    if extended is model or method.name == "plain":
        return model, method
    if model.wrt and len(extended.wrt) > limits.MAX_DERIVATIVES:  # the run is still good for its own derivatives
        return model, method
    epsilon = for_own_wrt(method.epsilon, model)
    weight = for_own_wrt(method.weight, model)
    return extended, replace(method, epsilon=epsilon, weight=weight)


def resolve(method: Method | str | None, model: Model) -> Method:
    """Returns the method that is meant, with every ε or gain filled in."""
    method = as_method(method, model)
    return SCHEMES[method.name].with_defaults(model, method)
