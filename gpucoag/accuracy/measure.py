"""The entry point that measures an answer's errors."""

import copy
from dataclasses import replace
from typing import TypeVar

from gpucoag import checks
from gpucoag.accuracy.allowance import Allowance, allowed_seconds
from gpucoag.accuracy.assessment import Assessment, assess
from gpucoag.accuracy.verdict import error_warnings
from gpucoag.errors import InputError, shorten, warn
from gpucoag.results.result import Result, record_of
from gpucoag.solving.solution import Solution

Outcome = TypeVar("Outcome", Result, Solution)


def measure_errors(found: Outcome, *, seconds: float | None = None, finite: bool = False) -> Outcome:
    """Returns a copy of a result or a solution with its `errors` measured, and warns of those that no interval covers.

    The errors of step, grid and N come from solving the equation on coarse grids.

    Args:
        seconds: The time that this may take. By default 1 s or a quarter of the job's, whichever is more. An error
            that cannot be measured by then is unknown.
        finite: The system of N particles is what is meant, so its distance from the mean field is no error.
    """
    if not isinstance(found, Result | Solution):
        raise InputError(f"Expected a gpucoag.Result or Solution, not {shorten(found)}.")
    seconds = allowed_seconds(found.seconds) if seconds is None else checks.positive("The time for the errors", seconds)
    return with_errors(found, assess(found, Allowance.of_seconds(seconds), finite))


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
