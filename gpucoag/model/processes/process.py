"""What all processes share."""

from abc import ABC
from dataclasses import dataclass, field, replace
from enum import IntEnum
from functools import cached_property
from typing import ClassVar, NamedTuple

import numpy as np

from gpucoag.arrays import Floats, Ints
from gpucoag.errors import InputError
from gpucoag.formula.evaluation import evaluate
from gpucoag.formula.node import ONE, Node, names_in
from gpucoag.formula.slopes import symbolic_slope
from gpucoag.model.rate_law import RateLaw, rate_law
from gpucoag.sizes.grid import Classes
from gpucoag.sizes.modes import Params
from gpucoag.sizes.space import SizeSpace
from gpucoag.units.dimension import CONCENTRATION, RATE, Dimension
from gpucoag.units.message_units import MessageUnits
from gpucoag.units.typed_unit import TypedUnit

SPARE_OCTAVES = 12  # of a physical grid below the sizes that matter, where particles can shrink or break
BRANCHES = 3  # a jump leads to one of this many neighbouring classes
ACCOUNT_ENTRIES = ("number", "mass", "vanished")  # what a process has added, and the particles that it left nothing of
NO_COMPONENT = -1  # stands for the component that a jump adds, if it keeps a particle's fractions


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


class Branches(NamedTuple):
    """Where an event leads, apart from how often it happens."""

    targets: Ints  # as in `Jumps`
    chances: Floats  # by slot and branch


class Drift(NamedTuple):
    """A smooth change of every particle's size.

    Attributes:
        rate: The change of size per time, with its time factor. It may have either sign.
        vapour: The variable that loses what the particles gain, if there is one.
        mass_per_size: A formula of the parameters, which turns a change of size into the vapour's unit times a volume.
    """

    rate: Node
    vapour: str | None = None
    mass_per_size: Node = ONE


@dataclass(frozen=True, eq=False)
class Process(ABC):
    """Something that takes one particle, or nothing, to at most two.

    Attributes:
        units: Those of messages.
        can_grow: Whether it adds mass to a particle that exists.
        accounts: Those of `ACCOUNT_ENTRIES` that results list.
    """

    name: str
    law: RateLaw
    units: MessageUnits = field(default_factory=MessageUnits, kw_only=True)

    kind: ClassVar[str]
    is_source: ClassVar[bool] = False
    can_grow: ClassVar[bool] = False
    accounts: ClassVar[tuple[str, ...]] = ACCOUNT_ENTRIES

    @property
    def pieces(self) -> Pieces:
        return Pieces.ONE_PIECE

    @property
    def component(self) -> int:
        """The place of the component that a jump adds, or `NO_COMPONENT`."""
        return NO_COMPONENT

    @property
    def drift(self) -> Drift | None:
        """How it changes exact sizes between events. It is None for a process that acts by events."""
        return None

    @property
    def at_unit_rate(self) -> "Process":
        """The same process at a rate of 1. Its table serves a rate that is not a table by size."""
        return replace(self, law=rate_law(self.law.owner, ONE))

    @property
    def formulas(self) -> dict[str, Node]:
        """Its formulas in the size, by what messages call them."""
        return {f"The rate of {self.law.owner}": self.law.of_size}

    @cached_property
    def names(self) -> frozenset[str]:
        """The parameters of its table, which leaves out the time factor."""
        return frozenset(name for node in self.formulas.values() for name in names_in(node)) - {"x"}

    def octaves_below(self, size: float, params: Params, end: float, time_unit: TypedUnit) -> int:
        """Returns how far below this size it takes particles that matter by the end; 0 if it makes none smaller."""
        return 0

    def on(self, space: SizeSpace) -> "Process":
        """Returns the same process in a space whose grid was placed differently."""
        return self

    def effects(self, sizes: np.ndarray, params: Params) -> Floats:
        """Returns how much one event changes a particle of each size: 1 if wholly, and less for a small step."""
        return np.ones(len(sizes))

    def jumps(self, classes: Classes, params: Params) -> Jumps:
        """Returns its table over these classes, without the time factor."""
        rates = self._by_slot(self.law.of_size, classes, params)
        usable_rates = np.where(rates >= 0, rates, np.nan)
        branches = self._branches(classes, params)
        return Jumps(branches.targets, usable_rates[:, None] * branches.chances)

    def slopes(self, classes: Classes, params: Params, name: str) -> Jumps:
        """Returns the derivative of `jumps` by a parameter, with the same targets."""
        branches = self._branches(classes, params)
        rate_slopes = self._by_slot(symbolic_slope(self.law.of_size, name), classes, params)
        slopes = rate_slopes[:, None] * branches.chances
        chance_slopes = self._chance_slopes(classes, params, name)
        if chance_slopes is not None:
            rates = self._by_slot(self.law.of_size, classes, params)
            slopes = slopes + rates[:, None] * chance_slopes
        return Jumps(branches.targets, slopes)

    def require_usable(self, classes: Classes, jumps: Jumps, params: Params, note: str = "") -> None:
        """Refuses a table that is not finite on these classes. The note says which form of the process it is."""
        is_unusable = ~np.isfinite(jumps.rates[: classes.slots]).all(axis=1)
        if not is_unusable.any():
            return
        size = classes.sizes[is_unusable.argmax()]
        where = "" if self.is_source else f" at size {self.units.size_text(size, 6)}"
        rate = float(evaluate(self.law.of_size, {**params, "x": size}))
        if np.isfinite(rate) and rate >= 0:
            raise InputError(f"The step of {self.law.owner}, or a derivative{note}, is not finite{where}.")
        rule = "Rates must not be negative; max(0, ...) cuts one off." if rate < 0 else "Rates must be finite."
        value = self.units.text(rate, self._rate_dimension)
        raise InputError(f"The rate of {self.law.owner}{note} is {value}{where}. {rule}")

    @property
    def _rate_dimension(self) -> Dimension | None:
        """That of the law's formula. It is unknown beside a time factor, which may have a share of the unit."""
        if self.law.factor is not None:
            return None
        return CONCENTRATION * RATE if self.is_source else RATE

    def _by_slot(self, node: Node, classes: Classes, params: Params) -> Floats:
        """Evaluates a formula at each slot's size. It is 0 for slot 0, and NaN where it is not finite."""
        values = np.array(evaluate(node, {**params, "x": classes.sizes}))
        values[0] = 0
        return np.where(np.isfinite(values), values, np.nan)

    def _branches(self, classes: Classes, params: Params) -> Branches:
        """Returns where an event leads. By default the particle is simply gone."""
        chances = np.zeros((classes.slots, BRANCHES))
        chances[1:, 0] = 1
        return Branches(np.zeros(classes.slots, dtype=np.int64), chances)

    def _chance_slopes(self, classes: Classes, params: Params, name: str) -> Floats | None:
        """Returns the derivative of the branches' chances, or None if they do not depend on the parameter."""
        return None
