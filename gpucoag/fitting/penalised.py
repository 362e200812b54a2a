"""The statistics of linearised least squares with a penalty on the roughness of curves."""

import numpy as np

from gpucoag.arrays import Floats
from gpucoag.fitting.objective import Evaluation
from gpucoag.fitting.penalty import Penalty
from gpucoag.fitting.uncertainty import Covariance, Linearisation, widening_for_autocorrelation

# Of the matrix with columns of unit length. It is below the root of the limit without a penalty, since that of a
# straight line falls with the square of the number of nodes.
_SINGULAR_VALUE = 1e-9
_NULL_SPACE_SHARE = 1e-6  # a parameter is undetermined if more than this of it lies in singular directions
_LEAST_WEIGHT = 1e-9  # of a shape in the mean of the noise, so that all count alike if none is penalised


def linearised(evaluation: Evaluation) -> Linearisation:
    """Return the linear model around an evaluation, with its penalty if it has one."""
    if evaluation.penalty is None:
        return Linearisation(evaluation.jacobian)
    return PenalisedLinearisation(evaluation.jacobian, evaluation.penalty, evaluation.point)


class PenalisedLinearisation(Linearisation):
    """The linear model whose normal matrix is H = JᵀJ + LᵀL, where L is the Jacobian of the penalty's residuals.

    The covariances that it inherits are those from the data's noise alone. `smoothing_covariance` is the rest.
    """

    def __init__(self, jacobian: Floats, penalty: Penalty, point: Floats) -> None:
        self._jacobian = jacobian
        self.penalty = penalty
        self._penalty_residuals = penalty.residuals(point)
        self._penalty_jacobian = penalty.jacobian(point)
        self.has_effect = np.asarray(jacobian.any(axis=(0, 1)))
        for curve in penalty.curves:
            if curve.is_smoothed:  # a node that the data do not see follows its neighbours
                self.has_effect[curve.entries] = self.has_effect[curve.entries].any()

        # Forming H would square a condition number that is large already.
        self._triangle = np.asarray(np.linalg.qr(jacobian.reshape(-1, len(point)), mode="r"))
        stacked = np.vstack([self._triangle, self._penalty_jacobian])
        column_norms = np.linalg.norm(stacked, axis=0)
        column_norms[column_norms == 0] = 1
        _, singular_values, directions = np.linalg.svd(stacked / column_norms, full_matrices=False)
        self.is_determined = (directions[singular_values < _SINGULAR_VALUE] ** 2).sum(axis=0) <= _NULL_SPACE_SHARE
        whitening = directions.T / np.maximum(singular_values, _SINGULAR_VALUE) / column_norms[:, None]

        # In Demmler and Reinsch's basis both terms of H are diagonal, so it runs from smooth shapes to rough ones.
        seen = self._triangle @ whitening
        self._data_shares, rotation = np.linalg.eigh(seen.T @ seen)
        self._whitening = whitening @ rotation
        self._inverse_normal = self._whitening @ self._whitening.T

    @property
    def degrees_of_freedom(self) -> Floats:
        """By unknown, the diagonal of H⁻¹JᵀJ. Its sum is the effective number of unknowns that the data decide."""
        return np.asarray((self._whitening * (self._triangle.T @ (self._triangle @ self._whitening))).sum(axis=1))

    def step_to_minimum(self, residuals: Floats) -> Floats:
        gradient = np.einsum("...sc,sci->...i", residuals, self._jacobian)
        gradient += self._penalty_residuals @ self._penalty_jacobian
        return np.asarray(-gradient @ self._whitening @ self._whitening.T)

    def whitened(self, by_unknown: Floats) -> Floats:
        """Return rows of derivatives by the unknowns in coordinates where H is the identity."""
        return np.asarray(by_unknown @ self._whitening)

    def stated_covariance(self) -> Covariance:
        """Return H⁻¹JᵀJH⁻¹, which holds if the data are independent and have the uncertainties stated for them."""
        return self._covariance_from(self._triangle)

    def smoothing_covariance(self) -> Covariance:
        """Return the mean square of the smoothing's bias, over the curves that the penalty expects.

        That is σ²H⁻¹LᵀLH⁻¹. With independent noise of one variance σ², the two parts sum to the posterior's σ²H⁻¹.
        """
        return self._covariance_from(np.sqrt(self.penalty.noise_variance) * self._penalty_jacobian)

    def _covariance_from(self, rows: Floats) -> Covariance:
        influences = self.whitened(rows) @ self._whitening.T
        return Covariance(influences.T @ influences, np.full(len(self._whitening), np.inf))

    def effective_variance(self, residuals: Floats) -> float:
        """Return the variance of independent, equal noise that would pull on the fit as hard as these residuals do.

        This is Rao and Scott's correction of a likelihood for noise that is uneven, or correlated within a scan.
        """
        scores, _ = self._whitened_scores(residuals)
        # The scores' mean balances the penalty's pull, so it is no noise.
        clusters = len(scores)
        scores = (scores - scores.mean(axis=0)) * np.sqrt(clusters / max(clusters - 1, 1))
        return self._variance_of_pulls(((scores * widening_for_autocorrelation(scores)) ** 2).sum(axis=0))

    def effective_variance_of_samples(self, samples: Floats) -> float:
        """Return the same for a noise of which there are whole samples, by sample, scan and channel."""
        scores = self.whitened(np.tensordot(samples, self._jacobian, 2))
        return self._variance_of_pulls((scores**2).mean(axis=0))

    def _variance_of_pulls(self, squared_pulls: Floats) -> float:
        """Average over the shapes on which the data and the penalty contend, since those decide the smoothness.

        Noise that scales a whole scan pulls hard on a curve's level, but says nothing against a bump.
        """
        weights = np.maximum(1 - self._data_shares, _LEAST_WEIGHT)
        return float(squared_pulls @ weights / max(self._data_shares @ weights, _LEAST_WEIGHT**2))

    def _widened(self, whitened_scores: Floats) -> tuple[Floats, Floats]:
        """Widen each shape as a whole. A factor for each node would spoil the correlations that keep a curve smooth."""
        scores = whitened_scores @ self._whitening.T
        widened = (whitened_scores * widening_for_autocorrelation(whitened_scores)) @ self._whitening.T
        with np.errstate(all="ignore"):
            widening = np.linalg.norm(widened, axis=0) / np.linalg.norm(scores, axis=0)
        return widened, np.fmax(widening, 1)

    def _correlation_for_ridges(self) -> Floats:
        """Neighbouring nodes are meant to move together, so that is no ridge."""
        correlation = Covariance(self._inverse_normal, np.full(len(self._whitening), np.inf)).correlation
        for curve in self.penalty.curves:
            if curve.is_smoothed:
                correlation[np.ix_(curve.entries, curve.entries)] = 0
        return correlation
