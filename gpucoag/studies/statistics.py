"""Error bars from independent groups of replicas."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from gpucoag.arrays import Floats


class Measured(NamedTuple):
    value: Any
    error: Any  # one standard error


def jackknife(statistic: Callable[..., Any], *groups: Floats) -> Measured:
    """A statistic of means over the first axis, with its standard error from leaving one group out."""
    count = len(groups[0])
    with np.errstate(all="ignore"):  # a variance of zero gives NaN, which is shown as such
        value = statistic(*(each.mean(axis=0) for each in groups))
        without = [statistic(*(np.delete(each, i, axis=0).mean(axis=0) for each in groups)) for i in range(count)]
        return Measured(value, np.sqrt((count - 1) * np.var(without, axis=0)))


def log_slope(x: Floats, y: Floats, error: Floats) -> tuple[Measured, Floats]:
    """The least-squares slope of log y on log x, and the fitted values.

    Its error is that of the points, or their scatter about the line if that is larger.
    """
    if len(x) < 2 or not (y > 0).all():
        return Measured(np.nan, np.nan), np.full(len(x), np.nan)
    centred = np.log(x) - np.log(x).mean()
    lever = centred / (centred @ centred)
    slope = lever @ np.log(y)
    line = np.log(y).mean() + slope * centred
    scatter = np.sum((np.log(y) - line) ** 2) / max(len(x) - 2, 1) * (lever @ lever)
    return Measured(slope, np.sqrt(max(np.sum((lever * error / y) ** 2), scatter))), np.exp(line)
