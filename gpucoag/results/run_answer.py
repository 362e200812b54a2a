"""A run's estimates as fields."""

import functools
import itertools
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gpucoag.errors import InputError
from gpucoag.fields.answer import Answer, Stored, with_budget
from gpucoag.fields.budget import Budget
from gpucoag.fields.composition import Composition, pick
from gpucoag.fields.estimate import Estimate
from gpucoag.fields.field import (
    COMPONENT_MASS,
    DENSITY,
    EVENTS,
    EVENTS_OF_PARAMETER,
    FRACTION_MAP,
    LABELS,
    SPREAD,
    TOTAL_VARIANCE,
    Aspect,
    Field,
    Key,
)
from gpucoag.planning.scheme import Part
from gpucoag.results.estimator import LABEL_COLUMNS
from gpucoag.results.record import Record
from gpucoag.results.sensitivity import Sensitivity
from gpucoag.results.stored import store_record

_PARTS = {
    Aspect.DERIVATIVE: Part.DIFFERENCE,
    Aspect.PLUS: Part.UPPER,
    Aspect.MINUS: Part.LOWER,
    Aspect.VALUE: Part.UPPER,
}
_ENDINGS = {
    "precision": "The target precision was reached.",
    "time": "The time budget ended the run.",
    "interrupt": "The run was interrupted, and can be resumed.",
    "checkpoint": "This is a checkpoint of an unfinished run, which can be resumed.",
    "limit": "These are the replicas before the one that outgrew the limits, so they leave out the fastest growth.",
}


@dataclass(frozen=True, eq=False)
class RunAnswer(Answer):
    record: Record

    @classmethod
    def of(cls, record: Record) -> "RunAnswer":
        model, setup = record.model, record.job.setup
        edges = model.observables.channels[record.channels.start : record.channels.stop + 1]
        divisors = {scheme.divisor_name: setup.divisors for scheme in setup.schemes if scheme.divisors}
        return cls(model, record.sizes, model.diameters(record.keys), edges, divisors, record.replica_ranges, record)

    def _fields(self) -> Iterator[Field]:
        record, has_sides = self.record, self.record.is_difference
        spreads = [(SPREAD, name) for name in self.model.observables.names]
        spreads *= record.is_one_run and not self.model.is_weighted
        aspects = [Aspect.DERIVATIVE, *[Aspect.PLUS, Aspect.MINUS] * has_sides, Aspect.RELATIVE]
        of_differences, of_values = (
            (spreads, self._quantities()[1:]) if has_sides else ([], self._quantities() + spreads)
        )
        for parameter in record.sensitivities:
            for aspect, (family, member) in itertools.product(aspects, self._quantities() + of_differences):
                yield self._field(Key(family, aspect, parameter, member), self._response)
            yield self._field(Key(TOTAL_VARIANCE, parameter=parameter), self._diagnostic)
            for family, members in ((LABELS, LABEL_COLUMNS), (EVENTS_OF_PARAMETER, record.events)):
                yield from (
                    self._field(Key(family, Aspect.VALUE, parameter, each), self._diagnostic) for each in members
                )
        yield from (self._field(Key(family, member=member), self._value) for family, member in of_values)
        yield from (
            self._field(Key(EVENTS, member=name), lambda key: record.events[key.member]) for name in record.events
        )

    def _value(self, key: Key) -> Estimate:
        if key.family == DENSITY:
            return self.record.density
        estimate: Estimate = _pick(self.record, key)
        return estimate

    def _response(self, key: Key) -> Estimate:
        sensitivity = self.record.sensitivities[key.parameter]
        estimate: Estimate = getattr(
            sensitivity if key.family == DENSITY else _pick(sensitivity, key), key.aspect.value
        )
        return estimate

    def _diagnostic(self, key: Key) -> np.ndarray:
        if key.family == TOTAL_VARIANCE:
            parts = (self._by_size(Key(DENSITY, Aspect.DERIVATIVE, key.parameter), each) for each in self.stretches)
            return np.concatenate([each.variance.sum(axis=1) for each in parts])
        return np.asarray(getattr(self.record.sensitivities[key.parameter], key.family.path[0])[key.member])

    def _field(self, key: Key, compute: Callable[[Key], Estimate | np.ndarray]) -> Field:
        field, is_large = super()._field(key, compute), key.family == DENSITY and key.aspect in _PARTS
        return replace(field, compute_at=functools.partial(self._by_size, key)) if is_large else field

    def _by_size(self, key: Key, outputs: slice) -> Estimate:
        index = list(self.record.sensitivities).index(key.parameter) if key.parameter else 0
        return self.record.estimators[index].by_size(_PARTS[key.aspect], outputs)

    @property
    def facts(self) -> dict[str, Any]:
        record = self.record
        weights = {"weighting": self.model.spec.weighting, "simulated_particles": record.simulated_particles}
        return {
            "backend": record.backend,
            "seed": record.job.seed,
            "replicas": record.replicas,
            "batch": record.batch,
            "seconds": record.seconds,
            "ended_by": record.ended_by,
            "replica_ranges": [[each.start, each.stop] for each in record.replica_ranges],
            "method": record.job.method.name,
            "particles": self.model.particles,
            "acceptance": record.acceptance,
        } | (weights if self.model.is_weighted else {})

    @property
    def budget(self) -> Budget | None:
        return self.record.budget

    @property
    def directions(self) -> Mapping[str, int]:
        return self.record.job.method.one_sided or {}

    @property
    def ending(self) -> str | None:
        """What ended the run, unless it simply made all its replicas."""
        record, target = self.record, self.record.goal.target
        if record.ended_by == "replicas" and target:
            missed = " before the target precision was reached" if target.standard_error else ""
            return f"The budget of replicas ended the run{missed}."
        return _ENDINGS.get(record.ended_by)

    @property
    def headline(self) -> list[str]:
        record, extrapolated = self.record, "" if self.record.is_one_run else " extrapolated to ∞"
        settings = (
            f"Method {record.job.method.name}, N = {self.model.particles:,}{extrapolated}, L = {record.replicas:,}, "
            f"seed {record.job.seed}; {record.seconds:.3g} s on the {record.backend} backend."
        )
        return [settings, *filter(None, [self._population, self.ending])]

    @property
    def _population(self) -> str | None:
        if not self.model.is_weighted:
            return None
        counts = self.record.simulated_particles
        held = " to ".join(dict.fromkeys(f"{each:,.0f}" for each in (counts.min(), counts.max())))
        return f"With weighting {self.model.spec.weighting:g}, a replica held {held} simulated particles."

    @property
    def caption(self) -> str:
        return f"N = {self.model.particles:,}, L = {self.replicas:,}"

    def stored(self) -> Stored:
        if not self.record.is_one_run:
            raise InputError("An extrapolation has two runs in it, so it can be saved as .csv only.")
        return with_budget(store_record(self.record), self.budget)


def _pick(owner: Record | Sensitivity, key: Key) -> Any:
    if key.family in (COMPONENT_MASS, FRACTION_MAP):
        composition: Composition[Any] | None = owner.composition
        return pick(composition, key)
    if key.member:
        return (owner.spreads if key.family == SPREAD else owner.observables)[key.member]
    assert owner.spectrum
    return owner.spectrum.of(key.family)
