"""The times at which curves pass their nodes.

A curve has a kink there. Its slope by one value is a pulse between the neighbouring nodes, even while the curve is
flat, so nothing that looks only at the curve's value can find it.
"""

import functools
from collections.abc import Iterable, Mapping

import numpy as np

from gpucoag.arrays import Floats
from gpucoag.formula.curves import curves_in
from gpucoag.formula.evaluation import prepared
from gpucoag.formula.interval import bounds
from gpucoag.formula.node import Node, names_in

_WIDEST_SPAN = 0.25  # in nodes, that the position may cover within one segment of time
_MOST_SEGMENTS = 200_000  # enough for some 25,000 passages of a node
_MOST_HALVINGS = 40  # of a segment; one that still spans nodes then holds a jump of the argument
_BISECTIONS = 52  # which take a segment to the rounding of the time
_DIGITS = 12  # to which a time is kept, so that a node at a round time lies on it


def times_at_nodes(formulas: Iterable[Node], params: Mapping[str, float], end: float) -> list[float]:
    """Returns the times strictly between 0 and the end at which one of the formulas' curves passes a node, in order.

    It leaves out a curve whose argument has a size or the feedback in it.
    """
    if "t" in params or not end:  # such a parameter hides the time
        return []
    times: set[float] = set()
    for formula in formulas:
        for call in curves_in(formula):
            names = names_in(call.position)
            if "t" in names and names <= {"t", *params}:
                values = tuple((name, params[name]) for name in sorted(names - {"t"}))
                times.update(_passages(call.position, values, call.curve.count, end))
    return sorted(times)


@functools.lru_cache(maxsize=64)
def _passages(position: Node, values: tuple[tuple[str, float], ...], count: int, end: float) -> tuple[float, ...]:
    params = dict(values)
    position_at = prepared([position], params)

    def gap_at(times: Floats) -> Floats:
        """Returns the node before the position, which is -1 below the first."""
        return np.asarray(np.clip(np.floor(position_at({"t": times})[0]), -1, count - 1))

    edges = _edges(position, params, count, end)
    with np.errstate(all="ignore"):
        gaps = gap_at(edges)
        segments = np.flatnonzero(gaps[1:] != gaps[:-1])
        before = edges[segments]
        after = edges[segments + 1]
        for _ in range(_BISECTIONS):
            middle = (before + after) / 2
            is_unchanged = gap_at(middle) == gaps[segments]
            before = np.where(is_unchanged, middle, before)
            after = np.where(is_unchanged, after, middle)
    margin = end * 10.0**-_DIGITS
    rounded = (float(f"{time:.{_DIGITS}g}") for time in after)
    return tuple(time for time in rounded if margin < time < end - margin)


def _edges(position: Node, params: Mapping[str, float], count: int, end: float) -> Floats:
    """Divides the time into segments that each pass one node at most. Bounds decide, since they miss no excursion."""
    edges = np.array([0.0, end])
    for _ in range(_MOST_HALVINGS):
        least, most = bounds(position, params, {"t": (edges[:-1], edges[1:])})
        spans = np.clip(most, -1, count) - np.clip(least, -1, count)
        wide = np.flatnonzero(~(spans <= _WIDEST_SPAN))  # this includes those that have no bound
        if not len(wide) or len(edges) > _MOST_SEGMENTS:
            break
        edges = np.insert(edges, wide + 1, (edges[wide] + edges[wide + 1]) / 2)
    return edges
