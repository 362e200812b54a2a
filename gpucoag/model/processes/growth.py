"""Particles that grow or shrink by a step."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gpucoag import limits
from gpucoag.arrays import Floats, Ints
from gpucoag.errors import InputError
from gpucoag.formula.evaluation import evaluate
from gpucoag.formula.interval import bounds
from gpucoag.formula.node import Node, names_in
from gpucoag.formula.slopes import symbolic_slope
from gpucoag.model.processes.process import SPARE_OCTAVES, Process
from gpucoag.sizes.grid import Classes
from gpucoag.sizes.modes import Params


class _Hops(NamedTuple):
    targets: Ints  # by slot
    chances: Floats  # by slot and branch
    slopes: Floats  # of those chances, by the step


@dataclass(frozen=True, eq=False)
class GrowthProcess(Process):
    """A step that ends between two classes goes to one of them, with the chances that keep its size on average."""

    step: Node  # in the size x
    added: int = -1  # the component's place, in a problem that has components

    kind = "growth"
    can_grow = True

    @property
    def component(self) -> int:
        return self.added

    @property
    def formulas(self) -> dict[str, Node]:
        return super().formulas | {f"The step of {self.law.owner}": self.step}

    def octaves_below(self, size: float, params: Params, end: float) -> int:
        least_step = bounds(self.step, params, {"x": (limits.LEAST_VOLUME, limits.MAX_GRID_SIZE)})[0]
        return 0 if least_step > 0 else SPARE_OCTAVES

    def effects(self, sizes: np.ndarray, params: Params) -> Floats:
        return np.asarray(np.minimum(np.abs(evaluate(self.step, {**params, "x": sizes})) / sizes, 1))

    def _branches(self, classes: Classes, params: Params) -> tuple[Ints, Floats]:
        return self._hops(classes, params)[:2]

    def _branch_slopes(self, classes: Classes, params: Params, name: str) -> Floats | None:
        if name not in names_in(self.step):
            return None
        return (
            self._hops(classes, params).slopes
            * self._by_slot(symbolic_slope(self.step, name), classes, params)[:, None]
        )

    def _hops(self, classes: Classes, params: Params) -> _Hops:
        """A jump that stays in its class is left out."""
        own, sizes = np.arange(classes.slots), classes.sizes
        given = self._by_slot(self.step, classes, params)
        if self.added >= 0 and (given < 0).any():
            raise InputError(
                f"The step of {self.law.owner} is negative. With components, growth can only add to a particle."
            )
        step = np.clip(np.nan_to_num(given), -2 * sizes, limits.MAX_GRID_SIZE)
        below, chance = classes.locate(sizes + step)
        nearest, offset = below + (chance > 0.5), chance - (chance > 0.5)
        # A tiny step would be lost in the sum.
        hop = step / classes.gaps(np.where(step > 0, own, np.maximum(own - 1, 0)))
        nearest, offset = np.where(np.abs(hop) < 0.5, own, nearest), np.where(np.abs(hop) < 0.5, hop, offset)
        chances = np.stack([np.maximum(-offset, 0), 1 - np.abs(offset), np.maximum(offset, 0)], axis=1)
        # On a class itself the slope is the mean of both sides', as a central difference has it.
        upward = np.where(offset == 0, 0.5, offset > 0) * (sizes + step >= 0)
        up = upward / classes.gaps(nearest)
        down = (1 - upward) * (nearest > 0) / classes.gaps(np.maximum(nearest - 1, 0))
        slopes = np.stack([-down, down - up, up], axis=1)
        moves = (nearest[:, None] + np.arange(-1, 2) != own[:, None]) & (own[:, None] > 0)
        return _Hops(nearest - 1, np.where(np.isnan(given)[:, None], np.nan, chances * moves), slopes * moves)
