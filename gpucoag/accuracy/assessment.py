"""All errors of one answer: the companion runs and the solves, and then one estimator for each kind."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gpucoag.accuracy.allowance import Allowance
from gpucoag.accuracy.coarse_solver import CoarseSolver
from gpucoag.accuracy.estimators.grid import grid_bias
from gpucoag.accuracy.estimators.noise import noise_error
from gpucoag.accuracy.estimators.particles import particle_error, tail_bias
from gpucoag.accuracy.estimators.residual import residual_of
from gpucoag.accuracy.estimators.step import step_bias
from gpucoag.accuracy.estimators.time import time_bias
from gpucoag.accuracy.findings import Findings, run_companions, with_finite_grid_error
from gpucoag.accuracy.labelled import Labelled
from gpucoag.accuracy.refinement import Refinement, refine
from gpucoag.accuracy.richardson import GRIDS_FOR_UNCERTAINTY
from gpucoag.accuracy.scales import scales_of
from gpucoag.accuracy.subject import Subject
from gpucoag.arrays import Flags, Floats
from gpucoag.fields.budget import ERROR_KINDS, Budget
from gpucoag.fields.unmeasured import reasons_by_kind
from gpucoag.model import capabilities
from gpucoag.model.capabilities import Task
from gpucoag.results.result import Result
from gpucoag.running.settings import Compute
from gpucoag.solving.solution import Solution

_LEAST_NOTED_SHARE = 0.002  # a smaller relative error needs no explaining
_ROUNDING = 1e-10  # relative; solves keep a conserved mass to about 1e-13
_NEGLIGIBLE_NODE = 0.01  # a node's effect, as a share of that of its curve's strongest node
_USABLE_LIMIT = 0.5  # the largest relative uncertainty at which the mean field is a better scale than the answer


@dataclass(frozen=True, eq=False)
class Assessment:
    """In its arrays the distribution is summed over its cells.

    Attributes:
        errors: The absolute magnitudes of each kind of error, in the order of `ERROR_KINDS`. NaN is unknown.
        unconfirmed: For some kinds, the part of the error that is only a bound, or a companion run's noise.
    """

    refinement: Refinement
    findings: Findings
    errors: Mapping[str, Labelled]
    unconfirmed: Mapping[str, Labelled]

    @property
    def subject(self) -> Subject:
        return self.refinement.subject

    @cached_property
    def shares(self) -> dict[str, Labelled]:
        """The relative errors of each kind. They are 0 where there is nothing to be wrong about."""
        return {kind: self._relative(errors) for kind, errors in self.errors.items()}

    @cached_property
    def shares_by_remedy(self) -> dict[str, Labelled]:
        """The same, but what may be only a companion's noise counts as noise, since more replicas reduce it."""
        shares = dict(self.shares)
        for kind, errors in self.unconfirmed.items():
            unconfirmed = self._relative(errors).nan_as_zero()
            shares[kind] = abs(shares[kind] - unconfirmed)
            shares["noise"] = shares["noise"] + unconfirmed
        return shares

    @cached_property
    def shares_of_steps(self) -> Labelled:
        """The part of the relative error `time` that shorter steps are sure to reduce."""
        if self.findings.time is None:
            return self.subject.zeros().summed()
        return self._relative(self.findings.time.confirmed.summed()).nan_as_zero()

    def _relative(self, errors: Labelled) -> Labelled:
        scales = self._scales.array
        zero_or_unknown = 0 * errors.array
        return errors.with_array(np.divide(errors.array, scales, out=zero_or_unknown, where=scales > 0))

    @cached_property
    def _scales(self) -> Labelled:
        subject = self.subject
        extrapolation = self.refinement.extrapolation()
        limit = extrapolation.limit.array
        is_usable = extrapolation.limit_uncertainty.array <= _USABLE_LIMIT * np.abs(limit)
        best = subject.labelled(np.where(is_usable, limit, subject.numbers.array))
        noise = subject.labelled(np.where(np.isnan(limit), subject.half_widths.array, 0))
        model = subject.model
        starts = model.feedback.variable_starts(model.params)  # a vapour may be used up before the first output
        return scales_of(best, model.params, noise, starts)

    @cached_property
    def is_negligible(self) -> Flags:
        """Whether each number is a derivative by a curve's node that hardly acts on it, as where no particles are."""
        model = self.subject.model
        scales = self._scales
        row_of = {name: row for row, name in enumerate(scales.parameters, start=1)}
        is_negligible = np.zeros(scales.array.shape, dtype=bool)
        for curve in model.curves.values():
            nodes = [node for node in curve.parameters if node in row_of]
            if not nodes:
                continue
            rows = [row_of[node] for node in nodes]
            node_values = np.abs([model.params[node] for node in nodes])
            effects = scales.array[rows] * node_values[:, None, None]
            is_negligible[rows] = effects < _NEGLIGIBLE_NODE * np.fmax.reduce(effects, axis=0)
        return is_negligible

    @cached_property
    def tail_bias(self) -> Labelled:
        """The relative bias from N that the mean field's tail implies. The distribution keeps its cells."""
        return tail_bias(self.refinement)

    @property
    def reason(self) -> str:
        """Why an error that needs the solver is unknown, wherever it is."""
        refinement = self.refinement
        if self.findings.obstacle:
            return self.findings.obstacle
        if refinement.complaint:
            return f"the solver cannot be trusted there. {refinement.complaint}".removesuffix(".")
        if refinement.obstacle:
            return refinement.obstacle
        if not self.subject.answer.trusted.all():  # coarser grids may not show that, since they reach further
            return "the solver cannot be trusted there"
        if self.findings.grid is not None or self.subject.has_exact_sizes:
            return "the number is undefined in this run, or in the second run that measures its error"
        return "it belongs to a finite system, so the equation has nothing to compare it with"

    @property
    def notes(self) -> list[str]:
        """Says where the stated errors are less sure than usual."""
        notes = self._notes_on_companions() if self.subject.record else []
        refinement = self.refinement
        is_unchecked = len(refinement.solutions) == GRIDS_FOR_UNCERTAINTY - 1
        if self.subject.grid and is_unchecked and refinement.obstacle:
            notes.append(f"The grid's error rests on two grids only, so it may be too small: {refinement.obstacle}.")
        return notes

    def _notes_on_companions(self) -> list[str]:
        """Says which kinds of error are, for some observable, both larger than the noise and mostly a companion's."""
        notes = []
        for kind, unconfirmed in self.unconfirmed.items():
            errors = self.errors[kind].array
            is_mostly_noise = (2 * unconfirmed.array > errors) & (errors > self.errors["noise"].array)
            is_notable = self.shares[kind].array > _LEAST_NOTED_SHARE
            if (is_mostly_noise & is_notable & self.subject.is_watched & ~self.is_negligible)[..., :-1].any():
                notes.append(
                    f"Some errors of {kind} are only bounds: they are mostly the noise of the second run that "
                    "measures them, and fall with more replicas."
                )
        return notes

    def budget(self, warnings: Sequence[str]) -> Budget:
        numbers = self.subject.numbers
        return Budget(
            parameters=numbers.parameters,
            observables=numbers.observables,
            values=np.array([self._without_rounding(kind) for kind in ERROR_KINDS]),
            reasons=reasons_by_kind(self.reason),
            warnings=warnings,
            notes=self.notes,
        )

    def _without_rounding(self, kind: str) -> Floats:
        """Returns one kind of error, with 0 where it is only the solves' rounding, which differs between machines."""
        errors = self.errors[kind].array
        is_from_solves = bool(self.refinement.solutions) and kind in ("step", "grid", "particles")
        if not is_from_solves:
            return errors
        return np.where(errors < _ROUNDING * self._scales.array, 0, errors)


def assess(
    outcome: Result | Solution, allowance: Allowance, finite: bool = False, compute: Compute | None = None
) -> Assessment:
    """Measures the errors of a run or a solution.

    Args:
        finite: A run stands for its own N particles.
        compute: Where companion runs are simulated; by default on the run's own backend.
    """
    subject = Subject.of(outcome, finite)
    if subject.is_finite_system:
        capabilities.require(subject.model, Task.FINITE_SYSTEM)
    allowance.start()
    findings = run_companions(subject, allowance, compute)
    if subject.has_exact_sizes:  # a grid of sizes cannot follow its particles
        return _estimate_errors(Refinement(subject), findings)
    if not allowance.covers_runs:  # then their time does not count
        allowance.start()
    refinement = refine(CoarseSolver(subject, allowance))
    return _estimate_errors(refinement, with_finite_grid_error(findings, refinement, allowance, compute))


def _estimate_errors(refinement: Refinement, findings: Findings) -> Assessment:
    """To add a kind of error that has a sign, add its `Bias` here. The error of N then allows for it."""
    subject = refinement.subject
    biases = {
        "grid": grid_bias(refinement, findings.grid),
        "step": step_bias(refinement),
        "time": time_bias(refinement, findings.time),
    }
    residual = residual_of(refinement, biases.values())

    errors = {kind: bias.error for kind, bias in biases.items()}
    errors["particles"] = particle_error(subject, residual, findings.particles)
    for systematic in errors.values():
        systematic.array[:, ~subject.answer.trusted] = np.nan
    errors["noise"] = noise_error(subject, residual)
    return Assessment(
        refinement=refinement,
        findings=findings,
        errors={kind: errors[kind].summed() for kind in ERROR_KINDS},
        unconfirmed={kind: (subject.zeros() + bias.unconfirmed).summed() for kind, bias in biases.items()},
    )
