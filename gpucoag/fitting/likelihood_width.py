"""The one factor on the data's variances that makes a fit's likelihood as wide as its standard errors say."""

from typing import NamedTuple

import numpy as np

from gpucoag.errors import some_of
from gpucoag.fitting.objective import Evaluation, Objective
from gpucoag.fitting.penalised import PenalisedLinearisation
from gpucoag.fitting.uncertainty import Covariance, Linearisation

_LEAST_WIDTH = 0.5  # of the likelihood along an unknown, as a share of its standard error; less deserves a warning


class LikelihoodWidth(NamedTuple):
    variance_factor: float
    warning: str | None  # if no one factor suits all the unknowns


def likelihood_width(
    objective: Objective, end: Evaluation, linearisation: Linearisation, from_data: Covariance
) -> LikelihoodWidth:
    """Choose the factor, and compare the widths that it gives with the covariance from the data."""
    stated = linearisation.stated_covariance()
    if isinstance(linearisation, PenalisedLinearisation):
        # The smoothing has made the same estimate. With any other, the peak would not be at the fitted curve.
        factor = linearisation.penalty.noise_variance
        variances = factor * stated.variances + linearisation.smoothing_covariance().variances
    else:
        # Data without noise must not give a peak that is narrower than the model's own error.
        least = objective.cost_noise / objective.value_count
        factor = max(_mean_design_effect(objective, end, stated, from_data), least)
        variances = factor * stated.variances
    is_narrow = linearisation.is_determined & (variances < _LEAST_WIDTH**2 * from_data.variances)
    narrow = np.array(objective.unknowns.names)[is_narrow].tolist()
    if not narrow:
        return LikelihoodWidth(factor, warning=None)
    return LikelihoodWidth(
        factor,
        f"The log-likelihood makes {some_of(narrow)} more than twice as certain as the fit's standard errors do, "
        "since the residuals are correlated or are not weighed by their noise. State uncertainties that follow the "
        f"noise, or widen it with replace(variance_factor=...), which is now {factor:.3g}.",
    )


def _mean_design_effect(objective: Objective, end: Evaluation, stated: Covariance, from_data: Covariance) -> float:
    """Return the mean ratio of the fit's covariance to (JᵀJ)⁻¹, over the directions that the data determine.

    That is Rao and Scott's correction, or the magnitude adjustment of a composite likelihood.
    """
    if not end.jacobian.any():
        return 1.0 if objective.has_stated_uncertainties else end.cost / objective.value_count
    normal = np.einsum("sci,scj->ij", end.jacobian, end.jacobian)
    return float((normal * from_data.matrix).sum() / (normal * stated.matrix).sum())
