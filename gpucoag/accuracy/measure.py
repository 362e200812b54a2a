"""The entry point that measures an answer's errors."""

import copy
import time
from dataclasses import replace
from typing import TypeVar

from gpucoag import checks
from gpucoag.accuracy.assessment import Assessment
from gpucoag.accuracy.verdict import complaints
from gpucoag.errors import InputError, shorten, warn
from gpucoag.model.model import require_finite_system
from gpucoag.results.result import Result, record_of
from gpucoag.solving.solution import Solution

Found = TypeVar("Found", Result, Solution)
_LEAST_SECONDS, _SHARE_OF_JOB = 1.0, 0.25
_LEFT_FOR_THE_REST = 0.08  # seconds, in which the errors are put together


def allowed_seconds(job_seconds: float) -> float:
    return max(_LEAST_SECONDS, _SHARE_OF_JOB * job_seconds)


def measure_errors(found: Found, *, seconds: float | None = None, finite: bool = False) -> Found:
    """A copy of a result or a solution whose `errors` are measured. It warns of large ones that no interval covers.

    The errors of step, grid and N come from solving the equation on coarse grids.

    Args:
        seconds: The time that this may take. By default 1 s or a quarter of the job's, whichever is more. An error
            that cannot be measured by then is unknown.
        finite: The system of N particles is what is meant, so its distance from the mean field is no error.
    """
    if not isinstance(found, Result | Solution):
        raise InputError(f"Expected a gpucoag.Result or Solution, not {shorten(found)}.")
    seconds = allowed_seconds(found.seconds) if seconds is None else checks.positive("The time for the errors", seconds)
    return with_errors(found, assess(found, seconds, finite))


def assess(found: Result | Solution, seconds: float, finite: bool) -> Assessment:
    if finite and isinstance(found, Result):
        require_finite_system(record_of(found).model, "--finite")
    return Assessment(found, time.perf_counter() + seconds - _LEFT_FOR_THE_REST, finite)


def with_errors(found: Found, assessment: Assessment) -> Found:
    budget = assessment.budget(complaints(assessment))
    for text in budget.warnings:
        warn(text)
    if isinstance(found, Solution):
        return replace(found, _budget=budget)
    record = copy.copy(record_of(found))  # with the estimates that it has already
    object.__setattr__(record, "budget", budget)
    return Result(record)
