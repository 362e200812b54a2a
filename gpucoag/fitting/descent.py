"""Gauss–Newton steps within a trust region, down to the nearest minimum.

A parameter moves in asinh(value/scale), which is its logarithm far from 0 and passes through 0 like the value itself.
The scale comes from its effect on the data at each step, so the size of the first guess plays no part.
"""

from typing import NamedTuple

import numpy as np

from gpucoag.arrays import Floats
from gpucoag.fitting.objective import Evaluation, Objective

MOST_STEPS = 60
_SLIGHT_GAIN = 1e-4  # of the cost: if no step promises more, the gradient has vanished
_STALLED_GAIN = 0.02  # what may still be promised where the model's own rounding stops all steps
_TELLING_CHANGE = 0.03  # of the data, which a parameter's scale brings about
_WEAK = 1e-3  # a parameter whose whole value changes the data by less is too small, or so large that it saturates
_LEAST_RADIUS, _MOST_RADIUS = 1e-4, 8.0
_DAMPING = 1e-6  # of columns of unit length, so that a ridge has one step


class Descent(NamedTuple):
    end: Evaluation
    is_stationary: bool  # whether the gradient vanishes there, but for where a bound stands in the way


def _scales(objective: Objective, at: Evaluation) -> Floats:
    lengths, sizes = np.linalg.norm(at.jacobian, axis=(0, 1)), np.abs(at.point)
    telling = np.minimum(_TELLING_CHANGE * objective.size / np.maximum(lengths, 1e-200), 1e200)
    is_weak = sizes * lengths < _WEAK * objective.size
    return np.where(
        lengths > 0, np.where(is_weak, telling, np.minimum(telling, sizes / 3)), np.where(sizes > 0, sizes, 1)
    )


def best_step(jacobian: Floats, residuals: Floats, low: Floats, high: Floats) -> tuple[Floats, float]:
    """The step within these ends that is best for the linearised model, and by how much it lowers the cost."""
    from scipy.optimize import lsq_linear

    matrix = jacobian.reshape(-1, jacobian.shape[-1])
    lengths, size = np.linalg.norm(matrix, axis=0), float(np.linalg.norm(residuals))
    step, moves = np.zeros(len(lengths)), (lengths > 0) & (high > low)
    if not (moves.any() and size):
        return step, 0.0
    units = size / lengths[moves]
    ends = low[moves] / units, high[moves] / units
    damped = np.vstack([matrix[:, moves] / lengths[moves], _DAMPING * np.eye(moves.sum())])
    wanted = np.append(-residuals.ravel() / size, np.zeros(moves.sum()))
    found = lsq_linear(
        damped, wanted, (ends[0], np.maximum(ends[1], np.nextafter(ends[0], np.inf))), "bvls", tol=1e-14
    ).x
    step[moves] = np.select([found <= ends[0], found >= ends[1]], [low[moves], high[moves]], found * units)
    change = matrix @ step
    return step, float(-change @ (2 * residuals.ravel() + change))


def descend(objective: Objective, at: Evaluation, noise: float) -> Descent:
    """`noise` is the cost that the model's own error can cause, below which no step means anything."""
    limits, radius = objective.unknowns.limits, 1.0
    for _ in range(MOST_STEPS):
        promise = best_step(at.jacobian, at.residuals, *(limits - at.point))[1]
        if promise <= _SLIGHT_GAIN * at.cost + noise:
            return Descent(at, True)
        scales = _scales(objective, at)
        place, ends = np.arcsinh(at.point / scales), np.arcsinh(limits / scales)
        low, high = np.maximum(ends[0] - place, -radius), np.minimum(ends[1] - place, radius)
        step, gain = best_step(at.jacobian * np.hypot(scales, at.point), at.residuals, low, high)
        reached = [step <= ends[0] - place, step >= ends[1] - place]
        point = np.select(reached, list(limits), np.where(step != 0, scales * np.sinh(place + step), at.point))
        trial, length = objective.at(np.clip(point, *limits)), float(np.abs(step).max())
        ratio = (at.cost - trial.cost) / gain if trial and gain > 0 else -1.0
        radius = (
            length / 4
            if ratio < 0.1
            else min(2 * radius, _MOST_RADIUS)
            if ratio > 0.6 and length > 0.9 * radius
            else radius
        )
        if trial and trial.cost < at.cost:
            at = trial
        if radius < _LEAST_RADIUS:
            return Descent(at, promise <= _STALLED_GAIN * at.cost + 100 * noise)
    return Descent(at, False)
