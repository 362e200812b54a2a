"""All that is known of a run: its job, its tallies, and the estimates that follow from them."""

import itertools
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from gpucoag.arrays import Floats, Ints
from gpucoag.errors import InputError, shorten
from gpucoag.fields.budget import Budget
from gpucoag.fields.composition import Composition, joined
from gpucoag.fields.estimate import Estimate
from gpucoag.fields.spectrum import Spectrum, occupied_channels
from gpucoag.model.model import Model
from gpucoag.model.target import Target
from gpucoag.planning.job import Job
from gpucoag.planning.scheme import Part
from gpucoag.results.estimator import Estimator
from gpucoag.results.sensitivity import Sensitivity
from gpucoag.results.tally import Tally


@dataclass(frozen=True)
class Goal:
    """What a run was asked for, so that it can be resumed."""

    replicas: int
    target: Target | None = None
    next_check: int = 0  # the count of replicas at which the precision is next looked at


@dataclass(frozen=True, eq=False)
class Record:
    job: Job
    tallies: tuple[Tally, ...]  # by parameter
    goal: Goal
    replica_ranges: tuple[range, ...]
    backend: str
    seconds: float
    ended_by: str
    budget: Budget | None = field(default=None, kw_only=True)
    batch: int | None = field(default=None, kw_only=True)  # the largest; unknown in files of earlier versions
    is_one_run = True  # and not an extrapolation

    @property
    def model(self) -> Model:
        return self.job.model

    @property
    def replicas(self) -> int:
        return self.tallies[0].replicas

    @property
    def is_difference(self) -> bool:
        return self.job.setup.schemes[0].has_sides

    @property
    def keeps_replicas(self) -> bool:
        return self.tallies[0].kept is not None

    @cached_property
    def keys(self) -> Ints:
        return np.unique(np.concatenate([tally.by_size.size_keys for tally in self.tallies]))

    @cached_property
    def sizes(self) -> np.ndarray:
        return self.model.space.sizes(self.keys)

    @cached_property
    def channels(self) -> slice:
        columns = self.model.observables.number_columns
        return occupied_channels(
            np.any([each.value_squares[..., columns] != 0 for each in self.tallies], axis=(0, 1, 2))
        )

    @cached_property
    def estimators(self) -> list[Estimator]:
        steps = list(self.job.setup.divisors.values()) or [1.0]
        return [
            Estimator(self.job.setup, tally, self.keys, self.channels, step)
            for tally, step in zip(self.tallies, steps, strict=True)
        ]

    @cached_property
    def sensitivities(self) -> dict[str, Sensitivity]:
        return {name: Sensitivity(self.estimators[i], name) for i, name in enumerate(self.job.setup.divisors)}

    @cached_property
    def density(self) -> Estimate:
        return self._at_lambda().by_size(Part.UPPER)

    @cached_property
    def observables(self) -> dict[str, Estimate]:
        for first in list(self.sensitivities.values())[: self.is_difference]:
            return {name: each.value for name, each in first.observables.items()}
        return self._at_lambda().observables(Part.UPPER)

    @cached_property
    def spreads(self) -> dict[str, Estimate]:
        return self._at_lambda().spreads(Part.UPPER)

    @cached_property
    def spectrum(self) -> Spectrum[Estimate] | None:
        for first in list(self.sensitivities.values())[: self.is_difference]:
            own = first.spectrum
            return Spectrum(own.edges, own.number.value, own.volume.value) if own else None
        return self._at_lambda().spectrum(Part.UPPER)

    @cached_property
    def composition(self) -> Composition[Estimate] | None:
        for first in list(self.sensitivities.values())[: self.is_difference]:
            return joined([first.composition], lambda each: each.value) if first.composition else None
        return self._at_lambda().composition(Part.UPPER)

    def _at_lambda(self) -> Estimator:
        if self.is_difference:
            raise InputError("A central difference runs no system at λ itself. See a sensitivity's plus and minus.")
        return self.estimators[0]

    @cached_property
    def events(self) -> dict[str, Ints]:
        processes = [estimator.events() for estimator in self.estimators[: len(self.job.setup.schemes)]]
        return {name: sum((events[name] for events in processes[1:]), first) for name, first in processes[0].items()}

    @property
    def simulated_particles(self) -> Floats:
        """In one system of a replica, on average, by time."""
        own = self.estimators[0]
        labels = own.labels()
        return np.asarray(own.scheme.parts(labels["shared"], labels["plus"], labels["minus"])[Part.UPPER])

    @property
    def accepted(self) -> int:
        return sum(int(by_time[-1]) for name, by_time in self.events.items() if not name.startswith("rejected"))

    @property
    def acceptance(self) -> float:
        attempts = sum(int(by_time[-1]) for by_time in self.events.values())
        return self.accepted / attempts if attempts else np.nan


def require_same(first: dict[str, Any], second: dict[str, Any], complaint: str) -> None:
    """Name the first difference between two descriptions."""
    for key in first | second:
        one, other = first.get(key), second.get(key)
        if isinstance(one, dict) and isinstance(other, dict):
            require_same(one, other, complaint if key in ("problem", "method") else f"{complaint} {key}")
        elif one != other:
            what = {"name": "method", "particles": "N (particles)"}.get(key, key)
            raise InputError(f"{complaint} {what}: {shorten(one)} against {shorten(other)}.")


def join_ranges(ranges: Iterable[range]) -> tuple[range, ...]:
    joined: list[range] = []
    for part in sorted(filter(None, ranges), key=lambda part: part.start):
        if joined and part.start < joined[-1].stop:
            last = min(part.stop, joined[-1].stop) - 1
            raise InputError(f"The results overlap: replicas {part.start} to {last} would count twice.")
        joined.append(range(joined.pop().start, part.stop) if joined and joined[-1].stop == part.start else part)
    return tuple(joined)


def join_backends(names: Iterable[str]) -> str:
    return "+".join(sorted({part for name in names for part in name.split("+") if part}))


def largest_batch(batches: Iterable[int | None]) -> int | None:
    return max((batch for batch in batches if batch), default=None)


def merge_records(records: Iterable[Record]) -> Record:
    parts = sorted(records, key=lambda record: record.replica_ranges[0].start)
    if not parts:
        raise InputError("There are no results to merge.")
    if not all(part.is_one_run for part in parts):
        raise InputError("An extrapolation cannot be merged.")
    for one, other in itertools.pairwise(parts):
        # Another machine's solver gives the same courses but for their last digits.
        first, second = ({**each.job.describe(), "courses": None} for each in (one, other))
        require_same(first, second, "The results differ in")
        if one.job.setup.majorants != other.job.setup.majorants:
            raise InputError("The results differ in their majorants; make them with one version of gpucoag.")
        if one.keeps_replicas != other.keeps_replicas:
            raise InputError("The results differ in whether they kept each replica's values.")
    ranges = [each for part in parts for each in part.replica_ranges]
    joined = join_ranges(ranges)
    tallies = [Tally.combine(group) for group in zip(*(part.tallies for part in parts), strict=True)]
    if parts[0].keeps_replicas:  # one part may fill another's gap
        order = np.argsort(np.concatenate([np.array(each) for each in ranges]))
        tallies = [replace(tally, kept=np.asarray(tally.kept)[order]) for tally in tallies]
    backend, seconds = join_backends(part.backend for part in parts), sum(part.seconds for part in parts)
    goal = Goal(tallies[0].replicas)
    batch = largest_batch(part.batch for part in parts)
    return Record(parts[0].job, tuple(tallies), goal, joined, backend, seconds, "replicas", batch=batch)
