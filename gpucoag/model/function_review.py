"""Checks of a problem's Python functions, whose jumps and noise no formula shows."""

import functools
from collections.abc import Callable

import numpy as np

from gpucoag.arrays import Floats
from gpucoag.errors import InputError, some_of, warn
from gpucoag.formula.differences import RELATIVE_STEP
from gpucoag.formula.function_code import FunctionCode
from gpucoag.formula.node import names_in
from gpucoag.model.functions import places_moved_by, point_of, sample_of
from gpucoag.model.model import Model

_SECOND_STEP = 3.3 * RELATIVE_STEP  # no whole multiple, so that the two differences round independently
_MOST_DISAGREEMENT = 1e-4  # of two differences, as a share of the largest relative slope
_JUMP_SPAN = 0.1  # relative, on each side; a threshold in size then passes a class of all but the coarsest grids
_HALVINGS = 30  # of that span, after which a smooth function no longer changes
_LEAST_JUMP = 1e-3  # as a share of the change over the whole span
_ROUNDING = 1e-9  # a smaller relative change over that span is none


def review_functions(model: Model) -> None:
    """Refuses a function that has changed, and warns of one whose derivative a difference cannot give."""
    for function, call in model.functions.items():
        code = function.source
        if not isinstance(code, FunctionCode):
            continue
        if code.has_changed:
            raise InputError(
                f"{function.title} is a Python function that no longer gives the values that it gave at first. Pose "
                "the problem again, or make what changes a parameter."
            )
        sample = sample_of(function, model.reach().early_classes.sizes[1:])
        point = point_of(function, call, model.params)
        code.values(sample, point)
        for place in places_moved_by(function, call, model.wrt):
            names = some_of([name for name in model.wrt if name in names_in(call.args[function.size_count + place])])
            with np.errstate(all="ignore"):
                _review_slope(code, sample, point, place, function.title, names)


def _review_slope(code: FunctionCode, sample: Floats, point: Floats, place: int, title: str, names: str) -> None:
    disagreement = _disagreement(code, sample, point, place)
    if _has_jump(code, sample, point, place) and not _MOST_DISAGREEMENT < disagreement < _JUMP_SPAN:
        warn(
            f"{title} is a Python function that jumps with {names}, so the derivative by that is wrong. Use a smooth "
            "switch, such as 1/(1 + np.exp((a - x)/w)) for x > a."
        )
    elif disagreement > _MOST_DISAGREEMENT:
        warn(
            f"{title} is a Python function whose slope by {names} changes by {disagreement:.2%} with the step of the "
            "difference, so that derivative may be off by as much. Compute it smoothly and in double precision."
        )


def _disagreement(code: FunctionCode, sample: Floats, point: Floats, place: int) -> float:
    """Compares the slopes from two steps. Each is relative to the value, since values span many decades."""
    first = code.slopes(sample, point, place)
    second = code.slopes(sample, point, place, _SECOND_STEP)
    scales = np.abs(code.values(sample, point)) + np.abs(point[place]) * np.maximum(np.abs(first), np.abs(second))
    largest = np.nan_to_num(np.abs(first) / scales, posinf=0).max()
    if not largest * abs(point[place]) > _ROUNDING:
        return 0.0
    return float(np.nan_to_num(np.abs(first - second) / scales, posinf=0).max() / largest)


def _has_jump(code: FunctionCode, sample: Floats, point: Floats, place: int) -> bool:
    """Follows the entry whose change near this value is least like a straight line."""
    low, high = (point[place] * (1 + sign * _JUMP_SPAN) for sign in (-1, 1))
    at_low, at_middle, at_high = (code.values_nearby(sample, point, place, at) for at in (low, point[place], high))
    scales = np.abs(at_low) + np.abs(at_high)
    bends = np.nan_to_num(np.abs(at_low - 2 * at_middle + at_high) / scales, posinf=0)
    if bends.max() < _ROUNDING:
        return False
    entry = functools.partial(code.values_nearby, sample[:, [bends.argmax()]], point, place)
    return _keeps_its_change(entry, low, high)


def _keeps_its_change(entry: Callable[[float], Floats], low: float, high: float) -> bool:
    """Halves the span, and keeps the half that changes more. Only at a jump does some of the change remain."""
    at_low = entry(low)
    at_high = entry(high)
    whole_change = np.abs(at_high - at_low) + np.abs(entry((low + high) / 2) - at_low)
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        at_middle = entry(middle)
        if np.abs(at_middle - at_low) > np.abs(at_high - at_middle):
            high, at_high = middle, at_middle
        else:
            low, at_low = middle, at_middle
    return bool(np.abs(at_high - at_low) > _LEAST_JUMP * whole_change)
