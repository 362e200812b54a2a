"""The event loop, with one attempt for every unfinished replica in each step. See kernels/replica.cuh."""

from typing import NamedTuple

import numpy as np

from gpucoag.arrays import Flags, Floats, Ints
from gpucoag.backends.collector import Collector
from gpucoag.backends.declarations import IDLE_LIMIT, LEAST_WAIT
from gpucoag.backends.lockstep.ensemble import Ensemble
from gpucoag.backends.lockstep.events import Attempts, attempt_pair, attempt_pair_spawn
from gpucoag.backends.lockstep.idle import can_change
from gpucoag.backends.lockstep.processes import ProcessSteps
from gpucoag.backends.lockstep.random import SpawnSequences, Streams
from gpucoag.backends.lockstep.rates import RouteRates, choose, route_rates, spawner_rates
from gpucoag.backends.lockstep.record import record_replicas
from gpucoag.backends.lockstep.rescale import rescale_replicas
from gpucoag.backends.lockstep.start import start_replicas
from gpucoag.backends.lockstep.timing import Moments
from gpucoag.backends.values import HostValues
from gpucoag.planning.plan import Plan
from gpucoag.planning.scheme import KERNEL
from gpucoag.results.kept_counts import Keep
from gpucoag.results.tally import REJECTIONS, Event

_JUST_BELOW_ONE = 1 - 2.0**-52
_MOST_PROGRESS_BY_MERGES = 0.9  # the last merges take long, so only the time counts for the remainder


class _Next(NamedTuple):
    """What each unfinished replica comes to next."""

    time: Floats
    is_spawn: Flags
    ends_segment: Flags  # whether it reaches the end of its segment first, and so makes no attempt


class Batch:
    """Takes a batch of replicas through their attempts together.

    Attributes:
        rows: The unfinished replicas, by their index in the batch.
        attempt: The number of the next attempt, which all replicas share.
    """

    def __init__(self, plan: Plan, seed: int, replicas: range, keep: Keep = Keep.NOTHING) -> None:
        count = len(replicas)
        self.ensemble = Ensemble(plan, count)
        start_replicas(self.ensemble, seed, replicas)
        self.rows = np.arange(count)
        self.attempt = 0
        self.collector = Collector(plan, replicas, HostValues(plan, count), keep)
        self._plan = plan
        self._seed = seed
        self._replicas = replicas
        self._processes = [ProcessSteps(self.ensemble, index) for index in range(len(plan.model.processes))]
        self._streams = Streams(seed, replicas, on_grid=self.ensemble.sizes.rounds)
        self._spawns = SpawnSequences(seed, replicas, plan.spawn_burst)
        self._output_times = np.array([*plan.model.times, np.inf])
        self._end_time = self._output_times[-2]
        self._is_kernel_scaled = bool(plan.model.kernel_law.in_time) or plan.model.is_weighted

        # These are by replica of the batch.
        self._time = np.zeros(count)
        self._segment = np.zeros(count, dtype=np.int64)
        self._next_output = np.zeros(count, dtype=np.int64)
        self._rejections_in_a_row = np.zeros(count, dtype=np.int64)

    @property
    def is_finished(self) -> bool:
        return not len(self.rows)

    def step(self) -> None:
        """Moves every unfinished replica on to its next attempt, or to the end of its segment."""
        plan, rows = self._plan, self.rows
        segment = self._segment[rows]
        draws = self._streams.at(self.attempt, rows)
        law_scales, spawner_scales = self._rate_scales(segment)
        rates = route_rates(self.ensemble, rows, law_scales)
        if plan.spawners:
            spawner_ends = spawner_rates(self.ensemble, rows, spawner_scales)
            upcoming = self._wait_with_spawns(draws.wait, rates.laws[-1], spawner_ends[-1], segment)
        else:
            upcoming = self._wait(draws.wait / rates.laws[-1], np.zeros(len(rows), dtype=bool), segment)

        time = upcoming.time
        time[self._frozen(segment)] = np.inf
        self._record_until(rows, time)
        self._time[rows] = time
        goes_on = time <= self._end_time
        self._begin_segments(rows[goes_on & upcoming.ends_segment])

        attempts = Attempts(rows, Moments(time, segment), draws)
        makes_attempt = goes_on & ~upcoming.ends_segment
        events = np.zeros_like(rows)
        chosen = np.flatnonzero(makes_attempt & ~upcoming.is_spawn)
        if len(chosen):
            events[chosen] = self._attempt(rates.subset(chosen), attempts.subset(chosen))
        chosen = np.flatnonzero(makes_attempt & upcoming.is_spawn)
        if len(chosen):
            spawns = Attempts(rows[chosen], attempts.now.subset(chosen), self._spawns.take(rows[chosen]))
            events[chosen] = self._attempt_spawn(spawner_ends[:, chosen], spawns)

        self._count_events(rows[makes_attempt], events[makes_attempt])
        self.rows = rows[goes_on]
        self.attempt += 1

    def _rate_scales(self, segment: Ints) -> tuple[Floats, Floats]:
        """Returns the rate scales by law and row, and by spawner and row. With one segment, one column serves all."""
        table = self._plan.rate_scales
        if len(table) > 1:
            table = table[segment]
        laws = 1 + len(self._processes)
        return table.T[:laws], table.T[laws:]

    def _wait(self, wait: Floats, is_spawn: Flags, segment: Ints) -> _Next:
        """Finds where a wait ends, which is in units of `pair_time`. The end of a segment cuts it short."""
        time = self._time[self.rows] + wait * self._plan.pair_time
        segment_end = self._plan.clock.ends[segment]
        ends_segment = ~(time <= segment_end)
        return _Next(np.where(ends_segment, segment_end, time), is_spawn, ends_segment)

    def _wait_with_spawns(self, exponential: Floats, rate: Floats, spawn_rate: Floats, segment: Ints) -> _Next:
        """Waits for an attempt or for a spawn. Spawns come in bursts, evenly spaced in their integrated rate."""
        rows = self.rows
        until_spawn = self._spawns.wait[rows]
        is_spawn = (until_spawn == 0) | (until_spawn * rate < exponential * spawn_rate)
        wait = np.where(is_spawn, until_spawn / spawn_rate, exponential / rate)
        upcoming = self._wait(wait, is_spawn, segment)
        shortened_wait = (upcoming.time - self._time[rows]) / self._plan.pair_time
        waited = np.where(upcoming.ends_segment, shortened_wait, wait)
        self._spawns.wait[rows] = np.maximum(until_spawn - waited * spawn_rate, LEAST_WAIT)
        return upcoming

    def _frozen(self, segment: Ints) -> Ints:
        """Returns the indices in `rows` of replicas that have long only rejected, and that will never change again."""
        is_idle = self._rejections_in_a_row[self.rows] == IDLE_LIMIT
        idle = np.flatnonzero(is_idle & (segment >= self._plan.clock.settled_from))
        if not len(idle):
            return idle
        return idle[~can_change(self.ensemble, self.rows[idle])]

    def _record_until(self, rows: Ints, time: Floats) -> None:
        """Records the present state at every output time before the next attempt."""
        while True:
            is_due = time > self._output_times[self._next_output[rows]]
            if not is_due.any():
                return
            rows, time = rows[is_due], time[is_due]
            record_replicas(self.ensemble, self.collector, rows, self._next_output)
            self._next_output[rows] += 1

    def _begin_segments(self, rows: Ints) -> None:
        """Moves these replicas to their next segment, and rescales those whose volume changes there."""
        if not len(rows):
            return
        self._segment[rows] += 1
        segment = self._segment[rows]
        levels = self._plan.clock.levels
        rescaled = rows[levels[segment] != levels[segment - 1]]
        if len(rescaled):
            rescale_replicas(self.ensemble, rescaled, self._segment, self._seed, self._replicas)
            self._rejections_in_a_row[rescaled] = 0

    def _attempt(self, rates: RouteRates, attempts: Attempts) -> Ints:
        """Chooses a rate law in each replica and attempts it. Returns the events."""
        point = attempts.draws.route * rates.laws[-1]
        laws, _ = choose(rates.laws, point)
        if self._is_kernel_scaled:  # the kernel's routes are in tickets, and rounding must not take a point beyond them
            kernel_scale = self._plan.rate_scales[attempts.now.segment, KERNEL]
            point = np.minimum(point / kernel_scale, rates.pairs[-1] * _JUST_BELOW_ONE)
        if not self._processes:
            return attempt_pair(self.ensemble, rates.pairs, point, attempts)

        events = np.zeros_like(laws)
        for law in np.unique(laws).tolist():
            chosen = np.flatnonzero(laws == law)
            law_attempts = attempts.subset(chosen)
            if law == KERNEL:
                events[chosen] = attempt_pair(self.ensemble, rates.pairs[:, chosen], point[chosen], law_attempts)
            else:
                events[chosen] = self._processes[law - 1].attempt(law_attempts)
        return events

    def _attempt_spawn(self, spawner_ends: Floats, attempts: Attempts) -> Ints:
        """Chooses a spawner in each replica and attempts it. Returns the events."""
        plan = self._plan
        indices, offset = choose(spawner_ends, attempts.draws.route * spawner_ends[-1])
        point = offset / plan.rate_scales[attempts.now.segment, len(plan.model.laws) + indices]
        events = np.zeros_like(indices)
        for index in np.unique(indices).tolist():
            spawner = plan.spawners[index]
            chosen = np.flatnonzero(indices == index)
            if spawner.law == KERNEL:
                events[chosen] = attempt_pair_spawn(self.ensemble, spawner, point[chosen], attempts.subset(chosen))
            else:
                events[chosen] = self._processes[spawner.law - 1].attempt_spawn(spawner, attempts.subset(chosen))
        return events

    def _count_events(self, rows: Ints, events: Ints) -> None:
        np.add.at(self.collector.events.reshape(-1), self._next_output[rows] * len(Event) + events, 1)
        is_rejection = (events >= REJECTIONS.start) & (events < REJECTIONS.stop)
        self._rejections_in_a_row[rows] = np.where(is_rejection, self._rejections_in_a_row[rows] + 1, 0)

    def progress(self) -> float:
        """Returns how many replicas are done. An unfinished one counts in part, as in kernels/record.cuh."""
        plan = self._plan
        merged_share = 0.0
        if not (plan.slopes or plan.reach.is_open):  # then N merges would end a replica
            attempts_per_merge = 1 if plan.scheme.shares_particles else 2
            merged_share = min(self.attempt / attempts_per_merge / plan.model.particles, _MOST_PROGRESS_BY_MERGES)
        elapsed_share = self._time[self.rows] / self._end_time
        undone = (1 - merged_share) * (1 - elapsed_share)
        return len(self._replicas) - float(undone.sum())
