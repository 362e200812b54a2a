"""One kernel's rates for all pairs of classes, in the layout of tape/panels.py."""

import functools
import itertools
from collections.abc import Hashable, Sequence
from typing import NamedTuple

import numpy as np

from gpucoag.arrays import Floats, Ints
from gpucoag.formula.node import names_in
from gpucoag.model.kernel import Kernel
from gpucoag.model.varying_kernel import VaryingKernel
from gpucoag.recent import Recent
from gpucoag.sizes.grid import Classes, Grid
from gpucoag.solving.far_products import FarProducts
from gpucoag.solving.octaves import Octaves, octaves_of
from gpucoag.tape.formulas import Formulas
from gpucoag.tape.maps import Columns, RaggedRows
from gpucoag.tape.panels import PLACES, Panels, Products, Table
from gpucoag.tape.tape import Tape, Vector

_CLASSES_AT_ONCE = 64  # for which the kernel is evaluated in one call, so that its arrays stay in the cache
_PAIR_WORK = 60  # of evaluating a typical kernel, in about nanoseconds
_MOST_CACHED_ENTRIES = 2**20  # of one kernel, which is 8 MB
_LEAST_RESOLUTION_FOR_PRODUCTS = 24  # on coarser grids, few sums of products are much shorter than an octave


class Tables(NamedTuple):
    """The kernel, and with components also the kernel times the smaller particle's share of the sum."""

    collisions: Table
    exchanges: Table | None = None


class _Rates(NamedTuple):
    """Rates by table: each term of the collisions, and then each of the exchanges. A steady kernel has one term."""

    listed: Floats  # by table and entry
    by_octave: tuple[FarProducts, ...]  # none if the far partners are listed


_recent_rates: Recent[_Rates] = Recent(capacity=6)


class PairTable:
    """The rates of one kernel, or of one derivative of it, times a scale. It keeps them as the truncation grows.

    A kernel that varies in time is a sum of steady tables, whose coefficients are its own values at a few pairs.

    Attributes:
        work: What the last `extend` took without the cache, in about nanoseconds.
    """

    def __init__(self, kernel: Kernel, scale: float, has_exchanges: bool, lists_far_partners: bool) -> None:
        self._kernel = kernel
        self._scale = scale
        self._has_exchanges = has_exchanges
        self.lists_far_partners = lists_far_partners
        self._parts = kernel.parts
        self._table_count = len(self._parts) * (2 if has_exchanges else 1)
        self._rates = _Rates(np.zeros((self._table_count, 0)), by_octave=())
        self._truncations: tuple[Classes, ...] = ()
        self.work = 0.0

    @property
    def octaves(self) -> Octaves:
        """Those of the present truncation."""
        return octaves_of(self._truncations[-1], self.lists_far_partners)

    def extend(self, classes: Classes) -> None:
        """Moves to a truncation that is no smaller."""
        self.work = 0.0
        if classes in self._truncations:
            return
        # The last octave so far may not have been full.
        kept = len(self.octaves.panels.octave_starts) - 2 if self._truncations else 0
        self._truncations += (classes,)
        panels = self.octaves.panels
        extended = functools.partial(self._extended, panels, classes.sizes, kept)
        if self._table_count * panels.table_length <= _MOST_CACHED_ENTRIES:
            key = (self._identity(), self._has_exchanges, self.lists_far_partners, self._truncations)
            self._rates = _recent_rates.get(key, extended)
        else:
            self._rates = extended()
        new_pairs = PLACES * int(panels.partner_counts[panels.octave_starts[kept] :].sum())
        self.work = _PAIR_WORK * len(self._parts) * new_pairs

    def _identity(self) -> Hashable:
        """Returns all that the rates depend on. A fit often leaves that as it is."""
        kernel = self._kernel
        values = tuple(kernel.params.get(name) for name in sorted(names_in(kernel.node)))
        if isinstance(kernel, VaryingKernel):
            return kernel.node, values, kernel.skeleton.moments.tobytes(), kernel.skeleton.combination.tobytes()
        return kernel.node, values, kernel.signed

    def _extended(self, panels: Panels, sizes: Floats, kept: int) -> _Rates:
        """Returns rates for these panels, where so many octaves have theirs already. `sizes` are by slot."""
        self._kernel.require_parts(sizes[1:])
        kept_entries = panels.table_starts[panels.octave_starts[kept]]
        listed = np.empty((self._table_count, panels.table_length))
        listed[:, :kept_entries] = self._rates.listed[:, :kept_entries]
        by_octave = list(self._rates.by_octave[:kept])

        octave_count = len(panels.octave_starts) - 1
        octaves_at_once = max(_CLASSES_AT_ONCE // (PLACES * int(np.diff(panels.octave_starts).max())), 1)
        for first in range(kept, octave_count, octaves_at_once):
            starts = panels.octave_starts[first : first + octaves_at_once + 1]
            rates = self._evaluated(panels.slots[starts[0] : starts[-1]], sizes)
            for panel in range(starts[0], starts[-1]):
                _list_panel(listed, panels, panel, rates[:, panel - starts[0]])
            if not self.lists_far_partners:
                for start, end in itertools.pairwise(starts):
                    by_octave.append(_far_products(panels, start, rates[:, start - starts[0] : end - starts[0]]))
        listed.flags.writeable = False
        return _Rates(listed, tuple(by_octave))

    def _evaluated(self, slots: Ints, sizes: Floats) -> Floats:
        """Takes some panels' slots, and returns their rates by table, panel, place and partner."""
        larger = slots.reshape(-1, 1)
        smaller = np.arange(1, larger.max() + 1)
        # Each pair counts once, under its larger particle, and so a pair of one class counts half.
        shares = np.clip(larger - smaller + 0.5, 0, 1)
        larger_sizes = sizes[np.where(larger > 0, larger, smaller[-1])]
        rates = np.zeros((self._table_count, len(larger), 1 + len(smaller)))
        collisions = rates[: len(self._parts), :, 1:]
        for of_part, part in zip(collisions, self._parts, strict=True):
            np.multiply(shares, part.checked(larger_sizes, sizes[smaller]), out=of_part)
        if isinstance(self._kernel, VaryingKernel):
            collisions[:] = np.tensordot(self._kernel.skeleton.combination.T, collisions, axes=1)
        if self._has_exchanges:
            rates[len(self._parts) :, :, 1:] = collisions * (sizes[smaller] / (larger_sizes + sizes[smaller]))
        return rates.reshape(self._table_count, *slots.shape, -1)

    def record(self, formulas: Formulas) -> Tables | None:
        """Records the tables at the tape's time; None if all their rates are 0."""
        tape = formulas.tape
        listed = self._rates.listed
        by_octave = [products for products in self._rates.by_octave if products.of_smaller.size]
        if not by_octave and not listed.any():
            return None
        coefficients = None
        if isinstance(self._kernel, VaryingKernel):
            coefficients = formulas.values(self._kernel.node, self._kernel.skeleton.pivots)

        def at_present_time(by_table: Floats) -> list[Vector]:
            """Returns the collisions, and the exchanges if there are any."""
            vectors = []
            for by_term in by_table.reshape(-1, len(self._parts), by_table.shape[1]):
                vector = tape.vector(self._scale * by_term)
                if coefficients is not None:
                    vector = tape.linear(Columns(by_term.shape[1], len(by_term)), vector, coefficients)
                vectors.append(vector)
            return vectors

        if not by_octave:
            return Tables(*(Table(vector, products=None) for vector in at_present_time(listed)))
        of_larger, of_smaller = _maps_of(by_octave, tape, slot_count=self._truncations[-1].slots)
        larger_factors = tape.vector(np.concatenate([products.of_larger.ravel() for products in by_octave]))
        smaller_factors = np.hstack([products.of_smaller.reshape(self._table_count, -1) for products in by_octave])
        tables = []
        for vector, factors in zip(at_present_time(listed), at_present_time(smaller_factors), strict=True):
            tables.append(Table(vector, Products(of_larger, larger_factors, of_smaller, factors)))
        return Tables(*tables)


def is_worth_factoring(grid: Grid) -> bool:
    """Returns whether sums of products should stand for the rates with far partners."""
    return grid.resolution >= _LEAST_RESOLUTION_FOR_PRODUCTS


def _list_panel(listed: Floats, panels: Panels, panel: int, rates: Floats) -> None:
    """Writes a panel's entries. `rates` are by table, place and partner."""
    of_listed = rates[:, :, panels.first_listed[panel] : panels.partner_counts[panel]]
    entries = listed[:, panels.table_starts[panel] : panels.table_starts[panel + 1]]
    entries.reshape(len(listed), -1, PLACES)[:] = of_listed.swapaxes(1, 2)


def _far_products(panels: Panels, first_panel: int, rates: Floats) -> FarProducts:
    """Takes one octave's rates by table, panel, place and partner."""
    slots = panels.slots[first_panel : first_panel + rates.shape[1]]
    with_far = rates[:, slots > 0, : panels.far_counts[first_panel]]
    return FarProducts.of(with_far, first_slot=int(slots[slots > 0][0]))


def _maps_of(by_octave: Sequence[FarProducts], tape: Tape, slot_count: int) -> tuple[RaggedRows, RaggedRows]:
    """Returns the maps whose coefficients are the factors of the larger particle, and those of the smaller."""
    ranks = [len(products.of_larger) for products in by_octave]
    first_slots = np.repeat([products.first_slot for products in by_octave], ranks)
    class_counts = np.repeat([products.of_larger.shape[1] for products in by_octave], ranks)
    far_counts = np.repeat([products.of_smaller.shape[2] for products in by_octave], ranks)
    of_larger = tape.ragged(slot_count, first_slots, class_counts)
    return of_larger, tape.ragged(slot_count, np.zeros_like(far_counts), far_counts)
