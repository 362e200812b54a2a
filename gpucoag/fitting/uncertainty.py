"""The statistics of linearised least squares: covariances that allow for correlated residuals, and ridges.

Residuals and the Jacobian are weighted, and are by scan and channel. A scan is one cluster, within which the
residuals may be correlated in any way.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gpucoag.arrays import Floats

LEAST_CLUSTERS = 8  # the sandwich estimate is too noisy with fewer
_RIDGE_CORRELATION = 0.995  # beyond it, a standard error is ten times what it would be with the other value fixed
_LARGEST_AUTOCORRELATION = 0.9  # keeps the variance inflation below 20
_SINGULAR_EIGENVALUE = 1e-12  # of the scaled normal matrix; below it a direction is not determined at all
_NULL_SPACE_SHARE = 1e-6  # a parameter is undetermined if more than this of it lies in such directions
_LEAST_RESIDUAL_SHARE = 1e-6  # the floor of 1 − leverage, for a cluster that alone determines a direction


@dataclass(frozen=True, eq=False)
class Covariance:
    """An estimated covariance matrix of the unknowns, with the degrees of freedom of each variance."""

    matrix: Floats
    degrees_of_freedom: Floats

    @classmethod
    def of_samples(cls, deviations: Floats, factor: float = 1.0) -> "Covariance":
        """Take the mean square of deviations by sample and unknown, times a factor."""
        samples, unknowns = deviations.shape
        return cls(factor * deviations.T @ deviations / samples, np.full(unknowns, float(samples)))

    @property
    def variances(self) -> Floats:
        return np.diag(self.matrix)

    @property
    def standard_deviations(self) -> Floats:
        return np.sqrt(self.variances)

    @property
    def correlation(self) -> Floats:
        deviations = self.standard_deviations
        with np.errstate(all="ignore"):
            correlation: Floats = np.clip(self.matrix / deviations / deviations[:, None], -1, 1)
        np.fill_diagonal(correlation, 1)
        return correlation

    def __add__(self, other: "Covariance") -> "Covariance":
        """Add independent errors. The degrees of freedom follow the Welch–Satterthwaite equation."""
        with np.errstate(all="ignore"):
            denominator = self.variances**2 / self.degrees_of_freedom + other.variances**2 / other.degrees_of_freedom
            combined = (self.variances + other.variances) ** 2 / denominator
        return Covariance(self.matrix + other.matrix, np.where(np.isnan(combined), self.degrees_of_freedom, combined))


class Ridge(NamedTuple):
    """Two unknowns, by their indices, of which the data fix little but a combination."""

    first: int
    second: int
    correlation: float


class Linearisation:
    """The linear model around a fit, from its Jacobian J by scan, channel and unknown.

    Attributes:
        has_effect: Whether the data depend on each unknown.
        is_determined: Whether they fix it, which they do not if other unknowns can make up for it exactly.
    """

    def __init__(self, jacobian: Floats) -> None:
        self._jacobian = jacobian
        by_value = jacobian.reshape(-1, jacobian.shape[-1])
        normal = by_value.T @ by_value
        self.has_effect = np.diag(normal) > 0
        column_norms = np.sqrt(np.where(self.has_effect, np.diag(normal), 1))
        eigenvalues, eigenvectors = np.linalg.eigh(normal / column_norms / column_norms[:, None])
        # This square root of (JᵀJ)⁻¹ makes the columns of J orthonormal.
        self._whitening = eigenvectors / np.sqrt(np.maximum(eigenvalues, _SINGULAR_EIGENVALUE)) / column_norms[:, None]
        self._inverse_normal = self._whitening @ self._whitening.T
        null_space = eigenvectors[:, eigenvalues < _SINGULAR_EIGENVALUE]
        self.is_determined = (null_space**2).sum(axis=1) <= _NULL_SPACE_SHARE

    def step(self, residuals: Floats) -> Floats:
        """Return the Gauss–Newton step for residuals by scan and channel. Any leading axes are kept."""
        return np.asarray(-np.einsum("...sc,sci->...i", residuals, self._jacobian) @ self._inverse_normal)

    def step_to_minimum(self, residuals: Floats) -> Floats:
        """Return `step` for the whole residuals and not a change of them. A penalty has a part only in this one."""
        return self.step(residuals)

    def largest_step(self, magnitudes: Floats) -> Floats:
        """Return the longest step of each unknown that residuals of these magnitudes can cause, with any signs."""
        influences = self._jacobian @ self._inverse_normal
        return np.asarray(np.einsum("sc,sci->i", magnitudes, np.abs(influences)))

    def standard_errors(self, covariance: Covariance) -> Floats:
        """Return the standard deviations, made infinite where the data do not determine an unknown."""
        return np.where(self.is_determined, covariance.standard_deviations, np.inf)

    def stated_covariance(self) -> Covariance:
        """Return (JᵀJ)⁻¹, which holds if the data are independent and have the uncertainties stated for them."""
        return Covariance(self._inverse_normal, np.full(len(self._inverse_normal), np.inf))

    def robust_covariance(self, residuals: Floats) -> Covariance:
        """Return the cluster-robust sandwich estimate, inflated for any autocorrelation between the clusters."""
        whitened_scores, variance_shares = self._whitened_scores(residuals)
        widened_scores, widening = self._widened(whitened_scores)
        degrees_of_freedom = (_effective_count(variance_shares) - 1) / widening**2
        return Covariance(widened_scores.T @ widened_scores, np.maximum(degrees_of_freedom, 1))

    def _whitened_scores(self, residuals: Floats) -> tuple[Floats, Floats]:
        """Return each cluster's score where JᵀJ is the identity, and its share in each unknown's variance."""
        scores = []
        variance_shares = []
        for jacobian, cluster_residuals in zip(_clusters(self._jacobian), _clusters(residuals), strict=True):
            whitened = jacobian @ self._whitening
            scores.append(_corrected_score(whitened, cluster_residuals))
            variance_shares.append(((whitened @ self._whitening.T) ** 2).sum(axis=0))
        return np.array(scores), np.array(variance_shares)

    def _widened(self, whitened_scores: Floats) -> tuple[Floats, Floats]:
        """Return each cluster's score times (JᵀJ)⁻¹, widened for autocorrelation, and each unknown's widening."""
        scores = whitened_scores @ self._whitening.T
        widening = widening_for_autocorrelation(scores)
        return scores * widening, widening

    def _correlation_for_ridges(self) -> Floats:
        return self.stated_covariance().correlation

    def ridges(self) -> list[Ridge]:
        correlation = self._correlation_for_ridges()
        is_ridge = (np.abs(correlation) > _RIDGE_CORRELATION) & np.outer(self.has_effect, self.has_effect)
        pairs = np.argwhere(np.triu(is_ridge, 1)).tolist()
        return [Ridge(first, second, float(correlation[first, second])) for first, second in pairs]


def _corrected_score(whitened: Floats, residuals: Floats) -> Floats:
    """Return one cluster's whitened score, with Bell and McCaffrey's correction for its leverage."""
    # The squared singular values are the leverages. There are no more of them than the cluster has channels.
    left, singular_values, right = np.linalg.svd(whitened, full_matrices=False)
    corrections = 1 / np.sqrt(np.maximum(1 - singular_values**2, _LEAST_RESIDUAL_SHARE))
    return np.asarray((residuals @ left * singular_values * corrections) @ right)


def widening_for_autocorrelation(scores: Floats) -> Floats:
    """Return the factor on each column's standard error, as for the mean of an AR(1) series along the clusters."""
    autocorrelation = _autocorrelation(scores)
    return np.sqrt((1 + autocorrelation) / (1 - autocorrelation))


def _clusters(by_scan: Floats) -> list[Floats]:
    """Split an array into its scans. If those are too few, each is cut into runs of channels."""
    scans, channels = by_scan.shape[:2]
    pieces = min(math.ceil(LEAST_CLUSTERS / scans), channels)
    return [piece for scan in by_scan for piece in np.array_split(scan, pieces)]


def _autocorrelation(scores: Floats) -> Floats:
    """Return the lag-1 autocorrelation of each unknown's scores, or 0 where it is within one standard error of 0."""
    clusters = len(scores)
    with np.errstate(all="ignore"):
        estimate = np.nan_to_num((scores[1:] * scores[:-1]).sum(axis=0) / (scores**2).sum(axis=0))
    bias = 2 / clusters  # by about this, the estimate from a short series is too low
    return np.where(estimate > clusters**-0.5, np.minimum(estimate + bias, _LARGEST_AUTOCORRELATION), 0)


def _effective_count(weights: Floats) -> Floats:
    """Return Kish's effective sample size along the first axis."""
    with np.errstate(all="ignore"):
        return np.asarray(np.nan_to_num(weights.sum(axis=0) ** 2 / (weights**2).sum(axis=0), nan=1))
