"""The response of a run to one parameter."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from gpucoag.arrays import Floats, Ints
from gpucoag.fields.composition import Composition, joined
from gpucoag.fields.estimate import Estimate
from gpucoag.fields.spectrum import Spectrum
from gpucoag.model.forms import Step
from gpucoag.planning.scheme import Part
from gpucoag.results.estimator import Estimator


@dataclass(frozen=True)
class Observed:
    """Something that each replica gives: its derivative, and its value in each system."""

    derivative: Estimate
    plus: Estimate
    minus: Estimate
    _parameter: float = field(default=np.nan, repr=False)
    _step: Step | None = field(default=None, repr=False)

    @cached_property
    def value(self) -> Estimate:
        """At λ itself. For a central difference it is the mean of the two systems, which is off by a term in ε²."""
        upper, lower = self.plus, self.minus
        if self._step is None:
            return upper
        share, epsilon = self._step.upper_share, self._step.epsilon
        variance = share * upper.variance + (1 - share) * lower.variance
        variance = np.maximum(variance - share * (1 - share) * epsilon**2 * self.derivative.variance, 0)
        mean = share * upper.mean + (1 - share) * lower.mean
        return replace(upper, mean=mean, variance=variance, samples=None)

    @cached_property
    def relative(self) -> Estimate:
        """∂ln(value)/∂ln(λ); NaN where the value is 0.

        A difference takes it from the logarithms of its two systems, so that it is right for a steep response too.
        The variance is to first order. The tangent method does not know the correlation of a derivative with its
        value, and takes the worst.
        """
        slope, upper, lower, level = self.derivative, self.plus, self.minus, self.value.mean
        with np.errstate(all="ignore"):
            ratio = slope.mean / np.where(level != 0, level, np.nan)
            variance = ((slope.standard_deviation + np.abs(ratio) * upper.standard_deviation) / level) ** 2
            if self._step:
                epsilon, has_logarithm = self._step.epsilon, upper.mean / lower.mean > 0
                has_logarithm &= lower.mean != 0
                uneven = (upper.variance / upper.mean - lower.variance / lower.mean) * (1 / upper.mean - 1 / lower.mean)
                of_logarithms = np.maximum(slope.variance / upper.mean / lower.mean + uneven / epsilon**2, 0)
                ratio = np.where(has_logarithm, np.log1p(epsilon * slope.mean / lower.mean) / epsilon, ratio)
                variance = np.where(has_logarithm, of_logarithms, variance)
            return Estimate(self._parameter * ratio, variance * self._parameter**2, slope.replicas, slope.nonzero)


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
        setup = self._estimator.setup
        return Observed(derivative, plus, minus, setup.model.params[self.parameter], setup.steps.get(self.parameter))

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
    def composition(self) -> Composition[Observed] | None:
        """Each component's mass by size, and the map, with their derivatives; None without components."""
        parts = [each for each in map(self._estimator.composition, Part) if each]
        return joined(parts, self._observed) if parts else None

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
