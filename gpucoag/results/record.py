"""All that is known of a run: its job, its tallies and its history. Records of one job can be merged."""

import copy
import itertools
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from gpucoag.arrays import Floats, Ints
from gpucoag.errors import InputError, shorten
from gpucoag.fields.budget import Budget
from gpucoag.fields.columns import channel_edges, occupied_channels
from gpucoag.fields.field import ALL_OUTPUTS, EVENTS, Key
from gpucoag.model.functions import require_same_functions
from gpucoag.model.model import Model
from gpucoag.model.target import Target
from gpucoag.planning.job import Job
from gpucoag.planning.scheme import Part
from gpucoag.results.estimator import Estimator
from gpucoag.results.joint_sums import JointSums
from gpucoag.results.kept_counts import Keep
from gpucoag.results.run_fields import RunFields
from gpucoag.results.tally import Tally

# What users call the keys of a job's description, where that is another word.
_SPOKEN_KEYS = {"name": "method", "particles": "N (particles)", "schedules": "their passes and tolerance"}


@dataclass(frozen=True)
class Goal:
    """What a run was asked for, so that it can be resumed."""

    replicas: int
    target: Target | None = None
    next_check: int = 0  # the count of replicas at which the precision is next looked at


@dataclass(frozen=True, eq=False)
class Record:
    """A run's exact sums, and what is needed to read, save or resume them.

    Attributes:
        tallies: One for each parameter, or a single one for a plain run.
        seconds: The wall time of simulating and tallying.
        budget: Its errors, if they have been measured.
        batch: The most replicas in one batch; None if the run's file does not say.
        joint_sums: The sums for covariances; None if they would be too many, or an older version made any replicas.
        busy_seconds: The CPU time or device time of simulating, summed over all threads, devices and workers. It is
            not saved, and is None for a run that was loaded, resumed or merged.
    """

    job: Job
    tallies: tuple[Tally, ...]
    goal: Goal
    replica_ranges: tuple[range, ...]
    backend: str
    seconds: float
    ended_by: str
    budget: Budget | None = field(default=None, kw_only=True)
    batch: int | None = field(default=None, kw_only=True)
    joint_sums: JointSums | None = field(default=None, kw_only=True)
    busy_seconds: float | None = field(default=None, kw_only=True)

    is_one_run: ClassVar[bool] = True  # and not an extrapolation

    @property
    def model(self) -> Model:
        return self.job.model

    @property
    def replicas(self) -> int:
        return self.tallies[0].replicas

    @property
    def keep(self) -> Keep:
        """What it has of each replica."""
        return self.tallies[0].keep

    @cached_property
    def keys(self) -> Ints:
        """The key of every size that was seen, in ascending order."""
        return np.unique(np.concatenate([tally.by_size.size_keys for tally in self.tallies]))

    @cached_property
    def estimators(self) -> list[Estimator]:
        """The estimator of each tally."""
        setup = self.job.setup
        divisors = list(setup.divisors.values()) or [1.0]
        return [
            Estimator(setup, tally, self.keys, divisor, index)
            for index, (tally, divisor) in enumerate(zip(self.tallies, divisors, strict=True))
        ]

    @cached_property
    def store(self) -> RunFields:
        """The run's fields. Every view of this record reads the same ones."""
        model = self.model
        channels = self._occupied_channels()
        return RunFields(
            model=model,
            sizes=model.space.sizes(self.keys),
            diameters=model.diameters(self.keys),
            edges=channel_edges(model.observables, channels),
            setup=self.job.setup,
            estimators=self.estimators,
            channels=channels,
            is_one_run=self.is_one_run,
        )

    def _occupied_channels(self) -> slice:
        columns = self.model.observables.layout.number_spectrum
        is_seen = []
        for tally in self.tallies:
            for squares in tally.value_squares.blocks_of(ALL_OUTPUTS, slice(None), columns):
                is_seen.append((squares != 0).any(axis=(0, 1)))
        return occupied_channels(np.any(is_seen, axis=0))

    def with_budget(self, budget: Budget) -> "Record":
        """Return a copy that has these errors, and shares the estimates that are already computed."""
        record = copy.copy(self)
        object.__setattr__(record, "budget", budget)
        return record

    @cached_property
    def events(self) -> dict[str, Ints]:
        """The count of each kind of event and rejection up to each time, over all replicas and parameters."""
        return {event: self.store[Key(EVENTS, member=event)].values for event in self.store.event_names}

    @property
    def attempts(self) -> int:
        return sum(int(counts[-1]) for counts in self.events.values())

    @property
    def accepted(self) -> int:
        return sum(int(counts[-1]) for event, counts in self.events.items() if not event.startswith("rejected"))

    @property
    def acceptance(self) -> float:
        """The share of attempts that were accepted; NaN if there were none."""
        return self.accepted / self.attempts if self.attempts else np.nan

    @property
    def simulated_particles(self) -> Floats:
        """How many particles one system of a replica holds on average, by time."""
        estimator = self.estimators[0]
        shared = estimator.label_count("shared")
        plus = estimator.label_count("plus")
        minus = estimator.label_count("minus")
        return np.asarray(estimator.scheme.parts(shared, plus, minus)[Part.UPPER])


def require_same(first: dict[str, Any], second: dict[str, Any], complaint: str) -> None:
    """Raise an `InputError` that names the first difference between two descriptions, if there is one."""
    for key in first | second:
        one = first.get(key)
        other = second.get(key)
        if isinstance(one, dict) and isinstance(other, dict):
            is_section = key in ("problem", "method")  # whose keys speak for themselves
            require_same(one, other, complaint if is_section else f"{complaint} {key}")
        elif one != other:
            raise InputError(f"{complaint} {_SPOKEN_KEYS.get(key, key)}: {shorten(one)} against {shorten(other)}.")


def join_ranges(ranges: Iterable[range]) -> tuple[range, ...]:
    """Sort ranges of replicas, and join those that touch. They must not overlap."""
    nonempty = [numbers for numbers in ranges if len(numbers)]
    joined: list[range] = []
    for numbers in sorted(nonempty, key=lambda numbers: numbers.start):
        if not joined or numbers.start > joined[-1].stop:
            joined.append(numbers)
        elif numbers.start == joined[-1].stop:
            joined[-1] = range(joined[-1].start, numbers.stop)
        else:
            last = min(numbers.stop, joined[-1].stop) - 1
            raise InputError(f"The results overlap: replicas {numbers.start} to {last} would count twice.")
    return tuple(joined)


def join_backends(names: Iterable[str]) -> str:
    """Join the names of backends by "+", each once. A name may itself be joined already, or be empty."""
    backends: set[str] = set()
    for name in names:
        backends.update(name.split("+"))
    backends.discard("")
    return "+".join(sorted(backends))


def largest_batch(batches: Iterable[int | None]) -> int | None:
    return max((batch for batch in batches if batch), default=None)


def merge_records(records: Iterable[Record]) -> Record:
    """Join the records of one job over different replicas, as if they had been one run."""
    parts = sorted(records, key=lambda record: record.replica_ranges[0].start)
    _require_mergeable(parts)
    ranges = [numbers for part in parts for numbers in part.replica_ranges]
    joined_ranges = join_ranges(ranges)
    tallies_by_parameter = zip(*(part.tallies for part in parts), strict=True)
    tallies = [Tally.combine(same_parameter) for same_parameter in tallies_by_parameter]
    if parts[0].keep:
        # One part may fill another's gap, so the kept values need sorting.
        order = np.argsort(np.concatenate([np.array(numbers) for numbers in ranges]))
        tallies = [tally.reordered(order) for tally in tallies]
    return Record(
        job=parts[0].job,
        tallies=tuple(tallies),
        goal=Goal(tallies[0].replicas),
        replica_ranges=joined_ranges,
        backend=join_backends(part.backend for part in parts),
        seconds=sum(part.seconds for part in parts),
        ended_by="replicas",
        batch=largest_batch(part.batch for part in parts),
        joint_sums=JointSums.combine([part.joint_sums for part in parts]),
    )


def _require_mergeable(records: Sequence[Record]) -> None:
    if not records:
        raise InputError("There are no results to merge.")
    if not all(record.is_one_run for record in records):
        raise InputError("An extrapolation cannot be merged.")
    for one, other in itertools.pairwise(records):
        require_same(_what_must_agree(one.job), _what_must_agree(other.job), "The results differ in")
        require_same_functions(one.model, other.model, "The results differ in")
        # With exact sizes a run may have raised its pilot's bounds, and the tallies say what any bound has cut off.
        if one.job.setup.majorants != other.job.setup.majorants and not one.model.has_exact_sizes:
            raise InputError("The results differ in their majorants; make them with one version of gpucoag.")
        if one.keep != other.keep:
            kept = "values" if Keep.NOTHING in (one.keep, other.keep) else "densities"
            raise InputError(f"The results differ in whether they kept each replica's {kept}.")


def _what_must_agree(job: Job) -> dict[str, Any]:
    """Describe a job but for what its solver or its pilot foresaw, whose last digits differ between machines."""
    description = job.describe() | {"courses": None}
    if not job.model.has_exact_sizes:
        return description
    forecast = job.setup.forecast
    return description | {
        "mover_bounds": None,
        "rescaling": forecast.rescaling.levels_at(job.model.times).tolist(),  # which the counts by size are read by
        "schedules": [(schedule.steps, schedule.tolerance) for schedule in forecast.schedules],
    }
