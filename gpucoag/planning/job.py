"""All that fixes a run's numbers: the problem, the method, the majorants, the forecast and the seed."""

import functools
import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from gpucoag import stages
from gpucoag.model.forms import Step
from gpucoag.model.method import Method, described
from gpucoag.model.model import Model
from gpucoag.planning.clock import Clock
from gpucoag.planning.forecast import Forecast, Typical
from gpucoag.planning.majorant import Majorant
from gpucoag.planning.plan import Plan
from gpucoag.planning.planner import Planner
from gpucoag.planning.scheme import Scheme
from gpucoag.planning.schemes import SCHEMES
from gpucoag.posing.description import describe, rebuild_model


@dataclass(frozen=True, eq=False)
class Setup:
    """A job but for its seed. Runs with other seeds share it, and so its tables."""

    model: Model
    method: Method  # with every ε or gain filled in
    majorants: tuple[Majorant, ...]  # of each scheme in turn
    forecast: Forecast

    @classmethod
    def fitted(cls, model: Model, method: Method, forecast: Forecast, typical: Typical | None) -> "Setup":
        bare, majorants = cls(model, method, (), forecast), []
        planner = replace(bare.planner, typical=typical)
        for scheme in bare.schemes:
            own = []
            for wanted in scheme.wanted_majorants:
                stages.begin(stages.BOUNDING)
                own.append(planner.majorant(*wanted))
            majorants += [each.with_terms(max(other.terms for other in own)) for each in own]
        setup = cls(model, method, tuple(majorants), forecast)
        vars(setup).update(schemes=bare.schemes, planner=planner)  # with all that they have computed
        return setup

    @functools.cached_property
    def schemes(self) -> list[Scheme]:
        bare = SCHEMES[self.method.name].all_of(self.model, self.method)
        return [replace(each, courses=own) for each, own in zip(bare, self.forecast.courses, strict=False)] or bare

    @functools.cached_property
    def divisors(self) -> dict[str, float]:
        """For each parameter, what a difference of densities is divided by: ε, or the gain."""
        return {name: divisor for scheme in self.schemes for name, divisor in scheme.divisors.items()}

    @functools.cached_property
    def steps(self) -> dict[str, Step]:
        return {name: step for scheme in self.schemes for name, step in scheme.steps.items()}

    @functools.cached_property
    def planner(self) -> Planner:
        reach = self.model.reach([side.params for scheme in self.schemes for side in scheme.sides])
        planner = Planner.of(reach.rescaled() if self.model.is_weighted else reach, self.schemes[0].is_signed)
        return replace(planner, kernels=[scheme.kernels for scheme in self.schemes])

    @functools.cached_property
    def plans(self) -> tuple[Plan, ...]:
        def plan(index: int, scheme: Scheme) -> Plan:
            own = self.majorants[index * scheme.majorants :][: scheme.majorants]
            return Plan(
                scheme,
                own,
                self.planner.reach,
                self.planner.slots(scheme, own),
                Clock.of(scheme, self.forecast.rescaling),
            )

        return tuple(itertools.starmap(plan, enumerate(self.schemes)))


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

    def with_higher_bounds(self, ratio: float) -> "Job":
        majorants = tuple(
            replace(each, scale=each.scale * 2.0 ** math.ceil(math.log2(ratio))) for each in self.setup.majorants
        )
        return Job(replace(self.setup, majorants=majorants), self.seed, self.model)

    def describe(self) -> dict[str, Any]:
        """All but the majorants, fit for JSON."""
        own = {"problem": describe(self.model), "method": described(self.method), "seed": self.seed}
        return own | self.setup.forecast.describe()

    @classmethod
    def rebuild(cls, description: dict[str, Any], majorants: Sequence[Majorant]) -> "Job":
        model, method = rebuild_model(description["problem"]), Method(**description["method"])
        return cls(Setup(model, method, tuple(majorants), Forecast.rebuild(description)), description["seed"], model)
