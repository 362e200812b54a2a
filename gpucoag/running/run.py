"""The entry points that simulate."""

import os
import secrets
import threading
from dataclasses import replace
from pathlib import Path

from gpucoag import checks, limits, stages
from gpucoag.errors import InputError, shorten, unknown_name, warn
from gpucoag.fields.accounts import review_answer
from gpucoag.model import capabilities
from gpucoag.model.capabilities import Task
from gpucoag.model.method import Method
from gpucoag.model.model import Model
from gpucoag.model.target import Target
from gpucoag.output.files import AnswerFile
from gpucoag.planning.job import Job
from gpucoag.planning.schemes import as_method, for_param_errors
from gpucoag.posing.problem import Problem, model_of, problem_of
from gpucoag.results.finite_size import warn_of_finite_size
from gpucoag.results.kept_counts import Keep
from gpucoag.results.record import Goal, Record
from gpucoag.results.result import Result, record_of
from gpucoag.results.run_answer import RunAnswer
from gpucoag.results.stored import read_record
from gpucoag.running.bounds import warn_of_missed_events, with_tried_bounds
from gpucoag.running.deadline import Deadline
from gpucoag.running.driver import Driver, Progress
from gpucoag.running.jobs import make_job
from gpucoag.running.kept_memory import require_room_for_replicas
from gpucoag.running.precision import FIRST_CHECK
from gpucoag.running.resuming import require_resumable
from gpucoag.running.settings import Compute, Output, OutputSavedAgain
from gpucoag.running.supervisor import Supervision, simulate
from gpucoag.solving.linearity import review_param_errors

DEFAULT_REPLICAS = 100
MAX_FIRST_REPLICA = 2**62


def run(
    problem: Problem,
    method: Method | str | None = None,
    *,
    replicas: int | None = None,
    seed: int | None = None,
    first_replica: int = 0,
    target: Target | None = None,
    keep_replicas: bool = False,
    keep_densities: bool = False,
    compute: Compute | str = "auto",
    out: Output | str | os.PathLike[str] | None = None,
    progress: Progress | None = None,
    stop: threading.Event | None = None,
    finite: bool = False,
) -> Result:
    """Estimate the problem's sensitivities. The bias is of order 1/N, plus ε² for a central difference.

    Args:
        method: By default "double", or "plain" for a problem with no parameter. All but "plain" also differentiate by
            the parameters that have errors, for the result's `from_params`. If only those need derivatives, the
            default is "tangent" where it works.
        replicas: L. By default 100; with a target, it is a budget and by default unlimited.
        seed: Within one version of gpucoag it fixes every count, whatever the hardware. With exact sizes, the numpy
            backend has a sample of its own. By default one is drawn, and the result tells it.
        first_replica: The number of the first replica, for jobs whose results will be merged.
        keep_replicas: Keep each replica's observables, as their estimates' `samples`, and its counts of the labels.
        keep_densities: Keep those, and also each replica's density and derivative at every size.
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
        _review_finite_system(model)
    if not isinstance(compute, Compute):
        compute = Compute(compute)
    output = out if out is None or isinstance(out, Output) else Output(out)
    supervision = _supervision(output, progress, stop)
    first_replica = checks.whole("The first replica", first_replica, 0, MAX_FIRST_REPLICA)
    if seed is not None:
        seed = checks.whole("The seed", seed, 0, limits.MAX_SEED)

    keep = Keep.of(keep_replicas, keep_densities)
    earlier = None
    if output and output.resume and Path(output.path).exists():
        earlier = read_record(output.path)
        if method is None:
            method = earlier.job.method
    model, method = for_param_errors(model, as_method(method, model))
    if earlier:
        require_resumable(earlier, model, method, seed=seed, first_replica=first_replica, keep=keep)
        keep = earlier.keep
    elif first_replica and seed is None:
        raise InputError("A first replica needs a seed, the same for all jobs, or their results cannot merge.")

    goal = _goal(model, replicas, target, earlier)
    deadline = Deadline(goal.target)
    if earlier:
        job = earlier.job
    else:
        with stages.watched_by(deadline.watch_set_up):
            job = make_job(model, method, draw_seed() if seed is None else seed)
        job = with_tried_bounds(job, compute, deadline, stop)
    if method.name != "plain":
        review_param_errors(model)
    return _reviewed_run(Driver(job, goal, first_replica, earlier, deadline), compute, keep, supervision, finite)


def extend(
    earlier: Result,
    *,
    replicas: int | None,
    target: Target | None,
    compute: Compute,
    progress: Progress | None,
    finite: bool,
) -> Result:
    """Go on with a run that is in memory, as `resume` does with a file. One that is complete comes back as it is."""
    record = record_of(earlier)
    goal = _goal(record.model, replicas, target, record)
    if goal == record.goal and record.ended_by not in ("interrupt", "checkpoint", "limit"):
        return earlier
    driver = Driver(record.job, goal, 0, record, Deadline(goal.target))
    return _reviewed_run(driver, compute, record.keep, Supervision(progress=progress), finite)


def _reviewed_run(driver: Driver, compute: Compute, keep: Keep, supervision: Supervision, finite: bool) -> Result:
    if keep:
        require_room_for_replicas(driver.job, driver.goal.replicas, keep)
    record = simulate(driver, compute, keep, supervision)
    review_answer(RunAnswer.of(record))
    warn_of_missed_events(record)
    if not finite:
        warn_of_finite_size(record)
    return Result(record)


def _review_finite_system(model: Model) -> None:
    capabilities.require(model, Task.FINITE_SYSTEM)
    if model.feedback.sums and not model.has_exact_sizes:
        names = ", ".join(model.feedback.names)
        warn(
            f"This is not the law of a finite system, despite --finite: rates depend on {names}, "
            "and every replica takes that from the mean field and not from its own particles."
        )


def _supervision(output: Output | None, progress: Progress | None, stop: threading.Event | None) -> Supervision:
    """This also checks that the output can be written."""
    if output is None:
        return Supervision(progress=progress, stop=stop)
    return Supervision(
        progress=progress,
        stop=stop,
        file=AnswerFile(output.path, output.overwrite or output.resume, is_for_run=True),
        checkpoint_seconds=output.checkpoint_seconds,
        is_saved_again=isinstance(output, OutputSavedAgain),
    )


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


def _goal(model: Model, replicas: int | None, target: Target | None, earlier: Record | None) -> Goal:
    """What ends the run. A resumed run keeps its goal, unless the arguments set another."""
    most_particles = limits.MAX_PARTICLES if model.processes else model.particles
    most_replicas = min(limits.MAX_REPLICAS, limits.MAX_PARTICLES_TIMES_REPLICAS // most_particles)
    if replicas is not None:
        replicas = checks.whole("The number of replicas L", replicas, 1, most_replicas)
    if target is not None and not isinstance(target, Target):
        raise InputError(f"target must be a gpucoag.Target, not {shorten(target)}.")

    if earlier:
        saved = earlier.goal
        if replicas is not None and replicas < earlier.replicas:
            raise InputError(f"The saved run has {earlier.replicas:,} replicas already, more than L = {replicas:,}.")
        asks_nothing_new = target is None and replicas in (None, saved.replicas)
        if asks_nothing_new or target == saved.target:
            return replace(saved, replicas=replicas or saved.replicas)
        if replicas is None and earlier.replicas < saved.replicas:
            replicas = saved.replicas

    if target is None:
        return Goal(replicas or DEFAULT_REPLICAS)
    if target.observable is not None and target.observable not in model.observables.named:
        raise unknown_name("observable", target.observable, model.observables.named)
    first_check = FIRST_CHECK if target.standard_error else 0
    return Goal(replicas or most_replicas, target, first_check)


def run_job(
    job: Job, replicas: range, compute: Compute, progress: Progress | None = None, keep: bool = False
) -> Record:
    """Simulate some replicas of a job that is already planned. `keep` keeps each replica's observables."""
    driver = Driver(job, Goal(len(replicas)), replicas.start, None, Deadline(None))
    return simulate(driver, compute, Keep.of(keep), Supervision(progress=progress))
