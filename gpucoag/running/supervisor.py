"""Sees a run through to its end: checkpoints, signals, failures, and restarts under a higher bound."""

import contextlib
import math
import signal
import threading
import time
from dataclasses import dataclass

from gpucoag import stages
from gpucoag.backends.faults import LooseBoundError
from gpucoag.errors import DeviceError, GpucoagError, Interrupted, LimitError, SaveError, inform, warn
from gpucoag.output.files import AnswerFile
from gpucoag.results.kept_counts import Keep
from gpucoag.results.record import Record
from gpucoag.results.result import Result
from gpucoag.results.run_answer import RunAnswer
from gpucoag.running.acceptance import advice_on_slowness
from gpucoag.running.driver import Driver, Progress
from gpucoag.running.handover import local_pool
from gpucoag.running.pool import Pool
from gpucoag.running.settings import Compute
from gpucoag.running.signals import SignalCatcher

_MOST_RAISED_BOUNDS = 8
_SHORT_RUN_SECONDS = 10  # little is at stake if a run as short as this waits to be saved with its errors


@dataclass(frozen=True, kw_only=True)
class Supervision:
    """What happens beside the simulating.

    Attributes:
        is_saved_again: The caller will save the finished run once more, with its errors.
    """

    progress: Progress | None = None
    stop: threading.Event | None = None
    file: AnswerFile | None = None
    checkpoint_seconds: float = math.inf
    is_saved_again: bool = False


class _Checkpoints:
    """Saves the finished replicas from time to time. A save that fails does not end the run."""

    def __init__(self, driver: Driver, supervision: Supervision) -> None:
        self._driver = driver
        self._file = supervision.file
        self._interval = supervision.checkpoint_seconds
        self._saved_at = time.monotonic()
        self._saved_replicas = driver.done

    def save_if_due(self) -> None:
        if time.monotonic() - self._saved_at >= self._interval:
            self.save()

    def save(self) -> None:
        if self._file is None or self._driver.done == self._saved_replicas:
            return
        try:
            self._file.save(RunAnswer.of(self._driver.record("checkpoint")))
            self._saved_replicas = self._driver.done
        except SaveError as error:
            warn(f"{error} The run goes on, and will try again.")
        self._saved_at = time.monotonic()


def simulate(driver: Driver, compute: Compute, keep: Keep, supervision: Supervision) -> Record:
    """Run the driver's job. It starts again if the kernel turns out to exceed its bound."""
    raised_bounds = 0
    while True:
        try:
            return _run_to_end(driver, _open_pool(driver, compute, keep), supervision)
        except LooseBoundError as error:
            if driver.is_resumed or raised_bounds == _MOST_RAISED_BOUNDS:
                raise
            raised_bounds += 1
            # The replicas so far are those that did not meet the pair, so keeping them would bias the result.
            inform(
                f"The kernel exceeds its bound at the pair ({error.x}, {error.y}). Starting again under a higher one."
            )
            driver = driver.restarted(driver.job.with_higher_bounds(2 * error.excess))


def _open_pool(driver: Driver, compute: Compute, keep: Keep) -> Pool:
    if compute.cluster is None:
        with stages.watched_by(driver.deadline.watch_set_up):
            return local_pool(driver.job, compute, keep, driver.remaining)
    from gpucoag.running.cluster import DaskPool

    return DaskPool(driver.job, compute, keep, driver.remaining)


def _run_to_end(driver: Driver, pool: Pool, supervision: Supervision) -> Record:
    with SignalCatcher(with_sigterm=supervision.file is not None) as signals:
        ended_by = _drive(driver, pool, supervision, signals)
        record = driver.record(ended_by) if driver.done else None
        if record:
            _save_last(record, supervision, is_interrupted=ended_by == "interrupt" or signals.caught is not None)
    if signals.caught is not None:
        raise Interrupted(Result(record) if record else None, signals.caught)
    if record is None:
        cause = "The time budget ran out" if ended_by == "time" else "The run was stopped"
        raise GpucoagError(f"{cause} before any replica was finished. {advice_on_slowness(*pool.recent_attempts)}")
    driver.acceptance.check_result(record)
    return record


def _drive(driver: Driver, pool: Pool, supervision: Supervision, signals: SignalCatcher) -> str:
    """Return what ended the run. After a failure, the finished replicas are saved and go with the exception."""
    checkpoints = _Checkpoints(driver, supervision)

    def tick() -> bool:
        checkpoints.save_if_due()
        if signals.caught is not None:
            return True
        return supervision.stop is not None and supervision.stop.is_set()

    try:
        with contextlib.closing(pool):  # first, so that the last save has the cores to itself
            return driver.drive(pool, tick, supervision.progress)
    except BaseException as error:
        if not driver.is_consistent or isinstance(error, LooseBoundError):
            raise
        checkpoints.save()
        if isinstance(error, LimitError | DeviceError) and driver.done:
            error.result = Result(driver.record("limit"))
        if type(error) is KeyboardInterrupt:  # from a handler that is not ours, as a notebook's may be
            result = Result(driver.record("interrupt")) if driver.done else None
            raise Interrupted(result, signal.SIGINT) from None
        raise


def _save_last(record: Record, supervision: Supervision, is_interrupted: bool) -> None:
    if supervision.file is None:
        return
    if supervision.is_saved_again and not is_interrupted and record.seconds < _SHORT_RUN_SECONDS:
        return
    supervision.file.save(RunAnswer.of(record), Result(record))
