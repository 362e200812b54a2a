"""The settings that reduce an error by a given ratio, from the order at which that error falls."""

import math

from gpucoag import limits
from gpucoag.accuracy import richardson
from gpucoag.accuracy.other_schedules import time_order
from gpucoag.accuracy.subject import Subject
from gpucoag.model.forms import Step

_STEP_MARGIN = 0.9  # so that rounding to two digits cannot make the step too long


def shorter_step(step: Step, ratio: float) -> float:
    """Returns the ε that divides the step's error by this ratio. A one-sided step is of first order."""
    shortening = ratio if step.direction else math.sqrt(ratio)
    return float(f"{_STEP_MARGIN * step.epsilon / shortening:.2g}")


def passes_of(subject: Subject) -> int:
    """Returns the steps of a run's schedule, which --passes sets. It is 0 if there are none."""
    if not subject.record or not subject.has_exact_sizes:
        return 0
    return subject.record.job.setup.forecast.schedules[0].steps


def more_passes(subject: Subject, ratio: float) -> int:
    """Returns the passes that divide the error of the steps in time by this ratio, or else the most there can be."""
    wanted = passes_of(subject) * ratio ** (1 / time_order(subject.model)) / _STEP_MARGIN
    return min(math.ceil(float(f"{wanted:.2g}")), limits.MAX_PASSES)


def grid_order(subject: Subject) -> int:
    return richardson.ORDER_WITH_HOPS if subject.has_hops else richardson.ORDER


def finer_grid(subject: Subject, ratio: float) -> int:
    """Returns the classes to a doubling that divide the grid's error by this ratio."""
    assert subject.grid
    doublings = math.ceil(math.log2(ratio) / grid_order(subject))
    return int(subject.grid * 2**doublings)
