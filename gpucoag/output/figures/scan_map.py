"""Scans as a map, with time to the right and size upwards."""

from typing import Any

import numpy as np

from gpucoag.arrays import Floats
from gpucoag.output.figures.scales import set_log_scale

_GAP = 5  # an interval so many times as long as those beside it is a pause in the measurements, and stays blank
_LONE_CHANNEL = 1.1  # the factor from the middle of a single channel to its edges


def draw_scan_map(panel: Any, times: Floats, sizes: Floats, values: Floats, label: str, **style: Any) -> None:
    """Draws values by scan and size, with a colour bar. Scans of the same time are averaged."""
    distinct, places = np.unique(times, return_inverse=True)
    sums = np.zeros((len(distinct), len(sizes)))
    counts = np.zeros_like(sums)
    np.add.at(sums, places, np.nan_to_num(values))
    np.add.at(counts, places, np.isfinite(values))
    time_edges, means = _with_pauses(distinct, sums / np.where(counts > 0, counts, np.nan))

    size_edges = np.exp(_edges(np.log(sizes), np.log(_LONE_CHANNEL)))
    mesh = panel.pcolormesh(time_edges, size_edges, means.T, rasterized=True, **style)
    set_log_scale(panel.yaxis)
    panel.grid(visible=False)
    panel.figure.colorbar(mesh, ax=panel, label=label)


def _edges(middles: Floats, lone_half_width: float) -> Floats:
    if len(middles) == 1:
        return np.array([middles[0] - lone_half_width, middles[0] + lone_half_width])
    inner = (middles[1:] + middles[:-1]) / 2
    return np.concatenate([[2 * middles[0] - inner[0]], inner, [2 * middles[-1] - inner[-1]]])


def _with_pauses(times: Floats, values: Floats) -> tuple[Floats, Floats]:
    """Returns the edges in time, and the values with a row of NaN for each pause."""
    edges = _edges(times, abs(times[0]) / 2 or 0.5)
    intervals = np.diff(times)
    if len(intervals) < 3:
        return edges, values
    padded = np.pad(intervals, 1, mode="reflect")
    usual = np.maximum(padded[:-2], padded[2:])
    pauses = np.flatnonzero(intervals > _GAP * usual)
    edges[pauses + 1] = times[pauses + 1] - usual[pauses] / 2
    edges[0] = max(edges[0], times[0] - usual[0])
    edges[-1] = min(edges[-1], times[-1] + usual[-1])
    edges = np.insert(edges, pauses + 1, times[pauses] + usual[pauses] / 2)
    return edges, np.insert(values, pauses + 1, np.nan, axis=0)
