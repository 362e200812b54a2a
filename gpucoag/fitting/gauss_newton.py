"""The Gauss–Newton step within bounds, which tells how much a point could still be improved."""

from typing import NamedTuple

import numpy as np

from gpucoag.arrays import Floats
from gpucoag.fitting.objective import Evaluation

_DAMPING = 1e-6  # Levenberg–Marquardt damping for columns of unit length, so that the step along a ridge is unique
_TOLERANCE = 1e-14  # SciPy's default would stop short along a ridge
_MOST_FOR_ACTIVE_SET = 64  # unknowns; that method factors the matrix anew for each bound that it lets go of


class Step(NamedTuple):
    point: Floats  # where the step ends; a value that a bound stops equals that bound exactly
    cost_reduction: float  # as the linearised model predicts it


def bounded_step(evaluation: Evaluation, bounds: Floats) -> Step:
    """Return the step that is best for the linearised model. `bounds` has the lower bounds and then the upper."""
    jacobian = evaluation.stacked_jacobian
    residuals = evaluation.stacked_residuals
    column_norms = np.linalg.norm(jacobian, axis=0)
    residual_norm = float(np.linalg.norm(residuals))
    has_effect = column_norms > 0
    if not has_effect.any() or residual_norm == 0:
        return Step(evaluation.point, 0.0)

    # In these units the residuals and every column have a length of 1.
    units = residual_norm / column_norms[has_effect]
    lowest, highest = (bounds - evaluation.point)[:, has_effect] / units
    count = len(units)
    matrix = np.vstack([jacobian[:, has_effect] / column_norms[has_effect], _DAMPING * np.eye(count)])
    target = np.append(-residuals / residual_norm, np.zeros(count))
    distinct_highest = np.maximum(highest, np.nextafter(lowest, np.inf))  # SciPy refuses equal bounds
    minimise = _by_active_set if count <= _MOST_FOR_ACTIVE_SET else _by_dual
    scaled_step = minimise(matrix, target, lowest, distinct_highest)

    step = np.zeros(len(evaluation.point))
    step[has_effect] = scaled_step * units
    point = evaluation.point + step
    is_stopped = [scaled_step <= lowest, scaled_step >= highest]
    point[has_effect] = np.select(is_stopped, list(bounds[:, has_effect]), point[has_effect])
    change = jacobian @ step
    return Step(np.clip(point, *bounds), float(-change @ (2 * residuals + change)))


def unbounded_step(evaluation: Evaluation) -> Step:
    infinite = np.full(len(evaluation.point), np.inf)
    return bounded_step(evaluation, np.array([-infinite, infinite]))


def _by_active_set(matrix: Floats, target: Floats, lowest: Floats, highest: Floats) -> Floats:
    """Return the least-squares solution within the bounds."""
    from scipy.optimize import lsq_linear

    return np.asarray(lsq_linear(matrix, target, (lowest, highest), "bvls", tol=_TOLERANCE).x)


def _by_dual(matrix: Floats, target: Floats, lowest: Floats, highest: Floats) -> Floats:
    """Return the same for many unknowns, by Lawson and Hanson's reduction to a problem of least distance.

    The dual of that is one of non-negative least squares, whose positive entries are the bounds that hold.
    """
    from scipy.linalg import solve_triangular
    from scipy.optimize import nnls

    count = len(lowest)
    reduced = np.asarray(np.linalg.qr(np.column_stack([matrix, target]), mode="r"))
    triangle, projected = reduced[:count, :count], reduced[:count, count]
    unbounded = solve_triangular(triangle, projected)
    if ((lowest <= unbounded) & (unbounded <= highest)).all():
        return np.asarray(unbounded)

    # A column for each bound: its normal where the cost is a plain distance, and by how much it is violated.
    inverse = solve_triangular(triangle, np.eye(count))
    dual = np.vstack([np.hstack([inverse.T, -inverse.T]), np.concatenate([lowest - unbounded, unbounded - highest])])
    is_in_reach = np.abs(np.concatenate([lowest, highest])) < 1 / _DAMPING  # no damped step is longer
    dual = dual[:, is_in_reach]
    multipliers = np.zeros(2 * count)
    multipliers[is_in_reach], _ = nnls(
        dual / np.linalg.norm(dual, axis=0), np.eye(1, count + 1, count)[0], maxiter=100 * count
    )

    holds_below, holds_above = (multipliers > 0).reshape(2, count)
    step = np.select([holds_below, holds_above], [lowest, highest], 0.0)
    is_free = ~(holds_below | holds_above)
    step[is_free] = np.linalg.lstsq(triangle[:, is_free], projected - triangle @ step)[0]
    return np.asarray(np.clip(step, lowest, highest))
