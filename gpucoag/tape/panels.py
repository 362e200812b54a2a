"""The maps of coagulation on a grid. kernels/solver/collisions.h has them in C++.

The classes of an octave are evenly spaced, so a smaller partner makes each of them hop equally far. A hop's *length* is
counted in that octave's gaps, and it ends on the octave's *lattice*: points one gap apart from its first class on.

A *panel* is up to eight neighbouring *places* of an octave, which a processor treats at once. A table of pairs is by
panel, partner and place. It has each pair once, under its larger class. A *far* partner is smaller than one gap. A
table may leave those out, and an octave's rates with them are then a short sum of *products*, each a function of the
larger particle times one of the smaller.

*Meetings* are two results of one pass over a table. First come the rates at which one particle meets larger ones, by
slot. The rates of hops follow, by panel, length and place. They have minus their sum at length 0, and rows of zeros
around each panel.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from gpucoag import limits
from gpucoag.arrays import Floats, Ints
from gpucoag.tape.maps import Entries, PatternedMap, RaggedRows
from gpucoag.tape.tape import Mapped, Tape, Vector

PLACES = 8
_SPARE_LENGTHS = PLACES - 1

# The work of the compiled code for one row, in about nanoseconds.
_PAIR_WORK = 0.16  # of one entry of a table
_ARRIVAL_WORK = 0.2  # of one rate of hops


class Panels:
    """The layout of the pairs of some classes.

    Attributes:
        slots: By panel and place; 0 where there is no class.
        octave_starts: The first panel of each octave, and then the number of panels.
        partner_counts: By panel, the slot after its largest class.
        far_counts: By panel, the slot after its far partners.
        first_listed: By panel, the first partner that a table has.
        table_starts: Where each panel begins in a table, and then the table's length.
        lattice_points: How many points each octave's lattice has.
    """

    def __init__(self, slots: Ints, sizes: Floats, gaps: Floats, lists_far_partners: bool) -> None:
        """`slots` are by octave and place, `sizes` by slot, and `gaps` by octave. Their ratios must be exact."""
        assert len(sizes) <= limits.MAX_CLASSES  # the compiled code has room for no more
        octave_count, resolution = slots.shape
        panels_per_octave = -(-resolution // PLACES)
        padded = np.zeros((octave_count, panels_per_octave * PLACES), dtype=np.int64)
        padded[:, :resolution] = slots
        by_panel = padded.reshape(-1, PLACES)
        kept = np.flatnonzero(by_panel.any(axis=1))
        octaves, panel_in_octave = np.divmod(kept, panels_per_octave)

        self.slots = by_panel[kept]
        self.sizes = sizes
        self.partner_counts = self.slots.max(axis=1) + 1
        self.octave_starts = np.searchsorted(octaves, np.arange(octave_count + 1))
        self.far_counts = np.searchsorted(sizes, gaps[octaves])
        self.lists_far_partners = lists_far_partners
        self.first_listed = np.zeros_like(self.far_counts) if lists_far_partners else self.far_counts
        self.table_starts = np.append(0, PLACES * (self.partner_counts - self.first_listed).cumsum())
        self.lattice_points = 2 * resolution + panels_per_octave * PLACES
        self.lattice_length = octave_count * self.lattice_points
        self.lattice_starts = octaves * self.lattice_points + panel_in_octave * PLACES
        self.gaps = gaps[octaves]
        self.length_counts = (sizes[self.partner_counts - 1] / self.gaps).astype(np.int64) + 1
        rows_of_slots = -(-len(sizes) // PLACES)
        rates_ends = PLACES * (rows_of_slots + (self.length_counts + _SPARE_LENGTHS).cumsum())
        self.rates_starts = rates_ends - PLACES * self.length_counts
        self.rates_length = int(rates_ends[-1]) + PLACES * _SPARE_LENGTHS

    @property
    def table_length(self) -> int:
        return int(self.table_starts[-1])

    @cached_property
    def panel_of_entry(self) -> Ints:
        """The panel of each entry of a table."""
        return np.repeat(np.arange(len(self.slots)), np.diff(self.table_starts))

    @cached_property
    def pairs(self) -> tuple[Ints, Ints]:
        """The larger and the smaller slot of each entry of a table. An entry with 0, or out of order, is no pair."""
        panels = self.panel_of_entry
        rows, places = np.divmod(np.arange(self.table_length) - self.table_starts[panels], PLACES)
        return self.slots[panels, places], self.first_listed[panels] + rows


class Products(NamedTuple):
    """The rates with far partners. Each map takes an array by slot to its sum with one factor of every product."""

    of_larger: RaggedRows
    larger_factors: Vector
    of_smaller: RaggedRows
    smaller_factors: Vector


class Table(NamedTuple):
    """The rates of all pairs. It has no products if it lists the far partners, or if they have no rates."""

    listed: Vector
    products: Products | None


class Collisions:
    """Records the maps of coagulation on a tape. Densities and rates of meeting are by slot."""

    def __init__(self, tape: Tape, panels: Panels) -> None:
        self._tape = tape
        self._panels = panels
        self._sizes = tape.vector(panels.sizes)
        per_gap = tape.vector(1 / panels.gaps)
        # These are the members of a `Panel` in C++.
        described = np.column_stack(
            [
                panels.slots,
                panels.first_listed,
                panels.far_counts,
                panels.partner_counts,
                panels.length_counts,
                panels.table_starts[:-1] - PLACES * panels.first_listed,
                panels.rates_starts,
                panels.lattice_starts,
                per_gap.address + np.arange(per_gap.length),
            ]
        )
        self._pattern = tape.add_pattern(np.append([len(described), self._sizes.address], described))
        self._slot_count = len(panels.sizes)

    def with_smaller(self, table: Table, density: Vector) -> Vector:
        """Returns the rate at which one particle meets smaller ones of this density."""
        linear_map = _WithSmaller(self._slot_count, self._slot_count, self._pattern, self._panels)
        terms = [Mapped(linear_map, table.listed, density)]
        if table.products is not None:
            terms.append(self._with_far_partners(table.products, density))
        return self._tape.sum_of_maps(terms)

    def meetings(self, table: Table, density: Vector) -> Vector:
        """Returns how often one particle meets larger ones of this density, and how smaller ones make it hop."""
        linear_map = _Meetings(self._panels.rates_length, self._slot_count, self._pattern, self._panels)
        terms = [Mapped(linear_map, table.listed, density)]
        if table.products is not None:
            masses_met = self._tape.linear(*self._with_far_partners(table.products, self._sizes * density))
            terms += [self._as_far_partner(table.products, density), self._hops_by_one_gap(masses_met)]
        return self._tape.sum_of_maps(terms)

    def _with_far_partners(self, products: Products, density: Vector) -> Mapped:
        by_product = self._tape.linear(products.of_smaller, products.smaller_factors, density)
        return Mapped(products.of_larger.transposed(), products.larger_factors, by_product)

    def _as_far_partner(self, products: Products, density: Vector) -> Mapped:
        by_product = self._tape.linear(products.of_larger, products.larger_factors, density)
        return Mapped(products.of_smaller.transposed(), products.smaller_factors, by_product)

    def _hops_by_one_gap(self, masses_met: Vector) -> Mapped:
        """A far partner causes a hop of one gap, with a chance of its size over that gap."""
        panels = self._panels
        panel, place = panels.slots.nonzero()
        at_no_length = panels.rates_starts[panel] + place
        rows = np.concatenate([at_no_length, at_no_length + PLACES])
        columns = np.tile(panels.slots[panel, place], 2)
        per_gap = 1 / panels.gaps[panel]
        linear_map = self._tape.sparse(panels.rates_length, self._slot_count, rows, columns)
        return Mapped(linear_map, self._tape.vector(np.concatenate([-per_gap, per_gap])), masses_met)

    def arrivals(self, meetings: Vector, density: Vector) -> Vector:
        """Returns the change at each point of the lattices, as particles of this density hop."""
        panels = self._panels
        of_density = _ArrivalsOfDensity(panels.lattice_length, self._slot_count, self._pattern, panels)
        of_rates = _ArrivalsOfRates(panels.lattice_length, panels.rates_length, self._pattern, panels)
        return self._tape.bilinear(of_density, meetings, density, swapped=of_rates)


class _PanelMap(PatternedMap):
    def __init__(self, target_length: int, source_length: int, pattern: int, panels: Panels) -> None:
        super().__init__(target_length, source_length, pattern)
        self._panels = panels


class _TableMap(_PanelMap):
    """A map whose coefficients are a table of pairs."""

    @property
    def coefficient_count(self) -> int:
        return self._panels.table_length


class _WithSmaller(_TableMap):
    code = "WITH_SMALLER"

    @property
    def work(self) -> float:
        return _PAIR_WORK * self.coefficient_count

    def _list_entries(self) -> Entries:
        larger, smaller = self._panels.pairs
        return Entries(larger, smaller, np.arange(len(larger)), np.ones(len(larger)))


class _Meetings(_TableMap):
    code = "MEETINGS"

    @property
    def work(self) -> float:
        return _PAIR_WORK * self.coefficient_count + _ARRIVAL_WORK * self.target_length

    def _list_entries(self) -> Entries:
        """A partner's size in gaps lies between two lengths, and is rounded to either at random."""
        panels = self._panels
        larger, smaller = panels.pairs
        coefficients = np.arange(len(smaller))
        chances, shorter = np.modf(panels.sizes[smaller] / panels.gaps[panels.panel_of_entry])
        at_no_length = panels.rates_starts[panels.panel_of_entry] + coefficients % PLACES
        at_shorter = at_no_length + PLACES * shorter.astype(np.int64)
        chances_of_shorter = np.where(shorter > 0, 1 - chances, 0)

        rows = np.concatenate([smaller, at_no_length, at_shorter, at_shorter + PLACES])
        columns = np.concatenate([larger, smaller, smaller, smaller])
        weights = np.concatenate([np.ones(len(larger)), -chances_of_shorter - chances, chances_of_shorter, chances])
        (kept,) = weights.nonzero()
        return Entries(rows[kept], columns[kept], np.tile(coefficients, 4)[kept], weights[kept])


class _ArrivalsOfDensity(_PanelMap):
    code = "ARRIVALS_OF_DENSITY"

    @property
    def coefficient_count(self) -> int:
        return self._panels.rates_length

    @property
    def work(self) -> float:
        return _ARRIVAL_WORK * self._panels.rates_length

    def _list_entries(self) -> Entries:
        panels = self._panels
        is_hop = np.arange(panels.length_counts.max()) < panels.length_counts[:, None]
        panel, length, place = np.broadcast_to(is_hop[:, :, None], (*is_hop.shape, PLACES)).nonzero()
        return Entries(
            rows=panels.lattice_starts[panel] + place + length,
            columns=panels.slots[panel, place],
            coefficients=panels.rates_starts[panel] + PLACES * length + place,
            weights=np.ones(len(panel)),
        )


class _ArrivalsOfRates(_ArrivalsOfDensity):
    code = "ARRIVALS_OF_RATES"

    @property
    def coefficient_count(self) -> int:
        return len(self._panels.sizes)

    def _list_entries(self) -> Entries:
        entries = super()._list_entries()
        return entries._replace(columns=entries.coefficients, coefficients=entries.columns)
