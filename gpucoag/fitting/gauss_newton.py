"""The Gauss–Newton step within bounds, which tells how much a point could still be improved."""

from typing import NamedTuple

import numpy as np

from gpucoag.arrays import Floats
from gpucoag.fitting.objective import Evaluation

_DAMPING = 1e-6  # Levenberg–Marquardt damping for columns of unit length, so that the step along a ridge is unique
_TOLERANCE = 1e-14  # SciPy's default would stop short along a ridge


class Step(NamedTuple):
    point: Floats  # where the step ends; a value that a bound stops equals that bound exactly
    cost_reduction: float  # as the linearised model predicts it


def bounded_step(evaluation: Evaluation, bounds: Floats) -> Step:
    """Return the step that is best for the linearised model. `bounds` has the lower bounds and then the upper."""
    from scipy.optimize import lsq_linear

    jacobian = evaluation.jacobian.reshape(-1, len(evaluation.point))
    residuals = evaluation.residuals.ravel()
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
    scaled_step = lsq_linear(matrix, target, (lowest, distinct_highest), "bvls", tol=_TOLERANCE).x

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
