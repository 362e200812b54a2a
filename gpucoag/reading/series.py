"""What a file turns out to hold."""

import datetime
from dataclasses import dataclass
from typing import Literal

import numpy as np

from gpucoag.arrays import Floats
from gpucoag.reading.headings import Heading
from gpucoag.reading.times import Times
from gpucoag.units.dimension import Dimension

TOP_ROW = "the top row"  # the heading of sizes that stand across a table

Measure = Literal["size", "diameter", "volume"]  # a size is a mass in monomers
Edges = tuple[Floats, Floats]  # the lower and the upper edge of each channel


@dataclass(frozen=True, eq=False, kw_only=True)
class Readings:
    """A file's numbers in the file's own units, with the headings that say what they are.

    Attributes:
        size: The heading of the sizes.
        amount: The heading of the values.
        sizes: The sizes in ascending order. They are midpoints if there are edges.
        values: The amounts by scan and size, with NaN where a channel is blank.
        account: The text that tells the user how the file was read.
        edges: The channels' edges, if the file gives them.
        per_decade: How many channels the instrument has in a decade of diameter, if that is known.
        densities: The density in kg/m³ that each scan's masses assume, if the file states it.
        diameter_kind: The kind of the diameters, such as "mobility", if the file says it.
        totals: The sum of each scan's channels, as the file itself states it.
        means: Each scan's mean size, weighted as the values are, as the file itself states it.
        warnings: What the user is to be warned of, if this reading is used.
    """

    size: Heading
    amount: Heading
    sizes: Floats
    values: Floats
    account: str
    edges: Edges | None = None
    per_decade: float | None = None
    times: Times | None = None
    densities: Floats | None = None
    diameter_kind: str | None = None
    totals: Floats | None = None
    means: Floats | None = None
    warnings: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False, kw_only=True)
class Series:
    """Numbers of particles by scan and size, in SI units where the file has units.

    Attributes:
        measure: What the sizes are.
        edges: The channels' edges, or None where each size is exact.
        numbers: The particles by scan and size, with NaN where a channel is blank.
        is_concentration: Whether the numbers are per volume of air.
        has_unit: Whether the file or the user gave the unit of those concentrations.
        times: Each scan's time in s, if the file has times.
        first_date: The date of time 0, if it is known.
        account: The text that tells the user which columns were taken for what.
        is_relative: Whether the numbers give only proportions, as percentages of the volume do.
        diameter_kind: The kind of the diameters, or None if nothing says it.
        warnings: What the user is to be warned of.
    """

    measure: Measure
    sizes: Floats
    edges: Edges | None
    numbers: Floats
    is_concentration: bool
    has_unit: bool
    times: Floats | None
    first_date: datetime.datetime | None
    account: str
    is_relative: bool = False
    diameter_kind: str | None = None
    warnings: tuple[str, ...] = ()

    @property
    def diameter_name(self) -> str:
        if self.diameter_kind is None:
            return "diameter"
        if self.diameter_kind == "volume":
            return "diameter of equal volume"
        return f"{self.diameter_kind} diameter"

    def which(self, scan: int | None) -> str:
        """Say which scan is used, as in "scan 2 of 5, ". A file of one scan gives nothing.

        Scans count from 0. None stands for the first scan, where the user picked none.
        """
        scans = len(self.numbers)
        if scans <= 1:
            return ""
        if scan is None:
            return f"scan 1 of {scans:,} (--scan picks another), "
        return f"scan {scan + 1} of {scans:,}, "

    def summary(self, scan: int) -> str:
        """State the total and the mean size of a scan. Scans count from 0."""
        numbers = np.nan_to_num(self.numbers[scan])
        total = float(numbers.sum())
        if self.is_relative:
            total_text = "relative amounts"
        elif self.has_unit or (self.is_concentration and self.measure != "size"):
            total_text = f"total {total:.5g} per m³"
        else:
            total_text = f"total {total:.5g}"
        if total == 0:
            return total_text
        mean = float(self.sizes @ (numbers / total))
        return f"{total_text}, mean {self._size_text(mean)}"

    def _size_text(self, size: float) -> str:
        if self.measure == "size":
            return f"size {size:.5g}"
        if self.measure == "volume":
            return f"volume {size:.4g} m³"
        return f"{self.diameter_name} {length_text(size)}"


@dataclass(frozen=True, eq=False)
class Observations:
    """Observables against time, in SI units and with NaN for a blank.

    The keys of `columns` are observables' names, or those with an ending for their errors. `dimensions` has the same
    keys, for the columns that had a unit. `on_scale` names those that were in °C or °F.
    """

    times: Floats
    columns: dict[str, Floats]
    dimensions: dict[str, Dimension]
    on_scale: frozenset[str] = frozenset()
    account: str = ""
    warnings: tuple[str, ...] = ()


def length_text(metres: float) -> str:
    if metres < 1e-6:
        return f"{metres * 1e9:.4g} nm"
    return f"{metres * 1e6:.4g} µm"
