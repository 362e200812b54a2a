"""The tables of the processes beside coagulation, over all the classes that a grid may grow to."""

import math

import numpy as np

from gpucoag.arrays import Floats, Ints
from gpucoag.errors import InputError
from gpucoag.formula.amounts import CompositionBounds
from gpucoag.model.processes.process import BRANCHES
from gpucoag.model.rate_law import RateLaw
from gpucoag.model.reach import Reach
from gpucoag.planning.rounding import round_up
from gpucoag.planning.scheme import Scheme
from gpucoag.planning.weights import Weights
from gpucoag.sizes.grid import Classes

PROCESS_SUM_LIMIT = 2**57  # of one label's tickets, so that those of all labels add up within 63 bits
_SOURCE_SUM = 2**56
_HEADROOM_SHARE = 0.55  # of the bits that a typical sum leaves free; the rest resolve small rates


class ProcessTables:
    """Arrays are by process first. Tickets times their scale bound a class's total rate in a replica."""

    def __init__(self, scheme: Scheme, reach: Reach, classes: Classes, weights: Weights | None) -> None:
        model, self._scheme = scheme.model, scheme
        self.movers = sum(not process.is_source for process in model.processes)
        count, slots = len(model.processes), classes.slots
        self._jumps = [
            [form.jumps(process.at_unit_rate if process.law.is_mixed else process, classes) for form in scheme.forms]
            for process in model.processes
        ]
        # For a mixed rate the tables hold the jumps at a rate of 1, and the engines multiply them by the formula.
        self._ceilings = [_ceilings(scheme, process.law, classes) for process in model.processes]
        self.tickets = np.zeros((count, scheme.majorants, slots), dtype=np.int64)
        self.scales = np.zeros((count, scheme.majorants))
        self.ratios = np.zeros((count, slots, len(scheme.forms), BRANCHES))
        self.targets = np.zeros((count, slots, len(scheme.forms)), dtype=np.int64)
        for index, (process, jumps) in enumerate(zip(model.processes, self._jumps, strict=True)):
            rates = np.nan_to_num(np.array([each.rates for each in jumps]), posinf=0, neginf=0)
            rates = model.space.counts(rates) if process.is_source else rates
            if weights:
                rates *= np.array([weights.of_jumps(process, each) for each in jumps])
            totals = np.abs(rates).sum(axis=2) * np.nan_to_num(self._ceilings[index], posinf=0)
            for majorant, bound in enumerate([totals[: len(scheme.sides)].max(axis=0), *totals[len(scheme.sides) :]]):
                largest = (
                    bound.sum() * PROCESS_SUM_LIMIT / _SOURCE_SUM
                    if process.is_source
                    else _largest_sum(bound, reach, classes)
                )
                self.scales[index, majorant] = scale = 2.0 ** math.ceil(
                    math.log2(max(largest / PROCESS_SUM_LIMIT, 1e-290))
                )
                self.tickets[index, majorant] = np.ceil(
                    np.minimum(round_up(np.minimum(bound, 1e290 * scale) / scale), PROCESS_SUM_LIMIT)
                )
            for form, each in enumerate(jumps):
                majorant = scheme.majorant_of(form)
                bound = self.scales[index, majorant] * np.maximum(self.tickets[index, majorant], 1)
                self.ratios[index, :, form] = rates[form] / bound[:, None]
                self.targets[index, :, form] = np.minimum(each.targets, 2**30)

    def require_usable(self, classes: Classes) -> None:
        """Rates need only be valid at classes that have been reached."""
        for process, jumps, ceilings in zip(self._scheme.model.processes, self._jumps, self._ceilings, strict=True):
            for _, slot in np.argwhere(~(np.isfinite(ceilings) & (ceilings >= 0))[:, : classes.slots])[:1]:
                raise InputError(
                    f"The rate of {process.law.owner} is negative or has no finite bound over the compositions of size "
                    f"{classes.sizes[slot]:.4g}. Write it so that it has one, as with min(..., LIMIT)."
                )
            for form, each in zip(self._scheme.forms, jumps, strict=True):
                process.require_usable(classes, each, form.params, form.note)

    def sources(self) -> Ints:
        """The running sums of the sources' tickets."""
        return np.cumsum(self.tickets[self.movers :], axis=2)


def _ceilings(scheme: Scheme, law: RateLaw, classes: Classes) -> Floats:
    """By form and slot: the greatest value of a mixed rate, and 1 for any other."""
    found = np.ones((len(scheme.forms), classes.slots))
    for row, side in zip(found, scheme.sides if law.is_mixed else (), strict=False):
        bounds = CompositionBounds(law.formula, side.params, scheme.model.compositions(side.params))
        row[1:] = bounds({"x": classes.sizes[1:]})[1]
    return found


def _largest_sum(bound: Floats, reach: Reach, classes: Classes) -> float:
    own = bound[classes.slots_of(reach.keys)]
    at_start = float(own @ reach.counts)
    # A rate that is nearly zero at the start, as that of breakup may be, takes its scale from further up.
    nearby = bound[: classes.slots_of(reach.keys[-1]) + 8 * classes.grid.resolution].max() or bound.max()
    typical = max(at_start, reach.particles * nearby * 2.0**-24)
    headroom = (PROCESS_SUM_LIMIT / reach.particles) ** _HEADROOM_SHARE
    return float(max(typical * headroom, 1024 * (at_start + own.max())))
