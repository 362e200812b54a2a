"""Smaller runs beside the one under test, which measure the errors that the solver cannot show.

Their size is a share of the run's particles and replicas, so one seed gives the same errors on any machine.
"""

import contextlib
import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gpucoag.accuracy.allowance import Allowance, AllowanceSpentError
from gpucoag.accuracy.labelled import Labelled
from gpucoag.accuracy.subject import ERRORS_PER_HALF_WIDTH
from gpucoag.arrays import Flags, Floats
from gpucoag.errors import BackendUnavailableError, GpucoagError, Interrupted
from gpucoag.model.target import Target
from gpucoag.planning.job import Job
from gpucoag.results.kept_counts import Keep
from gpucoag.results.record import Goal, Record
from gpucoag.running.deadline import Deadline
from gpucoag.running.driver import Driver
from gpucoag.running.settings import Compute
from gpucoag.running.supervisor import Supervision, simulate

WORK_SHARE = 1 / 6  # of the run's N L, for all its companions together
FIRST_REPLICA = 2**59  # far from those of the run, its pilot and an extrapolation, so that they are independent

_FEWEST_REPLICAS = 4  # even beside a run that has fewer
_ENOUGH_REPLICAS = 12  # for a usable standard error


class Shift(NamedTuple):
    """An estimate of how far one cause has moved an answer's numbers, and the standard error of that estimate."""

    signed: Labelled
    standard_error: Labelled

    @classmethod
    def unknown(cls, like: Labelled) -> "Shift":
        return cls(signed=like.filled(np.nan), standard_error=like.filled(np.nan))

    @property
    def error(self) -> Labelled:
        """The error to state. It allows for a shift that the noise hides."""
        return abs(self.signed) + self.standard_error

    @property
    def confirmed(self) -> Labelled:
        """The part of the shift that chance cannot explain."""
        beyond_noise = abs(self.signed) - self.standard_error * ERRORS_PER_HALF_WIDTH
        return beyond_noise.with_array(np.maximum(beyond_noise.array, 0))

    def scaled(self, factor: Floats | float) -> "Shift":
        return Shift(signed=self.signed * factor, standard_error=self.standard_error * np.abs(factor))

    def where(self, is_kept: Flags, other: "Shift") -> "Shift":
        """Returns this estimate where the flags say so, and the other elsewhere."""
        return Shift(self.signed.where(is_kept, other.signed), self.standard_error.where(is_kept, other.standard_error))


class Size(NamedTuple):
    particles: int
    replicas: int


def companion_size(run: Size, *, share: float, enough_particles: int, fewest_particles: int, is_finite: bool) -> Size:
    """Returns N and L for this share of a run's work. N is cut first, since a wide machine gains nothing from L.

    Args:
        enough_particles: N is cut below this only where too few replicas would be left.
        fewest_particles: It is never cut below this.
        is_finite: Whether the run's own N is what is meant, so that it must stay.
    """
    particles = run.particles
    work = share * particles * run.replicas
    fewest_replicas = min(max(run.replicas, _FEWEST_REPLICAS), _ENOUGH_REPLICAS)
    if not is_finite:
        wanted = min(max(share * particles, enough_particles), work / fewest_replicas)
        particles = min(particles, max(round(wanted), fewest_particles))
    return Size(particles, max(math.ceil(work / particles), fewest_replicas))


@dataclass(frozen=True)
class Companions:
    """Simulates the companions of one run.

    Attributes:
        compute: Where they run. None stands for the run's own backend, whose code is compiled already.
    """

    record: Record
    allowance: Allowance
    compute: Compute | None

    def run(self, job: Job, replicas: int, keep: bool = False) -> Record:
        """Simulates a companion. It raises `AllowanceSpentError` if the user has set a time, and that is too short.

        With `keep` it keeps each replica's values.
        """
        if self.compute:
            return self._simulate(job, replicas, self.compute, keep)
        is_one_backend = "+" not in self.record.backend
        if is_one_backend:
            with contextlib.suppress(BackendUnavailableError):  # the run may come from another machine
                return self._simulate(job, replicas, Compute(self.record.backend), keep)
        return self._simulate(job, replicas, Compute(), keep)

    def _simulate(self, job: Job, replicas: int, compute: Compute, keep: bool) -> Record:
        seconds = self.allowance.seconds_for_runs()
        target = None if seconds is None else Target(seconds=seconds)
        driver = Driver(job, Goal(replicas, target), FIRST_REPLICA, None, Deadline(target))
        try:
            companion = simulate(driver, compute, keep=Keep.of(keep), supervision=Supervision())
        except Interrupted as stop:
            raise Interrupted(None, stop.signal_number) from None  # a companion is no result for the user
        except GpucoagError:
            self.allowance.seconds_for_runs()  # which raises if the time was the cause
            raise
        if companion.replicas < _FEWEST_REPLICAS:
            raise AllowanceSpentError
        return companion


def obstacle_of(error: AllowanceSpentError | GpucoagError) -> str:
    """Says why a companion has given no estimate."""
    if isinstance(error, AllowanceSpentError):
        return "a second run would measure it, but takes longer than the time allowed, which --error-seconds sets"
    return f"the second run that measures it failed: {error.args[0]}".removesuffix(".")
