"""The fields of a run, which are estimated from its tallies when they are first read."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from gpucoag.arrays import Floats, Ints
from gpucoag.fields.columns import columns_of
from gpucoag.fields.estimate import Estimate
from gpucoag.fields.field import (
    ALL_OUTPUTS,
    CHANNEL_RATIOS,
    DENSITY,
    EVENTS,
    EVENTS_OF_PARAMETER,
    LABEL_DENSITY,
    LABELS,
    OBSERVED,
    SPREAD,
    TOTAL_VARIANCE,
    Aspect,
    Field,
    Key,
)
from gpucoag.fields.store import FieldStore, quantities_of
from gpucoag.model import capabilities
from gpucoag.model.capabilities import Task
from gpucoag.model.forms import Step
from gpucoag.planning.job import Setup
from gpucoag.planning.scheme import Part
from gpucoag.results.estimator import LABEL_COLUMNS, Estimator
from gpucoag.results.kept_counts import Keep
from gpucoag.results.observed import Observed
from gpucoag.results.powers import Series

# The part of a tally that each aspect is estimated from. A run with one system keeps it as the upper one.
_PARTS = {
    Aspect.VALUE: Part.UPPER,
    Aspect.DERIVATIVE: Part.DIFFERENCE,
    Aspect.PLUS: Part.UPPER,
    Aspect.MINUS: Part.LOWER,
}


@dataclass(frozen=True, eq=False, kw_only=True)
class RunFields(FieldStore):
    """The store of a run.

    Attributes:
        estimators: One for each parameter, or a single one for a plain run.
        channels: The channels of a physical problem that `edges` belong to.
        is_one_run: False for an extrapolation, which stands for the mean field and so has no spreads.
    """

    setup: Setup
    estimators: Sequence[Estimator]
    channels: slice
    is_one_run: bool

    @cached_property
    def parameters(self) -> list[str]:
        return list(self.setup.divisors)

    @property
    def is_difference(self) -> bool:
        return self.setup.schemes[0].has_sides

    @property
    def event_names(self) -> list[str]:
        return list(self.estimators[0].events)

    def estimate(self, key: Key) -> Estimate:
        """Return the values of a field that has a sampling error."""
        return _estimate_in(self[key])

    def observed(self, quantity: Key, parameter: str) -> Observed:
        """Return a quantity's derivative by a parameter, with its value in each system."""
        return self._response(quantity, parameter).observed()

    def label_samples(self, parameter: str) -> dict[str, Ints] | None:
        """Return each replica's count of each of a parameter's labels, by replica and time, if they were kept."""
        return self.estimators[self.parameters.index(parameter)].label_samples()

    @property
    def keeps_densities(self) -> bool:
        return self.estimators[0].tally.keep == Keep.SIZES

    @property
    def _values_per_entry(self) -> int:
        return self.estimators[0].tally.replicas if self.keeps_densities else 1

    def spread_keys(self) -> list[Key]:
        """List the observables' standard deviations between replicas. A run with weights refuses them."""
        if not self.is_one_run:
            return []
        capabilities.require(self.model, Task.FINITE_SYSTEM, "A spread between replicas")
        return [Key(SPREAD, member=name) for name in self.model.observables.names]

    def _list_keys(self) -> Iterator[Key]:
        quantities = quantities_of(self.model)
        spreads = [] if self.model.is_weighted else self.spread_keys()
        if self.is_difference:
            aspects = [Aspect.DERIVATIVE, Aspect.PLUS, Aspect.MINUS, Aspect.RELATIVE]
            differentiated = quantities + spreads
            values = [quantity for quantity in quantities if quantity.family != DENSITY]
        else:
            aspects = [Aspect.DERIVATIVE, Aspect.RELATIVE]
            differentiated = quantities  # the tangent method knows the derivatives of means only
            values = quantities + spreads

        for parameter in self.parameters:
            for aspect in aspects:
                for quantity in differentiated:
                    yield quantity.with_aspect(aspect, parameter)
            yield Key(TOTAL_VARIANCE, parameter=parameter)
            for label in LABEL_COLUMNS:
                yield Key(LABELS, parameter=parameter, member=label)
            for event in self.event_names:
                yield Key(EVENTS_OF_PARAMETER, parameter=parameter, member=event)
        yield from values
        for event in self.event_names:
            yield Key(EVENTS, member=event)

    def _make_field(self, key: Key) -> Field:
        dimension = self.dimension_of(key)
        if key.family.is_diagnostic:
            return Field(key, dimension, self._diagnostic(key))
        estimate = self._estimating(key)
        if key.family.columns:
            return Field(key, dimension, compute=estimate, compute_at=estimate)
        return Field(key, dimension, estimate)

    def _estimator_of(self, key: Key) -> Estimator:
        index = self.parameters.index(key.parameter) if key.parameter else 0
        return self.estimators[index]

    def _estimating(self, key: Key) -> Callable[..., Estimate]:
        """Return the function that estimates a field. If the field has columns, it also takes some output times."""
        if key.aspect == Aspect.RELATIVE:
            return self._response(key, key.parameter).relative
        if key.aspect == Aspect.VALUE and self.is_difference:
            return self._response(key, self.parameters[0]).value
        estimator = self._estimator_of(key)
        part = _PARTS[key.aspect]
        if key.family == DENSITY:
            return partial(estimator.by_size, part)
        if key.family == OBSERVED:
            return partial(estimator.observable, part, key.member)
        if key.family == SPREAD:
            return partial(estimator.spread, part, key.member)
        if key.family in CHANNEL_RATIOS:
            return partial(estimator.channel_ratio, part, key.family.name, self.channels)
        return partial(estimator.columns, part, columns_of(key, self.model.observables, self.channels))

    def _diagnostic(self, key: Key) -> Callable[[], np.ndarray]:
        """Return the function that computes a field which describes the run itself."""
        estimator = self._estimator_of(key)
        if key.family == TOTAL_VARIANCE:
            derivative = self[Key(DENSITY, Aspect.DERIVATIVE, key.parameter)]
            return partial(_total_variance, derivative, self.time_chunks)
        if key.family == LABELS:
            return partial(estimator.label_count, key.member)
        if key.family == LABEL_DENSITY:
            return partial(estimator.label_density, key.member)
        if key.family == EVENTS_OF_PARAMETER:
            return partial(_event_count, [estimator], key.member)
        assert key.family == EVENTS
        # The tallies of the parameters that share a base all repeat its events.
        one_of_each_scheme = [estimator for estimator in self.estimators if estimator.pair == 0]
        return partial(_event_count, one_of_each_scheme, key.member)

    def _response(self, quantity: Key, parameter: str) -> "_Response":
        derivative = quantity.with_aspect(Aspect.DERIVATIVE, parameter)
        midpoint_variance_error = None
        if self.is_difference and quantity.family == OBSERVED:
            estimator = self._estimator_of(derivative)
            midpoint_variance_error = estimator.variance_error(Series.MIDPOINT, quantity.member)
        return _Response(
            derivative=self[derivative],
            plus=self[quantity.with_aspect(Aspect.PLUS, parameter)],
            minus=self[quantity.with_aspect(Aspect.MINUS, parameter)],
            parameter_value=self.model.params[parameter],
            step=self.setup.steps.get(parameter),
            midpoint_variance_error=midpoint_variance_error,
        )


@dataclass(frozen=True, eq=False)
class _Response:
    """The three fields of an `Observed`, which need not have been computed yet."""

    derivative: Field
    plus: Field
    minus: Field
    parameter_value: float
    step: Step | None
    midpoint_variance_error: Callable[[], Floats] | None  # for an observable under a difference

    def observed(self, outputs: slice = ALL_OUTPUTS) -> Observed:
        midpoint_variance_error = None
        if self.midpoint_variance_error:
            midpoint_variance_error = partial(_at_outputs, self.midpoint_variance_error, outputs)
        return Observed(
            derivative=_estimate_in(self.derivative.at(outputs)),
            plus=_estimate_in(self.plus.at(outputs)),
            minus=_estimate_in(self.minus.at(outputs)),
            _parameter=self.parameter_value,
            _step=self.step,
            _midpoint_variance_error=midpoint_variance_error,
        )

    def value(self, outputs: slice = ALL_OUTPUTS) -> Estimate:
        return self.observed(outputs).value

    def relative(self, outputs: slice = ALL_OUTPUTS) -> Estimate:
        return self.observed(outputs).relative


def _at_outputs(by_time: Callable[[], Floats], outputs: slice) -> Floats:
    return by_time()[outputs]


def _estimate_in(field: Field) -> Estimate:
    assert field.estimate is not None
    return field.estimate


def _total_variance(derivative: Field, time_chunks: Sequence[slice]) -> Floats:
    """Sum one replica's variance over the sizes, without holding it for all times at once."""
    totals = [_estimate_in(derivative.at(outputs)).variance.sum(axis=1) for outputs in time_chunks]
    return np.concatenate(totals)


def _event_count(estimators: Sequence[Estimator], event: str) -> Ints:
    return np.asarray(np.sum([estimator.events[event] for estimator in estimators], axis=0))
