"""The entry point that measures an answer's errors."""

import copy
from dataclasses import replace
from typing import TypeVar

from gpucoag import checks
from gpucoag.accuracy.allowance import Allowance
from gpucoag.accuracy.assessment import Assessment, assess
from gpucoag.accuracy.verdict import error_warnings
from gpucoag.errors import InputError, shorten, warn
from gpucoag.results.result import Result, record_of
from gpucoag.running.settings import Compute
from gpucoag.solving.solution import Solution

Outcome = TypeVar("Outcome", Result, Solution)


def measure_errors(
    found: Outcome, *, seconds: float | None = None, finite: bool = False, compute: Compute | str | None = None
) -> Outcome:
    """Returns a copy of a result or a solution with its `errors` measured, and warns of those that no interval covers.

    The errors of step, grid and N come from solving the equation on coarse grids. A run with components, or with
    particles that change between collisions, is also repeated with about a sixth of its work.

    Args:
        seconds: The time that this may take. An error that cannot be measured by then is unknown. By default the
            check has a budget of counted work instead, so that its errors are the same on any machine.
        finite: The system of N particles is what is meant, so its distance from the mean field is no error.
        compute: Where the smaller runs are simulated. By default it is the backend of the run itself.
    """
    if not isinstance(found, Result | Solution):
        raise InputError(f"Expected a gpucoag.Result or Solution, not {shorten(found)}.")
    if seconds is not None:
        seconds = checks.positive("The time for the errors", seconds)
    if compute is not None and not isinstance(compute, Compute):
        compute = Compute(compute)
    return with_errors(found, assess(found, Allowance.for_job(found, seconds), finite, compute))


def with_errors(outcome: Outcome, assessment: Assessment) -> Outcome:
    """Returns a copy that holds the assessment's errors, and gives its warnings."""
    budget = assessment.budget(error_warnings(assessment))
    for text in budget.warnings:
        warn(text)
    if isinstance(outcome, Solution):
        return replace(outcome, _budget=budget)
    record = copy.copy(record_of(outcome))  # unlike `replace`, this keeps the estimates that it has cached
    object.__setattr__(record, "budget", budget)
    return Result(record)
