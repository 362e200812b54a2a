"""What every study is given: its settings, and runs that are kept so that it can resume."""

import functools
import hashlib
import json
import secrets
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from gpucoag import checks, limits
from gpucoag.errors import warn
from gpucoag.model.functions import sampled_values
from gpucoag.model.method import DIFFERENCES, Method, PerParameter, described
from gpucoag.model.model import Model
from gpucoag.planning.job import Job
from gpucoag.planning.steps import steps_for
from gpucoag.posing.copies import changed_model
from gpucoag.posing.description import describe
from gpucoag.posing.problem import problem_of
from gpucoag.results.finite_size import unwarned_of_finite_size
from gpucoag.results.record import Record, merge_records
from gpucoag.results.result import Result
from gpucoag.running.bounds import warn_of_missed_events, with_tried_bounds
from gpucoag.running.deadline import Deadline
from gpucoag.running.jobs import make_job
from gpucoag.running.run import run, run_job
from gpucoag.running.settings import Compute, Output
from gpucoag.studies.measures import Measure
from gpucoag.studies.samples import Sample, load_sample, save_sample, summarise
from gpucoag.studies.times import default_times

GROUPS = 10  # of replicas, for the jackknife
_LEAST_GROUP_SIZE = 2  # for a variance
LEAST_REPLICAS = GROUPS * _LEAST_GROUP_SIZE
_CHECKPOINT_SECONDS = 10
# A run's hash gives this many hexadecimal digits to its file's name, and the next ones to its seed.
_NAME_DIGITS = 16
_SEED_DIGITS = 13


class _RunIdentity(NamedTuple):
    stem: Path
    seed: int


class StepChoice(NamedTuple):
    """One of the steps at which a study is made."""

    epsilon: PerParameter  # as the user gave it; None for the default
    text: str  # for titles and findings; empty if the study has only one step


@dataclass(kw_only=True)
class Workbench:
    """A study's settings, with methods that run the simulations or find them in the folder.

    Attributes:
        user_times: The output times, if the user gave some in place of the study's own.
        user_particle_counts: Likewise the values of N.
        user_replicas: Likewise L.
        user_epsilons: Likewise the steps, as they were typed.
        observable: The one that is measured; None for the density at all sizes.
        total_steps: How many calls of `samples` or `result` the study will make. It sets this, for the progress.
    """

    folder: Path
    model: Model
    user_times: Sequence[float] | None
    user_particle_counts: Sequence[int]
    user_replicas: int | None
    user_epsilons: Sequence[PerParameter]
    observable: str | None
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

    def times(self, paper_times: Sequence[float]) -> Sequence[float | str]:
        return self.user_times or default_times(self.model, paper_times)

    def model_with(self, times: Sequence[float | str], particles: int) -> Model:
        if self.user_replicas:
            most_particles = limits.MAX_PARTICLES if self.model.processes else particles
            most_replicas = limits.MAX_PARTICLES_TIMES_REPLICAS // most_particles
            checks.whole("The number of replicas L", self.user_replicas, 1, most_replicas)
        return changed_model(self.model, times=times, particles=particles)

    def measure(self, model: Model) -> Measure:
        return Measure(model, self.observable)

    def particle_counts(self, defaults: Sequence[int]) -> list[int]:
        return list(self.user_particle_counts or defaults)

    def replicas(self, default: int) -> int:
        return self.user_replicas or default

    def effort(self, default_work: int) -> str:
        """Say how many replicas each point has, given the study's own N × L."""
        if self.user_replicas:
            return f"L = {self.user_replicas:,}"
        return f"N × L = {default_work:,}"

    def step_choices(self, measure: Measure) -> list[StepChoice]:
        """Return the user's steps, or else the default one."""
        if len(self.user_epsilons) > 1:
            return [
                StepChoice(epsilon, measure.at_step(self.epsilon_for(measure.model, epsilon)))
                for epsilon in self.user_epsilons
            ]
        return [StepChoice(self.user_epsilons[0] if self.user_epsilons else None, "")]

    def method(self, name: str, epsilon: PerParameter) -> Method:
        if name in DIFFERENCES:
            return Method(name, epsilon=epsilon)
        return Method(name)

    def methods(self, epsilon: PerParameter) -> list[Method]:
        return [self.method(name, epsilon) for name in self.method_names]

    def epsilon_for(self, model: Model, epsilon: PerParameter) -> float:
        """Return a step in SI units. None stands for the default for this model."""
        return steps_for(model, epsilon)[model.wrt[0]].epsilon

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
        self, model: Model, methods: Sequence[Method], replicas: int, keeps_sizes: bool = False, is_timed: bool = False
    ) -> dict[str, Sample]:
        """Return a sample of about this many replicas under each method's name, from its file if that serves.

        With `is_timed`, files serve only if all were made together, on the backend that is asked for now.
        """
        group_size = max(_LEAST_GROUP_SIZE, round(replicas / GROUPS))
        identities = {method.name: self._identify(model, method, group_size) for method in methods}
        suffix = ".sizes.npz" if keeps_sizes else ".npz"
        paths = {name: identity.stem.with_suffix(suffix) for name, identity in identities.items()}
        samples = {}
        for name, path in paths.items():
            sample = load_sample(path)
            if sample is not None and (self.observable is None or self.observable in sample.observables.tolist()):
                samples[name] = sample
        if is_timed and not (len(samples) == len(methods) and self._are_timed_alike(list(samples.values()))):
            if any(not sample.session for sample in samples.values()):
                warn("Runs in this folder were timed by the wall clock. They are made again, and timed by the CPU's.")
            samples = {}

        missing = [method for method in methods if method.name not in samples]
        if missing:
            jobs = [self._job(model, method, identities[method.name].seed) for method in missing]
            session = secrets.token_hex()
            for method, groups in zip(missing, self._run_in_turns(jobs, group_size), strict=True):
                warn_of_missed_events(merge_records(groups))
                samples[method.name] = summarise(groups, keeps_sizes, session)
                save_sample(samples[method.name], paths[method.name])
        self._finish_step()
        return {method.name: samples[method.name] for method in methods}

    def _are_timed_alike(self, samples: Sequence[Sample]) -> bool:
        first = samples[0]
        if not first.session or self.compute.backend not in ("auto", first.backend):
            return False
        return all(sample.session == first.session for sample in samples)

    def _job(self, model: Model, method: Method, seed: int) -> Job:
        return with_tried_bounds(make_job(model, method, seed), self.compute, Deadline(None), None)

    def _run_in_turns(self, jobs: Sequence[Job], group_size: int) -> list[list[Record]]:
        """Return the records by job and group. The jobs take turns, so that all meet the same machine."""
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
