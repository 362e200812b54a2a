"""Chooses the curves' smoothness by the marginal likelihood, in turns with the descent.

The choice is made on the linearised model, so it takes no solve. This is Gu's performance-oriented iteration.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from gpucoag.arrays import Floats
from gpucoag.fitting.descent import Descent, descend
from gpucoag.fitting.dispersion import with_fitted_variances
from gpucoag.fitting.error_estimates import first_scan_noise
from gpucoag.fitting.gauss_newton import bounded_step
from gpucoag.fitting.objective import Evaluation, Objective
from gpucoag.fitting.penalised import PenalisedLinearisation
from gpucoag.fitting.penalty import Penalty
from gpucoag.fitting.uncertainty import LEAST_CLUSTERS

_MOST_ROUNDS = 10  # of choosing and descending, in each of the two stages
_MOST_UPDATES = 8  # of the noise and the smoothness in turn, on one linearised model
_SETTLED = 0.05  # the share by which a weight of the penalty may still change; the bands hardly feel that
_ROUGH_REDUCTION = 0.3  # in the first stage, a descent ends once it can gain only this share of the cost
# The linearised model is trusted to a tenth of the change that it predicts, and the rest counts as noise. That keeps
# the curves stiff while the fit is far off.
_NONLINEAR_VARIANCE = 0.1**2
# A curve that is too stiff leaves residuals that look like noise, which would keep it stiff. So the estimate of the
# noise rises from this share of their mean square.
_FIRST_NOISE_SHARE = 0.01
_FIRST_SMOOTHNESS = 1.0
_FACTORS = np.geomspace(1e-2, 1e2, 801)  # on a smoothness, which one update tries; they are 1% apart
_REJECTING_DEVIANCE = 16  # four standard deviations


def descend_and_smooth(objective: Objective, start: Evaluation) -> Descent:
    """Descend from `start`. If there are curves, also choose the objective's penalty, which the end then has."""
    if not objective.unknowns.curves:
        return descend(objective, start)
    # The likeliest curves come first in any case, since the bias from a stiffer one would be taken for noise.
    descent = _descend_to_likeliest(objective, start)
    likeliest = descent.end.penalty
    assert likeliest is not None
    as_stated = replace(likeliest, obeys_user=True)
    if as_stated.smoothness == likeliest.smoothness:
        return descent
    objective.penalty = as_stated
    return descend(objective, replace(descent.end, penalty=as_stated))


def _descend_to_likeliest(objective: Objective, start: Evaluation) -> Descent:
    """Descend with the smoothness that the data choose for each curve, whatever the user gave."""
    curves = objective.unknowns.curves
    penalty = Penalty(curves=curves, likeliest=(_FIRST_SMOOTHNESS,) * len(curves), noise_variance=1, obeys_user=False)
    end = start
    for _ in range(_MOST_ROUNDS):
        little_noise = _FIRST_NOISE_SHARE * end.data_cost / objective.value_count + _least_variance(objective)
        penalty = objective.penalty = _chosen_penalty(objective, end, replace(penalty, noise_variance=little_noise), [])
        start = replace(end, penalty=penalty)
        end = descend(objective, start, _ROUGH_REDUCTION).end
        if end is start:
            break

    # Only near the minimum are the residuals a sample of the noise.
    from_first_scans = first_scan_noise(*with_fitted_variances(objective, end))
    descent = None
    for _ in range(_MOST_ROUNDS):
        chosen = _chosen_penalty(objective, end, penalty, from_first_scans)
        if descent is not None and _are_alike(chosen, penalty):
            break
        penalty = objective.penalty = chosen
        descent = descend(objective, replace(end, penalty=penalty))
        end = descent.end
    assert descent is not None
    return descent


def oversmoothing_warnings(end: Evaluation) -> Iterator[str]:
    """Warn of a smoothness that the user gave and the data reject. The band then misses most of the bias."""
    if end.penalty is None:
        return
    for index, (curve, likeliest) in enumerate(zip(end.penalty.curves, end.penalty.likeliest, strict=True)):
        stated = curve.curve.smoothness
        if not curve.is_smoothed or stated is None or stated <= likeliest:
            continue
        [deviance] = _deviances(end, replace(end.penalty, obeys_user=False), index, np.array([stated / likeliest]))
        if deviance > _REJECTING_DEVIANCE:
            yield (
                f"The curve {curve.name} bends more than its smoothness of {stated:g} allows, so its band may be too "
                f"narrow. The data would choose {likeliest:.2g}; --smoothness auto lets them."
            )


def _are_alike(first: Penalty, second: Penalty) -> bool:
    is_noise_alike = abs(first.noise_variance / second.noise_variance - 1) <= 2 * _SETTLED
    return is_noise_alike and np.allclose(first.weights, second.weights, rtol=_SETTLED, atol=0)


def _least_variance(objective: Objective) -> float:
    """Stated uncertainties are believed unless the data scatter more. Exact data still have the model's own error."""
    return max(objective.cost_noise, 1 if objective.has_stated_uncertainties else 0)


def _chosen_penalty(
    objective: Objective, evaluation: Evaluation, penalty: Penalty, from_first_scans: Sequence[Floats]
) -> Penalty:
    """Update the noise and each curve's likeliest smoothness in turn, until they agree with each other."""
    for _ in range(_MOST_UPDATES):
        previous = penalty
        penalty = replace(penalty, noise_variance=_noise_variance(objective, evaluation, penalty, from_first_scans))
        for index, curve in enumerate(penalty.curves):
            if curve.is_smoothed:
                likeliest = list(penalty.likeliest)
                likeliest[index] = _likeliest_smoothness(evaluation, penalty, index)
                penalty = replace(penalty, likeliest=tuple(likeliest))
        if _are_alike(penalty, previous):
            break
    return penalty


def _noise_variance(
    objective: Objective, evaluation: Evaluation, penalty: Penalty, from_first_scans: Sequence[Floats]
) -> float:
    linearisation = PenalisedLinearisation(evaluation.jacobian, penalty, evaluation.point)
    change = _change_to_minimum(objective, evaluation, linearisation)
    variance = _least_variance(objective)
    if objective.value_count >= LEAST_CLUSTERS or not objective.has_stated_uncertainties:
        variance = max(variance, linearisation.effective_variance(evaluation.residuals + change))
    variance += sum(linearisation.effective_variance_of_samples(samples) for samples in from_first_scans)
    return variance + _NONLINEAR_VARIANCE * float((change**2).sum())


def _change_to_minimum(objective: Objective, evaluation: Evaluation, linearisation: PenalisedLinearisation) -> Floats:
    """Return how the linearised model's residuals change in a step to its minimum within the bounds."""
    step = linearisation.step_to_minimum(evaluation.residuals)
    lower, upper = bounds = objective.unknowns.linear_bounds
    end = evaluation.point + step
    if (end < lower).any() or (end > upper).any():
        step = bounded_step(replace(evaluation, penalty=linearisation.penalty), bounds).point - evaluation.point
    return np.asarray(evaluation.jacobian @ step)


def _likeliest_smoothness(evaluation: Evaluation, penalty: Penalty, index: int) -> float:
    """Return the smoothness of one curve that has the greatest marginal likelihood, with the others as they are.

    A half-Cauchy prior on its reciprocal keeps it finite. Data that merely allow a straight line would otherwise be
    taken to prove one, and the band would be as narrow as that line's.
    """
    candidates = penalty.smoothness[index] * _FACTORS
    deviances = _deviances(evaluation, penalty, index, _FACTORS) + 2 * np.log(candidates + 1 / candidates)
    return float(candidates[np.argmin(deviances)])


def _deviances(evaluation: Evaluation, penalty: Penalty, index: int, factors: Floats) -> Floats:
    """Return the change in −2 log of the marginal likelihood, for each factor on one curve's smoothness."""
    point = evaluation.point
    curve = penalty.curves[index]
    linearisation = PenalisedLinearisation(evaluation.jacobian, penalty, point)
    slopes = curve.slopes_of_bends(point)
    bends = curve.bends(point) + slopes @ linearisation.step_to_minimum(evaluation.residuals)

    # Along these axes the bends are independent. Means and variances are in units of the prior's standard deviation.
    axes, deviations, _ = np.linalg.svd(linearisation.whitened(penalty.weights[index] * slopes), full_matrices=False)
    variances = np.minimum(deviations**2, 1)
    means = penalty.smoothness[index] * bends @ axes

    precisions = factors[:, None] ** 2
    determinants = 1 + (precisions - 1) * variances
    return np.asarray(((precisions - 1) * means**2 / determinants + np.log(determinants / precisions)).sum(axis=1))
