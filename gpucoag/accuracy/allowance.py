"""How much the error check may spend.

Work is counted and not timed, so that one command and seed give the same errors on any machine, however busy. Its unit
is that of `MeanField.work`: about a nanosecond of the compiled solver on one core. A clock matters only where the user
has set a time.
"""

import math
import time
from dataclasses import dataclass, field

from gpucoag.results.result import Result, record_of
from gpucoag.solving.solution import Solution, solved_answer_of

_LEAST_WORK = 8e8  # a wait that nobody minds
_SHARE_OF_SOLUTION = 0.75  # of its work; that usually pays for the grids a half and a quarter as fine
# An attempt takes about 70 ns on one core, so this is a quarter of the time of a run on eight.
_WORK_PER_ATTEMPT = 2
_RESERVED_SECONDS = 0.08  # for putting the errors together after the last solve

_NO_WORK_LEFT = (
    "the coarse solves need more work than the check's budget. Give them a time with --error-seconds, or ask for fewer "
    "derivatives"
)
_NO_TIME_LEFT = "the coarse solves took longer than the time allowed, which {flag} sets"


class AllowanceSpentError(Exception):
    """The next solve would cost more than is left. Its text is the reason why an error stays unknown."""


def default_work(outcome: Result | Solution) -> float:
    """Returns the work that the solves for the errors of this run or solution may take."""
    if isinstance(outcome, Solution):
        by_job = _SHARE_OF_SOLUTION * solved_answer_of(outcome).work
    else:
        by_job = _WORK_PER_ATTEMPT * record_of(outcome).attempts
    return max(_LEAST_WORK, by_job)


@dataclass(eq=False)
class Allowance:
    """The work and the time that one check has left. It is used up as the check goes.

    Attributes:
        seconds: The time that it may take from its `start`; None for any.
        time_flag: The flag that has set that time.
        covers_runs: Whether companion runs must end within that time too. Otherwise their own size bounds them.
    """

    work_left: float = math.inf
    seconds: float | None = None
    time_flag: str = "--error-seconds"
    covers_runs: bool = True
    _deadline: float = field(default=math.inf, init=False)

    @classmethod
    def for_job(cls, outcome: Result | Solution, stated_seconds: float | None) -> "Allowance":
        """Returns the time that the user has stated, or else the default work."""
        if stated_seconds is None:
            return cls(work_left=default_work(outcome))
        return cls(seconds=stated_seconds)

    def start(self) -> None:
        """Starts the clock, if a time is set."""
        if self.seconds is not None:
            self._deadline = time.perf_counter() + self.seconds - _RESERVED_SECONDS

    def seconds_for_runs(self) -> float | None:
        """Returns the time that a companion run may take, or None for any. It raises if none is left."""
        if self.seconds is None or not self.covers_runs:
            return None
        return self._seconds_left()

    def require(self, work: float = 0) -> None:
        """Raises `AllowanceSpentError` unless more than this work is left, and some time."""
        if work >= self.work_left:
            raise AllowanceSpentError(_NO_WORK_LEFT)
        if self.seconds is not None:
            self._seconds_left()

    def spend(self, work: float) -> None:
        self.work_left -= work

    def keep_to_share(self, share: float) -> None:
        """Gives up all but this share of the work that is left."""
        self.work_left *= share

    def _seconds_left(self) -> float:
        seconds = self._deadline - time.perf_counter()
        if seconds <= 0:
            raise AllowanceSpentError(_NO_TIME_LEFT.format(flag=self.time_flag))
        return seconds
