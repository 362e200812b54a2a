"""Sources, loss, growth and breakup, for all replicas that chose the same process. See kernels/processes.cuh."""

from typing import NamedTuple

import numpy as np

from gpucoag.arrays import Flags, Floats, Ints, Words
from gpucoag.backends.faults import bad_mixed_rate
from gpucoag.backends.lockstep.ensemble import Ensemble
from gpucoag.backends.lockstep.events import Attempts
from gpucoag.backends.lockstep.grid_sizes import GridSizes
from gpucoag.backends.lockstep.labels import MINUS, PLUS, SHARED, label_of, opposite
from gpucoag.backends.lockstep.particles import NOTHING, Particles
from gpucoag.backends.lockstep.random import Draws, high_product, uniform
from gpucoag.backends.lockstep.rates import process_tickets, tree_of
from gpucoag.backends.lockstep.records import fresh_amounts, mixed_rates
from gpucoag.backends.lockstep.timing import Moments, sum_of_terms, time_share
from gpucoag.model.processes.process import BRANCHES, Pieces
from gpucoag.planning.plan import Plan, Spawner
from gpucoag.results.tally import Event

_LARGEST_UNIFORM = 1 - 2.0**-52


class Outcomes(NamedTuple):
    """What each particle is after an attempt in one system. If that was refused, it is what it was."""

    sign: Ints  # of the rate, and 0 if the attempt was refused
    first: Ints  # the sizes of the two products, either of which may be NOTHING
    second: Ints
    vanished: Ints  # how many products fell below the first class

    def subset(self, chosen: Flags) -> "Outcomes":
        return Outcomes(*(column[chosen] for column in self))

    def differ_from(self, others: "Outcomes") -> Flags:
        return np.asarray((np.array(self) != np.array(others)).any(axis=0))


def source_labels(plan: Plan, attempts: Attempts) -> Ints:
    """Returns the labels of a source's new particles. Under Independent each system has its own stream."""
    if plan.scheme.shares_particles:
        return np.full_like(attempts.rows, SHARED)
    return label_of(0, side=(attempts.draws.second >> 63).view(np.int64))


def draw_mover(ensemble: Ensemble, process: int, attempts: Attempts) -> tuple[Ints, Particles]:
    """Draws a particle from all labels together, by its tickets for this process. Returns its label with it."""
    rows = attempts.rows
    tickets = process_tickets(ensemble, rows, process)
    ends = tickets.cumsum(axis=0)
    target = high_product(attempts.draws.first, ends[-1].copy())
    label = (target >= ends).sum(axis=0)
    starts = ends - tickets
    target -= starts[label, np.arange(len(rows))]
    return label, ensemble.particle_at(rows, label, ensemble.plan.pair_bases + process, target)


class ProcessSteps:
    """Makes the attempts of one process. Each takes one particle, or for a source nothing, to at most two."""

    def __init__(self, ensemble: Ensemble, index: int) -> None:
        plan = ensemble.plan
        assert plan.moves
        assert isinstance(ensemble.sizes, GridSizes)
        self._ensemble = ensemble
        self._plan = plan
        self._sizes = ensemble.sizes
        self._index = index
        self._process = plan.model.processes[index]
        self._law = 1 + index
        self._basis = plan.pair_bases + index
        self._event = Event[self._process.kind.upper()]
        self._ratios = plan.moves.ratios[index]  # by slot, form, term and branch
        self._targets = plan.moves.targets[index]  # by slot and form
        self._running_tickets = np.cumsum(plan.moves.tickets[index], axis=1)  # by majorant and slot, for a source

    def attempt(self, attempts: Attempts) -> Ints:
        """Attempts the process, and returns the events. One uniform number decides for both systems."""
        scheme = self._plan.scheme
        plus_label, minus_label = label_of(0, PLUS), label_of(0, MINUS)
        label, particles = self._choose_particle(attempts)
        # A ⊙ is decided on both sides. Any other particle is decided twice on its own side, and so never differs.
        first_form = scheme.form_of(np.where(label == minus_label, MINUS, PLUS))
        second_form = scheme.form_of(np.where(label == plus_label, PLUS, MINUS))
        first = self._decide(first_form, first_form, particles, attempts)
        second = self._decide(second_form, second_form, particles, attempts)
        happens = (first.sign != 0) | (second.sign != 0)
        differs = first.differ_from(second)

        if not self._process.is_source:
            self._ensemble.remove_if(happens, label, particles)
        self._insert(np.where(differs, plus_label, label)[happens], particles.subset(happens), first.subset(happens))
        self._insert(np.full(differs.sum(), minus_label), particles.subset(differs), second.subset(differs))
        return np.where(happens, self._event, Event.REJECTED_RATE)

    def attempt_spawn(self, spawner: Spawner, attempts: Attempts) -> Ints:
        """Attempts the tangent method's spawn, in which a base particle adds sign(∂r/∂λ) (products - δ_x)."""
        if self._process.is_source:
            particles = self._draw_source(self._plan.scheme.majorant_of(spawner.size_form), attempts)
        else:
            tree = tree_of(self._plan, spawner)
            particles = self._ensemble.draw(attempts.rows, tree, self._basis, attempts.draws.first)
        outcomes = self._decide(spawner.size_form, spawner.time_form, particles, attempts)
        happens = outcomes.sign != 0
        particles, outcomes = particles.subset(happens), outcomes.subset(happens)
        label = label_of(spawner.pair, outcomes.sign < 0)
        self._insert(label, particles, outcomes)
        self._ensemble.insert(opposite(label), Particles.new(particles.rows, self._size_before(particles)))
        return np.where(happens, Event.SPAWN, Event.REJECTED_RATE)

    def _size_before(self, particles: Particles) -> Ints:
        """Returns the sizes that the process takes. A source's particles are only those that would appear."""
        if self._process.is_source:
            return np.full_like(particles.size, NOTHING)
        return particles.size

    def _choose_particle(self, attempts: Attempts) -> tuple[Ints, Particles]:
        """Returns the particles of the attempts, after their labels."""
        if self._process.is_source:
            return source_labels(self._plan, attempts), self._draw_source(0, attempts)
        return draw_mover(self._ensemble, self._index, attempts)

    def _draw_source(self, majorant: int, attempts: Attempts) -> Particles:
        """Draws the class of a new particle in proportion to the source's tickets, and gives it its amounts."""
        plan = self._plan
        ends = self._running_tickets[majorant]
        target = high_product(attempts.draws.first, np.full_like(attempts.rows, ends[-1]))
        slot = np.searchsorted(ends, target, "right")
        if not plan.mixing:
            return Particles.new(attempts.rows, slot)
        mixture = 1 + self._index - plan.movers  # the start is mixture 0
        fraction = uniform(attempts.draws.rounding)
        by_side = [fresh_amounts(plan.mixing, mixture, side, slot, fraction) for side in range(len(plan.scheme.sides))]
        return Particles.new(attempts.rows, slot, np.stack(by_side, axis=1))

    def _decide(
        self, size_form: Ints | int, time_form: Ints | int, particles: Particles, attempts: Attempts
    ) -> Outcomes:
        """Chooses one of a particle's jumps, which lead to three neighbouring classes, or none of them."""
        size, draws = particles.size, attempts.draws
        ratios, ends = self._branch_ratios(size_form, time_form, particles, attempts.now)
        branch = (draws.accept[:, None] >= ends).sum(axis=1)
        happens = branch < BRANCHES
        is_negative = ratios[np.arange(len(size)), np.minimum(branch, BRANCHES - 1)] < 0
        sign = np.where(is_negative, -1, 1)

        if self._process.pieces:
            first, second = self._break_up(size, draws)
            vanished = (first == NOTHING).astype(np.int64) + (second == NOTHING)
        else:
            first = self._targets[size, size_form] + branch
            second = np.full_like(size, NOTHING)
            vanished = (first == NOTHING).astype(np.int64)
        first, second = self._with_weights(size, first, second, draws.rounding)
        return Outcomes(
            sign=np.where(happens, sign, 0),
            first=np.where(happens, first, self._size_before(particles)),
            second=np.where(happens, second, NOTHING),
            vanished=np.where(happens, vanished, 0),
        )

    def _branch_ratios(
        self, size_form: Ints | int, time_form: Ints | int, particles: Particles, now: Moments
    ) -> tuple[Floats, Floats]:
        """Returns the jumps' rates over their bound by row and branch, and the running sums of their magnitudes."""
        plan, law = self._plan, self._process.law
        share = time_share(plan, self._law, time_form, now)
        if law.is_mixed:
            share = share * mixed_rates(plan, self._law, size_form, now.time, [particles])

        entries = self._ratios[particles.size, size_form]
        if law.is_varying:
            sums = [sum_of_terms(plan, self._law, size_form, now, entries[:, :, branch]) for branch in range(BRANCHES)]
            ratios = np.stack(sums, axis=1)
            is_slope = np.all(size_form >= len(plan.scheme.sides))
            if not is_slope:  # a rate falls below 0 only by the terms' error
                ratios = np.maximum(ratios, 0)
        else:
            ratios = entries[:, 0]
        ratios = np.reshape(share, (-1, 1)) * ratios
        ends = np.abs(ratios).cumsum(axis=1)

        if law.is_mixed:
            is_bounded = (share >= 0) & (ends[:, -1] <= 1)
            if not is_bounded.all():
                raise bad_mixed_rate(plan, self._law, particles.size[~is_bounded][0])
        return ratios, ends

    def _break_up(self, size: Ints, draws: Draws) -> tuple[Ints, Ints]:
        """Returns the sizes of two fragments. They are rounded in opposite directions where they can be."""
        whole = self._sizes.units[size]
        if self._process.pieces == Pieces.HALVES:
            piece = whole / 2
        else:  # each bond between two units is equally likely to break
            piece = np.floor(uniform(draws.second) * (whole - 1)) + 1
        rounding = uniform(draws.rounding)
        return self._sizes.rounded(piece, rounding), self._sizes.rounded(whole - piece, _LARGEST_UNIFORM - rounding)

    def _with_weights(self, before: Ints, first: Ints, second: Ints, rounding: Words) -> tuple[Ints, Ints]:
        """Thins the products. A heavier one appears only with a chance, and after a lighter the particle may stay."""
        if not self._sizes.weights or self._process.is_source:
            return first, second
        lightness = self._sizes.weights.lightness
        lightness_before = lightness[before]
        first_lightness = lightness[np.clip(first, 0, len(self._targets))]
        # The high bits have rounded the fragments.
        point = uniform(rounding << 32) * np.maximum(lightness_before, first_lightness)
        if self._process.pieces:
            second = np.where(lightness_before - point <= lightness[second], second, NOTHING)
        else:
            second = np.where(point >= lightness_before, before, NOTHING)
        return np.where(point < first_lightness, first, NOTHING), second

    def _insert(self, label: Ints, particles: Particles, outcomes: Outcomes) -> None:
        self._ensemble.insert(label, self._products(particles, outcomes.first))
        self._ensemble.insert(label, self._products(particles, outcomes.second))
        self._enter_in_accounts(label, particles, outcomes)

    def _products(self, particles: Particles, size: Ints) -> Particles:
        """Returns the particles at their new sizes. Growth adds its component, and all else keeps the fractions."""
        sizes = self._sizes
        if self._process.component < 0:
            return sizes.resized(particles.rows, particles.contents, sizes.units[particles.size], size)
        last_slot = len(self._targets) - 1  # a size beyond it stops the replica
        added_mass = sizes.mass_of(np.minimum(size, last_slot)) - sizes.mass_of(particles.size)
        contents = particles.amounts.copy()
        contents[:, :, self._process.component] += added_mass[:, None]
        return Particles.new(particles.rows, size, contents)

    def _enter_in_accounts(self, label: Ints, particles: Particles, outcomes: Outcomes) -> None:
        """Books the change of number and of mass, and the number that vanished, in the order of ACCOUNT_ENTRIES."""
        sizes = np.array([outcomes.first, outcomes.second, self._size_before(particles)])
        weights = self._sizes.weight_of(sizes)
        first_number, second_number, number_before = weights
        first_mass, second_mass, mass_before = weights * self._sizes.mass_of(sizes)
        number = first_number + second_number - number_before
        mass = first_mass + second_mass - mass_before
        changes = np.stack([number, mass, number_before * outcomes.vanished], axis=1)
        happened = outcomes.sign != 0
        self._ensemble.accounts[particles.rows[happened], label[happened], self._index] += changes[happened]
