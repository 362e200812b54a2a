"""The symbols and units in which tables and figures show an answer. Files and JSON stay in SI units."""

from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np

from gpucoag.fields.answer import Answer
from gpucoag.fields.field import (
    DENSITY,
    NUMBER_SPECTRUM,
    PRIMARIES,
    PRIMARY_DIAMETER,
    VOLUME_SPECTRUM,
    Aspect,
    Family,
    Key,
)
from gpucoag.units.dimension import PURE
from gpucoag.units.display import Shown, diameter_unit, per_parameter, pretty, time_text

SPECTRA = {NUMBER_SPECTRUM: Shown("dN/dlog₁₀D", "cm⁻³", 1e-6), VOLUME_SPECTRUM: Shown("dV/dlog₁₀D", "µm³ cm⁻³", 1e12)}
OF_PRIMARIES = {PRIMARY_DIAMETER: Shown("primary diameter", "nm", 1e9), PRIMARIES: Shown("primaries", "", 1.0)}
_LARGEST_SMALL_SIZE = 8  # a grid that starts at or below it begins with whole sizes, which are evenly spaced


def with_unit(name: str, unit: str) -> str:
    """Returns a heading such as "D (nm)", or the name alone if there is no unit."""
    return f"{name} ({unit})" if unit else name


class Axis(NamedTuple):
    """The sizes or diameters that a distribution is shown by."""

    heading: str  # of a table's column
    label: str  # of a figure's axis
    values: np.ndarray
    is_geometric: bool  # whether evenly spaced columns are evenly spaced in the logarithm


@dataclass(frozen=True)
class Display:
    """The display of a problem in monomers, which has no units.

    Attributes:
        distributions: The families that show the distribution by size, with their symbols and units.
        column_name: What the entries of such a distribution are called.
        account_headings: The headings of the accounts' columns for number and mass.
        component_mass: The title of the components' masses by size.
        property_total: The title of the properties' totals by size.
    """

    answer: Answer

    distributions: ClassVar[dict[Family, Shown]] = {DENSITY: Shown("μ", "", 1.0)}
    column_name: ClassVar[str] = "sizes"
    time_label: ClassVar[str] = "time t"
    account_headings: ClassVar[tuple[str, str]] = ("number", "mass")
    component_mass: ClassVar[str] = "Each component's mass"
    property_total: ClassVar[str] = "Each property's total"

    @staticmethod
    def of(answer: Answer) -> "Display":
        if answer.model.space.is_physical:
            return PhysicalDisplay(answer)
        return Display(answer)

    @property
    def axis(self) -> Axis:
        sizes = self.answer.sizes
        is_geometric = self.answer.model.spec.grid is not None and bool(sizes[0] > _LARGEST_SMALL_SIZE)
        return Axis(heading="size", label="size x", values=sizes, is_geometric=is_geometric)

    @property
    def bands(self) -> Axis:
        """The intervals of size by which compositions are given."""
        return Axis(heading="from size", label="size x", values=self.answer.band_places, is_geometric=True)

    def when(self, time: float) -> str:
        return f"t = {time:g}"

    def unit_cells(self, key: Key) -> list[str]:
        """Returns an observable's unit, as the cells of a column that only a physical problem has."""
        return []

    def per(self, parameter: str, unit: str) -> str:
        """Returns the unit of the derivative of something in this unit."""
        return per_parameter(unit, (self.answer.model.dimensions[parameter] or PURE).unit)

    def shown(self, key: Key) -> Shown:
        """Returns a distribution's symbol, unit and scale from SI units, under one of its aspects."""
        symbol, unit, scale = (self.distributions | OF_PRIMARIES)[key.family]
        if key.aspect == Aspect.RELATIVE:
            return Shown(f"∂ln({symbol})/∂ln({key.parameter})", "", 1.0)
        if key.aspect in (Aspect.DERIVATIVE, Aspect.DIFFERENCE):
            operator = "∂" if key.aspect == Aspect.DERIVATIVE else "Δ"
            operand = f"({symbol})" if len(symbol) > 1 else symbol
            symbol = f"{operator}{operand}/{operator}{key.parameter}"
            if unit or key.family == PRIMARIES:
                unit = self.per(key.parameter, unit)
        return Shown(symbol, unit, scale)


class PhysicalDisplay(Display):
    """The display of a problem in SI units, whose distributions are spectra by diameter."""

    distributions = SPECTRA
    column_name = "channels"
    time_label = "time (s)"
    account_headings = ("number (m⁻³)", "volume (m³ m⁻³)")
    component_mass = "Each component's dM/dlog₁₀D"
    property_total = "Each property's total per decade of D"

    @property
    def axis(self) -> Axis:
        diameters = self.answer.channel_diameters
        _, unit, scale = diameter_unit(diameters)
        return Axis(heading=f"D ({unit})", label=f"diameter D ({unit})", values=diameters * scale, is_geometric=True)

    @property
    def bands(self) -> Axis:
        return self.axis

    def when(self, time: float) -> str:
        return f"t = {time_text(time)}"

    def unit_cells(self, key: Key) -> list[str]:
        if key.aspect == Aspect.RELATIVE:
            return []
        dimension = self.answer.model.observable_dimensions[key.member]
        if dimension is None:
            return ["?"]
        unit = pretty(dimension.unit)
        return [self.per(key.parameter, unit) if key.parameter else unit]
