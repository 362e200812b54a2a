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
from gpucoag.backends.faults import OutOfPagesError, OutOfSlotsError, out_of_pages, out_of_slots
from gpucoag.backends.values import BatchValues
from gpucoag.planning.plan import Plan
from gpucoag.results.tally import COLUMNS, Tally

# Called often with the replicas done (in fractions), and with the batch's attempts and rejections so far.
# It may raise to abandon the batch.
Pulse = Callable[[float, int, int], None]

BATCH_BYTES = 2**27  # of host memory for a batch's per-replica values and lists
PROBE_SECONDS = 0.05


class AbandonedError(Exception):
    """Raised by a pulse."""


class Speed(NamedTuple):
    attempts_per_second: float
    attempts_per_replica: float  # rough, unless the probe saw replicas to their end

    def seconds_for(self, replicas: int) -> float:
        return replicas * self.attempts_per_replica / self.attempts_per_second


class Finished(NamedTuple):
    """What some replicas came to."""

    tallies: list[Tally]  # one for each pair of labels
    batch: int  # the most of them that an engine took at once

    @classmethod
    def of(cls, collector: Collector[BatchValues], keep: bool) -> "Finished":
        tallies = collector.tallies(keep)
        return cls(tallies, tallies[0].replicas)

    @classmethod
    def of_pieces(cls, pieces: Sequence["Finished"]) -> "Finished":
        """The pieces are in the order of their replicas."""
        by_pair = zip(*(piece.tallies for piece in pieces), strict=True)
        return cls([Tally.combine(parts) for parts in by_pair], max(piece.batch for piece in pieces))

    @classmethod
    def of_plans(cls, by_plan: Sequence[Future["Finished"]]) -> "Finished":
        """Waits for the same replicas under each of a job's plans."""
        results = [future.result() for future in by_plan]
        return cls([tally for result in results for tally in result.tallies], max(result.batch for result in results))


def tally_bytes(plan: Plan) -> int:
    return 8 * len(plan.model.times) * plan.pairs * plan.dense * COLUMNS


class Engine(ABC):
    """Runs batches of one plan's replicas, on one thread or device."""

    # Whether a batch's replicas all run at once. A smaller batch then takes hardly less time.
    in_lockstep = True

    def __init__(self, plan: Plan) -> None:
        self.plan = plan

    def run(self, seed: int, replicas: range, keep: bool, pulse: Pulse) -> Future[Finished]:
        """Returns once the engine is free for another batch. A GPU's tallies come later."""
        finished: Future[Finished] = Future()
        finished.set_result(Finished.of(self._collect(seed, replicas, pulse), keep))
        return finished

    def _collect(self, seed: int, replicas: range, pulse: Pulse) -> Collector[BatchValues]:
        """Simulates the batch, and again under a larger plan if a replica outgrows this one."""
        while True:
            smaller = self.plan
            try:
                return self._simulate(seed, replicas, pulse)
            except OutOfSlotsError:
                self.plan = smaller.enlarged or smaller
                error = out_of_slots
            except OutOfPagesError:
                self.plan = smaller.with_more_pages
                error = out_of_pages
            if self.plan is smaller or not self._has_room(len(replicas)):
                raise error(smaller)

    def prepare(self, seed: int, replicas: int) -> None:  # noqa: B027
        """Get ready for about so many replicas in all."""

    def release(self) -> None:  # noqa: B027
        """Give back the memory that only a next batch would use."""

    def speed(self, seed: int, replicas: int) -> Speed:
        """On a job of so many replicas, from a short trial."""
        return self.probe(seed, min(replicas, self.batch_size))

    def probe(self, seed: int, replicas: int) -> Speed:
        """Runs the start of a batch of this size, and keeps nothing of it."""
        beats = [(time.perf_counter(), 0.0, 0)]

        def pulse(done: float, attempts: int, _: int) -> None:
            stages.begin(stages.TIMING)
            if not (done or attempts):  # it is still starting
                return
            beats.append((time.perf_counter(), done, attempts))
            if beats[-1][0] - beats[1][0] > PROBE_SECONDS:
                raise AbandonedError

        with contextlib.suppress(AbandonedError):
            self.run(seed, range(replicas), False, pulse)
        # The first beat has the cost of starting, which counts only if the batch is that short.
        (began, _, before), (ended, done, attempts) = beats[0 if beats[-1][1] >= replicas else 1], beats[-1]
        return Speed(max(attempts - before, 1) / max(ended - began, 1e-9), max(attempts, 1) / max(done, 1e-9))

    @property
    def most_replicas(self) -> int:
        """In one batch whose values lie in the host's memory."""
        return max(1, BATCH_BYTES // (32 * math.prod(self.plan.value_shape)))

    @property
    def capacity(self) -> int:
        """How many replicas a batch may have, where that spares a smaller batch after it."""
        return self.batch_size

    @property
    def filling_replicas(self) -> int:
        """With fewer, part of the hardware stands idle."""
        return 1

    @property
    @abstractmethod
    def least_for_timing(self) -> int:
        """Replicas, below which a timing says nothing of the engine's speed."""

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
        """Whether memory allows for a batch of this size."""

    @abstractmethod
    def _simulate(self, seed: int, replicas: range, pulse: Pulse) -> Collector[BatchValues]: ...


class Backend(ABC):
    """Constructing one raises BackendUnavailableError if it cannot run here."""

    name: str
    workers: int  # how many engines run at once

    @abstractmethod
    def describe(self) -> str:
        """The hardware and tools in use."""

    @abstractmethod
    def engine(self, plan: Plan, worker: int = 0) -> Engine:
        """Compiles whatever the plan needs."""
