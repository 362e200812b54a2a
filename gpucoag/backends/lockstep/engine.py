"""The event loop, with one attempt for every unfinished replica in each step. See kernels/replica.cuh."""

import numpy as np

from gpucoag.arrays import Floats, Ints
from gpucoag.backends import machine
from gpucoag.backends.collector import Collector
from gpucoag.backends.declarations import IDLE_LIMIT, LEAST_WAIT
from gpucoag.backends.engine import Backend, Engine, Pulse
from gpucoag.backends.lockstep.ensemble import Ensemble
from gpucoag.backends.lockstep.events import Attempts, attempt_pair, attempt_pair_spawn
from gpucoag.backends.lockstep.idle import can_change
from gpucoag.backends.lockstep.prefix_sums import heap_shape
from gpucoag.backends.lockstep.processes import ProcessSteps
from gpucoag.backends.lockstep.random import SpawnSequences, Streams
from gpucoag.backends.lockstep.rates import RouteRates, choose, route_rates, spawner_rates
from gpucoag.backends.lockstep.record import record_replicas
from gpucoag.backends.lockstep.rescale import rescale_replicas
from gpucoag.backends.lockstep.start import start_replicas
from gpucoag.backends.lockstep.timing import Moments
from gpucoag.backends.values import HostValues
from gpucoag.planning.mixing_tables import PAGE
from gpucoag.planning.plan import Plan
from gpucoag.results.tally import REJECTIONS, Event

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
    def least_for_timing(self) -> int:
        return min(1024, self.most_replicas)

    @property
    def replica_bytes(self) -> int:
        plan, slots = self.plan, self.plan.dense + self.plan.borrowed
        # Each class keeps the records that it once needed, in a pool that doubles.
        records = (
            8 * plan.pages * PAGE * len(plan.scheme.sides) * len(plan.model.space.components) + slots * plan.pages // 4
        )
        return 8 * (records + plan.trees * heap_shape(slots)[1] * plan.bases + slots * plan.labels + 2 * plan.borrowed)

    @property
    def batch_size(self) -> int:
        return max(1, min(_STATE_BYTES // self.replica_bytes, self.most_replicas, _MOST_REPLICAS))

    def _has_room(self, replicas: int) -> bool:
        return self.replica_bytes * replicas < machine.available_memory() / 2

    def _simulate(self, seed: int, replicas: range, pulse: Pulse) -> Collector[HostValues]:
        batch = Batch(self.plan, seed, replicas)
        collector = batch.collector
        with np.errstate(all="ignore"):  # a rate of zero gives an infinite wait
            while len(batch.rows):
                batch.step()
                if batch.attempt % 16 == 0:
                    pulse(batch.progress(), int(collector.events.sum()), int(collector.events[:, REJECTIONS].sum()))
        return collector


class Batch:
    def __init__(self, plan: Plan, seed: int, replicas: range) -> None:
        self.ensemble = Ensemble(plan, len(replicas))
        start_replicas(self.ensemble, seed, replicas)
        self.rows = np.arange(len(replicas))  # the unfinished ones
        self.attempt = 0
        self.collector = Collector(plan, replicas, HostValues(plan, len(replicas)))
        self._seed = seed
        self._replicas = replicas
        self._processes = [ProcessSteps(self.ensemble, process) for process in range(len(plan.model.processes))]
        self._streams = Streams(seed, replicas, self.ensemble.sizes.rounds)
        self._spawns = SpawnSequences(seed, replicas, plan.spawn_burst)
        self._times = np.array([*plan.model.times, np.inf])
        self._clock = np.zeros(len(replicas))
        self._segment, self._output, self._idle = np.zeros((3, len(replicas)), dtype=np.int64)

    def step(self) -> None:
        ensemble, rows, plan = self.ensemble, self.rows, self.ensemble.plan
        draws, segment = self._streams.at(self.attempt, rows), self._segment[rows]
        rate_scales = plan.rate_scales[segment].T if len(plan.rate_scales) > 1 else plan.rate_scales.T
        rates = route_rates(ensemble, rows, rate_scales)
        wait, is_spawn = draws.wait / rates.laws[-1], np.zeros(len(rows), dtype=bool)
        if plan.spawners:  # spawns come in bursts, evenly spaced in their integrated rate
            spawners, spawn_wait = spawner_rates(ensemble, rows, rate_scales), self._spawns.wait[rows]
            is_spawn = (spawn_wait == 0) | (spawn_wait * rates.laws[-1] < draws.wait * spawners[-1])
            wait = np.where(is_spawn, spawn_wait / spawners[-1], wait)
        clock = self._clock[rows] + wait * plan.pair_time
        crosses = ~(clock <= plan.clock.ends[segment])
        clock = np.where(crosses, plan.clock.ends[segment], clock)
        if plan.spawners:
            wait = np.where(crosses, (clock - self._clock[rows]) / plan.pair_time, wait)
            self._spawns.wait[rows] = np.maximum(spawn_wait - wait * spawners[-1], LEAST_WAIT)
        if len(idle := np.flatnonzero((self._idle[rows] == IDLE_LIMIT) & (segment >= plan.clock.settled_from))):
            clock[idle[~can_change(ensemble, rows[idle])]] = np.inf
        self._record_until(rows, clock)
        goes_on = clock <= self._times[-2]
        self._clock[rows], self._segment[rows] = clock, segment + (crosses & goes_on)

        if len(changed := rows[plan.clock.levels[self._segment[rows]] != plan.clock.levels[segment]]):
            rescale_replicas(ensemble, changed, self._segment, self._seed, self._replicas)
            self._idle[changed] = 0
        tries, events = goes_on & ~crosses, np.zeros_like(rows)
        at, rate_scales = (
            Attempts(rows, wait, Moments(clock, segment), draws),
            np.broadcast_to(rate_scales, (len(rate_scales), len(rows))),
        )
        if len(these := np.flatnonzero(tries & ~is_spawn)):
            events[these] = self._attempt(rates(these), rate_scales[0, these], at(these))
        if len(these := np.flatnonzero(tries & is_spawn)):
            spawning = at(these)._replace(draws=self._spawns.take(rows[these]))
            events[these] = self._attempt_spawn(
                spawners[:, these], rate_scales[1 + len(self._processes) :, these], spawning
            )
        self.rows, rows, events = rows[goes_on], rows[tries], events[tries]
        np.add.at(self.collector.events.reshape(-1), self._output[rows] * len(Event) + events, 1)
        self._idle[rows] = (self._idle[rows] + 1) * ((events >= REJECTIONS.start) & (events < REJECTIONS.stop))
        self.attempt += 1

    def _attempt(self, rates: RouteRates, kernel_scale: Floats, at: Attempts) -> Ints:
        point = at.draws.route * rates.laws[-1]
        law = choose(rates.laws, point)[0]
        if self.ensemble.plan.model.kernel_law.in_time or self.ensemble.plan.model.is_weighted:
            point = np.minimum(point / kernel_scale, rates.pairs[-1] * (1 - 2.0**-52))
        at, events = at._replace(point=point), np.zeros_like(law)
        if not self._processes:
            return attempt_pair(self.ensemble, rates.pairs, at)
        for index in np.unique(law).tolist():
            these = np.flatnonzero(law == index)
            own = at(these)
            events[these] = (
                self._processes[index - 1].attempt(own)
                if index
                else attempt_pair(self.ensemble, rates.pairs[:, these], own)
            )
        return events

    def _attempt_spawn(self, ends: Floats, rate_scales: Floats, at: Attempts) -> Ints:
        chosen, rest = choose(ends, at.draws.route * ends[-1])
        at, events = at._replace(point=rest / rate_scales[chosen, np.arange(len(chosen))]), np.zeros_like(chosen)
        for index in np.unique(chosen).tolist():
            spawner, these = self.ensemble.plan.spawners[index], np.flatnonzero(chosen == index)
            if spawner.law:
                events[these] = self._processes[spawner.law - 1].attempt_spawn(spawner, at(these))
            else:
                events[these] = attempt_pair_spawn(self.ensemble, spawner, at(these))
        return events

    def _record_until(self, rows: Ints, clock: Floats) -> None:
        """Record the present state at every output time before the next attempt."""
        while (due := clock > self._times[self._output[rows]]).any():
            rows, clock = rows[due], clock[due]
            record_replicas(self.ensemble, self.collector, rows, self._output)
            self._output[rows] += 1

    def progress(self) -> float:
        """Replicas done, with unfinished ones counted as in kernels/record.cuh."""
        plan = self.ensemble.plan
        merges = 0 if plan.slopes or plan.reach.is_open else self.attempt / (2 - plan.scheme.shares_particles)
        elapsed = self._clock[self.rows] / self._times[-2]
        return len(self._clock) - float(((1 - min(merges / plan.model.particles, 0.9)) * (1 - elapsed)).sum())
