"""The slots and tables of whole sizes."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from gpucoag.arrays import Floats, Ints
from gpucoag.formula.interval import bounds
from gpucoag.formula.program import Program, are_costly, linearise
from gpucoag.planning.cells import SMALL, Domain
from gpucoag.planning.clock import Clock
from gpucoag.planning.hull import Hull
from gpucoag.planning.majorant import Majorant
from gpucoag.planning.scheme import Scheme
from gpucoag.planning.slots import Slots
from gpucoag.planning.triangle import row_start

_LEAST_DENSE = 4 * SMALL  # the compiled code counts on every size below SMALL having a fixed slot
_BORROWED_PER_SLOPE = 16  # a first guess for the signed particles, whose mass has no limit
_BRACKET_MARGIN = 1e-6  # the brackets are kept in single precision
_NO_BRACKET = (1, -1)  # reversed ends, which decide nothing
_LEAST_BRACKETED_MASS = 8 * SMALL  # below it large sizes are too rare to repay the table


@dataclass(frozen=True, eq=False, kw_only=True)
class WholeSlots(Slots):
    """Small sizes have fixed slots, and larger ones borrow a slot while they occur."""

    scheme: Scheme
    majorants: tuple[Majorant, ...]
    domain: Domain
    hull: Hull | None
    enlargements: int = 0

    header = "whole_sizes.cuh"
    has_small_sizes = True

    @cached_property
    def dense(self) -> int:
        """Sizes below this have a fixed slot. Near √(2M), fixed and borrowed slots are fewest in all."""
        best = min(math.isqrt(2 * self.domain.mass), self.domain.particles)
        return min(self.domain.largest + 1, max(_LEAST_DENSE, best))

    @cached_property
    def borrowed(self) -> int:
        """Every enlargement makes the slots for larger sizes four times as many."""
        return self.first_borrowed << 2 * self.enlargements

    @property
    def first_borrowed(self) -> int:
        """Two systems cannot hold more large sizes than this, but signed particles can."""
        per_system = min(self.domain.mass // self.dense, self.domain.particles)
        return 2 * per_system + _BORROWED_PER_SLOPE * len(self.scheme.gains)

    def enlarged(self) -> "WholeSlots | None":
        """Slots are handed out in an order that ignores their number, so a rerun takes the same path."""
        return replace(self, enlargements=self.enlargements + 1)

    def keys_of(self, slots: Ints) -> Ints:
        return slots

    def sizes_of(self, keys: Ints) -> Ints:
        return keys

    @cached_property
    def tickets(self) -> Ints:
        return np.stack([majorant.tickets for majorant in self.majorants])

    @cached_property
    def pair_programs(self) -> list[Program]:
        return [linearise(kernel.node) for kernel in self.scheme.kernels]

    @property
    def fits_32_bits(self) -> bool:
        return self.domain.largest < 2**30

    def settings(self) -> dict[str, float]:
        return {"largest_size": self.domain.largest}

    def tables(self, scheme: Scheme, clock: Clock) -> dict[str, np.ndarray]:
        tables = {"ratios": self.ratios}
        if are_costly(self.pair_programs):
            tables["brackets"] = self.brackets
        return tables

    def _majorant_over(self, form: int) -> Majorant:
        return self.majorants[self.scheme.majorant_of(form)]

    @cached_property
    def ratios(self) -> Floats:
        """The kernel over its majorant for small sizes, by x, y and form."""
        table = np.zeros((SMALL, SMALL, len(self.scheme.forms)))
        y = self.domain.low[self.domain.low < SMALL]
        x = y[:, None]
        for form, kernel in enumerate(self.scheme.kernels):
            majorant = self._majorant_over(form)
            table[x, y, form] = np.where(self.domain.can_meet(x, y), kernel(x, y), 0) / majorant(x, y)
            is_bounded = np.abs(table[:, :, form]) <= 1
            if not is_bounded.all():
                bad_x, bad_y = np.argwhere(~is_bounded)[0].tolist()
                raise kernel.fault(bad_x, bad_y, float(majorant(bad_x, bad_y)))
        return table

    @cached_property
    def brackets(self) -> np.ndarray:
        """The least and the greatest ratio, by pair of cells and form. The larger cell comes first."""
        forms = len(self.scheme.forms)
        if self.domain.mass < _LEAST_BRACKETED_MASS:
            return np.stack([self._empty_brackets()] * forms, axis=1)
        if self.hull:  # it holds for both sides of every difference, so plans with one majorant share the table
            key = self.majorants[0].scale, self.majorants[0].tickets.tobytes()
            if key not in self.hull.brackets:
                one_side = self._brackets_of(0, self.hull.least, self.hull.most)
                self.hull.brackets[key] = np.stack([one_side] * forms, axis=1)
            return self.hull.brackets[key]
        by_form = []
        for form, kernel in enumerate(self.scheme.kernels):
            least, most = bounds(kernel.node, kernel.params, self.domain.pair_ranges)
            by_form.append(self._brackets_of(form, least, most))
        return np.stack(by_form, axis=1)

    def _empty_brackets(self) -> np.ndarray:
        cells: int = self.tickets.shape[1]
        return np.full((row_start(cells), 2), _NO_BRACKET, dtype=np.float32)

    def _brackets_of(self, form: int, least_rates: Floats, most_rates: Floats) -> np.ndarray:
        """Returns one form's brackets, from the range of its rate on each pair of the domain's cells."""
        low, cells = self.domain.low, self.domain.cells
        rows, columns = np.tril_indices(len(cells))
        majorant = self._majorant_over(form)(low[:, None], low)
        least = (least_rates / majorant)[rows, columns]
        most = (most_rates / majorant)[rows, columns]
        lowest_allowed = -1 if self.scheme.kernels[form].signed else 0
        is_proved = (least >= lowest_allowed) & (most <= 1)

        table = self._empty_brackets()
        pairs = (row_start(cells[rows]) + cells[columns])[is_proved]
        table[pairs, 0] = least[is_proved] - _BRACKET_MARGIN
        table[pairs, 1] = most[is_proved] + _BRACKET_MARGIN
        return table
