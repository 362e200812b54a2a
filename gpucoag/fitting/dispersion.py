"""Whether counts scatter about a fit as Poisson's law has it, and the weights from which their errors follow."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gpucoag.arrays import Floats
from gpucoag.fitting.counts import COUNT_OFFSET
from gpucoag.fitting.objective import Evaluation, Objective
from gpucoag.fitting.penalised import PenalisedLinearisation

_FALSE_ALARM = 1e-3  # the chance that Poisson counts are taken to scatter more, and likewise less
_NOTABLE_FACTOR = 1.5  # a dispersion nearer to 1 changes the errors by a fifth at most, and gets no warning


class Dispersion(NamedTuple):
    """The counts' variance about the fit, over Poisson's.

    Attributes:
        degrees_of_freedom: Those of the χ² distribution that has the same relative variance as `ratio`.
    """

    ratio: float
    degrees_of_freedom: float

    @property
    def is_significant(self) -> bool:
        from scipy.special import chdtr

        below = chdtr(self.degrees_of_freedom, self.ratio * self.degrees_of_freedom)
        return bool(min(below, 1 - below) < _FALSE_ALARM)

    @property
    def variance_factor(self) -> float:
        """The factor on Poisson's variance, as in a quasi-Poisson fit. It never narrows the errors."""
        return max(self.ratio, 1) if self.is_significant else 1


def dispersion_of(objective: Objective, evaluation: Evaluation) -> Dispersion | None:
    """Return the dispersion of all experiments' counts together, or None if there are none.

    It is the mean of Pearson's terms (count − mean)²/mean, each weighted by the inverse of its variance 2 + 1/mean.
    Their plain mean would rest on a few stray counts, and the mean deviance is far below 1 if most channels are empty.
    """
    if not objective.has_counts:
        return None
    squares = 0.0
    total_weight = 0.0
    value_count = 0
    for data, predicted in zip(objective.datasets, evaluation.predicted_values, strict=True):
        if data.counts is None:
            continue
        means = data.counts.expected(predicted)
        squares += float(((data.counts.observed - means) ** 2 / (2 * means + 1)).sum())
        total_weight += float((means / (2 * means + 1)).sum())
        value_count += int(data.counts.is_counted.sum())
    # The unknowns take their degrees of freedom from the larger counts, whose weights are near 1/2.
    fitted = _effective_unknowns(evaluation) * value_count / objective.value_count
    degrees_of_freedom = max(2 * total_weight - fitted, 1)
    return Dispersion(2 * squares / degrees_of_freedom, degrees_of_freedom)


def _effective_unknowns(evaluation: Evaluation) -> float:
    if evaluation.penalty is None:
        return len(evaluation.point)
    linearisation = PenalisedLinearisation(evaluation.jacobian, evaluation.penalty, evaluation.point)
    return float(linearisation.degrees_of_freedom.sum())


def deviance_of(objective: Objective, evaluation: Evaluation) -> float | None:
    """Return the deviance of all experiments' counts together, or None if there are none."""
    if not objective.has_counts:
        return None
    deviance = 0.0
    for data, predicted in zip(objective.datasets, evaluation.predicted_values, strict=True):
        if data.counts is not None:
            deviance += float((data.counts.residuals(predicted) ** 2).sum())
    return deviance


def with_fitted_variances(objective: Objective, evaluation: Evaluation) -> tuple[Objective, Evaluation]:
    """Return the weighted least-squares problem that has the same minimum, and its evaluation there.

    Each count has its fitted mean as its variance, so JᵀJ is the Fisher information, and the residuals are linear in
    the model's values. The estimates of errors need both. Data without counts stay as they are.
    """
    if not objective.has_counts:
        return objective, evaluation
    datasets = []
    for data, predicted in zip(objective.datasets, evaluation.predicted_values, strict=True):
        if data.counts is None:
            datasets.append(data)
            continue
        assert data.uncertainties is not None
        variances = data.counts.expected(predicted) + COUNT_OFFSET
        deviations: Floats = np.where(
            data.counts.is_counted, data.counts.standard_deviations(variances), data.uncertainties
        )
        datasets.append(replace(data, uncertainties=deviations, counts=None))
    linear = objective.with_datasets(datasets, objective.predictor)
    linear.penalty = evaluation.penalty
    return linear, linear.evaluation_of(evaluation.point, evaluation.predictions)


def dispersion_warnings(dispersion: Dispersion | None) -> Iterator[str]:
    if dispersion is None or not dispersion.is_significant:
        return
    if dispersion.ratio > _NOTABLE_FACTOR:
        yield (
            f"The counts are overdispersed: their variance about the fit is {dispersion.ratio:.3g} times Poisson's, "
            "and the errors are widened for that. The model lacks something, its grid is too coarse, the data have "
            "other noise, or --sampled-volume is too large."
        )
    elif dispersion.ratio < 1 / _NOTABLE_FACTOR:
        yield (
            f"The counts are underdispersed: their variance about the fit is {dispersion.ratio:.2g} times Poisson's, "
            "so the errors may be too large. The data were smoothed, or --sampled-volume is too small."
        )
