"""The event loop, with one attempt for every unfinished replica in each step."""

import numpy as np

from gpucoag.arrays import Floats, Ints
from gpucoag.backends import machine
from gpucoag.backends.collector import Collector
from gpucoag.backends.engine import COUNT_LIMIT, IDLE_LIMIT, Backend, Engine, Pulse, out_of_range
from gpucoag.backends.lockstep.ensemble import Ensemble
from gpucoag.backends.lockstep.events import attempt, attempt_source
from gpucoag.backends.lockstep.prefix_sums import heap_shape
from gpucoag.backends.lockstep.random import SourceSequences, Streams
from gpucoag.backends.lockstep.rates import can_change, channel_rates, source_rates
from gpucoag.planning.plan import Plan
from gpucoag.results.tally import Event

_STATE_BYTES = 2**28
_MOST_REPLICAS = 8192


class NumpyBackend(Backend):
    name = "numpy"
    workers = 1

    def describe(self) -> str:
        return f"{machine.processor_name()}, NumPy {np.__version__}"

    def engine(self, plan: Plan, worker: int = 0) -> "NumpyEngine":
        return NumpyEngine(plan)


class NumpyEngine(Engine):
    @property
    def replica_bytes(self) -> int:
        plan, slots = self.plan, self.plan.dense + self.borrowed
        trees = (plan.labels + len(plan.slopes)) * heap_shape(slots)[1] * plan.bases
        return 8 * (trees + slots * plan.labels + 2 * self.borrowed)

    @property
    def batch_size(self) -> int:
        return max(1, min(_STATE_BYTES // self.replica_bytes, self.most_replicas, _MOST_REPLICAS))

    def _simulate(self, seed: int, replicas: range, collector: Collector, pulse: Pulse) -> None:
        batch = Batch(self.plan, self.borrowed, seed, replicas, collector)
        with np.errstate(all="ignore"):  # a rate of zero gives an infinite wait
            while len(batch.rows):
                batch.step()
                if batch.attempt % 16 == 0:
                    events = collector.events
                    pulse(batch.progress(), int(events.sum()), int(events[:, Event.REJECTED_SAME :].sum()))


class Batch:
    def __init__(self, plan: Plan, borrowed: int, seed: int, replicas: range, collector: Collector) -> None:
        self.ensemble = Ensemble(plan, len(replicas), borrowed)
        self.ensemble.start()
        self.rows = np.arange(len(replicas))  # the unfinished ones
        self.attempt = 0
        self._collector = collector
        self._streams, self._sources = (
            Streams(seed, replicas),
            SourceSequences(seed, replicas, plan.source_burst),
        )
        self._times = np.array([*plan.problem.times, np.inf])
        self._clock = np.zeros(len(replicas))
        self._output = np.zeros(len(replicas), dtype=np.int64)
        self._idle = np.zeros(len(replicas), dtype=np.int64)

    def step(self) -> None:
        ensemble, rows, plan = self.ensemble, self.rows, self.ensemble.plan
        draws = self._streams.at(self.attempt, rows)
        rates = channel_rates(ensemble, rows)
        wait = draws.wait / rates[-1]
        is_source = np.zeros(len(rows), dtype=bool)
        if plan.slopes:  # sources come in bursts, evenly spaced in their integrated rate
            feeds, source_wait = source_rates(ensemble, rows), np.maximum(self._sources.wait[rows], 0)
            is_source = source_wait * rates[-1] < draws.wait * feeds[-1]
            wait = np.where(is_source, source_wait / feeds[-1], wait)
            self._sources.wait[rows] = source_wait - wait * feeds[-1]
        clock = self._clock[rows] + wait * plan.pair_time
        if len(idle := np.flatnonzero(self._idle[rows] == IDLE_LIMIT)):
            clock[idle[~can_change(ensemble, rows[idle])]] = np.inf
        self._record_until(rows, clock)
        self._clock[rows] = clock

        goes_on = clock <= self._times[-2]
        events = np.zeros_like(rows)
        if len(these := np.flatnonzero(goes_on & ~is_source)):
            events[these] = attempt(ensemble, rows[these], rates[:, these], draws(these))
        if len(these := np.flatnonzero(goes_on & is_source)):
            events[these] = attempt_source(ensemble, rows[these], feeds[:, these], self._sources.take(rows[these]))
        self.rows, events = rows[goes_on], events[goes_on]
        np.add.at(self._collector.events.reshape(-1), self._output[self.rows] * len(Event) + events, 1)
        self._idle[self.rows] = (self._idle[self.rows] + 1) * (events >= Event.REJECTED_SAME)
        self.attempt += 1

    def _record_until(self, rows: Ints, clock: Floats) -> None:
        """Record the present state at every output time before the next attempt."""
        while (due := clock > self._times[self._output[rows]]).any():
            rows, clock = rows[due], clock[due]
            owner, size, counts = self.ensemble.occupied(rows)
            if counts.max() >= COUNT_LIMIT:
                raise out_of_range()
            listed = np.column_stack([owner, self._output[owner], size, counts])
            is_dense = size < self.ensemble.plan.dense
            self._collector.add_dense_rows(listed[is_dense])
            self._collector.add_large_rows(listed[~is_dense])
            self._output[rows] += 1

    def progress(self) -> float:
        """Replicas done, with unfinished ones counted as in kernels/replica.cuh."""
        plan = self.ensemble.plan
        merged = (
            0 if plan.slopes else min(self.attempt / plan.problem.particles / (1 + (plan.method == "independent")), 0.9)
        )
        elapsed = self._clock[self.rows] / self._times[-2]
        return len(self._clock) - float(((1 - merged) * (1 - elapsed)).sum())
