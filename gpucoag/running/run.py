"""The entry points that simulate."""

import contextlib
import math
import os
import secrets
import signal
import threading
import time
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from gpucoag import checks, limits, stages
from gpucoag.backends.faults import LooseBoundError
from gpucoag.backends.machine import require_memory
from gpucoag.errors import (
    DeviceError,
    GpucoagError,
    InputError,
    LimitError,
    SaveError,
    inform,
    shorten,
    unknown_name,
    warn,
)
from gpucoag.fields.accounts import review_answer
from gpucoag.model.method import Method, described
from gpucoag.model.model import Model, require_finite_system
from gpucoag.model.target import Target
from gpucoag.output.files import AnswerFile
from gpucoag.planning.job import Job
from gpucoag.planning.schemes import SCHEMES
from gpucoag.posing.description import describe
from gpucoag.posing.problem import Problem, model_of, problem_of
from gpucoag.results.finite_size import warn_of_finite_size
from gpucoag.results.record import Goal, Record, require_same
from gpucoag.results.result import Result
from gpucoag.results.run_answer import RunAnswer
from gpucoag.results.stored import read_record
from gpucoag.running.deadline import Deadline
from gpucoag.running.driver import Driver, Progress
from gpucoag.running.handover import local_pool
from gpucoag.running.jobs import make_job
from gpucoag.running.pool import Pool
from gpucoag.running.precision import FIRST_CHECK
from gpucoag.running.settings import Compute, Output, OutputSavedAgain
from gpucoag.running.signals import SignalCatcher

DEFAULT_REPLICAS = 100
_MOST_RAISED_BOUNDS = 8
_SHORT_RUN_SECONDS = 10


class Interrupted(KeyboardInterrupt):
    """Ctrl-C or SIGTERM stopped a run. `result` has the finished replicas, or is None if there are none."""

    def __init__(self, result: Result | None, signal_number: int) -> None:
        super().__init__()
        self.result, self.signal_number = result, signal_number


@dataclass(frozen=True)
class _Watch:
    """What happens beside the simulating."""

    progress: Progress | None = None
    stop: threading.Event | None = None
    file: AnswerFile | None = None
    checkpoint_seconds: float = math.inf
    is_saved_again: bool = False


def run(
    problem: Problem,
    method: Method | str | None = None,
    *,
    replicas: int | None = None,
    seed: int | None = None,
    first_replica: int = 0,
    target: Target | None = None,
    keep_replicas: bool = False,
    compute: Compute | str = "auto",
    out: Output | str | os.PathLike[str] | None = None,
    progress: Progress | None = None,
    stop: threading.Event | None = None,
    finite: bool = False,
) -> Result:
    """Estimate the problem's sensitivities. The bias is of order 1/N, plus ε² for a central difference.

    Args:
        method: By default "double", or "plain" for a problem with no parameter.
        replicas: L. By default 100; with a target, it is a budget and by default unlimited.
        seed: Within one version of gpucoag it fixes every count, whatever the hardware. By default
            one is drawn, and the result tells it.
        first_replica: The number of the first replica, for jobs whose results will be merged.
        keep_replicas: Keep each replica's observables, as their estimates' `samples`.
        progress: Called often with the replicas done, in fractions, and the replicas now aimed at.
        stop: Setting this event, from any thread, ends the run, which returns the replicas finished so far.
        finite: The system of N particles is what is meant, so do not warn that it is far from the mean field.

    Raises:
        InputError: A setting cannot be used, or a rate is bad.
        LimitError: A replica outgrew the engine's limits; after saving those before it.
        BackendUnavailableError: The backend cannot run; or the GPU failed, and `result` has the replicas before.
        Interrupted: On Ctrl-C, or SIGTERM if there is an output; after saving.
    """
    model = model_of(problem)
    if finite:
        require_finite_system(model, "--finite")
    if finite and model.feedback.sums:
        warn(
            f"This is not the law of a finite system, despite --finite: rates depend on "
            f"{', '.join(model.feedback.names)}, "
            "and every replica takes that from the mean field and not from its own particles."
        )
    compute = compute if isinstance(compute, Compute) else Compute(compute)
    output = out if out is None or isinstance(out, Output) else Output(out)
    file = AnswerFile(output.path, output.overwrite or output.resume, is_for_run=True) if output else None
    first_replica = checks.whole("The first replica", first_replica, 0, 2**62)
    if seed is not None:
        seed = checks.whole("The seed", seed, 0, limits.MAX_SEED)

    earlier = read_record(output.path) if output and output.resume and Path(output.path).exists() else None
    if earlier:
        _require_resumable(earlier, model, method, seed, first_replica, keep_replicas)
        keep_replicas = earlier.keeps_replicas
    elif first_replica and seed is None:
        raise InputError("A first replica needs a seed, the same for all jobs, or their results cannot merge.")
    goal = _goal(model, replicas, target, earlier)
    deadline = Deadline(goal.target)
    with stages.watched_by(deadline.watch_set_up):
        job = earlier.job if earlier else make_job(model, method, draw_seed() if seed is None else seed)
    if keep_replicas:
        values = sum(math.prod(plan.value_shape) for plan in job.plans)
        require_memory(32 * values * goal.replicas, "Keep fewer replicas, or give a target a budget of them.")

    watch = _Watch(
        progress, stop, file, output.checkpoint_seconds if output else math.inf, isinstance(output, OutputSavedAgain)
    )
    record = _simulate(Driver(job, goal, first_replica, earlier, deadline), compute, keep_replicas, watch)
    review_answer(RunAnswer.of(record))
    if not finite:
        warn_of_finite_size(record)
    return Result(record)


def draw_seed() -> int:
    return secrets.randbits(53)  # which every JSON reader keeps


def resume(
    out: Output | str | os.PathLike[str],
    *,
    replicas: int | None = None,
    target: Target | None = None,
    compute: Compute | str = "auto",
    progress: Progress | None = None,
    stop: threading.Event | None = None,
    finite: bool = False,
) -> Result:
    """Go on with the run in a file, to the answer it would have given uninterrupted, or to more replicas."""
    output = replace(out, resume=True) if isinstance(out, Output) else Output(out, resume=True)
    problem = problem_of(read_record(output.path).model)
    return run(
        problem,
        replicas=replicas,
        target=target,
        compute=compute,
        out=output,
        progress=progress,
        stop=stop,
        finite=finite,
    )


def _require_resumable(
    earlier: Record, model: Model, method: Method | str | None, seed: int | None, first: int, keep: bool
) -> None:
    complaint, job = "Cannot resume. The saved run and this one differ in", earlier.job
    # The run goes on with the grid that it began on.
    saved, asked_for = ({**describe(each), "placed_grid": None} for each in (earlier.model, model))
    require_same(saved, asked_for, complaint)
    asked = method if isinstance(method, Method) else job.method if method is None else Method(method)
    if asked.name == job.method.name and (name := SCHEMES[asked.name].divisor_name):
        # Defaults may differ between versions, so the run goes on with those that it began with.
        kept: dict[str, Any] = {name: job.setup.divisors | SCHEMES[asked.name].stated_divisors(model, asked)}
        kept["one_sided"] = asked.one_sided or job.method.one_sided
        asked = replace(asked, **kept)
    was_first, was_kept = earlier.replica_ranges[0].start, earlier.keeps_replicas
    require_same(
        {"method": described(job.method), "seed": job.seed, "first replica": was_first, "keep replicas": was_kept},
        {
            "method": described(asked),
            "seed": job.seed if seed is None else seed,
            "first replica": first or was_first,
            "keep replicas": keep or was_kept,
        },
        complaint,
    )


def _goal(model: Model, replicas: int | None, target: Target | None, earlier: Record | None) -> Goal:
    particles = limits.MAX_PARTICLES if model.processes else model.particles
    most = min(limits.MAX_REPLICAS, limits.MAX_PARTICLES_TIMES_REPLICAS // particles)
    if replicas is not None:
        replicas = checks.whole("The number of replicas L", replicas, 1, most)
    if target is not None and not isinstance(target, Target):
        raise InputError(f"target must be a gpucoag.Target, not {shorten(target)}.")
    if earlier:
        before = earlier.goal
        if replicas is not None and replicas < earlier.replicas:
            raise InputError(f"The saved run has {earlier.replicas:,} replicas already, more than L = {replicas:,}.")
        if target == before.target or (target is None and replicas in (None, before.replicas)):
            return replace(before, replicas=replicas or before.replicas)
        if replicas is None and earlier.replicas < before.replicas:
            replicas = before.replicas
    if target and target.observable is not None and target.observable not in model.observables.named:
        raise unknown_name("observable", target.observable, model.observables.named)
    first_check = FIRST_CHECK if target and target.standard_error else 0
    return Goal(replicas or (most if target else DEFAULT_REPLICAS), target, first_check)


def run_job(
    job: Job, replicas: range, compute: Compute, progress: Progress | None = None, keep: bool = False
) -> Record:
    """Some replicas of a job that is already planned."""
    return _simulate(
        Driver(job, Goal(len(replicas)), replicas.start, None, Deadline(None)), compute, keep, _Watch(progress)
    )


def _simulate(driver: Driver, compute: Compute, keep: bool, watch: _Watch) -> Record:
    for _ in range(_MOST_RAISED_BOUNDS):
        try:
            return _finish(driver, _open_pool(driver, compute, keep), watch)
        except LooseBoundError as error:
            if driver.is_resumed:
                raise
            # The replicas so far are those that did not meet the pair, so keeping them would bias the result.
            inform(
                f"The kernel exceeds its bound at the pair ({error.x}, {error.y}). Starting again under a higher one."
            )
            driver = driver.restarted(driver.job.with_higher_bounds(2 * error.excess))
    return _finish(driver, _open_pool(driver, compute, keep), watch)


def _open_pool(driver: Driver, compute: Compute, keep: bool) -> Pool:
    if compute.cluster is None:
        with stages.watched_by(driver.deadline.watch_set_up):
            return local_pool(driver.job, compute, keep, driver.remaining)
    from gpucoag.running.cluster import DaskPool

    return DaskPool(driver.job, compute, keep, driver.remaining)


def _finish(driver: Driver, pool: Pool, watch: _Watch) -> Record:
    saved_at, saved_count, file = time.monotonic(), driver.done, watch.file

    def checkpoint() -> None:
        nonlocal saved_at, saved_count
        if file and driver.done > saved_count:
            try:
                file.save(RunAnswer.of(driver.record("checkpoint")))
                saved_count = driver.done
            except SaveError as error:
                warn(f"{error} The run goes on, and will try again.")
            saved_at = time.monotonic()

    def tick() -> bool:
        if time.monotonic() - saved_at >= watch.checkpoint_seconds:
            checkpoint()
        return signals.caught is not None or bool(watch.stop and watch.stop.is_set())

    with SignalCatcher(with_sigterm=file is not None) as signals:
        try:
            with contextlib.closing(pool):  # first, so that the last save has the cores to itself
                ended_by = driver.drive(pool, tick, watch.progress)
        except BaseException as error:
            if not driver.is_consistent or isinstance(error, LooseBoundError):
                raise
            checkpoint()
            if isinstance(error, LimitError | DeviceError) and driver.done:
                error.result = Result(driver.record("limit"))
            if type(error) is KeyboardInterrupt:  # from a handler that is not ours, as a notebook's may be
                raise Interrupted(Result(driver.record("interrupt")) if driver.done else None, signal.SIGINT) from None
            raise
        record = driver.record(ended_by) if driver.done else None
        can_wait = watch.is_saved_again and ended_by != "interrupt" and signals.caught is None
        if file and record and not (can_wait and record.seconds < _SHORT_RUN_SECONDS):
            file.save(RunAnswer.of(record), Result(record))
    if signals.caught is not None:
        raise Interrupted(Result(record) if record else None, signals.caught)
    if record is None:
        cause = "The time budget ran out" if ended_by == "time" else "The run was stopped"
        raise GpucoagError(f"{cause} before any replica was finished. {driver.why_slow(pool)}".strip())
    driver.review_acceptance(record)
    return record
