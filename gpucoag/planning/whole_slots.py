"""The slots and tables of whole sizes."""

import functools
import itertools
import math
from collections.abc import Callable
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

_LEAST_DENSE = 4 * SMALL  # the compiled code counts on every size below SMALL having a fixed slot
_BRACKET_MARGIN = 1e-6
_LEAST_BRACKETED_MASS = 8 * SMALL  # below it large sizes are too rare to repay the table


@dataclass(frozen=True, eq=False)
class WholeSlots(Slots):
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
        """Slots for larger sizes. Two systems cannot hold more; signed particles can."""
        return self.first_borrowed * 4**self.enlargements  # type: ignore[no-any-return]

    @property
    def first_borrowed(self) -> int:
        return 2 * min(self.domain.mass // self.dense, self.domain.particles) + 16 * len(self.scheme.gains)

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
        return {"ratios": self.ratios} | ({"brackets": self.brackets} if are_costly(self.pair_programs) else {})

    @cached_property
    def ratios(self) -> Floats:
        """Kernel over majorant for small sizes, by x, y and form."""
        table = np.zeros((SMALL, SMALL, len(self.scheme.forms)))
        y = self.domain.low[self.domain.low < SMALL]
        x = y[:, None]
        for form, kernel in enumerate(self.scheme.kernels):
            majorant = self.majorants[self.scheme.majorant_of(form)]
            table[x, y, form] = np.where(self.domain.can_meet(x, y), kernel(x, y), 0) / majorant(x, y)
            for row, column in np.argwhere(~(np.abs(table[:, :, form]) <= 1)).tolist():
                raise kernel.fault(row, column, float(majorant(row, column)))
        return table

    @cached_property
    def brackets(self) -> np.ndarray:
        """The least and greatest ratio on each pair of cells, larger cell first; reversed where none is proved."""
        if hull := self.hull:
            key = self.majorants[0].scale, self.majorants[0].tickets.tobytes()
            if key not in hull.brackets:
                hull.brackets[key] = np.stack([self._bracket(0, lambda: (hull.least, hull.most))] * 2, axis=1)
            return hull.brackets[key]
        low, high = self.domain.low, self.domain.high
        sizes = {"x": (low[:, None], high[:, None]), "y": (low, high)}
        ranges = (functools.partial(bounds, each.node, each.params, sizes) for each in self.scheme.kernels)
        return np.stack(list(itertools.starmap(self._bracket, enumerate(ranges))), axis=1)

    def _bracket(self, form: int, range_of_rate: Callable[[], tuple[Floats, Floats]]) -> np.ndarray:
        low, cells, count = self.domain.low, self.domain.cells, self.tickets.shape[1]
        table = np.empty((count * (count + 1) // 2, 2), dtype=np.float32)
        table[:] = (1, -1)
        if self.domain.mass < _LEAST_BRACKETED_MASS:
            return table
        rows, columns = np.tril_indices(len(cells))
        ends = (np.array(range_of_rate()) / self.majorants[self.scheme.majorant_of(form)](low[:, None], low))[
            :, rows, columns
        ]
        is_proved = (ends[0] >= -self.scheme.kernels[form].signed) & (ends[1] <= 1)
        ends = np.where(is_proved, ends, 0) + np.array([[-_BRACKET_MARGIN], [_BRACKET_MARGIN]])
        table[(cells[rows] * (cells[rows] + 1) // 2 + cells[columns])[is_proved]] = ends.T[is_proved]
        return table
