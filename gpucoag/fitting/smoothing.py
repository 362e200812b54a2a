"""Chooses the curves' smoothness by the marginal likelihood, in turns with the descent.

The choice is made on the linearised model, so it takes no solve. This is Gu's performance-oriented iteration.
"""

from dataclasses import replace

import numpy as np

from gpucoag.arrays import Floats
from gpucoag.fitting.descent import Descent, descend
from gpucoag.fitting.gauss_newton import bounded_step
from gpucoag.fitting.objective import Evaluation, Objective
from gpucoag.fitting.penalised import PenalisedLinearisation
from gpucoag.fitting.penalty import Penalty
from gpucoag.fitting.uncertainty import LEAST_CLUSTERS

_MOST_ROUNDS = 20  # of choosing and descending
_MOST_UPDATES = 8  # of the noise and the smoothness in turn, on one linearised model
_SETTLED = 0.05  # the share by which a weight of the penalty may still change; the bands hardly feel that
_ROUGH_REDUCTION = 0.3  # while the penalty is unsettled, a descent ends once it can gain only this share of the cost
# The linearised model is trusted to a tenth of the change that it predicts, and the rest counts as noise. That keeps
# the curves stiff while the fit is far off.
_NONLINEAR_VARIANCE = 0.1**2
_FIRST_SMOOTHNESS = 1.0
_FACTORS = np.geomspace(1e-2, 1e2, 801)  # on a smoothness, which one update tries; they are 1% apart


def descend_and_smooth(objective: Objective, start: Evaluation) -> Descent:
    """Descend from `start`. If there are curves, also choose the objective's penalty, which the end then has."""
    curves = objective.unknowns.curves
    if not curves:
        return descend(objective, start)
    stated = [curve.curve.smoothness for curve in curves]
    penalty = Penalty(
        curves=curves,
        smoothness=tuple(_FIRST_SMOOTHNESS if smoothness is None else smoothness for smoothness in stated),
        noise_variance=max(_NONLINEAR_VARIANCE * start.data_cost, _least_variance(objective)),
    )
    descent = Descent(replace(start, penalty=penalty), is_stationary=False)
    is_rough = True
    for round_number in range(_MOST_ROUNDS):
        chosen = _chosen_penalty(objective, descent.end, penalty)
        is_settled = round_number > 0 and _are_alike(chosen, penalty)
        if is_settled and not is_rough:
            break
        penalty = objective.penalty = chosen
        start = replace(descent.end, penalty=penalty)
        if is_rough and round_number < _MOST_ROUNDS // 2:
            descent = descend(objective, start, _ROUGH_REDUCTION)
            if descent.end is not start:
                continue
        is_rough = False
        descent = descend(objective, start)
    return descent


def _are_alike(first: Penalty, second: Penalty) -> bool:
    is_noise_alike = abs(first.noise_variance / second.noise_variance - 1) <= 2 * _SETTLED
    return is_noise_alike and np.allclose(first.weights, second.weights, rtol=_SETTLED, atol=0)


def _least_variance(objective: Objective) -> float:
    """Stated uncertainties are believed unless the data scatter more. Exact data still have the model's own error."""
    return max(objective.cost_noise, 1 if objective.has_stated_uncertainties else 0)


def _chosen_penalty(objective: Objective, evaluation: Evaluation, penalty: Penalty) -> Penalty:
    """Update the noise and each smoothness that the user left open in turn, until they agree with each other."""
    for _ in range(_MOST_UPDATES):
        previous = penalty
        penalty = replace(penalty, noise_variance=_noise_variance(objective, evaluation, penalty))
        for index, curve in enumerate(penalty.curves):
            if curve.is_smoothed and curve.curve.smoothness is None:
                smoothness = list(penalty.smoothness)
                smoothness[index] = _likeliest_smoothness(evaluation, penalty, index)
                penalty = replace(penalty, smoothness=tuple(smoothness))
        if _are_alike(penalty, previous):
            break
    return penalty


def _noise_variance(objective: Objective, evaluation: Evaluation, penalty: Penalty) -> float:
    linearisation = PenalisedLinearisation(evaluation.jacobian, penalty, evaluation.point)
    step = _step_within_bounds(objective, evaluation, linearisation)
    change = evaluation.jacobian @ step
    variance = _least_variance(objective)
    if objective.value_count >= LEAST_CLUSTERS or not objective.has_stated_uncertainties:
        variance = max(variance, linearisation.effective_variance(evaluation.residuals + change))
    return variance + _NONLINEAR_VARIANCE * float((change**2).sum())


def _step_within_bounds(objective: Objective, evaluation: Evaluation, linearisation: PenalisedLinearisation) -> Floats:
    """A step past a bound is never taken, so it must not count as a sign that the fit is far off."""
    step = linearisation.step_to_minimum(evaluation.residuals)
    lower, upper = bounds = objective.unknowns.linear_bounds
    end = evaluation.point + step
    if ((lower <= end) & (end <= upper)).all():
        return step
    return np.asarray(bounded_step(replace(evaluation, penalty=linearisation.penalty), bounds).point - evaluation.point)


def _likeliest_smoothness(evaluation: Evaluation, penalty: Penalty, index: int) -> float:
    """Return the smoothness of one curve that has the greatest marginal likelihood, with the others as they are.

    A half-Cauchy prior on its reciprocal keeps it finite. Data that merely allow a straight line would otherwise be
    taken to prove one, and the band would be as narrow as that line's.
    """
    point = evaluation.point
    curve = penalty.curves[index]
    smoothness = penalty.smoothness[index]
    linearisation = PenalisedLinearisation(evaluation.jacobian, penalty, point)
    slopes = np.zeros((len(curve.differences), len(point)))
    slopes[:, curve.entries] = curve.differences / point[curve.entries]
    bends = curve.bends(point) + slopes @ linearisation.step_to_minimum(evaluation.residuals)

    # Along these axes the bends are independent. Means and variances are in units of the prior's standard deviation.
    axes, deviations, _ = np.linalg.svd(linearisation.whitened(penalty.weights[index] * slopes), full_matrices=False)
    variances = np.minimum(deviations**2, 1)
    means = smoothness * bends @ axes

    # −2 log of the marginal likelihood and of the prior, apart from a constant, by factor on the smoothness
    added_precisions = _FACTORS[:, None] ** 2 - 1
    determinants = 1 + added_precisions * variances
    deviances = (added_precisions * means**2 / determinants + np.log(determinants / _FACTORS[:, None] ** 2)).sum(axis=1)
    candidates = smoothness * _FACTORS
    deviances += 2 * np.log(candidates + 1 / candidates)
    return float(candidates[np.argmin(deviances)])
