"""The times at which a problem's formulas jump or bend, so that neither the pilot nor a run steps over a pulse."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gpucoag.arrays import Floats
from gpucoag.errors import InputError
from gpucoag.formula.curve_times import times_at_nodes
from gpucoag.formula.evaluation import evaluate, switches_in
from gpucoag.formula.factors import parts_in_time
from gpucoag.formula.node import Node, names_in
from gpucoag.formula.steps import times_around_steps
from gpucoag.model.timing import TimeFactor, segment_edges
from gpucoag.planning.exact.dynamics import Dynamics
from gpucoag.sizes.modes import Params

# By how much of its range a formula may leave the straight line between two knots:
_STRAIGHTNESS = 0.05  # where the pilot measures the error of a step anyway,
_SIDE_STRAIGHTNESS = 0.003  # and where it cannot, since a side's parameters move the formula.
_MOST_KNOTS = 128  # of one formula; a noisy log would have one for each row

_BISECTIONS = 56  # which take a segment to the rounding of the time
_JUMP_DIGITS = 12  # to which a jump's time is kept, so that one at a round time lies on it


class Landmarks(NamedTuple):
    """Times in ascending order.

    Attributes:
        jumps: Those strictly between 0 and the last output at which a formula jumps.
        knots: Between these, every formula is nearly straight or has a jump. They include 0 and the last output.
    """

    jumps: Floats
    knots: Floats


def landmarks_of(dynamics: Dynamics, sides: Sequence[Params] = ()) -> Landmarks:
    """Finds them at the problem's own parameters, and at those of each of these sides."""
    model = dynamics.model
    end = model.times[-1]
    jumps: list[float] = []
    knots = [0.0, end]
    for part in _parts_in_time(dynamics):
        versions = [(model.params, _STRAIGHTNESS)]
        for params in sides:
            if any(params[name] != model.params[name] for name in names_in(part) - {"t"}):
                versions.append((params, _SIDE_STRAIGHTNESS))
        for params, straightness in versions:
            function = TimeFactor(part, params, "A rate", signed=True)
            try:
                edges = segment_edges([function], end, is_tight=False)
            except InputError:  # a part may have a pole that the whole formula has not
                continue
            knots += times_at_nodes([part], params, end)
            own_jumps = _jumps(part, params, edges)
            jumps += own_jumps
            knots += _knots(function, edges, own_jumps, straightness)
    return Landmarks(np.unique([time for time in jumps if 0 < time < end]), np.unique(knots))


def _parts_in_time(dynamics: Dynamics) -> list[Node]:
    model = dynamics.model
    if "t" in model.params or not model.times[-1]:  # such a parameter hides the time
        return []
    formulas = [*(drift.rate for drift in dynamics.drifts), *dynamics.property_rates.values(), *model.feedback.formulas]
    for law, held in dynamics.jump_laws:
        formulas += [node for node in (law.formula, law.factor, held) if node is not None]
    parts = [part for formula in formulas for part in parts_in_time(formula, set(model.params))]
    return [part for part in dict.fromkeys(parts) if part.args]


def _jumps(part: Node, params: Params, edges: Floats) -> list[float]:
    times = [(before + after) / 2 for before, after in times_around_steps([part], params, edges[-1])]
    for switch in switches_in(part):
        if switch.operation is not None:  # a table, whose steps are known
            continue
        values = evaluate(switch, {**params, "t": edges})
        segments = np.flatnonzero(values[1:] != values[:-1])
        if not len(segments):
            continue
        before = edges[segments]
        after = edges[segments + 1]
        for _ in range(_BISECTIONS):
            middle = (before + after) / 2
            is_unchanged = evaluate(switch, {**params, "t": middle}) == values[segments]
            before = np.where(is_unchanged, middle, before)
            after = np.where(is_unchanged, after, middle)
        times += after[before > 0].tolist()
    return [float(f"{time:.{_JUMP_DIGITS}g}") for time in times]


def _knots(function: TimeFactor, edges: Floats, jumps: list[float], straightness: float) -> list[float]:
    """Adds the edge that lies furthest from the broken line so far, until none lies far from it."""
    beside_jumps = np.outer(jumps, [1 - 10.0 ** (2 - _JUMP_DIGITS), 1 + 10.0 ** (2 - _JUMP_DIGITS)]).ravel()
    beside_jumps = beside_jumps[(beside_jumps > 0) & (beside_jumps < edges[-1])]
    times = np.union1d(edges, beside_jumps)
    values = function(times)
    is_kept = np.isin(times, [0, edges[-1], *beside_jumps])
    knots = []
    for _ in range(_MOST_KNOTS):
        distances = np.abs(values - np.interp(times, times[is_kept], values[is_kept]))
        furthest = distances.astype(np.float32).argmax()  # so that rounding cannot decide a tie
        if not distances[furthest] > straightness * np.ptp(values):
            break
        is_kept[furthest] = True
        knots.append(float(times[furthest]))
    return knots
