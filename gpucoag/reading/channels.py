"""The edges of an instrument's channels, from their midpoints."""

import numpy as np

from gpucoag.arrays import Floats
from gpucoag.reading.options import ReadError

_ROUNDING = 0.012  # of a logarithm, where a midpoint is written with few digits


def even_edges(midpoints: Floats, per_decade: float | None = None) -> tuple[Floats, Floats] | None:
    """If the channels are evenly spaced in the logarithm, but for rounding and a few that are left out."""
    logs = np.log(midpoints)
    if len(logs) < 2 and not per_decade:
        return None
    step = np.log(10) / per_decade if per_decade else float(np.median(np.diff(logs)))
    places = np.concatenate([[0], np.cumsum(np.rint(np.diff(logs) / step))])
    gaps = np.diff(places)
    if (gaps < 1).any() or (not per_decade and np.mean(gaps == 1) < (0.8 if len(logs) >= 8 else 1)):
        return None
    if not per_decade:
        step = float(np.polyfit(places, logs, 1)[0])
        whole = round(np.log(10) / step)
        if whole and abs(np.log(10) / whole - step) * places[-1] < _ROUNDING:
            step = np.log(10) / whole
    centres = step * places + np.mean(logs - step * places)
    if np.abs(centres - logs).max() > min(_ROUNDING * 2, step / 3):
        return None
    return np.exp(centres - step / 2), np.exp(centres + step / 2)


def edges_around(midpoints: Floats) -> tuple[Floats, Floats]:
    """Edges halfway between neighbours: in the logarithm, unless the midpoints are evenly spaced as they are."""
    if len(midpoints) < 2:
        raise ReadError("a density needs the channels' widths, which one midpoint does not give. Add its edges.")
    steps = np.diff(midpoints)
    if len(midpoints) > 2 and np.allclose(steps, steps[0], rtol=1e-3, atol=0) and midpoints[0] > steps[0] / 2:
        return midpoints - steps[0] / 2, midpoints + steps[0] / 2
    if even := even_edges(midpoints):
        return even
    inner = np.sqrt(midpoints[1:]) * np.sqrt(midpoints[:-1])
    first, last = midpoints[0] * (midpoints[0] / inner[0]), midpoints[-1] * (midpoints[-1] / inner[-1])
    return np.concatenate([[first], inner]), np.concatenate([inner, [last]])


def other_edges(edges: Floats, known: str) -> tuple[Floats, Floats]:
    """Channels that touch, from their "low" or their "high" edges alone. The open end repeats its neighbour."""
    if len(edges) < 2:
        raise ReadError("one edge does not make a channel. Add the other.")
    if known == "low":
        return edges, np.append(edges[1:], edges[-1] * (edges[-1] / edges[-2]))
    return np.concatenate([[edges[0] * (edges[0] / edges[1])], edges[:-1]]), edges
