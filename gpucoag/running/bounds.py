"""Tries the pilot's bounds before a run with exact sizes, and raises those that cut off too many events.

The trial has its own replicas and a fixed size. So the bounds depend on the problem, the method and the seed alone,
and the parts of one run can be resumed and merged, whatever their L, batches and threads are.
"""

import math
import threading
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from gpucoag.errors import GpucoagError, Interrupted, inform, warn
from gpucoag.planning.job import Job, Setup
from gpucoag.results.excess import largest_missed_shares, missed_by_name
from gpucoag.results.kept_counts import Keep
from gpucoag.results.record import Goal, Record
from gpucoag.running.deadline import Deadline
from gpucoag.running.driver import Driver
from gpucoag.running.settings import Compute
from gpucoag.running.smaller import quietly, with_particles
from gpucoag.running.supervisor import Supervision, simulate

# The share of missed events hardly depends on N, so a small trial shows it.
_TRIAL_PARTICLES = 1000
_TRIAL_REPLICAS = range(2**58, 2**58 + 16)  # far from those of any run
_TRIAL_TIMES = 4
_MOST_TRIALS = 6

_USUAL_REPLICAS = 100  # stands for L in the noise, since the bounds must not depend on L
_NEGLIGIBLE_SHARE = 2e-4  # it is below the errors of the step and of the passes, whatever the noise is
_NOTABLE_SHARE = 0.005  # for a warning
_LEAST_FACTOR = 1.5  # by which a bound is raised; the attempts grow in proportion


def with_tried_bounds(job: Job, compute: Compute, deadline: Deadline, stop: threading.Event | None) -> Job:
    """Returns the job under bounds whose missed events are few beside the run's noise."""
    if not job.model.has_exact_sizes:
        return job
    tolerated = _tolerated_share(job.model.particles)
    for _ in range(_MOST_TRIALS):
        trial = _trial(job, compute, deadline, stop)
        if trial is None:
            break
        shares = largest_missed_shares(trial)
        if shares.max() <= tolerated:
            break
        inform(f"In a trial, {_worst_law(trial)} were above the pilot's bound. Starting again under a higher one.")
        factors = np.where(shares > tolerated, _LEAST_FACTOR * 2 ** np.rint(np.log2(1 + 2 * shares)), 1)
        job = replace(job, setup=with_raised_bounds(job.setup, factors.tolist()))
    return job


def _tolerated_share(particles: int) -> float:
    """Returns about the relative standard error of a count, in a run of the usual L."""
    return max(1 / math.sqrt(_USUAL_REPLICAS * particles), _NEGLIGIBLE_SHARE)


def _trial(job: Job, compute: Compute, deadline: Deadline, stop: threading.Event | None) -> Record | None:
    """Returns None if it fails. The run will then meet the same fault, and report it with its own replicas."""
    try:
        with quietly():
            model = with_particles(job.model, min(job.model.particles, _TRIAL_PARTICLES))
            model = replace(model, spec=replace(model.spec, times=_few_times(model.times)))
            small_job = Job(replace(job.setup, model=model), job.seed, model)
            driver = Driver(small_job, Goal(len(_TRIAL_REPLICAS)), _TRIAL_REPLICAS.start, None, deadline)
            trial = simulate(driver, compute, keep=Keep.NOTHING, supervision=Supervision(stop=stop))
    except Interrupted as interruption:
        raise Interrupted(None, interruption.signal_number) from None
    except GpucoagError:
        return None
    return trial if trial.ended_by == "replicas" else None


def _few_times(times: tuple[float, ...]) -> tuple[float, ...]:
    """Returns the last output time and a few others. Tallying a thousand would take longer than the trial."""
    return times[:: -math.ceil(len(times) / _TRIAL_TIMES)][::-1]


def with_raised_bounds(setup: Setup, factors: Sequence[float]) -> Setup:
    """Multiplies the bound of each rate law by its factor. The kernel is the first law, and the movers follow."""
    of_kernel, *of_processes = factors
    majorants = tuple(replace(majorant, scale=majorant.scale * of_kernel) for majorant in setup.majorants)
    mover_bounds = []
    for by_mover in setup.forecast.mover_bounds:
        with_factors = zip(by_mover, of_processes, strict=False)
        mover_bounds.append([[bound * factor for bound in bounds] for bounds, factor in with_factors])
    return replace(setup, majorants=majorants, forecast=replace(setup.forecast, mover_bounds=mover_bounds))


def warn_of_missed_events(record: Record) -> None:
    """Warns of a finished or resumed run, which cannot start again."""
    if not record.model.has_exact_sizes:
        return
    if largest_missed_shares(record).max() > max(_NOTABLE_SHARE, 2 * _tolerated_share(record.model.particles)):
        warn(
            f"{_worst_law(record).capitalize()} were missed, since their rate was above the pilot's bound. The error "
            "of time counts that. A new run with a larger N tries its bounds more strictly."
        )


def _worst_law(record: Record) -> str:
    shares = missed_by_name(record)
    name = max(shares, key=lambda name: shares[name])
    events = "merges" if name == "kernel" else f"events of {name}"
    return f"{shares[name] / (1 + shares[name]):.2%} of the {events}"
