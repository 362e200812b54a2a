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

_MOST_OCTAVES = 80
FRAGMENTS = {"uniform": Pieces.UNIFORM, "halves": Pieces.HALVES}


@dataclass(frozen=True, eq=False)
class BreakupProcess(Process):
    fragments: str

    kind = "breakup"

    @property
    def pieces(self) -> Pieces:
        return FRAGMENTS[self.fragments]

    def octaves_below(self, size: float, params: Params, end: float) -> int:
        """The smaller fragments lose about three octaves in the time that one breakup takes."""
        rates = evaluate(self.law.of_size, {**params, "x": size * 0.5 ** np.arange(_MOST_OCTAVES)})
        factor = self.law.time_factor and TimeFactor(
            self.law.time_factor, params, f"The time factor of {self.law.owner}"
        )
        with np.errstate(all="ignore"):
            waits = np.cumsum(np.where(rates > 0, 1 / (3 * rates), np.inf))
        return SPARE_OCTAVES + int((waits < (factor.integral([end])[0] if factor else end)).sum())

    def _by_slot(self, node: Node, classes: Classes, params: Params) -> Floats:
        is_monomer = classes.sizes <= classes.grid.unit  # which has no bond
        return np.where(is_monomer, 0, super()._by_slot(node, classes, params))


def mean_pieces(pieces: Pieces, classes: Classes) -> Floats:
    """The mean number of pieces of one breakup, by the parent's slot and the piece's slot."""
    sizes, unit = classes.sizes, classes.grid.unit
    if pieces == Pieces.HALVES:
        below, chance = classes.locate(sizes / 2)
        table = np.zeros((classes.slots, classes.slots + 1))
        table[np.arange(classes.slots), below] = 2 * (1 - chance)
        table[np.arange(classes.slots), below + 1] = 2 * chance
        return table[:, :-1]
    # The chance that a piece is rounded past each class.
    middles, bonds = (sizes[:-1] + sizes[1:] - unit) / 2, np.maximum(sizes - unit, unit)[:, None]
    stays = np.where(sizes[1:] <= sizes[:, None], middles / bonds, 1)
    return 2 * np.diff(stays, axis=1, prepend=0, append=1)
