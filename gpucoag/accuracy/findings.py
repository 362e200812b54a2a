"""Which companion runs an answer needs, and what they have found."""

from dataclasses import dataclass

from gpucoag.accuracy.allowance import Allowance, AllowanceSpentError
from gpucoag.accuracy.companions import Companions, Shift, obstacle_of, quietly
from gpucoag.accuracy.other_grids import grid_shift
from gpucoag.accuracy.subject import Subject
from gpucoag.errors import GpucoagError
from gpucoag.running.settings import Compute


@dataclass(frozen=True)
class Findings:
    """A shift is None if no companion was needed for it, and NaN if one has failed.

    Attributes:
        grid: The shift that the grid causes in a run with components.
        obstacle: Why a companion has failed.
    """

    grid: Shift | None = None
    obstacle: str | None = None


def run_companions(subject: Subject, allowance: Allowance, compute: Compute | None) -> Findings:
    if subject.record is None or not subject.model.space.components:
        return Findings()
    companions = Companions(subject.record, allowance, compute)
    try:
        with quietly():
            return Findings(grid=grid_shift(subject, companions))
    except (AllowanceSpentError, GpucoagError) as error:
        return Findings(grid=Shift.unknown(subject.numbers), obstacle=obstacle_of(error))
