"""All errors of one answer: the solves, and then one estimator for each kind."""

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
from gpucoag.accuracy.labelled import Labelled
from gpucoag.accuracy.refinement import Refinement, refine
from gpucoag.accuracy.scales import scales_of
from gpucoag.accuracy.subject import Subject
from gpucoag.fields.budget import ERROR_KINDS, Budget
from gpucoag.fields.unmeasured import reasons_by_kind
from gpucoag.model import capabilities
from gpucoag.model.capabilities import Task
from gpucoag.results.result import Result
from gpucoag.solving.solution import Solution

_USABLE_LIMIT = 0.5  # the largest relative uncertainty at which the mean field is a better scale than the answer


@dataclass(frozen=True, eq=False)
class Assessment:
    """In its arrays the distribution is summed over its cells.

    Attributes:
        errors: The absolute magnitudes of each kind of error, in the order of `ERROR_KINDS`. NaN is unknown.
    """

    refinement: Refinement
    errors: Mapping[str, Labelled]

    @property
    def subject(self) -> Subject:
        return self.refinement.subject

    @cached_property
    def shares(self) -> dict[str, Labelled]:
        """The relative errors of each kind. They are 0 where there is nothing to be wrong about."""
        scales = self._scales().array
        shares = {}
        for kind, errors in self.errors.items():
            zero_or_unknown = 0 * errors.array
            shares[kind] = errors.with_array(np.divide(errors.array, scales, out=zero_or_unknown, where=scales > 0))
        return shares

    def _scales(self) -> Labelled:
        subject = self.subject
        extrapolation = self.refinement.extrapolation()
        limit = extrapolation.limit.array
        is_usable = extrapolation.limit_uncertainty.array <= _USABLE_LIMIT * np.abs(limit)
        return scales_of(subject.labelled(np.where(is_usable, limit, subject.numbers.array)), subject.model.params)

    @cached_property
    def tail_bias(self) -> Labelled:
        """The relative bias from N that the mean field's tail implies. The distribution keeps its cells."""
        return tail_bias(self.refinement)

    @property
    def reason(self) -> str:
        """Why an error that needs the solver is unknown, wherever it is."""
        refinement = self.refinement
        if refinement.complaint:
            return f"the solver cannot be trusted there. {refinement.complaint}".removesuffix(".")
        if refinement.obstacle:
            return refinement.obstacle
        if self.subject.model.has_mixed_rates:
            return (
                "it depends on each particle's composition, which the solver cannot follow. Compare with a run on a "
                "grid twice as fine"
            )
        if self.subject.model.observables.beyond_mean_field:
            return "the solver cannot follow how components are mixed among the particles of one size"
        return "it belongs to a finite system, so the equation has nothing to compare it with"

    def budget(self, warnings: Sequence[str]) -> Budget:
        numbers = self.subject.numbers
        return Budget(
            parameters=numbers.parameters,
            observables=numbers.observables,
            values=np.array([self.errors[kind].array for kind in ERROR_KINDS]),
            reasons=reasons_by_kind(self.reason),
            warnings=warnings,
        )


def assess(outcome: Result | Solution, allowance: Allowance, finite: bool = False) -> Assessment:
    """Measures the errors of a run or a solution. With `finite`, a run stands for its own N particles."""
    subject = Subject.of(outcome, finite)
    if subject.is_finite_system:
        capabilities.require(subject.model, Task.FINITE_SYSTEM)
    refinement = refine(CoarseSolver(subject, allowance))
    return Assessment(refinement, _estimate_errors(refinement))


def _estimate_errors(refinement: Refinement) -> dict[str, Labelled]:
    """To add a kind of error that has a sign, add its `Bias` here. The error of N then allows for it."""
    subject = refinement.subject
    biases = {"grid": grid_bias(refinement), "step": step_bias(refinement)}
    residual = residual_of(refinement, biases.values())

    errors = {kind: bias.error for kind, bias in biases.items()}
    errors["particles"] = particle_error(subject, residual)
    errors["time"] = subject.zeros()
    for systematic in errors.values():
        systematic.array[:, ~subject.answer.trusted] = np.nan
    errors["noise"] = noise_error(subject, residual)
    return {kind: errors[kind].summed() for kind in ERROR_KINDS}
