"""What a run returns."""

import itertools
import os
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from gpucoag.arrays import Floats, Ints
from gpucoag.errors import InputError, shorten, unknown_name
from gpucoag.model.method import DIFFERENCES, Method
from gpucoag.model.problem import Problem
from gpucoag.model.target import Target
from gpucoag.planning.job import Job
from gpucoag.planning.majorant import Majorant
from gpucoag.results.estimate import Estimate
from gpucoag.results.sensitivity import UPPER, Estimator, Sensitivity
from gpucoag.results.tally import Event, Tally

if TYPE_CHECKING:
    import xarray


@dataclass(frozen=True)
class Goal:
    """What a run was asked for, so that it can be resumed."""

    replicas: int
    target: Target | None = None
    next_check: int = 0  # the count of replicas at which the precision is next looked at


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """Estimates by time and size, from `run`, `load` or `merge`.

    Attributes:
        replica_ranges: The numbers of the replicas, which with the seed fix their random streams.
        backend: The one that ran; several are joined by "+".
        seconds: Wall time of simulating and tallying, without planning and compiling.
        ended_by: "replicas", "precision" or "time"; "interrupt" or "checkpoint" if unfinished.
    """

    _job: Job
    _tallies: tuple[Tally, ...]  # by parameter
    _goal: Goal
    replica_ranges: tuple[range, ...]
    backend: str
    seconds: float
    ended_by: str

    @property
    def problem(self) -> Problem:
        return self._job.problem

    @property
    def method(self) -> Method:
        """With the ε or weight that was used for each parameter."""
        return self._job.method

    @property
    def seed(self) -> int:
        return self._job.seed

    @property
    def replicas(self) -> int:
        return self._tallies[0].replicas

    @property
    def times(self) -> Floats:
        return np.array(self.problem.times)

    @cached_property
    def sizes(self) -> Ints:
        """Every size that was seen, in ascending order."""
        return np.unique(np.concatenate([tally.by_size.sizes for tally in self._tallies]))

    @cached_property
    def _estimators(self) -> list[Estimator]:
        steps = list(self._job.steps.values()) or [1.0]
        return [Estimator(self._job, tally, self.sizes, step) for tally, step in zip(self._tallies, steps, strict=True)]

    @cached_property
    def sensitivities(self) -> dict[str, Sensitivity]:
        """By parameter. Empty for a plain run."""
        return {name: Sensitivity(self._estimators[i], name) for i, name in enumerate(self._job.parameters)}

    @cached_property
    def density(self) -> Estimate:
        """μ_t(x) of a plain or tangent run."""
        return self._at_lambda().by_size(UPPER)

    @cached_property
    def observables(self) -> dict[str, Estimate]:
        """The moments and the problem's observables of a plain or tangent run, by time."""
        return self._at_lambda().observables(UPPER)

    def _at_lambda(self) -> Estimator:
        if self.method.name in DIFFERENCES:
            raise InputError("A central difference runs no system at λ itself. See a sensitivity's plus and minus.")
        return self._estimators[0]

    @cached_property
    def events(self) -> dict[str, Ints]:
        """The count of each kind of event and rejection up to each time, over all replicas and parameters."""
        processes = [estimator.events() for estimator in self._estimators[: len(self._job.plans)]]
        return {name: np.sum([events[name] for events in processes], axis=0) for name in processes[0]}

    @property
    def acceptance(self) -> float:
        """The share of attempts that changed the state; NaN if there were none."""
        counts = [int(by_time[-1]) for by_time in self.events.values()]
        return sum(counts[: Event.REJECTED_SAME]) / sum(counts) if sum(counts) else np.nan

    def majorant(self, parameter: str | None = None) -> Majorant:
        """K̂ as a function of two arrays of sizes. Each central difference has its own."""
        if parameter is not None and parameter not in self.sensitivities:
            raise unknown_name("parameter", parameter, self.sensitivities)
        own = parameter is not None and self.method.name in DIFFERENCES
        return self._job.majorants[list(self.sensitivities).index(str(parameter)) if own else 0]

    # Storage builds on this class, so these two conveniences import it only when called.
    def to_xarray(self) -> "xarray.Dataset":
        """The estimates, with named dimensions."""
        import xarray

        from gpucoag.storage.variables import attributes, estimates

        return xarray.Dataset(estimates(self), attrs=attributes(self))

    def save(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write NetCDF (.nc), which `load` reads back whole, or a table (.csv)."""
        from gpucoag.storage.files import ResultFile

        ResultFile(path, overwrite).write(self)

    def __repr__(self) -> str:
        return f"<Result of {self.problem!r}: {self.method.name}, {self.replicas:,} replicas, seed {self.seed}>"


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


def merge(results: Iterable[Result]) -> Result:
    """Join runs of one problem, method and seed over different replicas, as if they had been one run."""
    parts = sorted(results, key=lambda result: result.replica_ranges[0].start)
    if not parts:
        raise InputError("There are no results to merge.")
    for one, other in itertools.pairwise(parts):
        require_same(one._job.describe(), other._job.describe(), "The results differ in")
        if one._job.majorants != other._job.majorants:
            raise InputError("The results differ in their majorants; make them with one version of gpucoag.")
        if (one._tallies[0].kept is None) != (other._tallies[0].kept is None):
            raise InputError("The results differ in whether they kept each replica's values.")
    ranges = [each for part in parts for each in part.replica_ranges]
    joined = join_ranges(ranges)
    tallies = [Tally.combine(group) for group in zip(*(part._tallies for part in parts), strict=True)]
    if tallies[0].kept is not None:  # one part may fill another's gap
        order = np.argsort(np.concatenate([np.array(each) for each in ranges]))
        tallies = [replace(tally, kept=np.asarray(tally.kept)[order]) for tally in tallies]
    backend, seconds = join_backends(part.backend for part in parts), sum(part.seconds for part in parts)
    return Result(parts[0]._job, tuple(tallies), Goal(tallies[0].replicas), joined, backend, seconds, "replicas")
