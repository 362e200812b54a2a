"""The tables of the processes beside coagulation, over all the classes that a grid may grow to."""

import itertools
import math

import numpy as np

from gpucoag.arrays import Floats, Ints
from gpucoag.model.processes.process import BRANCHES, Process
from gpucoag.model.reach import Reach
from gpucoag.planning.process_rates import JumpRates, finite_or_zero, jump_rates
from gpucoag.planning.rounding import round_up
from gpucoag.planning.scheme import Scheme
from gpucoag.planning.weights import Weights
from gpucoag.sizes.grid import Classes, Grid

PROCESS_SUM_LIMIT = 2**57  # of one label's tickets, so that those of all labels add up within 63 bits
_SOURCE_SUM = 2**56  # of a source's tickets, which never changes
_HEADROOM_SHARE = 0.55  # of the bits that a typical sum leaves free; the others resolve small rates
_START_HEADROOM = 1024  # the least room above the start's own sum

# A rate that is nearly zero at the start, as that of breakup may be, takes its scale from further up.
_NEARBY_OCTAVES = 8
_LEAST_SHARE_OF_NEARBY = 2.0**-24

_LEAST_SCALE = 1e-290  # for a rate that is zero throughout
_MOST_QUOTIENT = 1e290  # of a rate and its scale, which keeps that within double precision
_FARTHEST_TARGET = 2**30  # beyond any grid, and still a 32-bit size


class ProcessTables:
    """Tickets times their scale bound a class's total rate in a replica.

    Attributes:
        movers: How many of the processes move a particle. The sources come after them.
        width: The most terms that any of their rates has.
        tickets: By process, majorant and slot.
        scales: By process and majorant.
        ratios: The rates over their bound, by process, slot, form, term and branch.
        targets: The slot that the first branch leads to, by process, slot and form.
    """

    def __init__(self, scheme: Scheme, reach: Reach, classes: Classes, weights: Weights | None) -> None:
        self._scheme = scheme
        self._reach = reach
        self._classes = classes
        self._weights = weights
        processes = scheme.model.processes
        count = len(processes)
        forms = len(scheme.forms)
        self._rates: list[list[JumpRates]] = []  # by process and form
        for index in range(count):
            self._rates.append([jump_rates(scheme, index, form, classes) for form in range(forms)])

        self.movers = sum(not process.is_source for process in processes)
        self.width: int = max(rates.terms.shape[1] for rates in itertools.chain(*self._rates))
        self.tickets = np.zeros((count, scheme.majorants, classes.slots), dtype=np.int64)
        self.scales = np.zeros((count, scheme.majorants))
        self.ratios = np.zeros((count, classes.slots, forms, self.width, BRANCHES))
        self.targets = np.zeros((count, classes.slots, forms), dtype=np.int64)
        for index, process in enumerate(processes):
            factors = [self._factors(process, rates) for rates in self._rates[index]]
            self._fill_tickets(index, factors)
            self._fill_ratios(index, factors)

    def require_usable(self, reached: Classes) -> None:
        """Refuses a rate that is bad at any of these classes. It may be bad further up."""
        for rates in itertools.chain(*self._rates):
            rates.require_usable(reached)

    def sources(self) -> Ints:
        """Returns the running sums of the sources' tickets, by source, majorant and slot."""
        return np.cumsum(self.tickets[self.movers :], axis=2)

    def _factors(self, process: Process, rates: JumpRates) -> Floats:
        """Returns what turns a process's rates into events in a replica. It broadcasts to slot and branch."""
        factors = np.ones((1, 1))
        if self._weights:
            factors = self._weights.of_jumps(process, rates.targets)
        if process.is_source:
            return factors * self._scheme.model.space.volume
        return factors

    def _fill_tickets(self, index: int, factors: list[Floats]) -> None:
        totals = []  # by form and slot
        for rates, factor in zip(self._rates[index], factors, strict=True):
            totals.append((finite_or_zero(rates.bounds) * factor).sum(axis=1))
        sides = len(self._scheme.sides)
        bound_by_majorant = [np.max(totals[:sides], axis=0), *totals[sides:]]

        for majorant, bound in enumerate(bound_by_majorant):
            if self._scheme.model.processes[index].is_source:
                largest_sum = bound.sum() * PROCESS_SUM_LIMIT / _SOURCE_SUM
            else:
                start_slots = self._classes.slots_of(self._reach.keys)
                largest_sum = largest_mover_sum(bound, self._reach, start_slots, self._classes.grid)
            self.tickets[index, majorant], self.scales[index, majorant] = as_tickets(bound, largest_sum)

    def _fill_ratios(self, index: int, factors: list[Floats]) -> None:
        for form, rates in enumerate(self._rates[index]):
            majorant = self._scheme.majorant_of(form)
            bound = self.scales[index, majorant] * np.maximum(self.tickets[index, majorant], 1)
            terms = finite_or_zero(rates.terms) * factors[form][:, None]
            self.ratios[index, :, form, : terms.shape[1]] = terms / bound[:, None, None]
            self.targets[index, :, form] = np.minimum(rates.targets, _FARTHEST_TARGET)


def as_tickets(bound: Floats, largest_sum: float) -> tuple[Ints, float]:
    """Rounds a process's rates up to integers, as finely as their largest sum allows. Returns them and their scale."""
    scale = 2.0 ** math.ceil(math.log2(max(largest_sum / PROCESS_SUM_LIMIT, _LEAST_SCALE)))
    tickets = round_up(np.minimum(bound, _MOST_QUOTIENT * scale) / scale)
    return np.ceil(np.minimum(tickets, PROCESS_SUM_LIMIT)).astype(np.int64), scale


def largest_mover_sum(bound: Floats, reach: Reach, start_slots: Ints, grid: Grid) -> float:
    """Returns the largest sum of a mover's rates over a replica's particles that its tickets must have room for.

    `bound` is by slot of this grid, and `start_slots` has the slot of each of the reach's keys.
    """
    start_rates = bound[start_slots]
    start_sum = float(start_rates @ reach.counts)
    nearby_rate = bound[: start_slots[-1] + _NEARBY_OCTAVES * grid.resolution].max()
    if nearby_rate == 0:
        nearby_rate = bound.max()
    typical_sum = max(start_sum, reach.particles * nearby_rate * _LEAST_SHARE_OF_NEARBY)
    headroom = (PROCESS_SUM_LIMIT / reach.particles) ** _HEADROOM_SHARE
    return float(max(typical_sum * headroom, _START_HEADROOM * (start_sum + start_rates.max())))
