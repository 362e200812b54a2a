"""The event loop for exact sizes.

All replicas wait for one another at each *stop*: a pass, an output, or the end of a segment. So a pass takes all their
records at once. A replica counts its own attempts, which keeps its path from depending on the batch.
"""

from enum import IntEnum
from typing import NamedTuple

import numpy as np

from gpucoag.arrays import Floats, Ints
from gpucoag.backends.collector import Collector
from gpucoag.backends.declarations import IDLE_LIMIT
from gpucoag.backends.lockstep.ensemble import Ensemble
from gpucoag.backends.lockstep.events import Attempts
from gpucoag.backends.lockstep.exact.entering import first_population
from gpucoag.backends.lockstep.exact.events import PairSteps
from gpucoag.backends.lockstep.exact.passing import make_pass
from gpucoag.backends.lockstep.exact.placing import populate
from gpucoag.backends.lockstep.exact.processes import ProcessSteps
from gpucoag.backends.lockstep.exact.record import record_replicas
from gpucoag.backends.lockstep.exact.systems import System
from gpucoag.backends.lockstep.idle import can_change
from gpucoag.backends.lockstep.random import draws_for, replica_numbers, stop_phases
from gpucoag.backends.lockstep.rates import RouteRates, choose, route_rates
from gpucoag.backends.lockstep.rescale import rescale_replicas
from gpucoag.backends.lockstep.timing import Moments
from gpucoag.backends.values import HostValues
from gpucoag.planning.plan import Plan
from gpucoag.planning.scheme import KERNEL
from gpucoag.results.kept_counts import Keep
from gpucoag.results.tally import Event

_JUST_BELOW_ONE = 1 - 2.0**-52


class _Kind(IntEnum):
    """The kinds of stop, in the order that they have at one time."""

    PASS_UP_TO_NOW = 0
    OUTPUT = 1
    PASS_BEYOND_NOW = 2
    SEGMENT_END = 3


class _Stop(NamedTuple):
    time: float
    kind: _Kind
    place: int  # among the passes, the outputs or the segments


def _stops(plan: Plan) -> list[_Stop]:
    assert plan.exact
    passes = plan.exact.passes
    stops = [_Stop(time, _Kind.OUTPUT, place) for place, time in enumerate(plan.model.times)]
    stops += [_Stop(time, _Kind.SEGMENT_END, place) for place, time in enumerate(plan.clock.ends.tolist())]
    for place, time in enumerate(passes.times.tolist()):
        kind = _Kind.PASS_BEYOND_NOW if passes.ends[place].max() > time else _Kind.PASS_UP_TO_NOW
        stops.append(_Stop(time, kind, place))
    return sorted(stops)


class ExactBatch:
    """Takes a batch of replicas with exact sizes through their attempts together."""

    def __init__(self, plan: Plan, seed: int, replicas: range, keep: Keep = Keep.NOTHING) -> None:
        count = len(replicas)
        self.ensemble = Ensemble(plan, count)
        self.collector = Collector(plan, replicas, HostValues(plan, count), keep)
        self._plan = plan
        self._seed = seed
        self._replicas = replicas
        self._numbers = replica_numbers(replicas)
        self._systems = [System(plan, side, count) for side in range(len(plan.scheme.sides))]
        self._pairs = PairSteps(self.ensemble, self._systems)
        jumping = range(len(plan.scheme.jumping_processes))
        self._processes = [ProcessSteps(self.ensemble, self._systems, index) for index in jumping]
        self._stops = _stops(plan)
        populate(self.ensemble, first_population(self._systems, seed, replicas))

        self._next_stop = 0
        self._next_output = 0
        self._segment = 0
        self._rows = np.arange(count)  # the replicas that have not reached the next stop
        self._time = np.zeros(count)
        self._draws_made = np.zeros(count, dtype=np.uint64)

    @property
    def is_finished(self) -> bool:
        return self._next_output == len(self._plan.model.times)

    def step(self) -> None:
        """Moves each replica on to its next attempt or to the next stop, and acts on that once all are there."""
        stop = self._stops[self._next_stop]
        self._rows = self._rows[self._time[self._rows] < stop.time]
        if len(self._rows):
            self._advance(self._rows, stop.time)
            return
        self._act(stop)
        self._next_stop += 1
        self._rows = np.arange(len(self._time))

    def _advance(self, rows: Ints, until: float) -> None:
        plan = self._plan
        draws = draws_for(self._draws_made[rows], self._numbers[rows], self._seed, on_grid=True)
        self._draws_made[rows] += 1
        largest_held = np.max([system.held[rows] for system in self._systems], axis=0)
        scales = (plan.rate_scales[self._segment] * largest_held).T  # by law and row
        rates = route_rates(self.ensemble, rows, scales)
        time = self._time[rows] + draws.wait / rates.laws[-1] * plan.pair_time
        asked = np.flatnonzero(self._draws_made[rows] % IDLE_LIMIT == 0)
        if len(asked):  # a lone particle would meet itself for ever
            time[asked[~can_change(self.ensemble, rows[asked])]] = np.inf
        self._time[rows] = np.minimum(time, until)

        chosen = np.flatnonzero(time < until)
        if len(chosen):
            attempts = Attempts(rows, Moments(time, np.full_like(rows, self._segment)), draws)
            events = self._attempt(rates.subset(chosen), scales[KERNEL, chosen], attempts.subset(chosen))
            self.collector.events[self._next_output] += np.bincount(events, minlength=len(Event))

    def _attempt(self, rates: RouteRates, kernel_scales: Floats, attempts: Attempts) -> Ints:
        """Chooses a rate law in each replica and attempts it. Returns the events."""
        point = attempts.draws.route * rates.laws[-1]
        laws, _ = choose(rates.laws, point)
        # The kernel's routes are in tickets, and rounding must not take a point beyond them.
        point = np.minimum(point / kernel_scales, rates.pairs[-1] * _JUST_BELOW_ONE)
        events = np.zeros_like(laws)
        for law in np.unique(laws).tolist():
            chosen = np.flatnonzero(laws == law)
            if law == KERNEL:
                events[chosen] = self._pairs.attempt(rates.pairs[:, chosen], point[chosen], attempts.subset(chosen))
            else:
                events[chosen] = self._processes[law - 1].attempt(attempts.subset(chosen))
        return events

    def _act(self, stop: _Stop) -> None:
        levels = self._plan.clock.levels
        doubling = 2.0 ** levels[self._segment]
        if stop.kind == _Kind.SEGMENT_END:
            self._segment += 1
            if levels[self._segment] != levels[stop.place]:
                rows = np.arange(len(self._time))
                rescale_replicas(self.ensemble, rows, np.full_like(rows, self._segment), self._seed, self._replicas)
            return
        phases = stop_phases(self._next_stop, self._seed, self._replicas)
        if stop.kind == _Kind.OUTPUT:
            record_replicas(self.ensemble, self._systems, self.collector, stop.place, doubling, phases)
            self._next_output += 1
        else:
            make_pass(self.ensemble, self._systems, stop.place, doubling * self._plan.model.space.volume, phases)

    def progress(self) -> float:
        """Returns how many replicas are done. Each counts by the stops that it has passed, and by its time."""
        if self.is_finished:
            return len(self._replicas)
        by_time = float(self._time.sum()) / (self._plan.model.times[-1] or 1)
        stops = len(self._stops) - 1  # the last segment has no end
        return (by_time + len(self._replicas) * self._next_stop / stops) / 2
