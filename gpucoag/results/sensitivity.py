"""The response of a run to one parameter."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from gpucoag.arrays import Floats, Ints
from gpucoag.fields.estimate import Estimate
from gpucoag.fields.spectrum import Spectrum
from gpucoag.planning.scheme import Part
from gpucoag.results.estimator import Estimator


@dataclass(frozen=True)
class Observed:
    """Something that each replica gives: its derivative, and its value in each system."""

    derivative: Estimate
    plus: Estimate
    minus: Estimate
    _value: float = field(default=np.nan, repr=False)  # of the parameter
    _epsilon: float | None = field(default=None, repr=False)

    @cached_property
    def relative(self) -> Estimate:
        """∂ln(value)/∂ln(λ); NaN where the value is 0.

        Its variance is that of a ratio, to first order. The tangent method does not know the correlation of a
        derivative with its value, and takes the worst.
        """
        slope, upper, lower, epsilon = self.derivative, self.plus, self.minus, self._epsilon
        level = (upper.mean + lower.mean) / 2
        with np.errstate(all="ignore"):
            ratio = slope.mean / np.where(level != 0, level, np.nan)
            if epsilon is None:
                variance = (slope.standard_deviation + np.abs(ratio) * upper.standard_deviation) ** 2
            else:
                covariance = (upper.variance - lower.variance) / (2 * epsilon)
                of_level = (upper.variance + lower.variance) / 2 - epsilon**2 * slope.variance / 4
                variance = np.maximum(slope.variance - 2 * ratio * covariance + ratio**2 * of_level, 0)
            return Estimate(self._value * ratio, variance * (self._value / level) ** 2, slope.replicas, slope.nonzero)


class Sensitivity:
    """The response to one parameter. Arrays are by time, then by the result's sizes.

    Under the tangent method `plus` and `minus` are both the base process, and the labels count the
    signed particles and the base.
    """

    def __init__(self, estimator: Estimator, parameter: str) -> None:
        self._estimator = estimator
        self.parameter = parameter
        stated = {estimator.scheme.divisor_name: estimator.step}
        self.epsilon, self.weight = stated.get("epsilon"), stated.get("weight")

    def _observed(self, derivative: Estimate, plus: Estimate, minus: Estimate) -> Observed:
        return Observed(derivative, plus, minus, self._estimator.setup.model.params[self.parameter], self.epsilon)

    def _by_name(self, estimates: Callable[[Part], dict[str, Estimate]]) -> dict[str, Observed]:
        derivative, plus, minus = map(estimates, Part)
        return {name: self._observed(derivative[name], plus[name], minus[name]) for name in derivative}

    @cached_property
    def derivative(self) -> Estimate:
        """∂μ_t(x)/∂λ."""
        return self._estimator.by_size(Part.DIFFERENCE)

    @cached_property
    def plus(self) -> Estimate:
        """μ⁺, the density at λ + ε/2."""
        return self._estimator.by_size(Part.UPPER)

    @cached_property
    def minus(self) -> Estimate:
        """μ⁻, the density at λ - ε/2."""
        return self._estimator.by_size(Part.LOWER)

    @cached_property
    def relative(self) -> Estimate:
        """∂ln μ_t(x)/∂ln λ."""
        return self._observed(self.derivative, self.plus, self.minus).relative

    @property
    def total_variance(self) -> Floats:
        """One replica's variance of the derivative, summed over all sizes."""
        return np.asarray(self.derivative.variance.sum(axis=1))

    @cached_property
    def observables(self) -> dict[str, Observed]:
        """By name: "moment0", "moment1", "moment2", the problem's own, and then the accounts of its processes."""
        return self._by_name(self._estimator.observables)

    @cached_property
    def spreads(self) -> dict[str, Observed]:
        """Each observable's standard deviation between replicas. Empty under tangent, which knows means only."""
        return self._by_name(self._estimator.spreads) if self.epsilon else {}

    @cached_property
    def spectrum(self) -> Spectrum[Observed] | None:
        """dN/dlog₁₀D and dV/dlog₁₀D of a physical problem, with their derivatives."""
        parts = [each for each in map(self._estimator.spectrum, Part) if each]
        if not parts:
            return None
        number, volume = [each.number for each in parts], [each.volume for each in parts]
        return Spectrum(parts[0].edges, self._observed(*number), self._observed(*volume))

    @cached_property
    def labels(self) -> dict[str, Floats]:
        """The mean number of "plus" (⊕), "minus" (⊖) and "shared" (⊙) particles, by time."""
        return self._estimator.labels()

    @cached_property
    def label_densities(self) -> dict[str, Floats]:
        """μ⊕, μ⊖ and μ⊙ by time and size, under the keys of `labels`."""
        return self._estimator.label_densities()

    @cached_property
    def events(self) -> dict[str, Ints]:
        """The count of each kind of event and rejection up to each time, over all replicas."""
        return self._estimator.events()
