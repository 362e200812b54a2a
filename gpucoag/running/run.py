"""The entry points that simulate."""

import contextlib
import math
import os
import secrets
import signal
import time
from dataclasses import asdict, replace
from pathlib import Path

from gpucoag import checks
from gpucoag.backends.machine import require_memory
from gpucoag.errors import InputError, shorten, unknown_name, warn
from gpucoag.model import limits
from gpucoag.model.method import Method, per_parameter, resolve
from gpucoag.model.problem import Problem
from gpucoag.model.target import Target
from gpucoag.planning.job import Job, make_job
from gpucoag.results.result import Goal, Result, require_same
from gpucoag.running.driver import Driver, Progress
from gpucoag.running.pool import LocalPool, Pool
from gpucoag.running.precision import FIRST_CHECK
from gpucoag.running.settings import Compute, Output
from gpucoag.running.signals import SignalCatcher
from gpucoag.storage.files import ResultFile, SaveError
from gpucoag.storage.netcdf import load

DEFAULT_REPLICAS = 100


class Interrupted(KeyboardInterrupt):
    """Ctrl-C or SIGTERM stopped a run. `result` has the finished replicas, or is None if there are none."""

    def __init__(self, result: Result | None, signal_number: int) -> None:
        super().__init__()
        self.result, self.signal_number = result, signal_number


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
) -> Result:
    """Estimate the problem's sensitivities. The bias is of order 1/N, plus ε² for a central difference.

    Args:
        method: By default "double", or "plain" for a kernel with no parameter.
        replicas: L. By default 100; with a target, it is a budget and by default unlimited.
        seed: Within one version of gpucoag it fixes every count, whatever the hardware. By default
            one is drawn, and the result tells it.
        first_replica: The number of the first replica, for jobs whose results will be merged.
        keep_replicas: Keep each replica's observables, as their estimates' `samples`.
        progress: Called often with the replicas done, in fractions, and the replicas now aimed at.

    Raises:
        InputError: A setting cannot be used, or the kernel has a bad rate.
        Interrupted: On Ctrl-C, or SIGTERM if there is an output; after saving.
    """
    if not isinstance(problem, Problem):
        raise InputError(f"run takes a gpucoag.Problem, not {shorten(problem)}.")
    compute = compute if isinstance(compute, Compute) else Compute(compute)
    output = out if out is None or isinstance(out, Output) else Output(out)
    file = ResultFile(output.path, output.overwrite or output.resume) if output else None
    first_replica = checks.whole("The first replica", first_replica, 0, 2**62)
    if seed is not None:
        seed = checks.whole("The seed", seed, 0, limits.MAX_SEED)

    earlier = load(output.path) if output and output.resume and Path(output.path).exists() else None
    if earlier:
        _require_resumable(earlier, problem, method, seed, first_replica, keep_replicas)
        keep_replicas = earlier._tallies[0].kept is not None
    elif first_replica and seed is None:
        raise InputError("A first replica needs a seed, the same for all jobs, or their results cannot merge.")
    goal = _goal(problem, replicas, target, earlier)
    # A drawn seed has 53 bits, which every JSON reader keeps.
    job = earlier._job if earlier else make_job(problem, method, secrets.randbits(53) if seed is None else seed)
    if keep_replicas:
        values = sum(math.prod(plan.value_shape) for plan in job.plans)
        require_memory(32 * values * goal.replicas, "Keep fewer replicas, or give a target a budget of them.")

    driver = Driver(job, goal, first_replica, earlier)
    interval = output.checkpoint_seconds if output else math.inf
    return _finish(driver, _open_pool(job, compute, keep_replicas), file, interval, progress)


def resume(
    out: Output | str | os.PathLike[str],
    *,
    replicas: int | None = None,
    target: Target | None = None,
    compute: Compute | str = "auto",
    progress: Progress | None = None,
) -> Result:
    """Go on with the run in a file, to the answer it would have given uninterrupted, or to more replicas."""
    output = replace(out, resume=True) if isinstance(out, Output) else Output(out, resume=True)
    problem = load(output.path).problem
    return run(problem, replicas=replicas, target=target, compute=compute, out=output, progress=progress)


def _require_resumable(
    earlier: Result, problem: Problem, method: Method | str | None, seed: int | None, first: int, keep: bool
) -> None:
    complaint = "Cannot resume. The saved run and this one differ in"
    require_same(earlier.problem._describe(), problem._describe(), complaint)
    asked = resolve(earlier.method if method is None else method, problem)
    if asked.name == earlier.method.name == "tangent":
        asked = replace(asked, weight=earlier._job.steps | per_parameter("weight", asked.weight, problem))
    was_first, was_kept = earlier.replica_ranges[0].start, earlier._tallies[0].kept is not None
    require_same(
        earlier._job.describe() | {"first replica": was_first, "keep replicas": was_kept},
        {
            "problem": problem._describe(),
            "method": asdict(asked),
            "seed": earlier.seed if seed is None else seed,
            "first replica": first or was_first,
            "keep replicas": keep or was_kept,
        },
        complaint,
    )


def _goal(problem: Problem, replicas: int | None, target: Target | None, earlier: Result | None) -> Goal:
    most = min(limits.MAX_REPLICAS, limits.MAX_PARTICLES_TIMES_REPLICAS // problem.particles)
    if replicas is not None:
        replicas = checks.whole("The number of replicas L", replicas, 1, most)
    if target is not None and not isinstance(target, Target):
        raise InputError(f"target must be a gpucoag.Target, not {shorten(target)}.")
    if earlier:
        before = earlier._goal
        if replicas is not None and replicas < earlier.replicas:
            raise InputError(f"The saved run has {earlier.replicas:,} replicas already, more than L = {replicas:,}.")
        if target == before.target or (target is None and replicas in (None, before.replicas)):
            return replace(before, replicas=replicas or before.replicas)
        if replicas is None and earlier.replicas < before.replicas:
            replicas = before.replicas
    if target and target.observable is not None and target.observable not in problem._observables:
        raise unknown_name("observable", target.observable, problem._observables)
    first_check = FIRST_CHECK if target and target.standard_error else 0
    return Goal(replicas or (most if target else DEFAULT_REPLICAS), target, first_check)


def run_job(job: Job, replicas: range, compute: Compute, progress: Progress | None = None) -> Result:
    """Some replicas of a job that is already planned."""
    driver = Driver(job, Goal(len(replicas)), replicas.start, None)
    return _finish(driver, _open_pool(job, compute, False), None, math.inf, progress)


def _open_pool(job: Job, compute: Compute, keep: bool) -> Pool:
    if compute.cluster is None:
        return LocalPool(job, compute, keep)
    from gpucoag.running.cluster import DaskPool

    return DaskPool(job, compute, keep)


def _finish(driver: Driver, pool: Pool, file: ResultFile | None, interval: float, progress: Progress | None) -> Result:
    saved_at, saved_count = time.monotonic(), driver.done

    def checkpoint() -> None:
        nonlocal saved_at, saved_count
        if file and driver.done > saved_count:
            try:
                file.write(driver.result("checkpoint"))
                saved_count = driver.done
            except SaveError as error:
                warn(f"{error} The run goes on, and will try again.")
            saved_at = time.monotonic()

    def tick() -> bool:
        if time.monotonic() - saved_at >= interval:
            checkpoint()
        return signals.caught is not None

    with SignalCatcher(with_sigterm=file is not None) as signals:
        try:
            with contextlib.closing(pool):  # first, so that the last save has the cores to itself
                ended_by = driver.drive(pool, tick, progress)
        except BaseException:
            if driver.is_consistent:
                checkpoint()
            raise
        result = driver.result(ended_by) if driver.done else None
        if file and result:
            file.write(result)
    if signals.caught is not None or result is None:
        raise Interrupted(result, signals.caught or signal.SIGINT)
    driver.review_acceptance(result)
    return result
