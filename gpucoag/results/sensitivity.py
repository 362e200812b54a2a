"""The response of a run to one parameter."""

from functools import cached_property

import numpy as np

from gpucoag.arrays import Floats, Ints
from gpucoag.errors import refusing_attribute, some_of
from gpucoag.fields.composition import Composition
from gpucoag.fields.estimate import Estimate
from gpucoag.fields.field import DENSITY, EVENTS_OF_PARAMETER, LABEL_DENSITY, LABELS, Aspect, Family, Key
from gpucoag.fields.spectrum import Spectrum
from gpucoag.results.estimator import LABEL_COLUMNS
from gpucoag.results.observed import Observed
from gpucoag.results.run_fields import RunFields


class Sensitivity:
    """The response to one parameter. Arrays are by time, then by the result's sizes.

    Under the tangent method `plus` and `minus` are both the base process, and the labels count the
    signed particles and the base.

    Attributes:
        epsilon: The step of a difference; None under the tangent method.
        weight: The tangent method's gain; None under a difference.
    """

    def __init__(self, store: RunFields, parameter: str) -> None:
        self._store = store
        self.parameter = parameter
        divisor = store.setup.divisors[parameter]
        self.epsilon = divisor if store.is_difference else None
        self.weight = None if store.is_difference else divisor

    @property
    def derivative(self) -> Estimate:
        """∂μ_t(x)/∂λ."""
        return self._by_size(Aspect.DERIVATIVE)

    @property
    def plus(self) -> Estimate:
        """μ⁺, the density at λ + ε/2."""
        return self._by_size(Aspect.PLUS)

    @property
    def minus(self) -> Estimate:
        """μ⁻, the density at λ - ε/2."""
        return self._by_size(Aspect.MINUS)

    @property
    def relative(self) -> Estimate:
        """∂ln μ_t(x)/∂ln λ."""
        return self._by_size(Aspect.RELATIVE)

    @property
    def total_variance(self) -> Floats:
        """One replica's variance of the derivative, summed over all sizes."""
        return np.asarray(self.derivative.variance.sum(axis=1))

    @cached_property
    def observables(self) -> dict[str, Observed]:
        """The observables by name: "moment0", "moment1", "moment2", the problem's own, and its processes' accounts."""
        return self._store.as_observables(self._observed)

    @cached_property
    def spreads(self) -> dict[str, Observed]:
        """Each observable's standard deviation between replicas. Empty under tangent, which knows means only."""
        if not self._store.is_difference:
            return {}
        with refusing_attribute():
            return {key.member: self._observed(key) for key in self._store.spread_keys()}

    @cached_property
    def spectrum(self) -> Spectrum[Observed] | None:
        """dN/dlog₁₀D and dV/dlog₁₀D of a physical problem, with their derivatives."""
        return self._store.as_spectrum(self._observed)

    @cached_property
    def composition(self) -> Composition[Observed] | None:
        """The components' masses, the map and the properties' totals by size, with their derivatives, or None."""
        return self._store.as_composition(self._observed)

    @cached_property
    def labels(self) -> dict[str, Floats]:
        """The mean number of "plus" (⊕), "minus" (⊖) and "shared" (⊙) particles, by time."""
        return {label: self._diagnostic(LABELS, label) for label in LABEL_COLUMNS}

    @cached_property
    def label_samples(self) -> dict[str, Ints] | None:
        """Each replica's counts behind `labels`, by replica and time; None unless the run kept them."""
        return self._store.label_samples(self.parameter)

    @cached_property
    def label_densities(self) -> dict[str, Floats]:
        """μ⊕, μ⊖ and μ⊙ by time and size, under the keys of `labels`."""
        return {label: self._diagnostic(LABEL_DENSITY, label) for label in LABEL_COLUMNS}

    @cached_property
    def events(self) -> dict[str, Ints]:
        """The count of each kind of event and rejection up to each time, over all replicas."""
        return {event: self._diagnostic(EVENTS_OF_PARAMETER, event) for event in self._store.event_names}

    def _by_size(self, aspect: Aspect) -> Estimate:
        return self._store.estimate(Key(DENSITY, aspect, self.parameter))

    def _observed(self, quantity: Key) -> Observed:
        return self._store.observed(quantity, self.parameter)

    def _diagnostic(self, family: Family, member: str) -> np.ndarray:
        return self._store[Key(family, parameter=self.parameter, member=member)].values

    def __repr__(self) -> str:
        divisor = f"weight {self.weight:g}" if self.epsilon is None else f"ε = {self.epsilon:g}"
        return f"<Sensitivity to {self.parameter}, {divisor}: {some_of(self._store.model.observables.names)}>"
