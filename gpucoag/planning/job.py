"""All that fixes a run's numbers: the problem, the method, the majorants and the seed."""

import functools
import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any

from gpucoag.model.derived import require_smooth
from gpucoag.model.forms import Side, sides_of
from gpucoag.model.kernel import Rate
from gpucoag.model.method import DIFFERENCES, Method, per_parameter, resolve
from gpucoag.model.model import Model
from gpucoag.model.reach import Reach
from gpucoag.model.smoothness import warn_of_jumps, warn_of_jumps_in_size
from gpucoag.planning.clock import Clock
from gpucoag.planning.forms import Forms
from gpucoag.planning.majorant import Majorant
from gpucoag.planning.plan import Plan
from gpucoag.planning.planner import Planner
from gpucoag.planning.recent import Recent
from gpucoag.planning.weights import tangent_weights
from gpucoag.posing.description import describe, rebuild_model

_SIGNED_HEADROOM = 2**14  # how many times the base's sums those of signed particles may reach


@dataclass(frozen=True, eq=False)
class Setup:
    """A job but for its seed. Runs with other seeds share it, and so its tables."""

    model: Model
    method: Method  # with every ε or weight filled in
    majorants: tuple[Majorant, ...]  # one for each central difference; or the kernel's, then the slopes'

    @property
    def parameters(self) -> tuple[str, ...]:
        return () if self.method.name == "plain" else self.model.wrt

    @functools.cached_property
    def steps(self) -> dict[str, float]:
        """By parameter, what a difference of densities is divided by: ε, or w."""
        given = self.method.weight if self.method.name == "tangent" else self.method.epsilon
        return per_parameter("step", given, self.model)

    @functools.cached_property
    def forms(self) -> list[Forms]:
        """One process for each central difference. The other methods need one in all."""
        if self.method.name in DIFFERENCES:
            return [Forms(self.model, sides_of(self.model, *step), {}) for step in self.steps.items()]
        return [Forms(self.model, (Side(self.model.params),), self.steps)]

    @functools.cached_property
    def reach(self) -> Reach:
        return self.model.reach([side.params for forms in self.forms for side in forms.sides])

    @functools.cached_property
    def planner(self) -> Planner:
        return Planner.of(self.reach, self.method.name == "tangent")

    @functools.cached_property
    def plans(self) -> tuple[Plan, ...]:
        if self.method.name in DIFFERENCES:
            return tuple(self._plan(forms, (own,)) for forms, own in zip(self.forms, self.majorants, strict=True))
        return (self._plan(self.forms[0], self.majorants),)

    def _plan(self, forms: Forms, majorants: tuple[Majorant, ...]) -> Plan:
        name, slots = self.method.name, self.planner.slots(forms, majorants)
        cleanup = self.method.cleanup and name not in ("independent", "plain")
        return Plan(
            name, cleanup, self.method.majorant is not None, forms, majorants, self.reach, slots, Clock.of(forms)
        )

    def fitted(self, rates: Sequence[Rate], headroom: int = 1, formula: str | None = None) -> Majorant:
        return self.planner.majorant(rates, headroom, None if formula is None else self.model.scope.parse(formula))


@dataclass(frozen=True, eq=False)
class Job:
    setup: Setup
    seed: int
    model: Model  # the setup's, or one with the same description

    @property
    def method(self) -> Method:
        return self.setup.method

    @property
    def plans(self) -> tuple[Plan, ...]:
        return self.setup.plans

    def with_higher_bounds(self, factor: float) -> "Job":
        majorants = tuple(
            replace(each, scale=each.scale * 2.0 ** math.ceil(math.log2(factor))) for each in self.setup.majorants
        )
        return Job(replace(self.setup, majorants=majorants), self.seed, self.model)

    def describe(self) -> dict[str, Any]:
        """All but the majorants, fit for JSON."""
        return {"problem": describe(self.model), "method": asdict(self.method), "seed": self.seed}

    @classmethod
    def rebuild(cls, description: dict[str, Any], majorants: Sequence[Majorant]) -> "Job":
        model, method = rebuild_model(description["problem"]), Method(**description["method"])
        return cls(Setup(model, method, tuple(majorants)), description["seed"], model)


recent_setups = Recent[Setup](8)


def make_job(model: Model, asked: Method | str | None, seed: int) -> Job:
    model.require_start()
    method = resolve(asked, model)
    if method.name == "tangent":
        require_smooth(model.observables.derived, model.observables.names, "The tangent method")
    if method.name != "plain":
        (warn_of_jumps_in_size if method.name in DIFFERENCES else warn_of_jumps)(model)
    if not Planner.of(model.reach()).has_small_tables:
        return Job(_make_setup(model, method), seed, model)
    key = repr((describe(model), method))
    return Job(recent_setups.get(key, lambda: _make_setup(model, method)), seed, model)


def _make_setup(model: Model, method: Method) -> Setup:
    if method.name == "tangent":
        method = replace(
            method, weight=tangent_weights(model, model.reach(), per_parameter("weight", method.weight, model))
        )
    bare = Setup(model, method, ())
    if method.name == "tangent":
        kernel, *slopes = bare.forms[0].kernels
        found = [bare.fitted([kernel], _SIGNED_HEADROOM, method.majorant), *(bare.fitted([slope]) for slope in slopes)]
        found = [each.with_terms(max(other.terms for other in found)) for each in found]
    else:
        found = [bare.fitted(forms.kernels, formula=method.majorant) for forms in bare.forms]
    return replace(bare, majorants=tuple(found))
