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
Measure = Literal["size", "diameter", "volume"]
Edges = tuple[Floats, Floats]


@dataclass(frozen=True, eq=False)
class Readings:
    """The file's own numbers by scan and size, with the headings that say what they are."""

    size: Heading
    amount: Heading
    sizes: Floats  # ascending; midpoints, if there are edges
    values: Floats  # NaN where a channel is blank
    account: str
    edges: tuple[Floats, Floats] | None = None
    per_decade: float | None = None
    times: Times | None = None
    densities: Floats | None = None  # by scan, in kg/m³, where the file states what its masses assume
    diameter_kind: str | None = None
    # What the file itself says of each scan, in its own units: the sum of its channels, and their mean size as they
    # are weighted.
    totals: Floats | None = None
    means: Floats | None = None
    warnings: tuple[str, ...] = ()  # each becomes a warning


@dataclass(frozen=True, eq=False)
class Series:
    """Numbers of particles by scan and size, in SI units where the file has units."""

    measure: Measure
    sizes: Floats
    edges: tuple[Floats, Floats] | None  # None where each row is one exact size
    numbers: Floats  # NaN where a channel is blank
    is_concentration: bool
    has_unit: bool  # whether the concentrations had one
    times: Floats | None
    first_date: datetime.datetime | None
    account: str  # which columns were taken for what
    is_relative: bool = False  # whether the numbers give only proportions, as percentages of the volume do
    diameter_kind: str | None = None  # None if nothing says it
    warnings: tuple[str, ...] = ()

    @property
    def diameter_name(self) -> str:
        return {None: "diameter", "volume": "diameter of equal volume"}.get(
            self.diameter_kind, f"{self.diameter_kind} diameter"
        )

    def which(self, scan: int | None) -> str:
        """Nothing for a file of one scan."""
        hint = " (--scan picks another)" if scan is None else ""
        return f"scan {(scan or 0) + 1} of {len(self.numbers):,}{hint}, " * (len(self.numbers) > 1)

    def summary(self, scan: int) -> str:
        """The total and the mean size of a scan, counted from 0."""
        numbers = np.nan_to_num(self.numbers[scan])
        total = float(numbers.sum())
        text = f"total {total:.5g}" + " per m³" * (self.has_unit or (self.is_concentration and self.measure != "size"))
        if self.is_relative:
            text = "relative amounts"
        if total:
            mean = float(self.sizes @ (numbers / total))
            means = {"size": f"size {mean:.5g}", "volume": f"volume {mean:.4g} m³"}
            text += f", mean {means.get(self.measure) or f'{self.diameter_name} {length_text(mean)}'}"
        return text


@dataclass(frozen=True, eq=False)
class Observations:
    """Observables against time, in SI units and with NaN for a blank.

    The keys are observables' names, or those with an ending for their errors.
    """

    times: Floats
    columns: dict[str, Floats]
    dimensions: dict[str, Dimension]
    account: str = ""
    warnings: tuple[str, ...] = ()


def length_text(metres: float) -> str:
    return f"{metres * 1e9:.4g} nm" if metres < 1e-6 else f"{metres * 1e6:.4g} µm"
