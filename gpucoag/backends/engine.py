"""What every backend offers."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable

from gpucoag.backends.collector import Collector
from gpucoag.backends.machine import available_memory
from gpucoag.errors import GpucoagError
from gpucoag.planning.plan import Plan
from gpucoag.results.tally import COLUMNS, Tally

# Called often with the replicas done (in fractions), and with recent attempts and rejections.
# It may raise to abandon the batch.
Pulse = Callable[[float, int, int], None]

SUM_LIMIT = 2**62
COUNT_LIMIT = 2**31
IDLE_LIMIT = 256
BATCH_BYTES = 2**27  # of host memory for a batch's per-replica values and lists


class OutOfSlotsError(Exception):
    """Signed particles have filled the padded arrays."""


def out_of_range() -> GpucoagError:
    return GpucoagError(
        "The tangent method's signed particles outgrew their range: in number, or in size (1024 times the "
        "total mass). Use an earlier last time, a larger N, a smaller weight, or the double method."
    )


def tally_bytes(plan: Plan) -> int:
    return 8 * len(plan.problem.times) * plan.pairs * plan.dense * COLUMNS


def bad_pair(plan: Plan, majorant: int, side: int, x: int, y: int) -> GpucoagError:
    return plan.rate(majorant, side).fault(x, y, float(plan.majorants[majorant](x, y)))


class Engine(ABC):
    """Runs batches of one plan's replicas, on one thread or device."""

    in_lockstep = True  # whether all replicas of a batch are in memory at once

    def __init__(self, plan: Plan) -> None:
        self.plan = plan
        self.borrowed = plan.borrowed

    def run(self, seed: int, replicas: range, keep: bool, pulse: Pulse) -> list[Tally]:
        """A tally for each pair of labels."""
        while True:
            collector = Collector(self.plan, len(replicas))
            try:
                self._simulate(seed, replicas, collector, pulse)
            except OutOfSlotsError:
                # Slots are handed out in an order that ignores their number, so the rerun takes the same path.
                self.borrowed *= 4
                self._require_room(len(replicas))
            else:
                return collector.tallies(keep)

    def _require_room(self, replicas: int) -> None:
        if self.replica_bytes * (replicas if self.in_lockstep else 1) > available_memory() / 2:
            raise out_of_range()

    @property
    def most_replicas(self) -> int:
        """In one batch, for the host's memory."""
        return max(1, BATCH_BYTES // (32 * math.prod(self.plan.value_shape)))

    @property
    @abstractmethod
    def replica_bytes(self) -> int:
        """The memory of one replica's state."""

    @property
    @abstractmethod
    def batch_size(self) -> int:
        """How many replicas this engine would like at a time."""

    @abstractmethod
    def _simulate(self, seed: int, replicas: range, collector: Collector, pulse: Pulse) -> None: ...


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
