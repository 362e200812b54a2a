"""Bounds on the rates of events by bucket, from the states that the pilot has seen.

Of the many states and times, a few give nearly the greatest rates. Those are found against some probes, and only they
are then evaluated for all buckets.
"""

from functools import cached_property

import numpy as np

from gpucoag.arrays import Flags, Floats, Ints
from gpucoag.formula.interval import bounds
from gpucoag.formula.node import ONE, SIZES, Node, apply, names_in, number, symbol
from gpucoag.formula.ranges import Range
from gpucoag.model.processes.growth import GrowthProcess
from gpucoag.planning.exact.buckets import Buckets
from gpucoag.planning.exact.dynamics import Dynamics
from gpucoag.planning.exact.records import RecordFormulas
from gpucoag.planning.pilot.seen import SeenStates
from gpucoag.planning.scheme import KERNEL
from gpucoag.sizes.modes import Params

MARGIN = 1.25  # over the greatest rate of the states that were seen
SIZE_MARGIN = 1.03  # the same, for a rate that depends on sizes alone

_MOST_STATES = 4  # of one bucket
_MOST_MOMENTS = 4
_NEGLIGIBLE_GAIN = 0.03  # of the greatest rate, for which a further state or moment is not worth its evaluation
_POINTS = 3  # sizes in each bucket, with its ends
_SIZE_POINTS = 5  # the same, for a rate that depends on sizes alone
_HIDDEN_PEAK = 4  # a proved bound so far above the samples may hold a peak between them
_WIDE = 1e100  # stands for any value of a property or of the feedback


def weighted_formula(dynamics: Dynamics, law: int) -> Node:
    """Returns a law's formula times its factor for weights. The law is the kernel or a mover."""
    formula = dynamics.jump_laws[law].law.formula
    weighting = dynamics.model.space.weighting
    x, y = map(symbol, SIZES)
    if not weighting.exponent:
        return formula
    if law == KERNEL:
        reference = number(weighting.reference)
        ratio = apply("add", apply("div", reference, x), apply("div", reference, y))
    else:
        process = dynamics.model.processes[law - 1]
        if not isinstance(process, GrowthProcess):
            return formula
        ratio = apply("max", apply("add", ONE, apply("div", process.step, x)), ONE)
    return apply("mul", formula, apply("pow", ratio, number(weighting.exponent)))


class RateBounds:
    """The bound on one formula at one set of parameters. Its arrays begin with slot 1."""

    def __init__(
        self, dynamics: Dynamics, seen: SeenStates, buckets: Buckets, formula: Node, params: Params, times: Floats
    ) -> None:
        """`times` are some at which the formula may be greatest, beside those of the pilot's steps."""
        self._dynamics = dynamics
        self._seen = seen
        self._formula = formula
        self._params = params
        self._evaluate = RecordFormulas(dynamics, [formula], params)
        self._lows = buckets.lows[1:]
        self._highs = buckets.highs[1:]
        self._times = np.union1d(seen.times, times)
        self._feedback = {name: np.interp(self._times, seen.times, values) for name, values in seen.feedback.items()}
        names = names_in(formula) - set(params)
        self._is_of_sizes = names <= set(SIZES)
        self._is_steady = names.isdisjoint(["t", *seen.feedback])

    def of_particles(self, floor: float) -> Floats:
        """Returns the bound by bucket. It is at least the floor, unless the rate cannot be so high."""
        points, firsts = self._points
        rates = np.max([self._rates(points, moment) for moment in self._moments], axis=0)
        return self._with_margin(np.maximum.reduceat(rates, firsts), self._ranges("x", slice(None)), floor)

    def of_pairs(self, floor: float) -> Floats:
        """Returns the bound by pair of buckets, with such a floor."""
        points, firsts = self._points
        sampled = np.zeros((len(firsts), len(firsts)))
        for moment in self._moments:
            rates = self._rates(points[:, None], moment, partners=points)
            sampled = np.maximum(sampled, np.maximum.reduceat(np.maximum.reduceat(rates, firsts), firsts, axis=1))
        ranges = self._ranges("x", np.s_[:, None]) | self._ranges("y", np.s_[None, :])
        bound = self._with_margin(sampled, ranges, floor)
        return np.asarray(np.maximum(bound, bound.T))

    def _with_margin(self, sampled: Floats, ranges: dict[str, Range], floor: float) -> Floats:
        ranges = ranges | dict.fromkeys(self._feedback, (-_WIDE, _WIDE))
        if "t" not in self._params:
            ranges["t"] = (0.0, self._dynamics.model.times[-1])
        _, proved = bounds(self._formula, self._params, ranges)
        proved = np.where(np.isnan(proved), np.inf, proved)
        bound = (SIZE_MARGIN if self._is_of_sizes else MARGIN) * sampled
        if self._is_of_sizes:
            bound = np.where((proved > _HIDDEN_PEAK * bound) & np.isfinite(proved), proved, bound)
        return np.asarray(np.maximum(np.minimum(np.maximum(bound, floor), np.maximum(proved, sampled)), 0))

    def _ranges(self, particle: str, axes: slice | tuple[slice | None, ...]) -> dict[str, Range]:
        """Returns the ranges of all that a particle of each bucket can be. The buckets lie along these axes."""
        fields = self._dynamics.fields
        lows = self._lows[axes]
        highs = self._highs[axes]
        ranges: dict[str, Range] = {}
        for place, name in enumerate(fields.names):
            own_name = name.removesuffix("x") + particle
            if place < fields.amounts:
                ranges[own_name] = (np.zeros_like(lows), highs)
            else:
                ranges[own_name] = (0.0 if place == fields.area else -_WIDE, _WIDE)
        return ranges | {particle: (lows, highs)}

    def _rates(self, records: Floats, moments: int | Ints, partners: Floats | None = None) -> Floats:
        """Evaluates the formula. A scaled state need not be a possible one, so an unusable rate counts as 0."""
        feedback = {name: values[moments] for name, values in self._feedback.items()}
        (rates,) = self._evaluate(records, self._times[moments], feedback, partners)
        rates[~np.isfinite(rates)] = 0
        return np.asarray(rates)

    @cached_property
    def _moments(self) -> Ints:
        """The places among the times at which the rates are greatest."""
        if self._is_steady:
            return np.zeros(1, dtype=np.int64)
        probes = self._seen.probes
        records = np.concatenate([probes, probes, probes])
        partners = np.concatenate([probes, probes[::-1], np.roll(probes, 1, axis=0)])
        records = np.broadcast_to(records, (len(self._times), *records.shape))
        rates = self._rates(records, np.arange(len(self._times))[:, None], partners)
        (chosen,), (is_needed,) = _greatest(rates[None], _MOST_MOMENTS)
        return np.asarray(chosen[is_needed])

    @cached_property
    def _points(self) -> tuple[Floats, Ints]:
        """The records at which the formula is evaluated, and the place at which those of each bucket begin."""
        seen = self._seen
        middles = np.sqrt(self._lows * self._highs)
        own_states, _ = self._greatest_states(seen.candidates, middles[seen.slots - 1])
        near_states = own_states[seen.neighbours].reshape(len(middles), -1, own_states.shape[-1])
        states, is_needed = self._greatest_states(near_states, middles)

        count = _SIZE_POINTS if self._is_of_sizes else _POINTS
        buckets, _ = np.nonzero(is_needed)
        sizes = np.geomspace(self._lows, self._highs, count, axis=1)[buckets]
        points = seen.scaled(states[is_needed][:, None], sizes).reshape(-1, states.shape[-1])
        return points, count * np.searchsorted(buckets, np.arange(len(middles)))

    def _greatest_states(self, candidates: Floats, sizes: Floats) -> tuple[Floats, Flags]:
        """Chooses among each bucket's candidates, compared at that bucket's size. Also says which are needed."""
        scaled = self._seen.scaled(candidates, sizes[:, None])
        probes = self._seen.probes
        rates = self._rates(scaled[:, :, None], np.resize(self._moments, len(probes)), probes)
        chosen, is_needed = _greatest(rates, _MOST_STATES)
        return np.take_along_axis(candidates, chosen[..., None], axis=1), is_needed


def _greatest(rates: Floats, count: int) -> tuple[Ints, Flags]:
    """Chooses candidates greedily, so that at each probe one of them has nearly the greatest rate.

    The rates are by group, candidate and probe. It returns the choices by group, and whether each gains anything.
    """
    peaks = rates.max(axis=1, keepdims=True)
    shares = np.divide(rates, peaks, out=np.ones_like(rates), where=peaks > 0).astype(np.float32)
    groups = np.arange(len(rates))
    reached = np.zeros_like(shares[:, :1])
    chosen = np.zeros((len(rates), count), dtype=np.int64)
    is_needed = np.zeros((len(rates), count), dtype=bool)
    for choice in range(count):
        gains = np.maximum(shares - reached, 0)
        chosen[:, choice] = (gains**2).sum(axis=2).argmax(axis=1)
        is_needed[:, choice] = gains[groups, chosen[:, choice]].max(axis=1) > _NEGLIGIBLE_GAIN
        reached = np.maximum(reached, shares[groups, chosen[:, choice]][:, None])
    return chosen, is_needed
