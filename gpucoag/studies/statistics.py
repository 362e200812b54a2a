"""Error bars from independent groups of replicas."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from gpucoag.arrays import Floats


class Measured(NamedTuple):
    value: Any
    error: Any  # one standard error


def jackknife(statistic: Callable[..., Any], *arrays: Floats) -> Measured:
    """Apply a statistic to the arrays' means over their first axis, which is the group.

    The standard error comes from leaving out one group at a time.
    """
    groups = len(arrays[0])
    with np.errstate(all="ignore"):  # a variance of zero gives NaN, which is shown as such
        value = statistic(*(array.mean(axis=0) for array in arrays))
        leave_one_out = []
        for group in range(groups):
            means = [np.delete(array, group, axis=0).mean(axis=0) for array in arrays]
            leave_one_out.append(statistic(*means))
        return Measured(value, np.sqrt((groups - 1) * np.var(leave_one_out, axis=0)))


def group_mean(by_group: Floats) -> Measured:
    """Return the mean over the first axis, with its standard error."""
    return jackknife(lambda mean: mean, by_group)


def log_slope(x: Floats, y: Floats, error: Floats) -> tuple[Measured, Floats]:
    """Return the least-squares slope of log y on log x, and the fitted values of y.

    The slope's error follows from `error`, which is that of y, or from the scatter about the line if that is larger.
    """
    if len(x) < 2 or not (y > 0).all():
        return Measured(np.nan, np.nan), np.full(len(x), np.nan)
    log_y = np.log(y)
    centred_log_x = np.log(x) - np.log(x).mean()
    weights = centred_log_x / (centred_log_x @ centred_log_x)
    slope = weights @ log_y
    fitted_log_y = log_y.mean() + slope * centred_log_x
    propagated_variance = np.sum((weights * error / y) ** 2)
    residual_variance = np.sum((log_y - fitted_log_y) ** 2) / max(len(x) - 2, 1)
    variance = max(propagated_variance, residual_variance * (weights @ weights))
    return Measured(slope, np.sqrt(variance)), np.exp(fitted_log_y)
