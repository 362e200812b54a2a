"""Warns of a run that rejects nearly all its attempts."""

from gpucoag.errors import warn
from gpucoag.model.model import Model
from gpucoag.results.record import Record

_LOW_ACCEPTANCE = 0.05
# During a run only one batch is seen, so the evidence must be stronger.
_VERY_LOW_ACCEPTANCE = 0.01
_LEAST_ATTEMPTS = 5000
_QUIET_SECONDS = 2
# A last particle is drawn twice a few hundred times before its replica stops, which harms nobody.
_HARMLESS_SELF_PAIRS = 2000  # for each replica

_REMEDY = (
    "The result is exact but slow to get. If few pairs can still merge, end at an earlier time; "
    "otherwise give a tighter --majorant, or keep the kernel away from zero for sizes that are common."
)
_REMEDY_FOR_EXACT_SIZES = (
    "The result is right but slow to get, since a rate is far higher for some particles or times than for most others "
    "of their size. Cap it with min(..., LIMIT) if those do not matter, or end at an earlier time."
)
# The pilot keeps a small bound on a rate that it never saw above 0, and the few attempts that this costs are no waste.
_HARMLESS_REJECTIONS = 50  # for each of N particles


class AcceptanceWatch:
    """It warns at most once in a run."""

    def __init__(self, model: Model) -> None:
        self._remedy = _REMEDY_FOR_EXACT_SIZES if model.has_exact_sizes else _REMEDY
        self._harmless_rejections = _HARMLESS_REJECTIONS * model.particles if model.has_exact_sizes else 0
        self._has_warned = False

    def check_batch(self, attempts: int, rejections: int, seconds: float, replicas: float) -> None:
        """Speak up during a slow run, whose end the user might never see. `replicas` are those under way."""
        if seconds <= _QUIET_SECONDS or attempts <= max(_LEAST_ATTEMPTS, self._harmless_rejections * replicas):
            return
        acceptance = 1 - rejections / attempts
        if acceptance < _VERY_LOW_ACCEPTANCE:
            self._warn(acceptance)

    def check_result(self, record: Record) -> None:
        by_rate = int(record.events["rejected_rate"][-1])
        self_pairs = int(record.events["rejected_same"][-1])
        is_waste = by_rate > self_pairs or self_pairs > _HARMLESS_SELF_PAIRS * record.replicas
        if by_rate + self_pairs < self._harmless_rejections * record.replicas:
            return
        if record.acceptance < _LOW_ACCEPTANCE and is_waste:
            self._warn(record.acceptance)

    def _warn(self, acceptance: float) -> None:
        if not self._has_warned:
            self._has_warned = True
            warn(f"Only {acceptance:.2%} of attempted events are accepted. {self._remedy}")


def advice_on_slowness(attempts: int, rejections: int) -> str:
    """What to tell a user whose run has not finished a single replica."""
    if attempts:
        acceptance = 1 - rejections / attempts
        if acceptance < _LOW_ACCEPTANCE:
            return f"Only {acceptance:.2%} of attempted events were accepted. End at an earlier time."
    return "Allow more time, or give a smaller N."
