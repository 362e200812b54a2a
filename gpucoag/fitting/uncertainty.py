"""Standard errors that allow for correlated residuals, and what the data cannot tell apart.

Residuals and the Jacobian are weighted, and are by scan and channel. A scan is one cluster, within which the
residuals may be correlated in any way. The variance comes from how much each cluster pulls on the fit.
"""

import itertools
from typing import NamedTuple

import numpy as np

from gpucoag.arrays import Floats

LEAST_CLUSTERS = 8
RIDGE_CORRELATION = 0.995
_MOST_AUTOCORRELATION = 0.9
_SINGULAR = 1e-12  # an eigenvalue of the scaled normal matrix, below which a direction is not determined at all


class Scatter(NamedTuple):
    covariance: Floats
    freedom: Floats  # the degrees of freedom of each variance

    def __add__(self, other: "Scatter") -> "Scatter":  # type: ignore[override]
        """Of independent errors, with Satterthwaite's degrees of freedom."""
        one, two = np.diag(self.covariance), np.diag(other.covariance)
        with np.errstate(all="ignore"):
            freedom = (one + two) ** 2 / (one**2 / self.freedom + two**2 / other.freedom)
        return Scatter(self.covariance + other.covariance, np.where(np.isnan(freedom), self.freedom, freedom))


class Linearisation:
    def __init__(self, jacobian: Floats) -> None:
        """`jacobian` is by scan, channel and parameter."""
        self.jacobian = jacobian
        normal = np.einsum("sci,scj->ij", jacobian, jacobian)
        self.has_effect = np.diag(normal) > 0
        lengths = np.sqrt(np.where(self.has_effect, np.diag(normal), 1))
        values, vectors = np.linalg.eigh(normal / lengths / lengths[:, None])
        self._root = vectors / np.sqrt(np.maximum(values, _SINGULAR)) / lengths[:, None]
        self.inverse = self._root @ self._root.T
        self.is_determined = ~((vectors[:, values < _SINGULAR] ** 2).sum(axis=1) > 1e-6)

    def step(self, residuals: Floats) -> Floats:
        """What Gauss–Newton does with residuals by any leading axes, then scan and channel."""
        return np.asarray(-np.einsum("...sc,sci->...i", residuals, self.jacobian) @ self.inverse)

    def from_stated_uncertainties(self) -> Scatter:
        return Scatter(self.inverse, np.full(len(self.inverse), np.inf))

    def from_residuals(self, residuals: Floats) -> Scatter:
        """The cluster-robust sandwich with Bell and McCaffrey's correction, widened if neighbours pull alike."""
        jacobians, parts = _clusters(self.jacobian), _clusters(residuals)
        pulls, shares = [], []
        for jacobian, part in zip(jacobians, parts, strict=True):
            whitened = jacobian @ self._root
            values, vectors = np.linalg.eigh(np.eye(len(self.inverse)) - whitened.T @ whitened)
            pulls.append(self._root @ (vectors / np.sqrt(np.maximum(values, 1e-6))) @ vectors.T @ (whitened.T @ part))
            shares.append(((whitened @ self._root.T) ** 2).sum(axis=0))
        pull, share = np.array(pulls), np.array(shares)
        with np.errstate(all="ignore"):
            alike = np.nan_to_num((pull[1:] * pull[:-1]).sum(axis=0) / (pull**2).sum(axis=0))
            # Less than one standard error of it is taken for chance.
            alike = np.where(alike > len(pull) ** -0.5, np.minimum(alike + 2 / len(pull), _MOST_AUTOCORRELATION), 0)
            widening = np.sqrt((1 + alike) / (1 - alike))
            freedom = np.nan_to_num(share.sum(axis=0) ** 2 / (share**2).sum(axis=0), nan=1)
        return Scatter((pull * widening).T @ (pull * widening), np.maximum((freedom - 1) / widening**2, 1))

    def ridges(self) -> list[tuple[int, int, float]]:
        """Pairs of parameters of which the data fix little but a combination."""
        correlation = correlation_of(self.inverse)
        pairs = itertools.combinations(np.flatnonzero(self.has_effect).tolist(), 2)
        return [
            (one, two, float(correlation[one, two]))
            for one, two in pairs
            if abs(correlation[one, two]) > RIDGE_CORRELATION
        ]


def from_samples(steps: Floats, share: float = 1.0) -> Scatter:
    """The mean square of these moves of the parameters, times a share."""
    return Scatter(share * steps.T @ steps / len(steps), np.full(steps.shape[1], float(len(steps))))


def correlation_of(covariance: Floats) -> Floats:
    deviations = np.sqrt(np.diag(covariance))
    with np.errstate(all="ignore"):
        return np.where(np.eye(len(covariance)), 1, np.clip(covariance / deviations / deviations[:, None], -1, 1))


def _clusters(by_scan: Floats) -> list[Floats]:
    """Too few scans are cut into runs of channels."""
    pieces = min(-(-LEAST_CLUSTERS // len(by_scan)), by_scan.shape[1])
    return [piece for scan in by_scan for piece in np.array_split(scan, pieces)]
