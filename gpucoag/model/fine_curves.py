"""A warning for a curve whose nodes lie closer together than the grid's classes."""

import math
from collections.abc import Iterator

import numpy as np

from gpucoag import limits
from gpucoag.arrays import Floats
from gpucoag.errors import some_of, warn
from gpucoag.formula.curves import Curve, curves_in
from gpucoag.formula.evaluation import evaluate
from gpucoag.formula.node import names_in
from gpucoag.model.model import Model


def warn_of_unseen_nodes(model: Model) -> None:
    """Warns of nodes that have no weight at any class, though particles of their sizes exist."""
    if not model.spec.grid:
        return
    for curve in model.curves.values():
        calls = list(_positions_of_classes(model, curve))
        if not calls:
            continue
        is_skipped = np.zeros(curve.count, dtype=bool)
        is_seen = np.zeros(curve.count, dtype=bool)
        widest_gap = 0.0
        for positions in calls:
            for nearest in (np.floor(positions), np.ceil(positions)):
                is_seen[np.clip(nearest, 0, curve.count - 1).astype(np.int64)] = True
            for low, high in _gaps(model, positions):
                between = slice(max(math.floor(low) + 1, 0), max(math.ceil(high), 0))
                if len(is_skipped[between]):
                    is_skipped[between] = True
                    widest_gap = max(widest_gap, high - low)
        unseen = [curve.parameters[node] for node in np.flatnonzero(is_skipped & ~is_seen).tolist()]
        if unseen:
            _warn(curve, unseen, model.spec.grid, widest_gap)


def _positions_of_classes(model: Model, curve: Curve) -> Iterator[Floats]:
    """Yields each class's place among the nodes, for each use of the curve in a rate at one particle's size."""
    for law in model.laws:
        for call in curves_in(law.of_size):
            sizes = names_in(call.position) - set(model.params)
            if call.curve.name == curve.name and sizes in ({"x"}, {"y"}):
                with np.errstate(all="ignore"):
                    positions = evaluate(call.position, {**model.params, **dict.fromkeys(sizes, model.likely_sizes)})
                if np.isfinite(positions).all():
                    yield positions


def _gaps(model: Model, positions: Floats) -> list[list[float]]:
    """Returns the places of neighbouring classes. Those that are neighbouring whole sizes miss nothing between them."""
    pairs = np.sort(np.column_stack([positions[:-1], positions[1:]]), axis=1)
    if not model.space.is_physical:
        pairs = pairs[np.diff(model.likely_sizes) > 1]
    return list(pairs.tolist())


def _warn(curve: Curve, unseen: list[str], grid: int, widest_gap: float) -> None:
    remedy = f"Give it at most {max(math.floor((curve.count - 1) / widest_gap) + 1, 2):,} nodes"
    fine_grid = 2 ** math.ceil(math.log2(grid * widest_gap))
    if fine_grid <= limits.MAX_RESOLUTION:
        remedy += f", or use --grid {fine_grid}"
    warn(
        f"The curve {curve.name} is finer than the grid, so no class sees {len(unseen):,} of its {curve.count:,} "
        f"nodes: {some_of(unseen)}. Their values have no effect, and the derivatives by them are 0. {remedy}."
    )
