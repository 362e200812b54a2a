"""Sources, loss, growth and breakup, for all replicas that chose the same process. See kernels/processes.cuh."""

from typing import NamedTuple

import numpy as np

from gpucoag.arrays import Flags, Ints, Words
from gpucoag.backends.faults import bad_mixed_rate
from gpucoag.backends.layout import process_facts
from gpucoag.backends.lockstep.ensemble import MINUS, PLUS, SHARED, Ensemble, label_of, opposite
from gpucoag.backends.lockstep.events import Attempts
from gpucoag.backends.lockstep.particles import Particles
from gpucoag.backends.lockstep.random import high_product, uniform
from gpucoag.backends.lockstep.rates import process_tickets, tree_of
from gpucoag.backends.lockstep.records import fresh_amounts, mixed_rates
from gpucoag.backends.lockstep.sizes import NOTHING, GridSizes
from gpucoag.backends.lockstep.timing import sum_of_terms, time_share
from gpucoag.model.processes.process import BRANCHES, Pieces
from gpucoag.planning.plan import Spawner
from gpucoag.results.tally import Event


class Outcomes(NamedTuple):
    """What each particle is after an attempt in one system. If that was refused, it is what it was."""

    sign: Ints  # 0 if refused
    first: Ints
    second: Ints
    vanished: Ints  # products that fell below the first class

    def __call__(self, chosen: Flags) -> "Outcomes":
        return Outcomes(*(column[chosen] for column in self))


class ProcessSteps:
    def __init__(self, ensemble: Ensemble, process: int) -> None:
        plan = ensemble.plan
        assert plan.moves
        assert isinstance(ensemble.sizes, GridSizes)
        self._ensemble, self._plan, self._sizes, self._process = ensemble, plan, ensemble.sizes, process
        self._ratios, self._targets = plan.moves.ratios[process], plan.moves.targets[process]
        self._source = np.cumsum(plan.moves.tickets[process], axis=1) if process >= plan.movers else None
        self._event, self._pieces, _, _, self._component = process_facts(plan)[process]

    def _draw(self, tree: int, majorant: int, at: Attempts) -> Particles:
        if self._source is None:
            return self._ensemble.draw(at.rows, tree, self._plan.pair_bases + self._process, at.draws.first)
        sums = self._source[majorant]
        slot = np.searchsorted(sums, high_product(at.draws.first, np.full_like(at.rows, sums[-1])), "right")
        if not (mixing := self._plan.mixing):
            return Particles.new(at.rows, slot)
        mixture, sides = 1 + self._process - self._plan.movers, range(len(self._plan.scheme.sides))
        amounts = [fresh_amounts(mixing, mixture, side, slot, uniform(at.draws.rounding)) for side in sides]
        return Particles.new(at.rows, slot, np.stack(amounts, axis=1))

    def _choose_particle(self, at: Attempts) -> tuple[Ints, Particles]:
        if self._source is not None:
            alone = label_of(0, (at.draws.second >> 63).view(np.int64))
            return 0 * alone if self._plan.scheme.shares_particles else alone, self._draw(SHARED, 0, at)
        tickets = process_tickets(self._ensemble, at.rows, self._process)
        ends = tickets.cumsum(axis=0)
        target = high_product(at.draws.first, ends[-1].copy())
        label = (target >= ends).sum(axis=0)
        target -= (ends - tickets)[label, np.arange(len(label))]
        return label, self._ensemble.particle_at(at.rows, label, self._plan.pair_bases + self._process, target)

    def _decide(
        self, of_size: Ints | int, of_time: Ints | int, particles: Particles, before: Ints, at: Attempts
    ) -> Outcomes:
        """A particle's jumps lead to three neighbouring classes. The level chooses one of them, or none."""
        law, size = 1 + self._process, particles.size
        share = time_share(self._plan, law, of_time, at.now)
        if is_mixed := self._plan.model.laws[law].is_mixed:
            share = share * mixed_rates(self._plan, law, of_size, at.now.time, [particles.body])
        entries = self._ratios[size, of_size]
        ratios = entries[:, 0]
        if self._plan.model.laws[law].is_varying:
            ratios = np.stack(
                [sum_of_terms(self._plan, law, of_size, at.now, each) for each in entries.transpose(2, 0, 1)], axis=1
            )
            ratios = ratios if np.all(of_size >= len(self._plan.scheme.sides)) else np.maximum(ratios, 0)
        ratios = np.reshape(share, (-1, 1)) * ratios
        reach = np.abs(ratios).cumsum(axis=1)
        for slot in size[~((share >= 0) & (reach[:, -1] <= 1))] if is_mixed else ():
            raise bad_mixed_rate(self._plan, law, slot)
        branch = (at.draws.accept[:, None] >= reach).sum(axis=1)
        happens = branch < BRANCHES
        sign = happens * np.where(ratios[np.arange(len(size)), branch % BRANCHES] < 0, -1, 1)
        first, second = self._targets[size, of_size] + branch, np.full_like(size, NOTHING)
        if self._pieces:
            whole, rounding = self._sizes.units[size], uniform(at.draws.rounding)
            piece = whole / 2 if self._pieces == Pieces.HALVES else np.floor(uniform(at.draws.second) * (whole - 1)) + 1
            first, second = (
                self._sizes.rounded(piece, rounding),
                self._sizes.rounded(whole - piece, 1 - 2.0**-52 - rounding),
            )
        vanished = (first == NOTHING) * 1 + (second == NOTHING) * bool(self._pieces)
        first, second = self._with_weights(before, first, second, at.draws.rounding)
        return Outcomes(sign, np.where(happens, first, before), np.where(happens, second, NOTHING), vanished * happens)

    def _with_weights(self, before: Ints, first: Ints, second: Ints, rounding: Words) -> tuple[Ints, Ints]:
        """A product that is heavier than the particle appears only with a chance. If lighter, the particle may stay."""
        if not self._sizes.weights or self._source is not None:
            return first, second
        lightness = self._sizes.weights.lightness
        own, of_first = lightness[before], lightness[np.clip(first, 0, len(self._targets))]
        point = uniform(rounding << 32) * np.maximum(own, of_first)
        second = second * (own - point <= lightness[second]) if self._pieces else before * (point >= own)
        return first * (point < of_first), second

    def _products(self, particles: Particles, size: Ints) -> Particles:
        """Growth adds its component, and all else keeps the fractions."""
        if self._component < 0:
            return self._sizes.resized(particles.rows, particles.contents, self._sizes.units[particles.size], size)
        contents, masses = particles.body[1].copy(), self._sizes.mass_of(np.minimum(size, len(self._targets) - 1))
        contents[:, :, self._component] += (masses - self._sizes.mass_of(particles.size))[:, None]
        return Particles.new(particles.rows, size, contents)

    def _insert(self, label: Ints, particles: Particles, before: Ints, outcome: Outcomes) -> None:
        rows = particles.rows
        for size in (outcome.first, outcome.second):
            self._ensemble.insert(label, self._products(particles, size))
        sizes = np.array([outcome.first, outcome.second, before])
        weights = self._sizes.weight_of(sizes)
        number, mass = (each[0] + each[1] - each[2] for each in (weights, weights * self._sizes.mass_of(sizes)))
        changes = np.stack([number, mass, weights[2] * outcome.vanished], axis=1)
        happened = outcome.sign != 0
        self._ensemble.accounts[rows[happened], label[happened], self._process] += changes[happened]

    def attempt(self, at: Attempts) -> Ints:
        label, particles = self._choose_particle(at)
        before = particles.size * (self._source is None)
        side = self._plan.scheme.form_of(np.where(label == label_of(0, MINUS), MINUS, PLUS))
        # One uniform number decides for both systems.
        other_side = np.where(label == SHARED, self._plan.scheme.form_of(MINUS), side)
        own, other = (self._decide(each, each, particles, before, at) for each in (side, other_side))
        happens = (own.sign | other.sign) != 0
        differ = (np.array(own) != np.array(other)).any(axis=0)
        if self._source is None:
            self._ensemble.remove(label[happens], particles(happens))
        self._insert(
            np.where(differ, label_of(0, PLUS), label)[happens], particles(happens), before[happens], own(happens)
        )
        self._insert(np.full_like(label, label_of(0, MINUS))[differ], particles(differ), before[differ], other(differ))
        return np.where(happens, self._event, Event.REJECTED_RATE)

    def attempt_spawn(self, spawner: Spawner, at: Attempts) -> Ints:
        """A base particle adds sign(∂r/∂λ) (products - δ_x)."""
        of_size, of_time = (0, 1 + spawner.pair) if spawner.is_by_time else (1 + spawner.pair, 0)
        particles = self._draw(tree_of(self._plan, spawner), of_size, at)
        before = particles.size * (self._source is None)
        outcome = self._decide(of_size, of_time, particles, before, at)
        happens = outcome.sign != 0
        label = label_of(spawner.pair, outcome.sign[happens] < 0)
        self._insert(label, particles(happens), before[happens], outcome(happens))
        self._ensemble.insert(opposite(label), Particles.new(at.rows[happens], before[happens]))
        return np.where(happens, Event.SPAWN, Event.REJECTED_RATE)
