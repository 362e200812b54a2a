"""How much the error check may spend. This is the only part of the check that knows the cost to be wall time."""

import time
from dataclasses import dataclass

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
    """A meter with a limit. The cost of some work is the difference between two readings."""

    limit: float

    @classmethod
    def of_seconds(cls, seconds: float) -> "Allowance":
        return cls(time.perf_counter() + seconds - _RESERVED_SECONDS)

    def reading(self) -> float:
        return time.perf_counter()

    def require(self, cost: float = 0) -> None:
        """Raises `AllowanceSpentError` unless work of this cost can end within the limit."""
        if self.reading() + cost > self.limit:
            raise AllowanceSpentError
