"""How much the error check may spend. This is the only part of the check that knows the cost to be wall time."""

import time
from dataclasses import dataclass, replace

_LEAST_SECONDS = 1.0  # a wait that nobody minds
_SHARE_OF_JOB = 0.25  # so that the check never dominates a long job
_RESERVED_SECONDS = 0.08  # for putting the errors together after the last solve

SPENT_REASON = "the coarse solves took longer than the time allowed, which --error-seconds sets"


class AllowanceSpentError(Exception):
    """The next solve would cost more than is left."""


def allowed_seconds(job_seconds: float) -> float:
    """Returns the default time for the errors of a job that took this long."""
    return max(_LEAST_SECONDS, _SHARE_OF_JOB * job_seconds)


@dataclass(frozen=True)
class Allowance:
    """A meter with a limit. The cost of some work is the difference between two readings.

    Attributes:
        covers_runs: Whether companion runs must end within the limit too, as they must if the user has set it.
            Otherwise their own size bounds them.
    """

    limit: float
    covers_runs: bool = False

    @classmethod
    def of_seconds(cls, seconds: float, covers_runs: bool = False) -> "Allowance":
        return cls(time.perf_counter() + seconds - _RESERVED_SECONDS, covers_runs)

    @classmethod
    def for_job(cls, job_seconds: float, stated_seconds: float | None) -> "Allowance":
        """Returns the time that the user has stated, or else the default for a job that took this long."""
        if stated_seconds is None:
            return cls.of_seconds(allowed_seconds(job_seconds))
        return cls.of_seconds(stated_seconds, covers_runs=True)

    def seconds_for_runs(self) -> float | None:
        """Returns the time that a companion run may take, or None for any. It raises if none is left."""
        if not self.covers_runs:
            return None
        seconds = self.limit - self.reading()
        if seconds <= 0:
            raise AllowanceSpentError
        return seconds

    def after_runs(self, began: float) -> "Allowance":
        """Returns the allowance for the solves, after companion runs that began at this reading."""
        if self.covers_runs:
            return self
        return replace(self, limit=self.limit + self.reading() - began)

    def reading(self) -> float:
        return time.perf_counter()

    def require(self, cost: float = 0) -> None:
        """Raises `AllowanceSpentError` unless work of this cost can end within the limit."""
        if self.reading() + cost > self.limit:
            raise AllowanceSpentError
