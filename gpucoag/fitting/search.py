"""Descents from the first guess and, if that one leads nowhere, from elsewhere."""

import math
from collections.abc import Iterator

import numpy as np

from gpucoag.arrays import Floats
from gpucoag.errors import InputError
from gpucoag.fitting.data import Data
from gpucoag.fitting.descent import Descent, descend
from gpucoag.fitting.gauss_newton import bounded_step, unbounded_step
from gpucoag.fitting.objective import Evaluation, Objective
from gpucoag.fitting.predictors import TOLERANCE_OF_FITS, Solver

_FAIR_MISFIT = 0.15
_DECADES, _DECADE_STEP = 9, 1.5  # how far a parameter is tried above and below its value
_MOST_SCANS = 3
_RIDGE = 0.01  # of the strongest direction's effect on the data
_EXACT, _PROBE_FACTOR = 0.002, 5.0  # a misfit that leaves nothing to look for, and how far along a valley to look
_SAMPLED_NOISE = 1e-3  # of the data


def explains_data(objective: Objective, at: Evaluation) -> bool:
    """Whether the misfit is small, or no more than the data's scatter or stated uncertainties account for."""
    predicted = [each[0] for each in at.rows]
    misfit, roughness = (objective.combined(measure, predicted) for measure in (Data.misfit, Data.roughness))
    is_stated = all(each.uncertainties is not None for each in objective.data)
    return bool(misfit <= max(_FAIR_MISFIT, 1.5 * roughness) or (is_stated and at.cost <= 4 * objective.count))


def is_held_by_bounds(objective: Objective, at: Evaluation) -> bool:
    """Whether the data would move a value past its bound by more than two standard errors."""
    limits = objective.unknowns.limits
    if not (limits == at.point).any():
        return False
    gain = unbounded_step(at).cost_reduction
    return gain > 4 * max(at.cost - gain, 0) / max(objective.count - len(at.point), 1) + _noise(objective)


def _noise(objective: Objective) -> float:
    is_solved = isinstance(objective.predictor, Solver)
    return ((TOLERANCE_OF_FITS if is_solved else _SAMPLED_NOISE) * objective.size) ** 2 / 4


def search(objective: Objective) -> Descent:
    ends: list[Descent] = []
    for point in _starts(objective, ends):
        if at := objective.at(point):
            found = descend(objective, at, _noise(objective))
            if not ends or found.end.cost < 0.999 * ends[-1].end.cost:
                ends.append(found)
        if ends and _is_convincing(objective, ends[-1]):
            break
    if not ends:
        raise objective.first_failure or InputError("The model has no finite values for the data at the first guess.")
    return _past_a_hump(objective, ends[-1])


def _past_a_hump(objective: Objective, found: Descent) -> Descent:
    """A valley may have a lower end than this one. If more than noise is left, it is probed in both directions."""
    at, predicted = found.end, [each[0] for each in found.end.rows]
    misfit, roughness = (objective.combined(measure, predicted) for measure in (Data.misfit, Data.roughness))
    if len(at.point) < 2 or not isinstance(objective.predictor, Solver) or misfit < max(_EXACT, 1.2 * roughness):
        return found
    valley, limits = _directions(at)[1][-1], objective.unknowns.limits
    for power in (1, -1):
        probe = objective.at(np.clip(at.point * _PROBE_FACTOR ** (power * valley), *limits))
        if probe and probe.cost - bounded_step(probe, limits).cost_reduction < at.cost / 2:
            other = descend(objective, probe, _noise(objective))
            if other.end.cost < 0.9 * at.cost and _is_convincing(objective, other):
                return other
    return found


def _is_convincing(objective: Objective, found: Descent) -> bool:
    at, unknowns = found.end, objective.unknowns
    is_at_own_bound = ((unknowns.limits == at.point) & ~unknowns.is_stated).any() and is_held_by_bounds(objective, at)
    is_settled = found.is_stationary or not isinstance(objective.predictor, Solver)
    has_effects = bool(at.jacobian.any(axis=(0, 1)).all())
    return is_settled and explains_data(objective, at) and has_effects and not is_at_own_bound


def _starts(objective: Objective, ends: list[Descent]) -> Iterator[Floats]:
    """`ends` grows meanwhile, and has the best so far last."""
    unknowns, solver = objective.unknowns, objective.predictor
    yield unknowns.first
    # From rates of 0 the data respond linearly and nothing saturates, whatever the right size is.
    at_rest = np.where((unknowns.limits[0] <= 0) & (unknowns.limits[1] >= 0), 0, unknowns.first)
    if (at_rest != unknowns.first).any():
        yield at_rest
    if not isinstance(solver, Solver):
        return
    for scan in range(_MOST_SCANS):
        # A descent from where the data do not respond can end further off than it began.
        best = ends[-1].end.point if ends and scan else unknowns.first
        point = np.where(best != 0, best, unknowns.first)
        for powers in [*(_ridges(ends[-1].end) if ends and scan else ()), *np.eye(len(point))[point != 0]]:
            point = _best_decade(objective, point, powers, solver)
        if (point != best).any():
            yield point
        elif scan:
            return


def _directions(at: Evaluation) -> tuple[Floats, Floats]:
    """In logarithms, from that with the strongest effect on the data: the effects, and the directions."""
    _, strengths, directions = np.linalg.svd(at.jacobian.reshape(-1, len(at.point)) * at.point, full_matrices=False)
    return strengths, directions / np.abs(directions).max(axis=1, keepdims=True)


def _ridges(at: Evaluation) -> list[Floats]:
    """The directions along which parameters make up for each other, as in a steady state."""
    strengths, directions = _directions(at)
    return list(directions[strengths < _RIDGE * strengths[0]])


def _best_decade(objective: Objective, point: Floats, powers: Floats, solver: Solver) -> Floats:
    """With the parameters moved by powers of ten in these proportions, for as long as the model holds."""
    low, high = objective.unknowns.limits
    tried = [(objective.cost_at(point, solver.values), point)]
    for direction in (-1, 1):
        has_held = math.isfinite(tried[0][0])
        for decades in np.arange(_DECADE_STEP, _DECADES + 0.1, _DECADE_STEP):
            moved = point * 10 ** (direction * decades * powers)
            if not ((low <= moved) & (moved <= high)).all():
                break
            tried.append((objective.cost_at(moved, solver.values), moved))
            if math.isinf(tried[-1][0]) and (has_held or direction > 0):
                break
            has_held |= math.isfinite(tried[-1][0])
    return min(tried, key=lambda each: each[0])[1]
