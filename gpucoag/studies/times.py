"""The output times of a study whose problem has none."""

import math
from collections.abc import Sequence

import numpy as np

from gpucoag.errors import InputError, inform
from gpucoag.model.forms import Side
from gpucoag.model.model import Model

_QUANTILES = 64  # of the start, over whose pairs the kernel is averaged
# The paper's times suit a problem without units whose half-life lies between these. The paper's own are near 1.
_LEAST_USUAL_HALF_LIFE = 0.1
_MOST_USUAL_HALF_LIFE = 10
_TIME_UNITS = {"h": 3600, "min": 60, "s": 1}


def default_times(model: Model, paper_times: Sequence[float]) -> Sequence[float | str]:
    """Return the paper's times, as multiples of the problem's half-life unless that is about the paper's own."""
    half_life = _half_life(model)
    if model.space.is_physical:
        if half_life is None:
            raise InputError("The start does not coagulate at a steady rate, so it sets no time scale. Give --times.")
        symbol = next((symbol for symbol, seconds in _TIME_UNITS.items() if half_life >= seconds), "s")
        scale = _one_digit(half_life / _TIME_UNITS[symbol])
    elif half_life is None or _LEAST_USUAL_HALF_LIFE <= half_life <= _MOST_USUAL_HALF_LIFE:
        return paper_times
    else:
        symbol = ""
        scale = _one_digit(half_life)
    times = [f"{scale * time:g}{symbol}" for time in paper_times]
    inform(
        f"At its first rate, coagulation halves the number in about {scale:g}{symbol}, "
        f"so the study takes the times {', '.join(times)}."
    )
    return times


def _half_life(model: Model) -> float | None:
    """Return 2/(n K) for the start's number density n and mean kernel K; None if the start does not tell."""
    law = model.kernel_law
    if law.is_varying or law.factor is not None:
        return None
    side = Side(model.params)
    keys = model.start.keys
    if len(keys) == 0:
        return None
    cumulative = np.cumsum(side.start(model.start, keys))
    number = float(cumulative[-1])
    shares = (np.arange(_QUANTILES) + 0.5) / _QUANTILES
    sizes = model.space.sizes(keys[np.searchsorted(cumulative, shares * number)])
    rate = number * float(np.mean(side.kernel(model).checked(sizes[:, None], sizes)))
    return 2 / rate if 0 < rate < math.inf else None


def _one_digit(value: float) -> float:
    return float(f"{value:.1g}")
