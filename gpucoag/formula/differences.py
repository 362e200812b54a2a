"""The derivative of a function that has no formula, by one of its parameters.

Each entry chooses its own step, so its slope does not depend on which other entries are asked for with it.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from gpucoag.arrays import Floats, Ints

# It takes a value of the parameter and the places of some entries. It gives their values, with NaN where it has none.
Entries = Callable[[float, Ints], Floats]

RELATIVE_STEP = 2.0**-17  # truncation and rounding both stay near 1e-10
_ROUNDING = 16 * np.finfo(np.float64).eps  # of a function's value, after some dozens of operations
_LEAST_CHANGE = 1e-8  # of a value over one step; rounding takes more than 1e-7 of a smaller one
_GROWTH = 256  # from one step to the next
_LARGEST_RELATIVE_STEP = 0.01
# A parameter at or near 0 says nothing of its scale, so its steps go through all that SI units make likely.
_FIRST_STEP_FROM_ZERO = 2.0**-140
_LAST_STEP_FROM_ZERO = 2.0**100
_LAST_STEP_NEAR_ZERO = 1e-4


class _Difference(NamedTuple):
    """Slopes, and how much of each may be rounding."""

    slopes: Floats
    noise: Floats


def slopes_of(entries: Entries, count: int, value: float, relative_step: float = RELATIVE_STEP) -> Floats:
    """Returns the derivative of each of `count` entries at this value of the parameter. At 0 it is taken from above.

    An entry that hardly changes over the first step tries longer ones. A longer step counts only if it agrees with
    the one before within that one's rounding, so it can never bring in a jump or a bend from further away.
    """
    places = np.arange(count)
    base = entries(value, places)
    if value:
        step = relative_step * abs(value)
        last_step = max(_LARGEST_RELATIVE_STEP * abs(value), _LAST_STEP_NEAR_ZERO)
    else:
        step = _FIRST_STEP_FROM_ZERO
        last_step = _LAST_STEP_FROM_ZERO
    slopes, noise = _difference(entries, places, base, value, step)
    while step * _GROWTH <= last_step:
        places = places[np.abs(slopes[places]) * step < _LEAST_CHANGE * np.abs(base[places])]
        if not len(places):
            break
        step *= _GROWTH
        longer = _difference(entries, places, base[places], value, step)
        agrees = np.abs(longer.slopes - slopes[places]) <= noise[places]
        places = places[agrees]
        slopes[places] = longer.slopes[agrees]
        noise[places] = longer.noise[agrees]
    return slopes


def _difference(entries: Entries, places: Ints, base: Floats, value: float, step: float) -> _Difference:
    """Takes a central difference, unless that would cross 0 or leave the function's domain."""
    step = (value + step) - value  # so that the parameter moves by exactly this much
    if step < abs(value):
        slopes = (entries(value + step, places) - entries(value - step, places)) / (2 * step)
    else:
        slopes = _one_sided(entries, places, base, value, -step if value < 0 else step)
    for signed_step in (step, -step):
        is_lacking = ~np.isfinite(slopes) & np.isfinite(base)
        if is_lacking.any():
            slopes[is_lacking] = _one_sided(entries, places[is_lacking], base[is_lacking], value, signed_step)
    return _Difference(slopes, noise=_ROUNDING * np.abs(base) / step)


def _one_sided(entries: Entries, places: Ints, base: Floats, value: float, step: float) -> Floats:
    """This is of the second order, like a central difference."""
    near = entries(value + step, places) - base
    far = entries(value + 2 * step, places) - base
    return (4 * near - far) / (2 * step)
