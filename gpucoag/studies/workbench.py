"""What every study is given: its settings, and runs that are kept so that it can resume."""

import functools
import hashlib
import json
import zipfile
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from gpucoag.arrays import Floats, Ints
from gpucoag.errors import InputError
from gpucoag.model.method import DIFFERENCES, Method, PerParameter, described
from gpucoag.model.model import Model
from gpucoag.output import atomic
from gpucoag.planning.steps import steps_for
from gpucoag.posing.copies import changed_model
from gpucoag.posing.description import describe
from gpucoag.posing.problem import problem_of
from gpucoag.reference.comparison import reference_derivatives, reference_difference
from gpucoag.results.finite_size import unwarned_of_finite_size
from gpucoag.results.record import Record, merge_records
from gpucoag.results.result import Result
from gpucoag.running.jobs import make_job
from gpucoag.running.run import run, run_job
from gpucoag.running.settings import Compute, Output

if TYPE_CHECKING:
    from matplotlib.figure import Figure

GROUPS = 10
Row = dict[str, Any]


class Report(NamedTuple):
    rows: list[Row]
    findings: list[Row]
    figure: "Figure"


def finding(quantity: str, method: str, at: str, value: float, error: float) -> Row:
    return {
        "quantity": quantity,
        "method": method,
        "at": at,
        "value": float(value),
        "standard_error": float(error),
    }


class Sample(NamedTuple):
    """One method's derivative, from GROUPS independent groups of replicas."""

    replicas: Ints  # in all
    total_variance: Floats  # by group and time
    seconds: Floats  # per replica, by group
    sizes: Ints  # or the keys of a grid's classes
    mean: Floats  # by group, time and size; kept on request
    standard_error: Floats  # by time and size


@dataclass
class Workbench:
    folder: Path
    model: Model
    times: Sequence[float] | None  # the user's, in place of the study's own
    counts: Sequence[int]  # likewise of particles
    epsilon: PerParameter
    methods: Sequence[str]
    is_paper_scale: bool
    seed: int
    compute: Compute
    progress: Callable[[float, float], None] | None
    steps: int = 1  # calls of `sample` or `result` that the study will make
    _done: int = field(default=0, init=False)

    def problem(self, times: Sequence[float], particles: int) -> Model:
        """With the user's times in place of these, if there are any."""
        return changed_model(self.model, times=self.times or times, particles=particles)

    def particles(self, defaults: Sequence[int]) -> list[int]:
        return list(self.counts or defaults)

    def method(self, name: str, epsilon: PerParameter = None) -> Method:
        return Method(name, epsilon=epsilon or self.epsilon) if name in DIFFERENCES else Method(name)

    def step(self, problem: Model) -> float:
        return steps_for(problem, self.epsilon)[problem.wrt[0]].epsilon

    def reference(
        self, problem: Model, epsilon: float | None, seen: Ints, finite: bool = False
    ) -> tuple[str, Ints, Floats]:
        """The source, keys and values of the reference, over these keys and all that the solver could reach."""
        if problem.spec.grid:
            keys = np.union1d(seen, problem.reach().classes(np.inf).keys[1:])
        else:
            keys = np.union1d(seen, int(np.gcd.reduce(problem.start.keys)) * np.arange(1, 2**16 + 1))
        name = problem.wrt[0]
        source, values, _ = (
            reference_difference(problem, name, steps_for(problem, epsilon)[name], keys, finite)
            if epsilon
            else reference_derivatives(problem, keys)[name]
        )
        if np.isnan(values).any():
            raise InputError(
                "This study needs a mean-field solution, and none reaches the last time. Give earlier --times."
            )
        return source, keys, values

    def _identify(self, problem: Model, method: Method, replicas: int) -> tuple[Path, int]:
        """A file name and a seed that belong to this run alone."""
        text = json.dumps([describe(problem), described(method), replicas, self.seed], sort_keys=True)
        digest = hashlib.sha256(text.encode()).hexdigest()
        return self.folder / "runs" / f"{method.name}-{problem.particles}-{digest[:16]}", int(digest[16:29], 16)

    def _report(self, before: float, share: float, done: float, total: float) -> None:
        if self.progress:
            self.progress(self._done + before + share * done / total, self.steps)

    def _finish_step(self) -> None:
        self._done += 1
        self._report(0, 0, 0, 1)

    def result(self, problem: Model, method: Method, replicas: int) -> Result:
        stem, seed = self._identify(problem, method, replicas)
        out = Output(stem.with_suffix(".nc"), resume=True, checkpoint_seconds=10)
        progress = functools.partial(self._report, 0, 1)
        with unwarned_of_finite_size():
            result = run(
                problem_of(problem),
                method,
                replicas=replicas,
                seed=seed,
                compute=self.compute,
                out=out,
                progress=progress,
            )
        self._finish_step()
        return result

    def sample(self, problem: Model, methods: Sequence[Method], replicas: int, by_size: bool = False) -> list[Sample]:
        """The methods take turns group by group, so that a noisy machine slows them alike."""
        each = max(2, round(replicas / GROUPS))
        stems, seeds = zip(*(self._identify(problem, method, each) for method in methods), strict=True)
        paths = [stem.with_suffix(".sizes.npz" if by_size else ".npz") for stem in stems]
        try:
            samples = [_read(path) for path in paths]
        except (OSError, ValueError, TypeError, EOFError, zipfile.BadZipFile):  # not run yet, or damaged
            jobs = [make_job(problem, method, seed) for method, seed in zip(methods, seeds, strict=True)]
            results: list[list[Record]] = [[] for _ in jobs]
            share = 1 / (GROUPS * len(jobs))
            for turn in range(GROUPS * len(jobs)):
                group, index = divmod(turn, len(jobs))
                progress = functools.partial(self._report, turn * share, share)
                results[index].append(
                    run_job(jobs[index], range(group * each, (group + 1) * each), self.compute, progress)
                )
            samples = [_summarise(groups, by_size) for groups in results]
            for path, sample in zip(paths, samples, strict=True):
                with atomic.replacing(path) as staged:
                    np.savez_compressed(staged, **sample._asdict())
        self._finish_step()
        return samples


def _read(path: Path) -> Sample:
    with path.open("rb") as file:
        return Sample(**np.load(file))


def _summarise(groups: list[Record], by_size: bool) -> Sample:
    whole, name = merge_records(groups), groups[0].model.wrt[0]
    kept = len(whole.keys) * by_size
    mean = np.zeros((len(groups), len(whole.model.times), kept))
    for table, group in zip(mean, groups if by_size else [], strict=False):
        table[:, np.searchsorted(whole.keys, group.keys)] = group.sensitivities[name].derivative.mean
    return Sample(
        np.array(whole.replicas),
        np.array([group.sensitivities[name].total_variance for group in groups]),
        np.array([group.seconds / group.replicas for group in groups]),
        whole.keys[:kept],
        mean,
        whole.sensitivities[name].derivative.standard_error[:, :kept],
    )
