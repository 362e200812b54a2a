"""What a file turns out to hold."""

import datetime
from dataclasses import dataclass
from typing import Literal

import numpy as np

from gpucoag.arrays import Floats
from gpucoag.reading.headings import Heading

Measure = Literal["size", "diameter", "volume"]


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
    times: Floats | None = None
    first_date: datetime.datetime | None = None
    densities: Floats | None = None  # by scan, in kg/m³, where the file states what its masses assume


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

    def which(self, scan: int | None) -> str:
        """Nothing for a file of one scan."""
        hint = " (--scan picks another)" if scan is None else ""
        return f"scan {(scan or 0) + 1} of {len(self.numbers):,}{hint}, " * (len(self.numbers) > 1)

    def summary(self, scan: int) -> str:
        """The total and the mean size of a scan, counted from 0."""
        numbers = np.nan_to_num(self.numbers[scan])
        total = float(numbers.sum())
        text = f"total {total:.5g}" + " per m³" * (self.has_unit or (self.is_concentration and self.measure != "size"))
        if total:
            mean = float(self.sizes @ (numbers / total))
            means = {"size": f"size {mean:.5g}", "volume": f"volume {mean:.4g} m³"}
            text += f", mean {means.get(self.measure) or f'diameter {length_text(mean)}'}"
        return text


def length_text(metres: float) -> str:
    return f"{metres * 1e9:.4g} nm" if metres < 1e-6 else f"{metres * 1e6:.4g} µm"
