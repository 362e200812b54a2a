"""The pilot's events over one step of time.

A merge removes the smaller particle and adds it to the larger. The removal is a smooth decay of weights, and only what
each particle gains is random. So the number has little noise, and a step may be far longer than a small particle lives.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gpucoag.arrays import Flags, Floats
from gpucoag.formula.evaluation import evaluate
from gpucoag.model.processes.breakup import BreakupProcess
from gpucoag.model.processes.growth import GrowthProcess
from gpucoag.model.processes.loss import LossProcess
from gpucoag.planning.exact.dynamics import Dynamics
from gpucoag.planning.exact.records import broken
from gpucoag.planning.pilot.particles import Inlet, Particles, systematic_counts
from gpucoag.planning.pilot.rates import Moment, Rates
from gpucoag.planning.scheme import KERNEL
from gpucoag.sizes.grid_space import GridSpace

_NEWBORN = 12  # the most particles that stand for what one source brings in a step
_PARTNER_ROUNDS = 5  # of the iteration for the weights' means over a step
_MOST_BREAKUPS = 0.5  # of a particle in a step, on average; the pilot breaks none twice
_MOST_FORESEEN_GROWTH = 2  # of a particle in a step, as a share of its size
_MOST_GAINS = 1e15  # of one particle from another in a step, so that running sums of them stay whole numbers


class Outcome(NamedTuple):
    """What the events of a step have done.

    Attributes:
        births: By process, the particles per volume that it has added.
        merges: Per volume.
        change: How much the particles that are left have changed, as the mean logarithm of a ratio of sizes.
    """

    particles: Particles
    births: Floats
    merges: float
    change: float


class _Removal(NamedTuple):
    """What merges and losses do to each particle in a step.

    Attributes:
        weights: What is left of its weight.
        absorbed: The part of its weight that larger particles have taken.
        gains: By the larger particle and the smaller, how many of those each is expected to take.
    """

    weights: Floats
    absorbed: Floats
    gains: Floats


class Events:
    def __init__(self, dynamics: Dynamics, rates: Rates, sources: list[Inlet], random: np.random.Generator) -> None:
        self._dynamics = dynamics
        self._rates = rates
        self._random = random
        self._processes = dynamics.model.processes[: len(dynamics.jump_laws) - 1]
        places = [place for place, process in enumerate(self._processes) if process.is_source]
        self._sources = dict(zip(places, sources, strict=True))

    def over(self, particles: Particles, moment: Moment, exposures: Floats) -> Outcome:
        """Makes the events of a step, at the rates of its middle.

        `exposures` has for each law the integral over the step of all that multiplies its formula.
        """
        exposures = exposures * self._slowing(particles, moment, exposures)
        births = np.zeros(len(self._dynamics.model.processes))
        older = len(particles)
        for place, inlet in self._sources.items():
            births[place] = exposures[1 + place] * self._rates.of_source(place, moment)
            if births[place] > 0:
                particles = particles.joined(self._newborn(inlet, births[place], moment.time))
        is_newborn = np.arange(len(particles)) >= older

        losses = np.zeros(len(particles))
        for place, process in enumerate(self._processes):
            if isinstance(process, LossProcess):
                losses += exposures[1 + place] * self._rates.of_mover(place, particles, moment)
        particles, merges, change = self._merged(particles, moment, exposures[KERNEL], losses, is_newborn)

        for place, process in enumerate(self._processes):
            if isinstance(process, GrowthProcess | BreakupProcess) and particles.number > 0:
                expected = exposures[1 + place] * self._rates.of_mover(place, particles, moment)
                effects = process.effects(particles.sizes, self._dynamics.model.params)
                change += float(np.average(np.log1p(expected * effects), weights=particles.weights))
                if isinstance(process, GrowthProcess):
                    particles = self._grown(particles, process, expected)
                else:
                    particles, births[place] = self._broken(particles, process, expected)
                particles = particles.taken(particles.sizes > 0)
        return Outcome(particles, births, merges, change)

    def _slowing(self, particles: Particles, moment: Moment, exposures: Floats) -> float:
        """Returns a factor on all rates, which keeps a balance with breakup right in a step that is too long for it."""
        breakups = 0.0
        for place, process in enumerate(self._processes):
            if isinstance(process, BreakupProcess) and len(particles):
                rates = self._rates.of_mover(place, particles, moment)
                breakups += exposures[1 + place] * float(np.average(rates, weights=particles.weights))
        return _MOST_BREAKUPS / max(breakups, _MOST_BREAKUPS)

    def _newborn(self, inlet: Inlet, number: float, time: float) -> Particles:
        newborn = inlet.particles(time)
        if len(newborn) > _NEWBORN:
            newborn = newborn.resampled(_NEWBORN, self._random)
        return replace(newborn, weights=newborn.weights * (number / newborn.number))

    def _merged(
        self, particles: Particles, moment: Moment, exposure: float, losses: Floats, is_newborn: Flags
    ) -> tuple[Particles, float, float]:
        """Returns the particles after merges and losses, with the `merges` and the `change` of an `Outcome`."""
        removal = _removal(particles.weights, exposure * self._rates.of_meetings(particles, moment), losses, is_newborn)
        if not removal.absorbed.any():
            return replace(particles, weights=removal.weights), 0.0, 0.0

        # The rates are taken again at the sizes in the middle of the step, which gives it second order.
        sizes = particles.sizes
        growth = np.minimum(removal.gains @ sizes / sizes, _MOST_FORESEEN_GROWTH)
        grown = particles.with_amounts(particles.amounts * (1 + growth[:, None] / 2)).records
        meetings = exposure * self._rates.of_pairs(grown, grown, moment) * particles.pair_shares
        weights, absorbed, gains = _removal(particles.weights, meetings, losses, is_newborn)

        order = np.argsort(particles.size_keys, kind="stable")[::-1]
        counts = systematic_counts(gains[:, order], self._random.random((len(weights), 1)))
        records = particles.records.copy()
        added = len(particles.fields.names)
        records[:, :added] += counts @ particles.records[order, :added]
        merged = replace(particles, records=records, weights=weights).with_mass(float((weights + absorbed) @ sizes))
        return merged, float(absorbed.sum()), float(np.average(np.log1p(gains @ sizes / sizes), weights=weights))

    def _grown(self, particles: Particles, process: GrowthProcess, expected: Floats) -> Particles:
        counts = np.floor(expected + self._random.random(len(particles)))
        steps = np.nan_to_num(evaluate(process.step, {**self._dynamics.model.params, "x": particles.sizes}))
        amounts = particles.amounts.copy()
        amounts[:, max(process.component, 0)] += counts * steps
        return particles.with_amounts(np.maximum(amounts, 0))

    def _broken(self, particles: Particles, process: BreakupProcess, expected: Floats) -> tuple[Particles, float]:
        """Returns the particles after breakups, and how many those were per volume."""
        space = self._dynamics.model.space
        assert isinstance(space, GridSpace)
        unit = space.grid.unit
        expected = np.where(particles.sizes > unit, expected, 0)  # a monomer has no bond
        # A chance of the expected count itself, and not 1 - exp(-count), allows for the pieces' own breakups.
        is_broken = systematic_counts(np.minimum(expected, 1), self._random.random()) > 0
        parents = particles.taken(is_broken)
        fractions = self._random.random(len(parents))
        first, second = broken(parents.fields, parents.records, process.pieces, unit, fractions)
        pieces = replace(parents, records=first).joined(replace(parents, records=second))
        return particles.taken(~is_broken).joined(pieces), parents.number


def _removal(weights: Floats, meetings: Floats, losses: Floats, is_newborn: Flags) -> _Removal:
    """Follows the weights through a step. The meetings and the losses are rates times its length."""
    mean_weights = weights
    for _ in range(_PARTNER_ROUNDS):
        _, mean_shares = _survival(meetings @ mean_weights + losses, is_newborn)
        mean_weights = np.sqrt(mean_weights) * np.sqrt(weights * mean_shares)  # undamped, it would oscillate
    absorptions = meetings @ mean_weights
    shares, mean_shares = _survival(absorptions + losses, is_newborn)
    absorbed = weights * mean_shares * absorptions

    # What is absorbed goes to the particles that are left, which conserves the mass.
    takers = meetings @ (weights * shares)
    per_taker = np.divide(absorbed, takers, out=np.zeros_like(absorbed), where=takers > 0)
    return _Removal(weights * shares, absorbed, np.minimum(meetings.T * per_taker, _MOST_GAINS))


def _survival(exponents: Floats, is_newborn: Flags) -> tuple[Floats, Floats]:
    """Returns the share of each weight that is left after a step, and its mean over the step.

    The exponents are the rates of removal times the step. The newborn enter evenly throughout it. A rational function
    stands for the exponential, whose fast decay would be wrong where particles mostly meet their like.
    """
    left = 1 / (1 + exponents + exponents**2 / 2)
    mean = (1 + exponents / 2) * left
    return np.where(is_newborn, mean, left), np.where(is_newborn, (1 + exponents) * left / 2, mean)
