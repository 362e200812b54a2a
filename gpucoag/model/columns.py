"""Where each group of observables lies among the columns of a replica's values."""

from dataclasses import dataclass

import numpy as np

from gpucoag.arrays import Ints
from gpucoag.model.processes.process import ACCOUNT_ENTRIES

LARGEST = ("largest", "second_largest")
EXCESS_ENTRIES = ("missed", "made")  # the expected events that a pilot's bound has cut off, and those that it allowed
_PRODUCTS_OF_A_RATIO = 2  # of its numerator with the same side's denominator, and with the other side's


@dataclass(frozen=True, kw_only=True)
class ColumnLayout:
    """The groups of columns, in their order. Saved runs and the compiled code rely on that order.

    Attributes:
        formulas: The sums of formulas in the size, starting with the moments.
        bins: The number in each bin of a grid.
        number_spectrum: The number per decade of diameter, by channel.
        volume_spectrum: The volume per decade of diameter, by channel.
        percentile_cells: The narrow cells from which percentiles are interpolated.
        accounts: What each process has added, by process and then by entry.
        mixed_formulas: The sums of formulas in a particle's amounts, starting with each component's mass.
        band_masses: The mass by component and then by band.
        fraction_map: The number by mass fraction and then by band.
        band_totals: The sum of each of `Mixing.totalled`, by that and then by band.
        variables: With exact sizes, each variable times the replica's volume, since every replica has its own.
        largest: The sizes of the two largest particles. It is empty unless one of them is wanted.
        excess: With exact sizes, the `EXCESS_ENTRIES` since time 0, by rate law and then by entry.
        derived: The formulas of other observables, with the variables and the percentiles.
        products: For each ratio by channel, the two kinds of product that give its variance, and then by channel.
        bands: How many bands of size the masses, the map and the totals have.
    """

    formulas: slice
    bins: slice
    number_spectrum: slice
    volume_spectrum: slice
    percentile_cells: slice
    accounts: slice
    mixed_formulas: slice
    band_masses: slice
    fraction_map: slice
    band_totals: slice
    variables: slice
    largest: slice
    excess: slice
    derived: slice
    products: slice
    bands: int

    @classmethod
    def of(
        cls,
        *,
        formulas: int,
        bins: int,
        channels: int,
        percentile_cells: int,
        processes: int,
        mixed_formulas: int,
        components: int,
        bands: int,
        fractions: int,
        has_largest: bool,
        derived: int,
        totals: int = 0,
        ratios: int = 0,
        variables: int = 0,
        piloted_laws: int = 0,
    ) -> "ColumnLayout":
        """Lays the groups end to end, given how many there are of each thing."""
        widths = {
            "formulas": formulas,
            "bins": bins,
            "number_spectrum": channels,
            "volume_spectrum": channels,
            "percentile_cells": percentile_cells,
            "accounts": processes * len(ACCOUNT_ENTRIES),
            "mixed_formulas": mixed_formulas,
            "band_masses": components * bands,
            "fraction_map": fractions * bands,
            "band_totals": totals * bands,
            "variables": variables,
            "largest": len(LARGEST) if has_largest else 0,
            "excess": piloted_laws * len(EXCESS_ENTRIES),
            "derived": derived,
            "products": ratios * _PRODUCTS_OF_A_RATIO * channels,
        }
        groups = {}
        start = 0
        for name, group_width in widths.items():
            groups[name] = slice(start, start + group_width)
            start += group_width
        return cls(**groups, bands=bands)

    @property
    def count(self) -> int:
        """How many columns there are in all."""
        return int(self.products.stop)

    @property
    def tabulated(self) -> slice:
        """The columns that sum a table by size over the particles. `Observables.values` gives that table."""
        return slice(0, self.percentile_cells.stop)

    @property
    def shares(self) -> slice:
        """The tabulated columns that divide the particles among intervals of size."""
        return slice(self.bins.start, self.percentile_cells.stop)

    @property
    def mixing(self) -> slice:
        """The columns that sum over the particles' records."""
        return slice(self.mixed_formulas.start, self.band_totals.stop)

    @property
    def sums(self) -> slice:
        """The columns that are amounts in a replica, which its volume turns into densities."""
        return slice(0, self.variables.stop)

    def is_sum(self, column: int) -> bool:
        return bool(column < self.sums.stop)

    def account(self, process: int, entry: str) -> int:
        """Returns the column of one of `ACCOUNT_ENTRIES`, for the process at this place in the model."""
        return int(self.accounts.start) + process * len(ACCOUNT_ENTRIES) + ACCOUNT_ENTRIES.index(entry)

    @property
    def mass_columns(self) -> Ints:
        """The columns of the masses, by component and band."""
        return self._by_band(self.band_masses)

    @property
    def map_columns(self) -> Ints:
        """The columns of the fraction map, by band and fraction."""
        return self._by_band(self.fraction_map).T

    @property
    def total_columns(self) -> Ints:
        """The columns of the totals, by formula and band."""
        return self._by_band(self.band_totals)

    @property
    def product_columns(self) -> Ints:
        """The columns of the products, by ratio, kind of product and channel."""
        return self._by_band(self.products).reshape(-1, _PRODUCTS_OF_A_RATIO, self.bands)

    def _by_band(self, group: slice) -> Ints:
        rows = width(group) // self.bands if self.bands else 0
        return np.arange(group.start, group.stop).reshape(rows, self.bands)


def width(group: slice) -> int:
    """Returns the number of columns in a group."""
    return int(group.stop - group.start)
