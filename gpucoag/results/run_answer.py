"""A run as the writers see it: its fields, and how they were computed."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from gpucoag.arrays import Ints
from gpucoag.errors import InputError
from gpucoag.fields.answer import Answer, Stored, with_budget
from gpucoag.results.excess import missed_by_name
from gpucoag.results.record import Record
from gpucoag.results.stored import store_record

_LEAST_SHOWN_SHARE = 5e-4  # of missed events; the JSON object has smaller ones too
_ENDINGS = {
    "precision": "The target precision was reached.",
    "time": "The time budget ended the run.",
    "interrupt": "The run was interrupted, and can be resumed.",
    "checkpoint": "This is a checkpoint of an unfinished run, which can be resumed.",
    "limit": "These are the replicas before the one that outgrew the limits, so they leave out the fastest growth.",
}


@dataclass(frozen=True, eq=False, kw_only=True)
class RunAnswer(Answer):
    record: Record

    @classmethod
    def of(cls, record: Record) -> "RunAnswer":
        return cls(store=record.store, budget=record.budget, record=record)

    @property
    def divisors(self) -> Mapping[str, Mapping[str, float]]:
        setup = self.record.job.setup
        if not setup.divisors:
            return {}
        return {setup.schemes[0].divisor_name: setup.divisors}

    @property
    def directions(self) -> Mapping[str, int]:
        return self.record.job.method.one_sided or {}

    @property
    def replica_ranges(self) -> tuple[range, ...]:
        return self.record.replica_ranges

    @property
    def keeps_densities(self) -> bool:
        return self.record.store.keeps_densities

    @cached_property
    def label_samples(self) -> Mapping[str, Mapping[str, Ints]]:
        by_parameter = {parameter: self.record.store.label_samples(parameter) for parameter in self.parameters}
        return {parameter: by_label for parameter, by_label in by_parameter.items() if by_label}

    @property
    def facts(self) -> dict[str, Any]:
        record = self.record
        facts = {
            "backend": record.backend,
            "seed": record.job.seed,
            "replicas": record.replicas,
            "batch": record.batch,
            "seconds": record.seconds,
            "ended_by": record.ended_by,
            "replica_ranges": [[numbers.start, numbers.stop] for numbers in record.replica_ranges],
            "method": record.job.method.name,
            "particles": self.model.particles,
            "acceptance": record.acceptance,
        }
        if self.model.is_weighted:
            facts["weighting"] = self.model.spec.weighting
            facts["simulated_particles"] = record.simulated_particles
        if self.model.has_exact_sizes:
            facts["exact_sizes"] = True
            facts["passes"] = self._passes
            facts["missed_events"] = missed_by_name(record)
        return facts

    @property
    def _passes(self) -> int:
        return max(schedule.steps for schedule in self.record.job.setup.forecast.schedules)

    @property
    def sizes_title(self) -> str:
        if not self.model.has_exact_sizes:
            return super().sizes_title
        shape = self.model.spec.shape
        title = f"{shape}s of exact sizes" if shape else "exact sizes"
        if self._passes:
            title += f", in {self._passes:,} passes" if self._passes > 1 else ", in 1 pass"
        return title

    @property
    def headline(self) -> list[str]:
        sentences = [self._settings()]
        if self.model.is_weighted:
            sentences.append(self._population())
        missed = max(missed_by_name(self.record).values()) if self.model.has_exact_sizes else 0
        if missed >= _LEAST_SHOWN_SHARE:
            sentences.append(f"The pilot's bounds cut off {missed:.2%} of a rate, which the error of time counts.")
        ending = self._ending()
        if ending:
            sentences.append(ending)
        return sentences

    def _settings(self) -> str:
        record = self.record
        extrapolated = "" if record.is_one_run else " extrapolated to ∞"
        return (
            f"Method {record.job.method.name}, N = {self.model.particles:,}{extrapolated}, L = {record.replicas:,}, "
            f"seed {record.job.seed}; {record.seconds:.3g} s on the {record.backend} backend."
        )

    def _population(self) -> str:
        counts = self.record.simulated_particles
        fewest = f"{counts.min():,.0f}"
        most = f"{counts.max():,.0f}"
        held = fewest if fewest == most else f"{fewest} to {most}"
        return f"With weighting {self.model.spec.weighting:g}, a replica held {held} simulated particles."

    def _ending(self) -> str | None:
        """Say what ended the run, unless it simply made all its replicas."""
        target = self.record.goal.target
        if self.record.ended_by == "replicas" and target:
            missed = " before the target precision was reached" if target.standard_error else ""
            return f"The budget of replicas ended the run{missed}."
        return _ENDINGS.get(self.record.ended_by)

    @property
    def caption(self) -> str:
        return f"N = {self.model.particles:,}, L = {self.replicas:,}"

    def stored(self) -> Stored:
        if not self.record.is_one_run:
            raise InputError("An extrapolation has two runs in it, so it can be saved as .csv only.")
        return with_budget(store_record(self.record), self.budget)
