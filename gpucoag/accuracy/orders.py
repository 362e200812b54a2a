"""The settings that reduce an error by a given ratio, from the order at which that error falls."""

import math

from gpucoag.accuracy import richardson
from gpucoag.accuracy.subject import Subject
from gpucoag.model.forms import Step

_STEP_MARGIN = 0.9  # so that rounding to two digits cannot make the step too long


def shorter_step(step: Step, ratio: float) -> float:
    """Returns the ε that divides the step's error by this ratio. A one-sided step is of first order."""
    shortening = ratio if step.direction else math.sqrt(ratio)
    return float(f"{_STEP_MARGIN * step.epsilon / shortening:.2g}")


def grid_order(subject: Subject) -> int:
    return richardson.ORDER_WITH_HOPS if subject.has_hops else richardson.ORDER


def finer_grid(subject: Subject, ratio: float) -> int:
    """Returns the classes to a doubling that divide the grid's error by this ratio."""
    assert subject.grid
    doublings = math.ceil(math.log2(ratio) / grid_order(subject))
    return int(subject.grid * 2**doublings)
