"""The settings of a run, and those that a trial shows to be needed for an accuracy."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from gpucoag import limits
from gpucoag.accuracy.assessment import Assessment
from gpucoag.accuracy.estimators.particles import TAIL_MARGIN
from gpucoag.accuracy.labelled import Labelled
from gpucoag.accuracy.orders import finer_grid, grid_order, more_passes, passes_of, shorter_step
from gpucoag.accuracy.other_schedules import time_order
from gpucoag.model.method import Method, per_parameter
from gpucoag.model.model import Model
from gpucoag.model.observables import MOMENTS
from gpucoag.planning.schemes import as_method
from gpucoag.posing.copies import at_params
from gpucoag.results.record import Record

# The share of the accuracy that each bias may take, and the least that is left to the noise. The noise has most,
# because it is the dearest to reduce. The shares and the two margins were tuned on bench.errors.
_ALLOTTED = {"step": 0.15, "grid": 0.25, "particles": 0.2, "time": 0.25}
_LEAST_FOR_NOISE = 0.3
_VARIANCE_MARGIN = 1.3  # on the variance of a trial, which is itself noisy
_PARTICLE_MARGIN = 1.05  # so that rounding N to two digits cannot lower it

PILOT_REPLICAS = 48  # enough for a trusted interval, which needs 30
_ENOUGH_REPLICAS = 100  # beyond these, more particles are better: they cost alike, and lessen the bias
_LEAST_PARTICLES = 100  # when a run is cut down for lack of time
_ATTEMPTS_PER_PARTICLE = 0.1  # the work of starting and tallying one
_MOST_PARTICLES = 10**8  # beyond these, further work goes into replicas


@dataclass(frozen=True)
class Settings:
    model: Model
    method: Method
    replicas: int

    @property
    def work(self) -> int:
        """N L. The time grows with it, and the variance falls as its inverse."""
        return self.model.particles * self.replicas

    def flags(self) -> str:
        """Returns the flags that give these settings on the command line."""
        flags = [f"--method {self.method.name}"]
        for kind in ("epsilon", "weight"):
            by_parameter = getattr(self.method, kind) or {}
            flags += [f"--{kind} {name}={value!r}" for name, value in by_parameter.items()]
        flags += [f"-N {self.model.particles}", f"-L {self.replicas}"]
        if self.model.spec.grid:
            flags.append(f"--grid {self.model.spec.grid}")
        if self.model.spec.passes:
            flags.append(f"--passes {self.model.spec.passes}")
        return " ".join(flags)


@dataclass(frozen=True)
class Request:
    """What the user has asked for. Any setting that is given, here or in the model, is kept."""

    model: Model
    accuracy: float
    method: Method | str | None
    replicas: int | None
    finite: bool
    observable: str | None = None  # the only one that the accuracy is for

    @property
    def keeps_particles(self) -> bool:
        return self.finite or "particles" in self.model.given

    def allotted(self, kind: str) -> float:
        """Returns the relative error that a kind of bias may have."""
        return _ALLOTTED[kind] * self.accuracy


class Proposal(NamedTuple):
    """Settings, and what their run is expected to take.

    Attributes:
        work: In attempts. Unlike the time it is the same on any machine, so proposals are compared by it.
    """

    settings: Settings
    work: float
    seconds: float


def aimed_observables(model: Model) -> list[str]:
    """Returns those that an accuracy holds for: the ones that the user named, or else the moments."""
    observables = model.observables
    named = [name for name in observables.names if name not in MOMENTS and name not in observables.accounts]
    return named or list(MOMENTS)


def aimed_shares(assessment: Assessment, observable: str | None = None) -> dict[str, Labelled]:
    """Returns a copy of the relative errors of those observables, or of this one alone, by kind."""
    names = [observable] if observable else aimed_observables(assessment.subject.model)
    return {kind: share.select(names) for kind, share in assessment.shares_by_remedy.items()}


def propose(request: Request, tried: Settings, assessment: Assessment) -> Proposal:
    """Returns the settings that would reach the accuracy if each error fell at its order.

    Args:
        tried: The settings of a trial, whose run and errors are in `assessment`.
    """
    subject = assessment.subject
    # These start as the trial's relative errors, and follow each change of a setting.
    expected = {kind: share.nan_as_zero() for kind, share in aimed_shares(assessment, request.observable).items()}
    method = _shorten_steps(request, tried, assessment, expected)

    changes = {}
    cost_ratio = 1.0  # of the proposed run to the trial
    grid_ratio = expected["grid"].max() / request.allotted("grid")
    if subject.grid and grid_ratio > 1 and "grid" not in request.model.given:
        changes["grid"] = min(finer_grid(subject, grid_ratio), limits.MAX_RESOLUTION)
        fineness = changes["grid"] / subject.grid
        expected["grid"] /= fineness ** grid_order(subject)
        if subject.has_hops:  # a finer grid needs more of them
            cost_ratio *= fineness

    of_steps = assessment.shares_of_steps.select(expected["time"].observables)
    time_ratio = of_steps.max() / request.allotted("time")
    if passes_of(subject) and time_ratio > 1 and request.model.spec.passes is None:
        changes["passes"] = more_passes(subject, time_ratio)
        shortening = changes["passes"] / passes_of(subject)
        expected["time"] -= of_steps * (1 - shortening ** -time_order(subject.model))
        cost_ratio *= shortening  # the passes take most of the time

    particle_factor = _particle_factor(request, assessment, expected["particles"])
    expected["particles"] /= particle_factor

    work = _work_for_noise(request.accuracy, tried, expected)
    if not request.keeps_particles:
        wanted = max(tried.model.particles * particle_factor, work / (request.replicas or _ENOUGH_REPLICAS))
        changes["particles"] = _rounded_particles(wanted, tried.model.particles)

    model = at_params(tried.model, {}, **changes)
    replicas = request.replicas or max(math.ceil(work / model.particles), _ENOUGH_REPLICAS)
    settings = Settings(model, method, replicas)
    cost_ratio *= settings.work / tried.work
    assert subject.record
    return Proposal(settings, cost_ratio * _counted_work(subject.record), cost_ratio * subject.record.seconds)


def _counted_work(record: Record) -> float:
    """Returns the work of a run in attempts, with those that its start and its tallies are worth."""
    particles = record.model.particles * record.replicas * len(record.tallies)
    return record.attempts + _ATTEMPTS_PER_PARTICLE * particles


def _shorten_steps(request: Request, tried: Settings, assessment: Assessment, expected: dict[str, Labelled]) -> Method:
    """Returns the method with steps that are short enough, and updates the errors that are `expected` of it."""
    stated = per_parameter("epsilon", as_method(request.method, tried.model).epsilon, tried.model)
    steps = assessment.subject.steps
    shortened = {}
    for index, (name, step) in enumerate(steps.items()):
        worst = expected["step"].derivative(name).max()
        if index == 0:  # the values come from the first parameter's two systems
            worst = max(worst, expected["step"].value.max())
        ratio = worst / request.allotted("step")
        if ratio > 1 and name not in stated:
            shortened[name] = shorter_step(step, ratio)
            # The variance of a coupled difference grows as 1/ε.
            expected["noise"].derivative(name)[:] *= math.sqrt(step.epsilon / shortened[name])
            expected["step"].derivative(name)[:] /= ratio
    if not shortened:
        return tried.method
    epsilons = {name: step.epsilon for name, step in steps.items()}
    return replace(tried.method, epsilon=epsilons | shortened)


def _particle_factor(request: Request, assessment: Assessment, particle_shares: Labelled) -> float:
    """Returns the factor by which N must grow for its own bias, which falls as 1/N."""
    if request.keeps_particles:
        return 1.0
    tail_bias = assessment.tail_bias.select(particle_shares.observables).max()
    bias = max(particle_shares.max(), TAIL_MARGIN * tail_bias)
    return max(bias / request.allotted("particles"), 1.0)


def _work_for_noise(accuracy: float, tried: Settings, expected: dict[str, Labelled]) -> float:
    """Returns the N L at which the noise fits into what the biases leave of the accuracy."""
    noise = expected["noise"]
    left = noise.filled(accuracy)
    for kind, share in expected.items():
        if kind != "noise":
            left = left - share
    excess = noise / np.maximum(left.array, _LEAST_FOR_NOISE * accuracy)
    return _VARIANCE_MARGIN * (excess * excess).max() * tried.model.particles * tried.replicas


def _rounded_particles(wanted: float, tried: int) -> int:
    if wanted <= tried:
        return tried
    return int(min(float(f"{wanted * _PARTICLE_MARGIN:.2g}"), _MOST_PARTICLES))


def cut_down(request: Request, settings: Settings, share: float) -> Settings:
    """Returns settings with this share of the work. Replicas are given up before particles are."""
    model = settings.model
    replicas = request.replicas or max(int(settings.replicas * share), min(settings.replicas, PILOT_REPLICAS))
    if not request.keeps_particles:
        particle_share = min(share * settings.replicas / replicas, 1)
        model = at_params(model, {}, particles=max(int(model.particles * particle_share), _LEAST_PARTICLES))
    return Settings(model, settings.method, replicas)
