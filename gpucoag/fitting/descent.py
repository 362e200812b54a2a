"""A local search for the nearest minimum, by the trust-region reflective method of SciPy's `least_squares`.

This module supplies what SciPy cannot know: the coordinates in which to search, and when the model's own error
makes further steps meaningless.
"""

import math
from typing import NamedTuple

import numpy as np

from gpucoag.arrays import Floats
from gpucoag.fitting.gauss_newton import bounded_step
from gpucoag.fitting.objective import Evaluation, Objective

MAX_EVALUATIONS = 60  # in one descent
_STATIONARY_REDUCTION = 1e-4  # as a share of the cost; if no step promises more, the gradient has vanished
_STEP_TOLERANCE = 1e-4  # SciPy's xtol: the search has stalled once its steps are this short
# Rounding or sampling in the model can stall a search near a minimum. It still counts as stationary if a step
# promises no more than this share of the cost, plus this multiple of the noise.
_STALLED_REDUCTION = 0.02
_STALLED_NOISE_FACTOR = 100
_SCALE_EFFECT = 0.03  # the share by which one unit of a parameter's scale changes the data
_WEAK_EFFECT = 1e-3  # a value that changes the data by a smaller share is too small, or so large that it saturates
_SCALES_IN_VALUE = 3  # asinh is close to a logarithm from here on
_OUTDATED_SCALE = 2  # a stalled search goes on with new scales if one of them is off by this factor
_HUGE = 1e200  # keeps a scale finite where a parameter has almost no effect
_SAME_POSITION = 1e-9  # SciPy moves a start that lies on a bound by 1e-10


class Descent(NamedTuple):
    end: Evaluation
    is_stationary: bool  # whether the gradient vanishes there, apart from where a bound stands in the way


def descend(objective: Objective, start: Evaluation, least_reduction: float = _STATIONARY_REDUCTION) -> Descent:
    """Descend until no step promises more than this share of the cost, plus what the model's own error could cause."""
    evaluations_left = MAX_EVALUATIONS
    while True:
        search = _LocalSearch(objective, start, least_reduction)
        evaluations_left -= search.run(evaluations_left)
        # Scales that suited a distant start can make the steps look short to SciPy, and so stall it.
        if not (search.has_stalled and search.has_outdated_scales() and evaluations_left > 0):
            break
        start = search.best
    search.land_on_bounds()
    if search.has_stalled:
        allowed_reduction = _STALLED_REDUCTION * search.best.cost + _STALLED_NOISE_FACTOR * objective.cost_noise
        return Descent(search.best, search.promised_reduction() <= allowed_reduction)
    return Descent(search.best, search.is_stationary())


class _LocalSearch:
    """One call of SciPy's search, in fixed coordinates, with the best evaluation so far.

    A parameter's position is asinh(value/scale) plus an offset. That is its logarithm far from 0, and passes through
    0 like the value itself. A node's position is its logarithm, in units such that a step of length 1 can multiply
    its whole curve by e.
    """

    def __init__(self, objective: Objective, start: Evaluation, least_reduction: float) -> None:
        self._objective = objective
        self._least_reduction = least_reduction
        self._bounds = objective.unknowns.linear_bounds
        self._is_node = objective.unknowns.is_node
        self._node_units = np.ones(len(start.point))
        for curve in objective.unknowns.curves:
            self._node_units[curve.entries] = math.sqrt(len(curve.entries))
        self._start = start
        self._latest = start
        self.best = start
        self.has_stalled = False
        self._scales = _scales(start, objective.data_norm)
        # SciPy's first trust radius is the length of the first position, so that is given a length of 1.
        count = len(start.point)
        self._first_position = np.full(count, count**-0.5)
        self._offsets = self._first_position - self._coordinates(start.point)
        self._position_bounds = self._coordinates(self._bounds) + self._offsets
        # Rounding must not put a start that lies on a bound beyond it.
        self._first_position = np.clip(self._first_position, *self._position_bounds)

    def _coordinates(self, point: Floats) -> Floats:
        """Return the position without its offset."""
        with np.errstate(divide="ignore"):
            of_nodes = np.log(np.maximum(point, 0)) / self._node_units
        return np.where(self._is_node, of_nodes, np.arcsinh(point / self._scales))

    def _point(self, coordinates: Floats) -> Floats:
        return np.where(self._is_node, np.exp(coordinates * self._node_units), self._scales * np.sinh(coordinates))

    def run(self, max_evaluations: int) -> int:
        """Let SciPy search, and return how many evaluations it took."""
        from scipy.optimize import least_squares

        if self.is_stationary():
            return 0
        with np.errstate(all="ignore"):
            result = least_squares(
                self._residuals,
                self._first_position,
                self._jacobian,
                bounds=self._position_bounds,
                method="trf",
                x_scale=1.0,
                ftol=None,
                gtol=None,
                xtol=_STEP_TOLERANCE,
                max_nfev=max_evaluations + 1,  # SciPy counts the start too
                callback=self._stop_if_stationary,
            )
        self.has_stalled = result.success  # SciPy's only criterion here is the length of the step
        return int(result.nfev) - 1

    def has_outdated_scales(self) -> bool:
        ratios = _scales(self.best, self._objective.data_norm) / self._scales
        ratios = ratios[~self._is_node]
        return bool(((ratios > _OUTDATED_SCALE) | (ratios < 1 / _OUTDATED_SCALE)).any())

    def _residuals(self, position: Floats) -> Floats:
        """Return the flat residuals. They are infinite where the model fails, which makes SciPy step back."""
        evaluation = self._evaluate(position)
        if evaluation is None:
            return np.full(self._start.stacked_residuals.size, np.inf)
        self._latest = evaluation
        if evaluation.cost < self.best.cost:
            self.best = evaluation
        return evaluation.stacked_residuals

    def _evaluate(self, position: Floats) -> Evaluation | None:
        if np.abs(position - self._first_position).max() < _SAME_POSITION:
            return self._start
        point = np.clip(self._point(position - self._offsets), *self._bounds)
        if not np.isfinite(point).all():
            return None
        return self._objective.evaluate(point)

    def _jacobian(self, position: Floats) -> Floats:
        """Return the Jacobian by position. SciPy asks for it only where it has just asked for the residuals."""
        point = self._latest.point
        value_per_position = np.where(self._is_node, point * self._node_units, np.hypot(self._scales, point))
        return self._latest.stacked_jacobian * value_per_position

    def promised_reduction(self) -> float:
        """Return how much a Gauss–Newton step from the best point would lower the cost, if the model were linear."""
        return bounded_step(self.best, self._bounds).cost_reduction

    def _negligible_cost(self) -> float:
        return self._least_reduction * self.best.cost + self._objective.cost_noise

    def is_stationary(self) -> bool:
        return self.promised_reduction() <= self._negligible_cost()

    def _stop_if_stationary(self, position: Floats) -> None:
        if self.is_stationary():
            raise StopIteration

    def land_on_bounds(self) -> None:
        """Step onto any bound that is in the way, since SciPy's points stay strictly inside the bounds."""
        point = bounded_step(self.best, self._bounds).point
        lands_on_bound = (point == self._bounds) & (point != self.best.point)
        if not lands_on_bound.any():
            return
        evaluation = self._objective.evaluate(point)
        if evaluation is not None and evaluation.cost <= self.best.cost + self._negligible_cost():
            self.best = evaluation


def _scales(evaluation: Evaluation, data_norm: float) -> Floats:
    """Return each parameter's scale. It comes from the effect on the data, so a wild first guess plays no part."""
    column_norms = np.linalg.norm(evaluation.jacobian, axis=(0, 1))
    magnitudes = np.abs(evaluation.point)
    from_effect = np.minimum(_SCALE_EFFECT * data_norm / np.maximum(column_norms, 1 / _HUGE), _HUGE)
    is_weak = magnitudes * column_norms < _WEAK_EFFECT * data_norm
    with_effect = np.where(is_weak, from_effect, np.minimum(from_effect, magnitudes / _SCALES_IN_VALUE))
    without_effect = np.where(magnitudes > 0, magnitudes, 1)
    return np.where(column_norms > 0, with_effect, without_effect)
