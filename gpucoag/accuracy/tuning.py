"""The entry points that find the settings for a stated accuracy."""

import time
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from gpucoag import checks, limits
from gpucoag.accuracy.allowance import Allowance, default_work
from gpucoag.accuracy.assessment import Assessment, assess
from gpucoag.accuracy.labelled import Labelled
from gpucoag.accuracy.measure import with_errors
from gpucoag.accuracy.orders import finer_grid
from gpucoag.accuracy.settings import PILOT_REPLICAS, Proposal, Request, Settings, aimed_shares, cut_down, propose
from gpucoag.errors import InputError, Interrupted, collected_warnings, inform, shorten, unknown_name, warn
from gpucoag.model.method import Method
from gpucoag.model.model import Model, with_uncertain_in_wrt
from gpucoag.model.target import Target
from gpucoag.planning.schemes import as_method, suits_tangent
from gpucoag.posing.copies import at_params
from gpucoag.posing.problem import Problem, model_of, problem_of
from gpucoag.results.finite_size import unwarned_of_finite_size
from gpucoag.results.record import Goal
from gpucoag.results.result import Result, record_of
from gpucoag.running.driver import Progress
from gpucoag.running.run import draw_seed, run
from gpucoag.running.settings import Compute
from gpucoag.running.signals import interrupted_with
from gpucoag.solving.solution import Solution
from gpucoag.solving.solve import solve
from gpucoag.units import quantity
from gpucoag.units.quantity import read_quantity

DEFAULT_SECONDS = 300.0
_BEST_ACCURACY = 1e-6  # about the solver's own on a grid, against which errors are measured
_GRID_MARGIN = 1.2  # on a solution's error, so that one refinement is usually enough
_LEAST_FOR_GRID = 0.5  # as a share of the accuracy; a finer grid cannot make up for the solver's tolerance

_PILOT_PARTICLES = 10_000  # at most; enough to show the errors, and quick
_PILOT_FIRST_REPLICA = 2**60  # so that the final run shares no random numbers with the pilot that chose its settings
_MOST_ROUNDS = 4  # runs after the pilot; the first usually suffices

# How the time that is left is shared out. These are empirical.
_PILOT_TIME_SHARE = 0.15
_RUN_TIME_SHARE = 0.7
_LEAST_RUN_SECONDS = 0.5  # even past the deadline, so that there is a result
_LEAST_CHECK_SECONDS = 1.0  # likewise
_CHECK_TIME_SHARE = 0.2

# Times the default work for the errors, since the settings rest on them.
_RUN_CHECK_PATIENCE = 4
_SOLUTION_CHECK_PATIENCE = 8  # its check may need a grid twice as fine as its own

_NEEDS_MORE_TIME = "Allow more time with --max-seconds."
_NOT_CONFIRMED = "The accuracy has not been confirmed."


def read_accuracy(stated: Any) -> float:
    accuracy = read_quantity("The accuracy", stated, quantity.NUMBER).value
    if not _BEST_ACCURACY <= accuracy < 1:
        raise InputError(f"The accuracy must be a share such as 2% or 0.02, from 0.0001% up; not {shorten(stated)}.")
    return accuracy


def solve_to_accuracy(
    problem: Problem, accuracy: float | str, *, seconds: float = DEFAULT_SECONDS, **options: Any
) -> Solution:
    """Solve on ever finer grids until the error is within the accuracy. A grid that the problem names is kept.

    Args:
        accuracy: As for `run_to_accuracy`.
        seconds: No solve is begun that would end much after this time.
        options: Those of `solve`.

    Raises:
        Interrupted: On Ctrl-C. Its `result` is the finest solution so far.
    """
    aim = read_accuracy(accuracy)
    model = model_of(problem)
    deadline = time.perf_counter() + checks.positive("The time budget", seconds)
    solutions: list[Solution] = []
    try:
        return _refine(model, aim, deadline, options, solutions)
    except KeyboardInterrupt as stop:
        if not solutions:
            raise
        raise interrupted_with(solutions[-1], stop, _NOT_CONFIRMED) from None


def _refine(model: Model, aim: float, deadline: float, options: dict[str, Any], solutions: list[Solution]) -> Solution:
    """Returns the last solution with its errors. Each is added to `solutions` as soon as it is there."""
    keeps_grid = "grid" in model.given
    obstacle = "The grid was given." if keeps_grid else "No grid is finer."
    while True:
        with collected_warnings() as caught:
            solution = solve(problem_of(model), **options)
        solutions.append(solution)
        work = _SOLUTION_CHECK_PATIENCE * default_work(solution)
        assessment = assess(solution, _check_allowance(work, deadline - time.perf_counter()))
        ratio = _grid_excess(assessment, aim)
        grid = model.spec.grid
        if ratio <= 1 or not grid:
            obstacle = "The rest is the solver's own tolerance."
            break
        if keeps_grid or grid == limits.MAX_RESOLUTION:
            break
        finer = min(finer_grid(assessment.subject, _GRID_MARGIN * ratio), limits.MAX_RESOLUTION)
        if time.perf_counter() + solution.seconds * (finer / grid) ** 2 > deadline:
            obstacle = _NEEDS_MORE_TIME
            break
        model = replace(at_params(model, {}, grid=finer), given=model.given)
    _repeat_warnings(caught)
    _report(aimed_shares(assessment), aim, f"--grid {grid}" if grid else "whole sizes, which need no grid", obstacle)
    return with_errors(solution, assessment)


def _grid_excess(assessment: Assessment, aim: float) -> float:
    """Returns the grid's error as a multiple of what the solver's tolerance leaves of the accuracy."""
    shares = aimed_shares(assessment)
    of_tolerance = shares["time"] + shares["noise"]  # a mere bound counts as noise
    room = np.maximum(aim - of_tolerance.array, _LEAST_FOR_GRID * aim)
    return float(np.nanmax(shares["grid"].array / room, initial=0))


def run_to_accuracy(
    problem: Problem,
    accuracy: float | str,
    method: Method | str | None = None,
    *,
    observable: str | None = None,
    replicas: int | None = None,
    seed: int | None = None,
    seconds: float = DEFAULT_SECONDS,
    compute: Compute | str = "auto",
    progress: Progress | None = None,
    finite: bool = False,
) -> Result:
    """Choose the method, ε, N, L, the grid and the passes from a pilot, and run. Any of them that is given is kept.

    The result has its errors measured, and a warning says if the accuracy was not reached. The other arguments are
    those of `run`.

    Args:
        accuracy: The largest total error, as a share such as 0.02 or "2%". It holds for the problem's own observables,
            or else for the moments, and for their derivatives.
        observable: The accuracy is for this one and its derivatives alone.
        seconds: The time that all of this may take.

    Raises:
        Interrupted: On Ctrl-C. Its `result` is the largest run so far, which may be unfinished or the pilot.
    """
    model = model_of(problem)
    aim = read_accuracy(accuracy)
    if replicas is not None:
        replicas = checks.whole("The number of replicas L", replicas, 1, limits.MAX_REPLICAS)
    if observable is not None and observable not in model.observables.named:
        raise unknown_name("observable", observable, model.observables.named)
    tuner = _Tuner(
        request=Request(model, aim, method=method, replicas=replicas, finite=finite, observable=observable),
        seed=draw_seed() if seed is None else seed,
        deadline=time.perf_counter() + checks.positive("The time budget", seconds),
        compute=compute if isinstance(compute, Compute) else Compute(compute),
        progress=progress,
    )
    try:
        return tuner.tune()
    except KeyboardInterrupt as stop:
        if not tuner.results:
            raise
        largest = max(tuner.results, key=lambda result: result.replicas * result.problem.particles)
        raise interrupted_with(largest, stop, _NOT_CONFIRMED) from None


@dataclass(frozen=True)
class _Trial:
    """A run with its errors. Its warnings are held back, since only those of the last run concern the user."""

    settings: Settings
    result: Result
    assessment: Assessment
    caught: list[str]


@dataclass(frozen=True)
class _Tuner:
    request: Request
    seed: int
    deadline: float  # on the clock of `time.perf_counter`
    compute: Compute
    progress: Progress | None
    results: list[Result] = field(default_factory=list)  # of all runs so far

    def tune(self) -> Result:
        """Goes on from the pilot that promises the least work, until the accuracy is reached or nothing helps."""
        proposals = [self._propose(self._pilot(method)) for method in self._candidate_methods()]
        proposal = min(proposals, key=lambda candidate: candidate.work)
        for _ in range(_MOST_ROUNDS):
            settings = proposal.settings
            affordable_seconds = _RUN_TIME_SHARE * self._seconds_left
            is_late = proposal.seconds > affordable_seconds
            if is_late:
                settings = cut_down(self.request, settings, affordable_seconds / proposal.seconds)
            trial = self._run(settings, first_replica=0, seconds=self._seconds_left)
            if is_late or not self._falls_short(trial):
                break
            proposal = self._propose(trial)
            if proposal.settings.flags() == trial.settings.flags():
                break
        _repeat_warnings(trial.caught)
        shares = self._shares(trial)
        obstacle = _NEEDS_MORE_TIME if is_late else _largest_error_text(shares)
        _report(shares, self.request.accuracy, f"{trial.settings.flags()} --seed {self.seed}", obstacle)
        return with_errors(trial.result, trial.assessment)

    @property
    def _seconds_left(self) -> float:
        return max(self.deadline - time.perf_counter(), _LEAST_RUN_SECONDS)

    def _propose(self, trial: _Trial) -> Proposal:
        return propose(self.request, trial.settings, trial.assessment)

    def _shares(self, trial: _Trial) -> dict[str, Labelled]:
        return aimed_shares(trial.assessment, self.request.observable)

    def _falls_short(self, trial: _Trial) -> bool:
        """Says whether the errors that are known already exceed the accuracy."""
        shares = [share.array for share in self._shares(trial).values()]
        return bool(np.nansum(shares, axis=0).max() > self.request.accuracy)

    def _candidate_methods(self) -> list[Method]:
        """Returns the user's method, or else the default and, where it works, the tangent method."""
        model = self.request.model
        method = as_method(self.request.method, model)
        if self.request.method is not None or not model.wrt:
            return [method]
        if not suits_tangent(with_uncertain_in_wrt(model)):
            return [method]
        return [method, Method("tangent")]

    def _pilot(self, method: Method) -> _Trial:
        model = self.request.model
        if not self.request.keeps_particles and model.particles > _PILOT_PARTICLES:
            model = at_params(model, {}, particles=_PILOT_PARTICLES)
        settings = Settings(model, method, PILOT_REPLICAS)
        return self._run(settings, first_replica=_PILOT_FIRST_REPLICA, seconds=_PILOT_TIME_SHARE * self._seconds_left)

    def _run(self, settings: Settings, first_replica: int, seconds: float) -> _Trial:
        try:
            with collected_warnings() as caught, unwarned_of_finite_size():
                result = run(
                    problem_of(settings.model),
                    settings.method,
                    replicas=settings.replicas,
                    seed=self.seed,
                    first_replica=first_replica,
                    target=Target(seconds=seconds),
                    finite=self.request.finite,
                    compute=self.compute,
                    progress=self.progress,
                )
        except Interrupted as stop:
            if stop.result is not None:
                self.results.append(_without_time_limit(stop.result))
            raise
        if result.ended_by == "replicas":
            result = _without_time_limit(result)
        self.results.append(result)
        allowance = _check_allowance(_RUN_CHECK_PATIENCE * default_work(result), _CHECK_TIME_SHARE * self._seconds_left)
        return _Trial(
            settings=Settings(settings.model, result.method, result.replicas),
            result=result,
            assessment=assess(result, allowance, self.request.finite, self.compute),
            caught=caught,
        )


def _without_time_limit(result: Result) -> Result:
    """The limit was the tuner's own. Unless it ended the run, it is no part of what a file keeps or resumes."""
    record = record_of(result)
    return Result(replace(record, goal=Goal(record.goal.replicas)))


def _check_allowance(work: float, most_seconds: float) -> Allowance:
    """Returns the allowance for the errors of one attempt at the accuracy. Its time matters only near the deadline."""
    return Allowance(work, max(most_seconds, _LEAST_CHECK_SECONDS), time_flag="--max-seconds", covers_runs=False)


def _largest_error_text(shares: Mapping[str, Labelled]) -> str:
    largest = {kind: share.nan_as_zero().max() for kind, share in shares.items()}
    kind = max(largest, key=lambda kind: largest[kind])
    cause = "steps in time" if kind == "time" else kind
    return f"The largest error is that of the {cause}, whose setting was given or is at its limit."


def _report(shares: Mapping[str, Labelled], accuracy: float, choice: str, obstacle: str) -> None:
    """Says what was chosen, and warns if that has not reached the accuracy."""
    total = np.sum([share.array for share in shares.values()], axis=0)
    percent = f"{accuracy * 100:g}%"
    inform(f"For an accuracy of {percent}, gpucoag chose: {choice}")
    if np.isnan(total).any():
        warn(f"An accuracy of {percent} cannot be confirmed, since an error is unknown.")
    elif total.max() > accuracy:
        reached = float(f"{total.max() * 100:.2g}")
        warn(f"An accuracy of {percent} was not reached, but only {reached:g}%. {obstacle}")


def _repeat_warnings(caught: Iterable[str]) -> None:
    for message in caught:
        warn(message)
