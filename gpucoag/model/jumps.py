"""A process as a table: for each class, the rates of its jumps to three neighbouring classes."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from gpucoag import limits
from gpucoag.arrays import Floats, Ints
from gpucoag.errors import InputError
from gpucoag.formula.evaluation import evaluate
from gpucoag.formula.interval import bounds
from gpucoag.formula.node import Node, names_in
from gpucoag.formula.slopes import differenced, symbolic_slope
from gpucoag.sizes.grid import Classes
from gpucoag.sizes.mixture import Mixture, Params

BRANCHES = 3


class Jumps(NamedTuple):
    """By slot. A source's rates are per volume, and its slot is the one it fills. A breakup has no target."""

    targets: Ints  # the slot that the first branch leads to
    rates: Floats  # by slot and branch; NaN where the formulas give no usable rate


@dataclass(frozen=True, eq=False)
class Reaction:
    kind: str
    name: str
    rate: Node
    factor: Node | None  # in time
    step: Node | None = None
    fragments: str | None = None
    mixture: Mixture | None = None

    @property
    def title(self) -> str:
        return f"the {self.kind}" if self.name == self.kind else f"the {self.kind} {self.name!r}"

    @cached_property
    def names(self) -> frozenset[str]:
        """The parameters of its table, which leaves out the factor in time."""
        own = names_in(self.rate) | (names_in(self.step) if self.step else set())
        return (own | self.mixture.names if self.mixture else own) - {"x"}

    def can_shrink(self, params: Params) -> bool:
        if self.step is None:
            return self.kind == "breakup"
        return not bounds(self.step, params, {"x": (limits.LEAST_VOLUME, limits.MAX_GRID_SIZE)})[0] > 0

    def jumps(self, classes: Classes, params: Params) -> Jumps:
        rate = self._by_slot(self.rate, classes, params)
        targets, chances = self._branches(classes, params)
        return Jumps(targets, np.where(rate >= 0, rate, np.nan)[:, None] * chances)

    def slopes(self, classes: Classes, params: Params, name: str) -> Jumps:
        """The derivative of the rates, with the same targets."""
        targets, chances = self._branches(classes, params)
        slopes = self._by_slot(symbolic_slope(self.rate, name), classes, params)[:, None] * chances
        if self.mixture and name in self.mixture.names:
            moved = differenced(lambda each: self._branches(classes, each)[1], params, name)
        elif self.step and name in names_in(self.step):
            moved = (
                self._hops(classes, params)[2]
                * self._by_slot(symbolic_slope(self.step, name), classes, params)[:, None]
            )
        else:
            return Jumps(targets, slopes)
        return Jumps(targets, slopes + self._by_slot(self.rate, classes, params)[:, None] * moved)

    def require_usable(self, classes: Classes, jumps: Jumps, params: Params, note: str = "") -> None:
        for slot in np.flatnonzero(~np.isfinite(jumps.rates[: classes.slots]).all(axis=1))[:1]:
            where = "" if self.mixture else f" at size {classes.sizes[slot]:.6g}"
            rate = float(evaluate(self.rate, {**params, "x": classes.sizes[slot]}))
            if np.isfinite(rate) and rate >= 0:
                raise InputError(f"The step of {self.title}, or a derivative{note}, is not finite{where}.")
            rule = "Rates must be finite." if not rate < 0 else "Rates must not be negative; max(0, ...) cuts one off."
            raise InputError(f"The rate of {self.title}{note} is {rate:.6g}{where}. {rule}")

    def _by_slot(self, node: Node, classes: Classes, params: Mapping[str, float]) -> Floats:
        values = np.array(evaluate(node, {**params, "x": classes.sizes}))
        values[0] = 0
        if self.kind == "breakup":
            values[classes.sizes <= classes.grid.unit] = 0  # a monomer has no bond
        return np.where(np.isfinite(values), values, np.nan)

    def _branches(self, classes: Classes, params: Params) -> tuple[Ints, Floats]:
        if self.step:
            return self._hops(classes, params)[:2]
        chances = np.zeros((classes.slots, BRANCHES))
        if self.mixture is None:
            chances[1:, 0] = 1
            return np.zeros(classes.slots, dtype=np.int64), chances
        # One class more on each side, so that a single size has somewhere to move.
        support = classes.slots_of(self.mixture.support(params))
        slots = np.arange(max(support[0] - 1, 1), min(support[-1] + 2, classes.slots))
        chances[slots, 0] = self.mixture.shares(classes.keys[slots], params)
        return np.arange(classes.slots), chances

    def _hops(self, classes: Classes, params: Params) -> tuple[Ints, Floats, Floats]:
        """Targets, chances, and their derivative by the step. A jump that stays in its class is left out."""
        assert self.step
        own, sizes = np.arange(classes.slots), classes.sizes
        given = self._by_slot(self.step, classes, params)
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
        return nearest - 1, np.where(np.isnan(given)[:, None], np.nan, chances * moves), slopes * moves

    def pieces(self, classes: Classes) -> Floats:
        """The mean number of a breakup's pieces, by parent's slot and piece's slot."""
        sizes, unit = classes.sizes, classes.grid.unit
        if self.fragments == "halves":
            below, chance = classes.locate(sizes / 2)
            table = np.zeros((classes.slots, classes.slots + 1))
            table[np.arange(classes.slots), below] = 2 * (1 - chance)
            table[np.arange(classes.slots), below + 1] = 2 * chance
            return table[:, :-1]
        # The chance that a piece is rounded past each class.
        middles, bonds = (sizes[:-1] + sizes[1:] - unit) / 2, np.maximum(sizes - unit, unit)[:, None]
        stays = np.where(sizes[1:] <= sizes[:, None], middles / bonds, 1)
        return 2 * np.diff(stays, axis=1, prepend=0, append=1)
