"""A quantity's derivative and its values in two systems, and what follows from those three."""

from dataclasses import dataclass, field, replace
from functools import cached_property, partial

import numpy as np

from gpucoag.arrays import Floats
from gpucoag.fields.deferred import Deferred
from gpucoag.fields.estimate import Estimate
from gpucoag.model.forms import Step
from gpucoag.reprs import counted


@dataclass(frozen=True)
class Observed:
    """Something that each replica gives: its derivative, and its value in each system."""

    derivative: Estimate
    plus: Estimate
    minus: Estimate
    _parameter: float = field(default=np.nan, repr=False)  # the value of λ
    _step: Step | None = field(default=None, repr=False)  # None under the tangent method
    _midpoint_variance_error: Deferred = field(default=None, repr=False)  # of the two systems' mean

    @cached_property
    def value(self) -> Estimate:
        """The value at λ itself.

        For a central difference it is the mean of the two systems, which is off by a term in ε².
        """
        if self._step is None:
            return self.plus
        share = self._step.upper_share
        mean = share * self.plus.mean + (1 - share) * self.minus.mean
        # The variance of the difference stands in for the covariance of the two systems.
        variance = share * self.plus.variance + (1 - share) * self.minus.variance
        variance = variance - share * (1 - share) * self._step.epsilon**2 * self.derivative.variance
        samples = partial(_mixed_samples, self.plus, self.minus, share)
        variance_error = self._midpoint_variance_error
        if self._step.direction:  # one of the systems is at λ
            variance_error = partial(getattr, self.plus if share else self.minus, "variance_standard_error")
        return replace(
            self.plus,
            mean=mean,
            variance=np.maximum(variance, 0),
            samples=samples,
            variance_standard_error=variance_error,
        )

    @cached_property
    def relative(self) -> Estimate:
        """∂ln(value)/∂ln(λ); NaN where the value is 0.

        A difference takes it from the logarithms of its two systems, so that it is right for a steep response too.
        The variance is to first order. The tangent method does not know the correlation of a derivative with its
        value, and takes the worst.
        """
        value = self.value.mean
        with np.errstate(all="ignore"):
            slope, variance = self._derivative_over(value)
            if self._step is not None:
                has_logarithm = (self.plus.mean / self.minus.mean > 0) & (self.minus.mean != 0)
                log_slope, log_variance = self._difference_of_logarithms(self._step.epsilon)
                slope = np.where(has_logarithm, log_slope, slope)
                variance = np.where(has_logarithm, log_variance, variance)
            return Estimate(
                mean=self._parameter * slope,
                variance=variance * self._parameter**2,
                replicas=self.derivative.replicas,
                nonzero=self.derivative.nonzero,
            )

    def _derivative_over(self, value: Floats) -> tuple[Floats, Floats]:
        """Return ∂ln(value)/∂λ as a quotient, and its variance at the worst correlation."""
        slope = self.derivative.mean / np.where(value != 0, value, np.nan)
        deviation = (self.derivative.standard_deviation + np.abs(slope) * self.plus.standard_deviation) / value
        return slope, deviation**2

    def _difference_of_logarithms(self, epsilon: float) -> tuple[Floats, Floats]:
        """Return (ln μ⁺ − ln μ⁻)/ε, and its variance by the delta method."""
        upper, lower = self.plus, self.minus
        slope = np.log1p(epsilon * self.derivative.mean / lower.mean) / epsilon
        asymmetry = (upper.variance / upper.mean - lower.variance / lower.mean) * (1 / upper.mean - 1 / lower.mean)
        variance = self.derivative.variance / upper.mean / lower.mean + asymmetry / epsilon**2
        return slope, np.maximum(variance, 0)

    def __repr__(self) -> str:
        replicas = counted(self.derivative.replicas, "replica")
        return f"<Observed of shape {self.derivative.mean.shape} from {replicas}: a value with its derivative>"


def _mixed_samples(upper: Estimate, lower: Estimate, upper_share: float) -> Floats | None:
    if upper.samples is None or lower.samples is None:
        return None
    return upper_share * upper.samples + (1 - upper_share) * lower.samples
