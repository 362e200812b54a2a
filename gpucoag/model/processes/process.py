"""What all processes share."""

from abc import ABC
from dataclasses import dataclass, replace
from enum import IntEnum
from functools import cached_property
from typing import ClassVar, NamedTuple

import numpy as np

from gpucoag.arrays import Floats, Ints
from gpucoag.errors import InputError
from gpucoag.formula.evaluation import evaluate
from gpucoag.formula.node import ONE, Node, names_in
from gpucoag.formula.slopes import symbolic_slope
from gpucoag.model.rate_law import RateLaw
from gpucoag.sizes.grid import Classes
from gpucoag.sizes.modes import Params
from gpucoag.sizes.space import SizeSpace

SPARE_OCTAVES = 12  # of a physical grid below the sizes that matter, where particles can shrink or break
BRANCHES = 3  # a jump leads to one of this many neighbouring classes
ACCOUNT_ENTRIES = ("number", "mass", "vanished")  # what a process has added, and the particles that it left nothing of


class Pieces(IntEnum):
    """How a jump divides a particle."""

    ONE_PIECE = 0
    UNIFORM = 1
    HALVES = 2


class Jumps(NamedTuple):
    """A process as a table.

    Attributes:
        targets: The slot that a particle's first branch leads to, by slot. Slot 0 is nothing.
        rates: Jumps per time, by slot and branch; NaN where the formulas give no usable rate. A source's are per
            volume too, and its slot is the one that it fills.
    """

    targets: Ints
    rates: Floats


@dataclass(frozen=True, eq=False)
class Process(ABC):
    """Something that takes one particle, or nothing, to at most two."""

    name: str
    law: RateLaw

    kind: ClassVar[str]
    is_source: ClassVar[bool] = False
    can_grow: ClassVar[bool] = False
    accounts: ClassVar[tuple[str, ...]] = ACCOUNT_ENTRIES  # those that results list

    @property
    def pieces(self) -> Pieces:
        return Pieces.ONE_PIECE

    @property
    def component(self) -> int:
        """The place of the component that a jump adds; -1 if it keeps a particle's fractions."""
        return -1

    @property
    def at_unit_rate(self) -> "Process":
        """Its jumps, for a rate that is not a table by size."""
        return replace(self, law=RateLaw(self.law.owner, ONE))

    @property
    def formulas(self) -> dict[str, Node]:
        """Its formulas in the size, by what messages call them."""
        return {f"The rate of {self.law.owner}": self.law.of_size}

    @cached_property
    def names(self) -> frozenset[str]:
        """The parameters of its table, which leaves out the time factor."""
        return frozenset[str]().union(*map(names_in, self.formulas.values())) - {"x"}

    def octaves_below(self, size: float, params: Params, end: float) -> int:
        """How far below this size it can take particles that matter, by this time; 0 if it makes none smaller."""
        return 0

    def on(self, space: SizeSpace) -> "Process":
        """The same process in a space whose grid was placed differently."""
        return self

    def effects(self, sizes: np.ndarray, params: Params) -> Floats:
        """How much one event changes a particle of each size: 1 if wholly, and less for a small step."""
        return np.ones(len(sizes))

    def jumps(self, classes: Classes, params: Params) -> Jumps:
        rate = self._by_slot(self.law.of_size, classes, params)
        targets, chances = self._branches(classes, params)
        return Jumps(targets, np.where(rate >= 0, rate, np.nan)[:, None] * chances)

    def slopes(self, classes: Classes, params: Params, name: str) -> Jumps:
        """The derivative of `jumps` by a parameter, with the same targets."""
        targets, chances = self._branches(classes, params)
        slopes = self._by_slot(symbolic_slope(self.law.of_size, name), classes, params)[:, None] * chances
        if (moved := self._branch_slopes(classes, params, name)) is not None:
            slopes = slopes + self._by_slot(self.law.of_size, classes, params)[:, None] * moved
        return Jumps(targets, slopes)

    def require_usable(self, classes: Classes, jumps: Jumps, params: Params, note: str = "") -> None:
        for slot in np.flatnonzero(~np.isfinite(jumps.rates[: classes.slots]).all(axis=1))[:1]:
            where, owner = "" if self.is_source else f" at size {classes.sizes[slot]:.6g}", self.law.owner
            rate = float(evaluate(self.law.of_size, {**params, "x": classes.sizes[slot]}))
            if np.isfinite(rate) and rate >= 0:
                raise InputError(f"The step of {owner}, or a derivative{note}, is not finite{where}.")
            rule = "Rates must be finite." if not rate < 0 else "Rates must not be negative; max(0, ...) cuts one off."
            raise InputError(f"The rate of {owner}{note} is {rate:.6g}{where}. {rule}")

    def _by_slot(self, node: Node, classes: Classes, params: Params) -> Floats:
        values = np.array(evaluate(node, {**params, "x": classes.sizes}))
        values[0] = 0
        return np.where(np.isfinite(values), values, np.nan)

    def _branches(self, classes: Classes, params: Params) -> tuple[Ints, Floats]:
        """Each slot's first target, and the chances by slot and branch. By default the particle is simply gone."""
        chances = np.zeros((classes.slots, BRANCHES))
        chances[1:, 0] = 1
        return np.zeros(classes.slots, dtype=np.int64), chances

    def _branch_slopes(self, classes: Classes, params: Params, name: str) -> Floats | None:
        """The derivative of those chances, or None if they do not depend on the parameter."""
        return None
