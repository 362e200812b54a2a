"""Particles that break in two."""

from dataclasses import dataclass

import numpy as np

from gpucoag.arrays import Floats
from gpucoag.formula.evaluation import evaluate
from gpucoag.formula.node import Node
from gpucoag.model.processes.process import SPARE_OCTAVES, Pieces, Process
from gpucoag.model.timing import TimeFactor
from gpucoag.sizes.grid import Classes
from gpucoag.sizes.modes import Params
from gpucoag.units.typed_unit import TypedUnit

FRAGMENTS = {"uniform": Pieces.UNIFORM, "halves": Pieces.HALVES}
_MOST_OCTAVES = 80
_OCTAVES_PER_BREAKUP = 3  # about what the smaller fragments lose in the time that one breakup takes


@dataclass(frozen=True, eq=False)
class BreakupProcess(Process):
    fragments: str  # a key of `FRAGMENTS`

    kind = "breakup"

    @property
    def pieces(self) -> Pieces:
        return FRAGMENTS[self.fragments]

    def octaves_below(self, size: float, params: Params, end: float, time_unit: TypedUnit) -> int:
        sizes = size * 0.5 ** np.arange(_MOST_OCTAVES)
        rates = evaluate(self.law.of_size, {**params, "x": sizes})
        with np.errstate(all="ignore"):
            arrival_times = np.cumsum(np.where(rates > 0, 1 / (_OCTAVES_PER_BREAKUP * rates), np.inf))
        return SPARE_OCTAVES + int((arrival_times < self._exposure(params, end, time_unit)).sum())

    def _exposure(self, params: Params, end: float, time_unit: TypedUnit) -> float:
        """Integrates the time factor from 0 to the end."""
        if self.law.time_factor is None:
            return end
        factor = TimeFactor(self.law.time_factor, params, f"The time factor of {self.law.owner}", time_unit=time_unit)
        return float(factor.integral([end])[0])

    def _by_slot(self, node: Node, classes: Classes, params: Params) -> Floats:
        is_monomer = classes.sizes <= classes.grid.unit  # which has no bond
        return np.where(is_monomer, 0, super()._by_slot(node, classes, params))


def mean_pieces(pieces: Pieces, classes: Classes) -> Floats:
    """Returns the mean number of pieces of one breakup, by the parent's slot and the piece's slot."""
    if pieces == Pieces.HALVES:
        return _mean_halves(classes)
    return _mean_uniform_pieces(classes)


def _mean_halves(classes: Classes) -> Floats:
    below, chance_above = classes.locate(classes.sizes / 2)
    parents = np.arange(classes.slots)
    table = np.zeros((classes.slots, classes.slots + 1))
    table[parents, below] = 2 * (1 - chance_above)
    table[parents, below + 1] = 2 * chance_above
    return table[:, :-1]


def _mean_uniform_pieces(classes: Classes) -> Floats:
    """Differences the cumulative chance that a piece is rounded to a slot or below. All bonds break equally often."""
    sizes = classes.sizes
    unit = classes.grid.unit
    bonds_below = (sizes[:-1] + sizes[1:] - unit) / 2
    parent_bonds = np.maximum(sizes - unit, unit)[:, None]
    cumulative = np.where(sizes[1:] <= sizes[:, None], bonds_below / parent_bonds, 1)
    return 2 * np.diff(cumulative, axis=1, prepend=0, append=1)
