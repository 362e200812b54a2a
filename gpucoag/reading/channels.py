"""The edges of an instrument's channels, from their midpoints or from one edge of each."""

import numpy as np

from gpucoag.arrays import Floats
from gpucoag.reading.options import ReadError
from gpucoag.reading.series import Edges

_ROUNDING = 0.012  # the error of a midpoint's logarithm, where it is written with few digits
# Among this many channels or more, a few may be left out if this share of them still has its neighbour.
_MANY_CHANNELS = 8
_LEAST_SHARE_ADJACENT = 0.8
_EVEN_STEP_TOLERANCE = 1e-3  # relative


def even_edges(midpoints: Floats, per_decade: float | None = None) -> Edges | None:
    """Return the edges if the channels are evenly spaced in the logarithm, and otherwise None.

    The midpoints may be rounded, and a few may be left out. `per_decade` gives the spacing, where it is known.
    """
    logs = np.log(midpoints)
    if per_decade:
        step = np.log(10) / per_decade
    elif len(logs) >= 2:
        step = float(np.median(np.diff(logs)))
    else:
        return None
    gaps = np.rint(np.diff(logs) / step)
    if (gaps < 1).any():
        return None
    positions = np.concatenate([[0], np.cumsum(gaps)])
    if not per_decade:
        least_share = _LEAST_SHARE_ADJACENT if len(logs) >= _MANY_CHANNELS else 1
        if np.mean(gaps == 1) < least_share:
            return None
        step = _fitted_step(positions, logs)
    centres = step * positions + np.mean(logs - step * positions)
    if np.abs(centres - logs).max() > min(2 * _ROUNDING, step / 3):
        return None
    return np.exp(centres - step / 2), np.exp(centres + step / 2)


def _fitted_step(positions: Floats, logs: Floats) -> float:
    """Fit the step in the logarithm. A whole number of channels per decade is preferred, if it fits to rounding."""
    step = float(np.polyfit(positions, logs, 1)[0])
    per_decade = round(np.log(10) / step)
    if per_decade == 0:
        return step
    round_step = float(np.log(10) / per_decade)
    return round_step if abs(round_step - step) * positions[-1] < _ROUNDING else step


def edges_around(midpoints: Floats) -> Edges:
    """Put edges halfway between neighbours: in the logarithm, unless the midpoints are evenly spaced as they are."""
    if len(midpoints) < 2:
        raise ReadError("a density needs the channels' widths, which one midpoint does not give. Add its edges.")
    steps = np.diff(midpoints)
    is_linear = len(midpoints) > 2 and np.allclose(steps, steps[0], rtol=_EVEN_STEP_TOLERANCE, atol=0)
    half_step = steps[0] / 2
    if is_linear and midpoints[0] > half_step:
        return midpoints - half_step, midpoints + half_step
    if edges := even_edges(midpoints):
        return edges
    inner = geometric_midpoints(midpoints[:-1], midpoints[1:])
    lowest = midpoints[0] * (midpoints[0] / inner[0])
    highest = midpoints[-1] * (midpoints[-1] / inner[-1])
    return np.concatenate([[lowest], inner]), np.concatenate([inner, [highest]])


def other_edges(edges: Floats, side: str) -> Edges:
    """Make channels that touch, from their edges on the "low" or the "high" side alone.

    The channel at the open end is as wide in the logarithm as its neighbour.
    """
    if len(edges) < 2:
        raise ReadError("one edge does not make a channel. Add the other.")
    if side == "low":
        highest = edges[-1] * (edges[-1] / edges[-2])
        return edges, np.append(edges[1:], highest)
    lowest = edges[0] * (edges[0] / edges[1])
    return np.concatenate([[lowest], edges[:-1]]), edges


def geometric_midpoints(low: Floats, high: Floats) -> Floats:
    """Return the geometric means. Each root is taken apart, so that extreme sizes do not overflow."""
    return np.asarray(np.sqrt(low) * np.sqrt(high))
