"""The entry points that find the settings for a stated accuracy."""

import math
import time
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from gpucoag import checks, limits
from gpucoag.accuracy.assessment import Assessment
from gpucoag.accuracy.measure import allowed_seconds, assess, with_errors
from gpucoag.accuracy.verdict import finer_grid, shorter_step
from gpucoag.arrays import Floats
from gpucoag.errors import GpucoagWarning, InputError, inform, shorten, warn
from gpucoag.fields.budget import ERROR_KINDS
from gpucoag.model.method import Method, per_parameter
from gpucoag.model.model import Model
from gpucoag.model.observables import MOMENTS
from gpucoag.model.target import Target
from gpucoag.planning.schemes import TangentScheme, as_method
from gpucoag.posing.copies import at_params
from gpucoag.posing.problem import Problem, model_of, problem_of
from gpucoag.results.finite_size import unwarned_of_finite_size
from gpucoag.results.record import Goal
from gpucoag.results.result import Result, record_of
from gpucoag.running.driver import Progress
from gpucoag.running.run import draw_seed, run
from gpucoag.running.settings import Compute
from gpucoag.solving.solution import Solution
from gpucoag.solving.solve import solve
from gpucoag.units import quantity
from gpucoag.units.quantity import read_quantity

DEFAULT_SECONDS = 300.0
_SHARES = {"step": 0.15, "grid": 0.25, "particles": 0.2}  # of the accuracy; the noise has what they leave
_PILOT_PARTICLES, _PILOT_REPLICAS, _PILOT_FROM = 10_000, 48, 2**60
_REPLICAS = 100  # beyond these, more particles are better than more replicas: they cost alike, and lessen the bias
_MOST_PARTICLES = 10**8
_MOST_ROUNDS = 4
_MARGIN = 1.3  # on the variance that a pilot suggests


@dataclass(frozen=True)
class _Settings:
    model: Model
    method: Method
    replicas: int

    def flags(self, seed: int) -> str:
        divisors = [(kind, getattr(self.method, kind) or {}) for kind in ("epsilon", "weight")]
        stated = "".join(f" --{kind} {name}={value!r}" for kind, own in divisors for name, value in own.items())
        grid = f" --grid {self.model.spec.grid}" * bool(self.model.spec.grid)
        return f"--method {self.method.name}{stated} -N {self.model.particles} -L {self.replicas}{grid} --seed {seed}"


def read_accuracy(given: Any) -> float:
    accuracy = read_quantity("The accuracy", given, quantity.NUMBER).value
    if not 1e-6 <= accuracy < 1:
        raise InputError(f"The accuracy must be a share such as 2% or 0.02, from 0.0001% up; not {shorten(given)}.")
    return accuracy


def _aimed_columns(found: Assessment) -> list[int]:
    """The observables that the user named, or else the moments."""
    named = [name for name in found.lineup.names if name not in {*MOMENTS, *found.answer.model.observables.accounts}]
    return [found.lineup.names.index(name) for name in named or MOMENTS]


def _aimed_shares(found: Assessment) -> Floats:
    """By kind of error, row, time and observable."""
    return found.shares[..., _aimed_columns(found)]


def _report(found: Assessment, accuracy: float, flags: str, obstacle: str) -> None:
    total = _aimed_shares(found).sum(axis=0)
    inform(f"For an accuracy of {accuracy * 100:g}%, gpucoag chose: {flags or 'whole sizes, which have no error'}")
    if np.isnan(total).any():
        warn(f"An accuracy of {accuracy * 100:g}% cannot be confirmed, since an error is unknown.")
    elif total.max() > accuracy:
        warn(f"An accuracy of {accuracy * 100:g}% was not reached, but only {total.max() * 100:.2g}%. {obstacle}")


def solve_to_accuracy(
    problem: Problem, accuracy: float | str, *, seconds: float = DEFAULT_SECONDS, **options: Any
) -> Solution:
    """Solve on ever finer grids until the error is within the accuracy. A grid that the problem names is kept.

    Args:
        accuracy: As for `run_to_accuracy`.
        seconds: No solve is begun that would end much after this time.
        options: Those of `solve`.
    """
    aim, model = read_accuracy(accuracy), model_of(problem)
    deadline = time.perf_counter() + checks.positive("The time budget", seconds)
    while True:
        with warnings.catch_warnings(record=True) as said:
            solution = solve(problem_of(model), **options)
        found = assess(
            solution, max(min(4 * allowed_seconds(4 * solution.seconds), deadline - time.perf_counter()), 1), False
        )
        ratio, grid = float(np.nanmax(_aimed_shares(found)[2], initial=0)) / aim, model.spec.grid
        obstacle = "The grid was given." if "grid" in model.given else "No grid is finer."
        if ratio <= 1 or not grid or "grid" in model.given or grid == limits.MAX_RESOLUTION:
            break
        finer = min(finer_grid(found, 1.2 * ratio), limits.MAX_RESOLUTION)
        if time.perf_counter() + solution.seconds * (finer / grid) ** 2 > deadline:
            obstacle = "Allow more time with --max-seconds."
            break
        model = replace(at_params(model, {}, grid=finer), given=model.given)
    _repeat(said)
    _report(found, aim, f"--grid {grid}" * bool(grid), obstacle)
    return with_errors(solution, found)


def _repeat(said: list[warnings.WarningMessage]) -> None:
    for each in said:
        warnings.warn(each.message, stacklevel=3)


def run_to_accuracy(
    problem: Problem,
    accuracy: float | str,
    method: Method | str | None = None,
    *,
    replicas: int | None = None,
    seed: int | None = None,
    seconds: float = DEFAULT_SECONDS,
    compute: Compute | str = "auto",
    progress: Progress | None = None,
    finite: bool = False,
) -> Result:
    """Choose the method, ε, N, L and the grid from a pilot, and run. Any of them that is given is kept.

    The result has its errors measured, and a warning says if the accuracy was not reached. The other arguments are
    those of `run`.

    Args:
        accuracy: The largest total error, as a share such as 0.02 or "2%". It holds for the problem's own observables,
            or else for the moments, and for their derivatives.
        seconds: The time that all of this may take.
    """
    tuner = _Tuner(
        model_of(problem),
        read_accuracy(accuracy),
        method,
        None if replicas is None else checks.whole("The number of replicas L", replicas, 1, limits.MAX_REPLICAS),
        draw_seed() if seed is None else seed,
        time.perf_counter() + checks.positive("The time budget", seconds),
        {"compute": compute, "progress": progress},
        finite,
    )
    return tuner.tuned()


class _Trial(NamedTuple):
    settings: _Settings
    result: Result
    found: Assessment
    said: list[warnings.WarningMessage]


@dataclass(frozen=True)
class _Tuner:
    model: Model
    accuracy: float
    method: Method | str | None
    replicas: int | None
    seed: int
    deadline: float
    options: Mapping[str, Any]
    finite: bool

    def tuned(self) -> Result:
        trial = min(map(self._pilot, self._methods()), key=lambda each: self._next(each)[1])
        for _ in range(_MOST_ROUNDS):
            settings, seconds = self._next(trial)
            is_late = seconds > 0.7 * self._seconds_left
            trial = self._run(self._cut(settings, 0.7 * self._seconds_left / seconds) if is_late else settings, 0)
            if is_late or not np.nansum(_aimed_shares(trial.found), axis=0).max() > self.accuracy:
                break
            if self._next(trial)[0].flags(0) == trial.settings.flags(0):
                break
        _repeat(trial.said)
        obstacle = "Allow more time with --max-seconds." if is_late else self._obstacle(trial.found)
        _report(trial.found, self.accuracy, trial.settings.flags(self.seed), obstacle)
        return with_errors(trial.result, trial.found)

    @property
    def _seconds_left(self) -> float:
        return max(self.deadline - time.perf_counter(), 0.5)

    @property
    def _keeps_particles(self) -> bool:
        return self.finite or "particles" in self.model.given

    def _obstacle(self, found: Assessment) -> str:
        kind = ERROR_KINDS[int(np.nan_to_num(_aimed_shares(found)).reshape(len(ERROR_KINDS), -1).max(axis=1).argmax())]
        return f"The largest error is that of the {kind}, whose setting was given or is at its limit."

    def _methods(self) -> list[Method]:
        own = as_method(self.method, self.model)
        if self.method is not None or not self.model.wrt:
            return [own]
        try:
            with warnings.catch_warnings(action="error", category=GpucoagWarning):
                TangentScheme.review(self.model)
        except (InputError, GpucoagWarning):
            return [own]
        return [own, Method("tangent")]

    def _pilot(self, method: Method) -> _Trial:
        model = self.model
        if not self._keeps_particles and model.particles > _PILOT_PARTICLES:
            model = at_params(model, {}, particles=_PILOT_PARTICLES)
        return self._run(_Settings(model, method, _PILOT_REPLICAS), _PILOT_FROM)

    def _run(self, settings: _Settings, first_replica: int) -> _Trial:
        limit = Target(seconds=self._seconds_left * (0.15 if first_replica else 1))
        with warnings.catch_warnings(record=True) as said, unwarned_of_finite_size():
            counts: dict[str, Any] = {"replicas": settings.replicas, "seed": self.seed, "first_replica": first_replica}
            result = run(
                problem_of(settings.model), settings.method, target=limit, finite=self.finite, **counts, **self.options
            )
        record = record_of(result)
        if record.ended_by == "replicas":
            result = Result(replace(record, goal=Goal(record.replicas)))
        found = assess(result, max(min(4 * allowed_seconds(result.seconds), 0.2 * self._seconds_left), 1), self.finite)
        return _Trial(_Settings(settings.model, result.method, result.replicas), result, found, said)

    def _next(self, trial: _Trial) -> tuple[_Settings, float]:
        """The settings that would reach the accuracy by the errors' orders, and the seconds that they would take."""
        (model, method, replicas), found = vars(trial.settings).values(), trial.found
        noise, step, grid, particles = np.nan_to_num(_aimed_shares(found))
        allowed = {kind: share * self.accuracy for kind, share in _SHARES.items()}
        stated = per_parameter("epsilon", as_method(self.method, model).epsilon, model)
        for row, (name, own) in enumerate(found.steps.items(), 1):
            ratio = step[[0, row] if row == 1 else row].max() / allowed["step"]
            if ratio > 1 and name not in stated:
                method = replace(method, epsilon={**method.epsilon, name: shorter_step(own, ratio)})
                noise[row] *= math.sqrt(own.epsilon / method.epsilon[name])
                step[row] /= ratio
        changes, seconds = {}, trial.result.seconds
        if (ratio := grid.max() / allowed["grid"]) > 1 and "grid" not in self.model.given:
            changes["grid"] = min(finer_grid(found, ratio), limits.MAX_RESOLUTION)
            grid /= (changes["grid"] / model.spec.grid) ** (1 if found.ladder.has_hops else 2)
            seconds *= changes["grid"] / model.spec.grid if found.ladder.has_hops else 1
        tail = float(found.tail_shares[:, _aimed_columns(found)].max()) * (not self.finite)
        more = 1.0 if self._keeps_particles else max(max(particles.max(), 2 * tail) / allowed["particles"], 1)
        left = np.maximum(self.accuracy - step - grid - particles / more, 0.3 * self.accuracy)
        # The variance falls as 1/(N L).
        work = _MARGIN * float(((noise / left) ** 2).max()) * model.particles * replicas
        if not self._keeps_particles:
            wanted = max(model.particles * more, work / (self.replicas or _REPLICAS))
            changes["particles"] = (
                int(min(float(f"{wanted * 1.05:.2g}"), _MOST_PARTICLES))
                if wanted > model.particles
                else model.particles
            )
        changed = at_params(model, {}, **changes)
        count = self.replicas or max(math.ceil(work / changed.particles), _REPLICAS)
        seconds *= changed.particles * count / (model.particles * replicas)
        return _Settings(changed, method, count), seconds

    def _cut(self, settings: _Settings, share: float) -> _Settings:
        """To this share of the work."""
        model, method, replicas = vars(settings).values()
        fewer = self.replicas or max(int(replicas * share), min(replicas, _PILOT_REPLICAS))
        if not self._keeps_particles:
            model = at_params(model, {}, particles=max(int(model.particles * min(share * replicas / fewer, 1)), 100))
        return _Settings(model, method, fewer)
