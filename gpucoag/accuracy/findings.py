"""Which companion runs an answer needs, and what they have found."""

from dataclasses import dataclass

import numpy as np

from gpucoag.accuracy.allowance import Allowance, AllowanceSpentError
from gpucoag.accuracy.companions import Companions, Shift, obstacle_of
from gpucoag.accuracy.estimators.grid import grid_bias
from gpucoag.accuracy.other_grids import grid_shift
from gpucoag.accuracy.other_schedules import is_stepped, twin_shifts
from gpucoag.accuracy.refinement import Refinement
from gpucoag.accuracy.subject import Subject
from gpucoag.errors import GpucoagError
from gpucoag.running.settings import Compute
from gpucoag.running.smaller import quietly


@dataclass(frozen=True)
class Findings:
    """The shift that each cause makes. It is None if no companion was needed for it, and NaN if one has failed.

    Attributes:
        grid: That of the grid, in a run of rounded sizes that has components or is a finite system.
        time: That of the steps in time.
        particles: That of N, in the values of a run that has steps in time.
        obstacle: Why a companion has failed.
    """

    grid: Shift | None = None
    time: Shift | None = None
    particles: Shift | None = None
    obstacle: str | None = None


def run_companions(subject: Subject, allowance: Allowance, compute: Compute | None) -> Findings:
    """Runs those that are needed whatever the solver can show."""
    if subject.record is None:
        return Findings()
    companions = Companions(subject.record, allowance, compute)
    if is_stepped(subject.model):
        return _of_steps(subject, companions)
    if subject.model.space.components and not subject.has_exact_sizes:
        return _of_grid(subject, companions)
    return Findings()


def with_finite_grid_error(
    findings: Findings, refinement: Refinement, allowance: Allowance, compute: Compute | None
) -> Findings:
    """Adds a companion on another grid, if the run stands for its N particles where the solver has no answer."""
    subject = refinement.subject
    if subject.record is None or subject.grid is None or findings.grid is not None or not subject.depends_on_n:
        return findings
    is_unsolved = np.isnan(grid_bias(refinement, from_runs=None).error.summed().array)
    is_defined = np.isfinite(subject.numbers.summed().array)
    if not (is_unsolved & is_defined & subject.is_watched).any():
        return findings
    return _of_grid(subject, Companions(subject.record, allowance, compute))


def _of_steps(subject: Subject, companions: Companions) -> Findings:
    try:
        with quietly():
            shifts = twin_shifts(subject, companions)
    except (AllowanceSpentError, GpucoagError) as error:
        return Findings(time=Shift.unknown(subject.numbers), obstacle=obstacle_of(error))
    return Findings(time=shifts.time, particles=shifts.particles)


def _of_grid(subject: Subject, companions: Companions) -> Findings:
    try:
        with quietly():
            return Findings(grid=grid_shift(subject, companions))
    except (AllowanceSpentError, GpucoagError) as error:
        return Findings(grid=Shift.unknown(subject.numbers), obstacle=obstacle_of(error))
