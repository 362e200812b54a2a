"""What every study is given: its settings, and runs that are kept so that it can resume."""

import functools
import hashlib
import json
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from gpucoag.model.functions import sampled_values
from gpucoag.model.method import DIFFERENCES, Method, PerParameter, described
from gpucoag.model.model import Model
from gpucoag.planning.job import Job
from gpucoag.planning.steps import steps_for
from gpucoag.posing.copies import changed_model
from gpucoag.posing.description import describe
from gpucoag.posing.problem import problem_of
from gpucoag.results.finite_size import unwarned_of_finite_size
from gpucoag.results.record import Record
from gpucoag.results.result import Result
from gpucoag.running.jobs import make_job
from gpucoag.running.run import run, run_job
from gpucoag.running.settings import Compute, Output
from gpucoag.studies.samples import Sample, load_sample, save_sample, summarise

GROUPS = 10  # of replicas, for the jackknife
_LEAST_GROUP_SIZE = 2  # for a variance
_CHECKPOINT_SECONDS = 10
# A run's hash gives this many hexadecimal digits to its file's name, and the next ones to its seed.
_NAME_DIGITS = 16
_SEED_DIGITS = 13


class _RunIdentity(NamedTuple):
    stem: Path
    seed: int


@dataclass(kw_only=True)
class Workbench:
    """A study's settings, with methods that run the simulations or find them in the folder.

    Attributes:
        user_times: The output times, if the user gave some in place of the study's own.
        user_particle_counts: Likewise the values of N.
        total_steps: How many calls of `samples` or `result` the study will make. It sets this, for the progress.
    """

    folder: Path
    model: Model
    user_times: Sequence[float] | None
    user_particle_counts: Sequence[int]
    epsilon: PerParameter
    method_names: Sequence[str]
    is_paper_scale: bool
    seed: int
    compute: Compute
    progress: Callable[[float, float], None] | None
    total_steps: int = 1
    _finished_steps: int = field(default=0, init=False)

    @property
    def runs_folder(self) -> Path:
        return self.folder / "runs"

    def model_with(self, default_times: Sequence[float], particles: int) -> Model:
        return changed_model(self.model, times=self.user_times or default_times, particles=particles)

    def particle_counts(self, defaults: Sequence[int]) -> list[int]:
        return list(self.user_particle_counts or defaults)

    def method(self, name: str, epsilon: PerParameter = None) -> Method:
        if name in DIFFERENCES:
            return Method(name, epsilon=epsilon or self.epsilon)
        return Method(name)

    def methods(self, epsilon: PerParameter = None) -> list[Method]:
        return [self.method(name, epsilon) for name in self.method_names]

    def epsilon_for(self, model: Model) -> float:
        """Return the step of the central difference: the user's, or else the default for this model."""
        return steps_for(model, self.epsilon)[model.wrt[0]].epsilon

    def result(self, model: Model, method: Method, replicas: int) -> Result:
        """Make one whole run, or resume it from its file."""
        identity = self._identify(model, method, replicas)
        with unwarned_of_finite_size():
            result = run(
                problem_of(model),
                method,
                replicas=replicas,
                seed=identity.seed,
                compute=self.compute,
                out=Output(identity.stem.with_suffix(".nc"), resume=True, checkpoint_seconds=_CHECKPOINT_SECONDS),
                progress=functools.partial(self._report_progress, 0, 1),
            )
        self._finish_step()
        return result

    def samples(
        self, model: Model, methods: Sequence[Method], replicas: int, keeps_sizes: bool = False
    ) -> dict[str, Sample]:
        """Return a sample of about this many replicas under each method's name, from files if all of them exist."""
        group_size = max(_LEAST_GROUP_SIZE, round(replicas / GROUPS))
        identities = [self._identify(model, method, group_size) for method in methods]
        suffix = ".sizes.npz" if keeps_sizes else ".npz"
        paths = [identity.stem.with_suffix(suffix) for identity in identities]
        samples = [sample for sample in map(load_sample, paths) if sample is not None]
        if len(samples) < len(methods):
            seeds = [identity.seed for identity in identities]
            jobs = [make_job(model, method, seed) for method, seed in zip(methods, seeds, strict=True)]
            samples = [summarise(groups, keeps_sizes) for groups in self._run_in_turns(jobs, group_size)]
            for sample, path in zip(samples, paths, strict=True):
                save_sample(sample, path)
        self._finish_step()
        return {method.name: sample for method, sample in zip(methods, samples, strict=True)}

    def _run_in_turns(self, jobs: Sequence[Job], group_size: int) -> list[list[Record]]:
        """Return the records by job and group. The jobs take turns, so that a busy machine slows them alike."""
        records: list[list[Record]] = [[] for _ in jobs]
        share_of_turn = 1 / (GROUPS * len(jobs))
        for group in range(GROUPS):
            replicas = range(group * group_size, (group + 1) * group_size)
            for index, job in enumerate(jobs):
                finished_turns = group * len(jobs) + index
                progress = functools.partial(self._report_progress, finished_turns * share_of_turn, share_of_turn)
                records[index].append(run_job(job, replicas, self.compute, progress))
        return records

    def _identify(self, model: Model, method: Method, replicas: int) -> _RunIdentity:
        """Derive a file name and a seed that belong to this run alone."""
        identity = [describe(model), described(method), replicas, self.seed, *sampled_values(model)]
        text = json.dumps(identity, sort_keys=True)
        digest = hashlib.sha256(text.encode()).hexdigest()
        stem = self.runs_folder / f"{method.name}-{model.particles}-{digest[:_NAME_DIGITS]}"
        return _RunIdentity(stem, int(digest[_NAME_DIGITS : _NAME_DIGITS + _SEED_DIGITS], base=16))

    def _report_progress(self, earlier_share: float, share: float, done: float, total: float) -> None:
        """Pass on the progress of a run that makes up `share` of the current step, after `earlier_share` of it."""
        if self.progress:
            self.progress(self._finished_steps + earlier_share + share * done / total, self.total_steps)

    def _finish_step(self) -> None:
        self._finished_steps += 1
        if self.progress:
            self.progress(self._finished_steps, self.total_steps)
