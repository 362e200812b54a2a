"""One kernel's rates for all pairs of classes, in the layout of tape/panels.py."""

import functools
from collections.abc import Hashable

import numpy as np

from gpucoag.arrays import Floats
from gpucoag.formula.node import names_in
from gpucoag.model.kernel import Kernel
from gpucoag.model.varying_kernel import VaryingKernel
from gpucoag.recent import Recent
from gpucoag.sizes.grid import Classes
from gpucoag.solving.octaves import octaves_of
from gpucoag.tape.formulas import Formulas
from gpucoag.tape.maps import Columns
from gpucoag.tape.panels import PLACES, Panels
from gpucoag.tape.tape import Vector

_PANELS_AT_ONCE = 8  # for which the kernel is evaluated in one call, so that its arrays stay in the cache
_PAIR_WORK = 60  # of evaluating a typical kernel, in about nanoseconds
_MOST_CACHED_ENTRIES = 2**20  # of one kernel, which is 8 MB

_recent_tables: Recent[Floats] = Recent(capacity=6)


class PairTable:
    """The rates of one kernel, or of one derivative of it, times a scale. It keeps them as the truncation grows.

    A kernel that varies in time is a sum of steady tables, whose coefficients are its own values at a few pairs.

    Attributes:
        work: What the last `extend` took without the cache, in about nanoseconds.
    """

    def __init__(self, kernel: Kernel, scale: float) -> None:
        self._kernel = kernel
        self._scale = scale
        self._parts = kernel.parts
        self._tables = np.zeros((len(self._parts), 0))  # by term and entry; a steady kernel has one term
        self._truncations: tuple[Classes, ...] = ()
        self.work = 0.0

    def extend(self, classes: Classes) -> None:
        """Moves to a truncation that is no smaller."""
        self.work = 0.0
        if classes in self._truncations:
            return
        panels = octaves_of(classes).panels
        # The last panel so far may not have been full.
        kept = len(octaves_of(self._truncations[-1]).panels.slots) - 1 if self._truncations else 0
        self._truncations += (classes,)
        extended = functools.partial(self._extended, panels, classes.sizes, kept)
        if len(self._parts) * panels.table_length <= _MOST_CACHED_ENTRIES:
            self._tables = _recent_tables.get((self._identity(), self._truncations), extended)
        else:
            self._tables = extended()
        self.work = _PAIR_WORK * self._tables[:, panels.table_starts[kept] :].size

    def _identity(self) -> Hashable:
        """Returns all that the rates depend on. A fit often leaves that as it is."""
        kernel = self._kernel
        values = tuple(kernel.params.get(name) for name in sorted(names_in(kernel.node)))
        if isinstance(kernel, VaryingKernel):
            return kernel.node, values, kernel.skeleton.moments.tobytes(), kernel.skeleton.combination.tobytes()
        return kernel.node, values, kernel.signed

    def _extended(self, panels: Panels, sizes: Floats, kept: int) -> Floats:
        """Returns tables for these panels, of which so many have their rates already. `sizes` are by slot."""
        self._kernel.require_parts(sizes[1:])
        kept_entries = panels.table_starts[kept]
        tables = np.empty((len(self._parts), panels.table_length))
        tables[:, :kept_entries] = self._tables[:, :kept_entries]
        for first in range(kept, len(panels.slots), _PANELS_AT_ONCE):
            self._tabulate(tables, panels, sizes, range(first, min(first + _PANELS_AT_ONCE, len(panels.slots))))
        if isinstance(self._kernel, VaryingKernel):
            tables[:, kept_entries:] = self._kernel.skeleton.combination.T @ tables[:, kept_entries:]
        tables.flags.writeable = False
        return tables

    def _tabulate(self, tables: Floats, panels: Panels, sizes: Floats, chosen: range) -> None:
        larger = panels.slots[chosen.start : chosen.stop].reshape(-1, 1)
        smaller = np.arange(1, larger.max() + 1)
        # Each pair counts once, under its larger particle, and so a pair of one class counts half.
        shares = np.clip(larger - smaller + 0.5, 0, 1)
        larger_sizes = sizes[np.where(larger > 0, larger, smaller[-1])]
        for table, part in zip(tables, self._parts, strict=True):
            rates = (shares * part.checked(larger_sizes, sizes[smaller])).reshape(len(chosen), PLACES, -1)
            for panel, of_panel in zip(chosen, rates, strict=True):
                by_partner = table[panels.table_starts[panel] : panels.table_starts[panel + 1]].reshape(-1, PLACES)
                by_partner[0] = 0
                by_partner[1:] = of_panel[:, : len(by_partner) - 1].T

    def record(self, formulas: Formulas) -> Vector | None:
        """Records the table at the tape's time; None if all its rates are 0."""
        if not self._tables.any():
            return None
        tape = formulas.tape
        tables = tape.vector(self._scale * self._tables)
        if not isinstance(self._kernel, VaryingKernel):
            return tables
        coefficients = formulas.values(self._kernel.node, self._kernel.skeleton.pivots)
        term_count, entry_count = self._tables.shape
        return tape.linear(Columns(entry_count, term_count), tables, coefficients)
