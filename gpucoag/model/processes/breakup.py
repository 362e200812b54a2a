"""Particles that break in two."""

from dataclasses import dataclass

import numpy as np

from gpucoag.arrays import Floats
from gpucoag.formula.node import Node
from gpucoag.model.processes.process import Pieces, Process
from gpucoag.sizes.grid import Classes
from gpucoag.sizes.modes import Params

FRAGMENTS = {"uniform": Pieces.UNIFORM, "halves": Pieces.HALVES}


@dataclass(frozen=True, eq=False)
class BreakupProcess(Process):
    fragments: str

    kind = "breakup"

    @property
    def pieces(self) -> Pieces:
        return FRAGMENTS[self.fragments]

    def can_shrink(self, params: Params) -> bool:
        return True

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
