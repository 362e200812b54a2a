"""What every backend offers."""

import contextlib
import math
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from concurrent.futures import Future
from typing import NamedTuple

from gpucoag import stages
from gpucoag.backends.collector import Collector
from gpucoag.backends.count_keeper import most_replicas_with_sizes
from gpucoag.backends.faults import OutOfPagesError, OutOfSlotsError, out_of_pages, out_of_slots
from gpucoag.backends.joint import JointBatch
from gpucoag.backends.values import BatchValues
from gpucoag.planning.plan import Plan
from gpucoag.results.kept_counts import Keep
from gpucoag.results.tally import COLUMNS, Tally

# Called often with the replicas done (in fractions), and with the batch's attempts and rejections so far.
# It may raise to abandon the batch.
Pulse = Callable[[float, int, int], None]

BATCH_BYTES = 2**27  # of host memory for a batch's per-replica values and lists
_BYTES_PER_VALUE = 32  # a double, and the copies that tallying makes of it
PROBE_SECONDS = 0.05


class AbandonedError(Exception):
    """A pulse raises this to abandon a batch."""


class Speed(NamedTuple):
    attempts_per_second: float
    attempts_per_replica: float  # rough, unless the probe saw replicas to their end

    def seconds_for(self, replicas: int) -> float:
        return replicas * self.attempts_per_replica / self.attempts_per_second


class _Beat(NamedTuple):
    """One call of a pulse."""

    time: float
    replicas_done: float
    attempts: int


class Simulated(NamedTuple):
    """A batch that is not yet tallied."""

    collector: Collector[BatchValues]
    busy_seconds: float  # by the engine's `clock`


class Finished(NamedTuple):
    """What some replicas came to."""

    tallies: list[Tally]  # one for each parameter, or the one of a plain run
    batch: int  # the most of them that an engine took at once
    busy_seconds: float  # the CPU time or device time of simulating them
    joint: JointBatch

    @classmethod
    def of(cls, simulated: Simulated) -> "Finished":
        tallies = simulated.collector.tallies()
        return cls(tallies, tallies[0].replicas, simulated.busy_seconds, simulated.collector.joint)

    @classmethod
    def of_pieces(cls, pieces: Sequence["Finished"]) -> "Finished":
        """Joins the pieces of a batch, which are in the order of their replicas."""
        by_pair = zip(*(piece.tallies for piece in pieces), strict=True)
        return cls(
            tallies=[Tally.combine(parts) for parts in by_pair],
            batch=max(piece.batch for piece in pieces),
            busy_seconds=sum(piece.busy_seconds for piece in pieces),
            joint=JointBatch.of_pieces([piece.joint for piece in pieces]),
        )

    @classmethod
    def of_plans(cls, by_plan: Sequence[Future["Finished"]]) -> "Finished":
        """Waits for the same replicas under each of a job's plans."""
        results = [future.result() for future in by_plan]
        return cls(
            tallies=[tally for result in results for tally in result.tallies],
            batch=max(result.batch for result in results),
            busy_seconds=sum(result.busy_seconds for result in results),
            joint=JointBatch.of_plans([result.joint for result in results]),
        )


def tally_bytes(plan: Plan) -> int:
    """Returns the memory that a batch's sums over the dense slots take."""
    return 8 * len(plan.model.times) * plan.pairs * plan.slots.tallied * COLUMNS


class Engine(ABC):
    """Runs batches of one plan's replicas, on one thread or device."""

    # Whether a batch's replicas all run at once. A smaller batch then takes hardly less time.
    in_lockstep = True

    def __init__(self, plan: Plan) -> None:
        self.plan = plan

    def run(self, seed: int, replicas: range, keep: Keep, pulse: Pulse) -> Future[Finished]:
        """Returns once the engine is free for another batch. A GPU's tallies come later."""
        pieces = []
        done = 0

        def piece_pulse(progress: float, attempts: int, rejections: int) -> None:
            pulse(done + progress, attempts, rejections)

        while done < len(replicas):
            piece = self._next_piece(replicas[done:], keep)
            pieces.append(Finished.of(self._collect(seed, piece, keep, piece_pulse)))
            done += len(piece)
        finished: Future[Finished] = Future()
        finished.set_result(Finished.of_pieces(pieces))
        return finished

    def _next_piece(self, replicas: range, keep: Keep) -> range:
        """Returns the first of these replicas that can run at once. That is all of them, unless sizes are kept."""
        if keep == Keep.SIZES:
            return replicas[: most_replicas_with_sizes(self.plan)]
        return replicas

    def clock(self) -> float:
        """Reads the seconds by which work is costed: this thread's CPU time, which stands still while others run."""
        return time.thread_time()

    def _collect(self, seed: int, replicas: range, keep: Keep, pulse: Pulse) -> Simulated:
        """Simulates the batch, and again under a larger plan if a replica outgrows this one."""
        limit_error = None
        while True:
            outgrown = self.plan
            began = self.clock()
            try:
                collector = self._simulate(seed, replicas, keep, pulse)
                return Simulated(collector, self.clock() - began)
            except OutOfSlotsError:
                larger = outgrown.enlarged
                limit_error = out_of_slots
            except OutOfPagesError:
                larger = outgrown.with_more_pages
                limit_error = out_of_pages
            except MemoryError:
                if limit_error is None:
                    raise
                raise limit_error(outgrown) from None  # other threads have taken the room since it was checked
            if larger is None:
                raise limit_error(outgrown)
            self.plan = larger
            if not self._has_room(len(replicas)):
                raise limit_error(outgrown)

    def prepare(self, seed: int, replicas: int) -> None:  # noqa: B027
        """Gets ready for about so many replicas in all."""

    def free_replicas(self) -> None:  # noqa: B027
        """Gives back the memory of the last batch's replicas, before another engine takes its turn."""

    def release(self) -> None:  # noqa: B027
        """Gives back the memory that only a next batch would use."""

    def speed(self, seed: int, replicas: int) -> Speed:
        """Estimates the speed on a job of so many replicas, from a short trial."""
        return self.probe(seed, min(replicas, self.batch_size))

    def probe(self, seed: int, replicas: int) -> Speed:
        """Runs the start of a batch of this size, and keeps nothing of it."""
        began = _Beat(time.perf_counter(), replicas_done=0.0, attempts=0)
        beats: list[_Beat] = []

        def pulse(replicas_done: float, attempts: int, rejections: int) -> None:
            stages.begin(stages.TIMING)
            if replicas_done == 0 and attempts == 0:  # it is still starting
                return
            beats.append(_Beat(time.perf_counter(), replicas_done, attempts))
            if beats[-1].time - beats[0].time > PROBE_SECONDS:
                raise AbandonedError

        with contextlib.suppress(AbandonedError):
            self.run(seed, range(replicas), Keep.NOTHING, pulse)
        # The time to the first beat has the cost of starting, which counts only if the batch is that short.
        last = beats[-1]
        first = began if last.replicas_done >= replicas else beats[0]
        return Speed(
            attempts_per_second=max(last.attempts - first.attempts, 1) / max(last.time - first.time, 1e-9),
            attempts_per_replica=max(last.attempts, 1) / max(last.replicas_done, 1e-9),
        )

    @property
    def most_replicas(self) -> int:
        """How many replicas a batch may have if its values lie in the host's memory."""
        return max(1, BATCH_BYTES // (_BYTES_PER_VALUE * math.prod(self.plan.value_shape)))

    @property
    def capacity(self) -> int:
        """How many replicas a batch may have, where that spares a smaller batch after it."""
        return self.batch_size

    @property
    def filling_replicas(self) -> int:
        """How many replicas keep the hardware busy. With fewer, part of it stands idle."""
        return 1

    @property
    @abstractmethod
    def least_for_timing(self) -> int:
        """The number of replicas below which a timing says nothing of the engine's speed."""

    @property
    @abstractmethod
    def replica_bytes(self) -> int:
        """The memory of one replica's state."""

    @property
    @abstractmethod
    def batch_size(self) -> int:
        """How many replicas this engine would like at a time."""

    @abstractmethod
    def _has_room(self, replicas: int) -> bool:
        """Says whether memory allows for a batch of this size."""

    @abstractmethod
    def _simulate(self, seed: int, replicas: range, keep: Keep, pulse: Pulse) -> Collector[BatchValues]:
        """Runs a batch under the present plan. It raises OutOfSlotsError or OutOfPagesError if that is too small."""


class Backend(ABC):
    """Makes engines for one kind of hardware. Its constructor raises BackendUnavailableError if it cannot run here."""

    name: str
    workers: int  # how many engines run at once

    @abstractmethod
    def describe(self) -> str:
        """Names the hardware and tools in use."""

    @abstractmethod
    def engine(self, plan: Plan, worker: int = 0) -> Engine:
        """Makes an engine for one worker, and compiles whatever the plan needs."""
