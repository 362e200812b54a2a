"""One kernel's rates for all pairs of classes, in the layout of tape/panels.py."""

import numpy as np

from gpucoag.arrays import Floats
from gpucoag.model.kernel import Kernel
from gpucoag.model.varying_kernel import VaryingKernel
from gpucoag.tape.formulas import Formulas
from gpucoag.tape.maps import Columns
from gpucoag.tape.panels import PLACES, Panels
from gpucoag.tape.tape import Vector

_PANELS_AT_ONCE = 8  # for which the kernel is evaluated in one call, so that its arrays stay in the cache
_PAIR_WORK = 60  # of evaluating a typical kernel, in about nanoseconds


class PairTable:
    """The rates of one kernel, or of one derivative of it, times a scale. It keeps them as the truncation grows.

    A kernel that varies in time is a sum of steady tables, whose coefficients are its own values at a few pairs.

    Attributes:
        tables: By term and entry. A steady kernel has one term.
        work: What the last `extend` took, in about nanoseconds.
    """

    def __init__(self, kernel: Kernel, scale: float) -> None:
        self._kernel = kernel
        self._scale = scale
        self._parts = kernel.parts
        self._panel_count = 0
        self._slot_count = 0
        self.tables = np.zeros((len(self._parts), 0))
        self.work = 0.0

    def extend(self, panels: Panels, sizes: Floats) -> None:
        """Moves to a truncation that is no smaller, whose sizes are by slot."""
        self.work = 0.0
        if len(sizes) == self._slot_count:
            return
        self._kernel.require_parts(sizes[1:])
        kept = max(self._panel_count - 1, 0)  # the last panel may not have been full
        starts = panels.table_starts
        tables = np.empty((len(self._parts), panels.table_length))
        tables[:, : starts[kept]] = self.tables[:, : starts[kept]]
        for first in range(kept, len(panels.slots), _PANELS_AT_ONCE):
            self._tabulate(tables, panels, sizes, range(first, min(first + _PANELS_AT_ONCE, len(panels.slots))))

        added = tables[:, starts[kept] :]
        if isinstance(self._kernel, VaryingKernel):
            added[:] = self._kernel.skeleton.combination.T @ added
        self.tables = tables
        self.work = _PAIR_WORK * added.size
        self._panel_count = len(panels.slots)
        self._slot_count = len(sizes)

    def _tabulate(self, tables: Floats, panels: Panels, sizes: Floats, chosen: range) -> None:
        larger = panels.slots[chosen.start : chosen.stop].reshape(-1, 1)
        smaller = np.arange(1, larger.max() + 1)
        # Each pair counts once, under its larger particle, and so a pair of one class counts half.
        shares = self._scale * np.clip(larger - smaller + 0.5, 0, 1)
        larger_sizes = sizes[np.where(larger > 0, larger, smaller[-1])]
        for table, part in zip(tables, self._parts, strict=True):
            rates = (shares * part.checked(larger_sizes, sizes[smaller])).reshape(len(chosen), PLACES, -1)
            for panel, of_panel in zip(chosen, rates, strict=True):
                by_partner = table[panels.table_starts[panel] : panels.table_starts[panel + 1]].reshape(-1, PLACES)
                by_partner[0] = 0
                by_partner[1:] = of_panel[:, : len(by_partner) - 1].T

    def record(self, formulas: Formulas) -> Vector | None:
        """Records the table at the tape's time; None if all its rates are 0."""
        if not self.tables.any():
            return None
        tape = formulas.tape
        tables = tape.vector(self.tables)
        if not isinstance(self._kernel, VaryingKernel):
            return tables
        coefficients = formulas.values(self._kernel.node, self._kernel.skeleton.pivots)
        term_count, entry_count = self.tables.shape
        return tape.linear(Columns(entry_count, term_count), tables, coefficients)
