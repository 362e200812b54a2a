"""Sources, loss, growth by a step and breakup, with exact sizes. See kernels/exact/processes.cuh.

One uniform number decides for both systems. Each attempt returns the kind of event that it came to, by row.
"""

from collections.abc import Sequence

import numpy as np

from gpucoag.arrays import Flags, Floats, Ints
from gpucoag.backends.lockstep.ensemble import Ensemble
from gpucoag.backends.lockstep.events import Attempts
from gpucoag.backends.lockstep.exact.entering import entering_records
from gpucoag.backends.lockstep.exact.placing import is_in_system, own_contents, place
from gpucoag.backends.lockstep.exact.systems import System
from gpucoag.backends.lockstep.processes import draw_mover, source_labels
from gpucoag.backends.lockstep.random import uniform
from gpucoag.planning.exact.records import broken, with_amounts
from gpucoag.results.tally import Event


class ProcessSteps:
    """Makes the attempts of one process."""

    def __init__(self, ensemble: Ensemble, systems: Sequence[System], index: int) -> None:
        plan = ensemble.plan
        assert plan.exact
        self._ensemble = ensemble
        self._systems = systems
        self._plan = plan
        self._slots = plan.exact
        self._fields = plan.scheme.dynamics.fields
        self._unit = plan.exact.classes.grid.unit
        self._index = index
        self._law = 1 + index
        self._process = plan.model.processes[index]

    def attempt(self, attempts: Attempts) -> Ints:
        happens = self._bring_in(attempts) if self._process.is_source else self._move(attempts)
        return np.where(happens, Event[self._process.kind.upper()], Event.REJECTED_RATE)

    def _bring_in(self, attempts: Attempts) -> Flags:
        rows, now, draws = attempts
        mixture = 1 + self._index - self._plan.movers  # the start is mixture 0
        points = uniform(draws.first) * self._slots.entering.total(mixture)
        label = source_labels(self._plan, attempts)
        by_side = []
        for system in self._systems:
            shares = system.factor_shares(self._law, rows, now) * is_in_system(label, system.side)
            records = entering_records(system, mixture, points, draws.accept / shares, now.time)
            self._ensemble.accounts[rows, system.label, self._index] += self._entries(system, records)
            by_side.append(records)
        contents = np.stack(by_side, axis=1)
        place(self._ensemble, rows, contents)
        return np.asarray(contents.any(axis=(1, 2)))

    def _move(self, attempts: Attempts) -> Flags:
        label, particles = draw_mover(self._ensemble, self._index, attempts)
        tickets = self._ensemble.tickets(0, particles.size)[self._plan.pair_bases + self._index]
        bounds = self._slots.process_scales[self._index, 0] * tickets
        first = own_contents(label, particles.amounts)
        second = np.zeros_like(first)
        happens = np.zeros(len(label), dtype=bool)
        for system in self._systems:
            chosen = np.flatnonzero(is_in_system(label, system.side))
            is_accepted, products = self._decide(
                system, first[chosen, system.side], bounds[chosen], attempts.subset(chosen)
            )
            accepted = chosen[is_accepted]
            first[accepted, system.side], second[accepted, system.side] = products
            happens[accepted] = True

        self._ensemble.remove_if(happens, label, particles)
        place(self._ensemble, attempts.rows[happens], first[happens])
        place(self._ensemble, attempts.rows[happens], second[happens])
        return happens

    def _decide(self, system: System, records: Floats, bounds: Floats, attempts: Attempts) -> tuple[Flags, Floats]:
        """Returns where one system accepts, and what it has there instead, by product, row and field.

        With weights, a product that is heavier than the particle appears only with a chance. If it is lighter, the
        event runs more often, and the particle may live on.
        """
        rows, now, draws = attempts
        records = system.relaxed(rows, records, now.time)
        steps = system.steps(self._index, rows, now.time, records)
        first, second = self._products(records, steps, uniform(draws.second))
        lightness = system.lightness(records)
        first_lightness = system.lightness(first)
        second_lightness = system.lightness(second)
        most_lightness = np.maximum(lightness, first_lightness)

        rates = system.rates(self._law, rows, now.time, records) * most_lightness / lightness
        rates[~np.isfinite(steps)] = np.nan
        if self._process.pieces:
            rates[system.sizes(records) <= self._unit] = 0  # a monomer has no bond
        ratios = rates / bounds * system.factor_shares(self._law, rows, now)
        system.note_ratios(self._law, rows, now.time, ratios)
        is_accepted = draws.accept < ratios

        point = uniform(draws.rounding) * most_lightness
        first[point >= first_lightness] = 0
        second[lightness - point > second_lightness] = 0
        second[point >= lightness] = records[point >= lightness]

        vanished = (first_lightness == 0).astype(np.float64)
        if self._process.pieces:
            vanished += second_lightness == 0
        entries = self._entries(system, first) + self._entries(system, second) - self._entries(system, records)
        entries[:, -1] = vanished / lightness
        self._ensemble.accounts[rows[is_accepted], system.label, self._index] += entries[is_accepted]
        return is_accepted, np.stack([first[is_accepted], second[is_accepted]])

    def _products(self, records: Floats, steps: Floats, fractions: Floats) -> tuple[Floats, Floats]:
        """Returns the two records that the process makes of each. One that is all 0 stands for nothing."""
        if self._process.pieces:
            return broken(self._fields, records, self._process.pieces, self._unit, fractions)
        if not self._process.can_grow:
            return np.zeros_like(records), np.zeros_like(records)
        amount = max(self._process.component, 0)
        grown = with_amounts(self._fields, records, [amount], np.maximum(records[:, amount] + steps, 0)[None])
        return grown, np.zeros_like(records)

    def _entries(self, system: System, records: Floats) -> Floats:
        """Returns what these records add to the account, by row and one of `ACCOUNT_ENTRIES`."""
        lightness = system.lightness(records)
        weights = np.where(lightness > 0, 1 / lightness, 0)
        return np.column_stack([weights, weights * system.sizes(records), np.zeros(len(records))])
