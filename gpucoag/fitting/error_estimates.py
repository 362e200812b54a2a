"""The errors of the fitted values: from the data's noise, and from a run's replicas."""

import itertools
from collections.abc import Mapping
from dataclasses import replace
from functools import partial

import numpy as np

from gpucoag.arrays import Floats
from gpucoag.errors import GpucoagError
from gpucoag.fitting.data import ScanData
from gpucoag.fitting.descent import Descent
from gpucoag.fitting.objective import Evaluation, Objective
from gpucoag.fitting.penalised import PenalisedLinearisation, linearised
from gpucoag.fitting.predictors import Prediction, Sampler, responses_to_first_scan
from gpucoag.fitting.uncertainty import LEAST_CLUSTERS, Covariance, Linearisation
from gpucoag.fitting.unknowns import Unknowns

REPLICA_GROUPS = 16  # their scatter gives the Monte Carlo error
_UPPER_QUANTILE = 0.975  # of a two-sided 95% interval
_MOST_DEGREES_OF_FREEDOM = 1e6  # stands for infinity in Student's distribution
_NOISE_SAMPLES = 16  # this many later scans' residuals stand for the noise in the first
_NOISE_FLOOR = 0.1  # below this share of a scan's peak, its noise is taken not to shrink with the values
_EMPTY_SCAN = 1e-9  # a later scan below this share of the first one's peak says nothing about the noise
_LONGEST_FINAL_STEP = 0.6  # as a share of the value, since the step trusts the linear model
# A final step shows that the search had not converged if it exceeds this share of the value, and also this many
# Monte Carlo errors.
_SHORT_FINAL_STEP = 0.05
_FINAL_STEP_IN_ERRORS = 6


def data_covariance(
    objective: Objective, evaluation: Evaluation, linearisation: Linearisation, variance_factor: float
) -> Covariance:
    """Return the covariance that the noise in the data causes, with the bias from smoothing any curves.

    The data's variances are taken to be `variance_factor` times those that their stated uncertainties give.
    """
    covariance = linearisation.robust_covariance(evaluation.residuals)
    if objective.has_stated_uncertainties:
        stated = linearisation.stated_covariance()
        stated = replace(stated, matrix=variance_factor * stated.matrix)
        ratios = covariance.variances / np.where(stated.variances > 0, stated.variances, np.inf)
        if objective.value_count < LEAST_CLUSTERS or ratios.mean() < 1:
            covariance = stated
    for samples in first_scan_noise(objective, evaluation):
        covariance += Covariance.of_samples(linearisation.step(samples))
    if isinstance(linearisation, PenalisedLinearisation):
        covariance += linearisation.smoothing_covariance()
    return covariance


def first_scan_noise(objective: Objective, evaluation: Evaluation) -> list[Floats]:
    """Return samples of the weighted residuals that noise causes in each first scan that is a start.

    That noise moves every later scan alike, so no residual shows it. The arrays are by sample, scan and channel.
    """
    samples = []
    for index, data in enumerate(objective.datasets):
        if isinstance(data, ScanData) and data.first_scan is not None:
            params = objective.unknowns.params(evaluation.point, index)
            responses = _responses_to_first_scan_noise(data, params, evaluation.predictions[index].values)
            by_experiment = [np.zeros((len(responses), *other.values.shape)) for other in objective.datasets]
            by_experiment[index] = responses
            samples.append(objective.weighted(by_experiment))
    return samples


def _responses_to_first_scan_noise(data: ScanData, params: Mapping[str, float], predicted: Floats) -> Floats:
    """Return how the prediction moves with samples of the first scan's noise, by sample, scan and channel.

    The samples are the residuals of the next scans, scaled to the first one's values.
    """
    assert data.first_scan is not None
    first = data.first_scan.counts / data.widths
    later = predicted[:_NOISE_SAMPLES]
    residuals = np.where(data.weights[:_NOISE_SAMPLES] > 0, data.values[:_NOISE_SAMPLES] - later, 0)
    first_levels = first + _NOISE_FLOOR * first.max()
    later_levels = np.abs(later) + _NOISE_FLOOR * later.max(axis=1, keepdims=True)
    later_levels = np.where(later_levels > _EMPTY_SCAN * first.max(), later_levels, np.inf)
    noise = np.where(first > 0, residuals * (first_levels / later_levels), 0)
    try:
        return responses_to_first_scan(data, params, noise * data.widths)
    except GpucoagError:  # a gelling system has no mean field, so each channel is taken to keep its relative error
        relative_noise = noise / np.where(first > 0, first, 1)
        return np.asarray(relative_noise[:, None] * predicted)


def final_sampled_step(objective: Objective, sampler: Sampler, evaluation: Evaluation) -> tuple[Descent, Covariance]:
    """Take one Gauss–Newton step on fresh replicas, and return its end and its Monte Carlo covariance.

    The search favours values at which its own noise helps, and this step removes that bias.
    """
    fresh_values = _values_from_fresh_groups(objective, sampler, evaluation.point)
    # The derivatives come from the search's replicas, so that their noise is independent of the residuals'.
    linearisation = linearised(evaluation)
    steps = np.where(linearisation.is_determined, linearisation.step_to_minimum(objective.residuals(fresh_values)), 0)
    mean_step = steps.mean(axis=0)
    covariance = Covariance.of_samples(steps - mean_step, 1 / (REPLICA_GROUPS - 1))

    magnitudes = np.abs(evaluation.point)
    longest = np.where(magnitudes > 0, _LONGEST_FINAL_STEP * magnitudes, np.inf)
    point = objective.unknowns.clip(evaluation.point + np.clip(mean_step, -longest, longest))
    step = point - evaluation.point
    predictions = []
    for index, prediction in enumerate(evaluation.predictions):
        change = np.tensordot(step[objective.unknowns.indices[index]], prediction.derivatives, 1)
        predictions.append(Prediction(fresh_values[index].mean(axis=0) + change, prediction.derivatives))

    allowed_step = np.maximum(_SHORT_FINAL_STEP * magnitudes, _FINAL_STEP_IN_ERRORS * covariance.standard_deviations)
    is_stationary = bool((np.abs(step) <= allowed_step).all())
    return Descent(objective.evaluation_of(point, predictions), is_stationary), covariance


def _values_from_fresh_groups(objective: Objective, sampler: Sampler, point: Floats) -> list[Floats]:
    """Return each experiment's values by group, scan and channel, from replicas that the search did not use."""
    edges = np.linspace(sampler.replicas, 2 * sampler.replicas, REPLICA_GROUPS + 1).astype(np.int64).tolist()
    groups = [range(first, end) for first, end in itertools.pairwise(edges)]
    values = []
    for predictions in objective.by_experiment(point, partial(sampler.predict_in_groups, groups=groups)):
        values.append(np.array([prediction.values for prediction in predictions]))
    return values


def confidence_intervals(
    unknowns: Unknowns, point: Floats, standard_errors: Floats, degrees_of_freedom: Floats
) -> list[tuple[float, float]]:
    """Return Student's 95% intervals, within the bounds.

    That of a positive value is symmetric in its logarithm, unless it is so wide as to reach 0. A node's always is.
    """
    from scipy.special import stdtrit

    half_widths = stdtrit(np.minimum(degrees_of_freedom, _MOST_DEGREES_OF_FREEDOM), _UPPER_QUANTILE) * standard_errors
    offsets = np.array([-half_widths, half_widths])
    lower_bounds, _ = unknowns.bounds
    is_logarithmic = unknowns.is_node | ((lower_bounds >= 0) & (half_widths < point))
    with np.errstate(all="ignore"):
        ends = np.where(is_logarithmic, point * np.exp(offsets / point), point + offsets)
    lows, highs = unknowns.clip(ends).tolist()
    return list(zip(lows, highs, strict=True))
