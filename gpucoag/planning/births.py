"""A quick and generous guess of how far sources and breakup can raise a replica's population.

It takes the bounds that a plan has anyway, so it covers time factors, variables and compositions at no cost.
"""

import math

import numpy as np

from gpucoag.arrays import Floats
from gpucoag.model.processes.process import BRANCHES
from gpucoag.planning.grid_slots import GridSlots
from gpucoag.planning.plan import Plan
from gpucoag.planning.scheme import KERNEL

# Breakup is taken as so many times faster than it is, since one size stands for a whole distribution.
_BREAKUP_MARGIN = 8
_MOST_LOG_GROWTH = 200  # beyond any grid, and within double precision


class Births:
    """The births in one replica of a plan that has processes and no weights. Counts are of simulated particles."""

    def __init__(self, plan: Plan) -> None:
        assert isinstance(plan.slots, GridSlots)
        assert plan.moves
        model = plan.model
        self._plan = plan
        self._classes = plan.slots.classes
        durations = np.diff(np.minimum(plan.clock.ends, model.times[-1]), prepend=0)
        # The attempts for each ticket, by segment and law
        attempts = plan.rate_scales * (durations / plan.pair_time)[:, None]
        self._merges_per_ticket = attempts[:, KERNEL]

        self._at_start = np.zeros(self._classes.slots)  # by slot
        keys = plan.reach.keys
        self._at_start[self._classes.slots_of(keys)] = model.space.counts(model.start.density(keys, model.params))
        self._fed = np.zeros(self._classes.slots)
        self._breakups: list[tuple[Floats, Floats]] = []  # the attempts by segment, and the tickets by slot
        self._log_growth = 0.0  # a bound on the logarithm of the factor by which growth multiplies a size
        for index, process in enumerate(model.processes):
            tickets = plan.moves.tickets[index, 0].astype(np.float64)
            if process.is_source and tickets.any():
                self._fed += attempts[:, 1 + index].sum() * tickets / tickets.sum()
            elif process.kind == "breakup":
                self._breakups.append((attempts[:, 1 + index], tickets))
            elif process.can_grow:
                self._log_growth += attempts[:, 1 + index].sum() * self._fastest_growth(index)

    def _fastest_growth(self, process: int) -> float:
        """Returns the most that a process's tickets times the relative gain of an attempt come to, over the sizes."""
        moves = self._plan.moves
        assert moves
        slots = np.arange(1, self._plan.dense)
        sizes = self._classes.sizes
        targets = np.clip(moves.targets[process, slots, :1] + np.arange(BRANCHES), 0, len(sizes) - 1)
        gains = np.maximum(sizes[targets] / sizes[slots, None] - 1, 0)  # by slot and branch
        chances = np.abs(moves.ratios[process, slots, 0]).sum(axis=1)
        return float((moves.tickets[process, 0, slots] * (chances * gains).sum(axis=1)).max())

    def may_reach(self, population: float) -> bool:
        """Says whether the population may rise so far. It follows particles of the mean size through their halvings."""
        entered = self._at_start + self._fed
        count = float(entered.sum())
        if count >= population:
            return True
        if not self._breakups or count == 0:
            return False
        mass = float(entered @ self._classes.sizes)
        share_of_run = 0.0
        while count < population:
            net_births = self._net_births(count, mass / count)
            if net_births == 0:
                return False
            share_of_run += math.log(2) / net_births
            count *= 2
        return share_of_run < 1

    @property
    def first_generation(self) -> float:
        """About how many births do not depend on an earlier one. If they are few, a replica may have none."""
        breakups = np.zeros(self._classes.slots)  # of one particle over the run, by slot
        for attempts, tickets in self._breakups:
            breakups += attempts.sum() * tickets
        if self._log_growth > 0:
            breakups = np.maximum.accumulate(breakups[::-1])[::-1]
        return float(self._fed.sum() + self._at_start @ np.minimum(breakups, 1))

    def _net_births(self, count: float, size: float) -> float:
        """Returns one particle's breakups less its merges, over the times at which the breakups are more."""
        sizes = self._classes.sizes
        grown_size = size * math.exp(min(self._log_growth, _MOST_LOG_GROWTH))
        slot, grown_slot = np.clip(np.searchsorted(sizes, [size, grown_size]), 1, len(sizes) - 1)
        reached = slice(slot, grown_slot + 1)
        breakups = sum(attempts * tickets[reached].max() for attempts, tickets in self._breakups)
        majorant = self._plan.majorants[0]
        pair_tickets = float(majorant(sizes[slot], sizes[slot])) / majorant.scale
        merges = self._merges_per_ticket * pair_tickets * count / 2
        return float(np.maximum(_BREAKUP_MARGIN * breakups - merges, 0).sum())
