"""Which companion runs an answer needs, and what they have found."""

from dataclasses import dataclass

from gpucoag.accuracy.allowance import Allowance, AllowanceSpentError
from gpucoag.accuracy.companions import Companions, Shift, obstacle_of
from gpucoag.accuracy.other_grids import grid_shift
from gpucoag.accuracy.other_schedules import is_stepped, twin_shifts
from gpucoag.accuracy.subject import Subject
from gpucoag.errors import GpucoagError
from gpucoag.running.settings import Compute
from gpucoag.running.smaller import quietly


@dataclass(frozen=True)
class Findings:
    """The shift that each cause makes. It is None if no companion was needed for it, and NaN if one has failed.

    Attributes:
        grid: That of the grid, in a run with components and rounded sizes.
        time: That of the steps in time.
        particles: That of N, in the values of a run that has steps in time.
        obstacle: Why a companion has failed.
    """

    grid: Shift | None = None
    time: Shift | None = None
    particles: Shift | None = None
    obstacle: str | None = None


def run_companions(subject: Subject, allowance: Allowance, compute: Compute | None) -> Findings:
    if subject.record is None:
        return Findings()
    companions = Companions(subject.record, allowance, compute)
    has_steps = is_stepped(subject.model)
    try:
        with quietly():
            if has_steps:
                shifts = twin_shifts(subject, companions)
                return Findings(time=shifts.time, particles=shifts.particles)
            if subject.model.space.components and not subject.has_exact_sizes:
                return Findings(grid=grid_shift(subject, companions))
    except (AllowanceSpentError, GpucoagError) as error:
        unknown = Shift.unknown(subject.numbers)
        if has_steps:
            return Findings(time=unknown, obstacle=obstacle_of(error))
        return Findings(grid=unknown, obstacle=obstacle_of(error))
    return Findings()
