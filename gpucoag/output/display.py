"""The symbols and units in which tables and figures show an answer. Files and JSON stay in SI units."""

from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np

from gpucoag.fields.answer import Answer
from gpucoag.fields.field import DENSITY, NUMBER_SPECTRUM, VOLUME_SPECTRUM, Aspect, Family, Key
from gpucoag.units.dimension import PURE
from gpucoag.units.display import Shown, diameter_unit, per_parameter, pretty, time_text

SPECTRA = {NUMBER_SPECTRUM: Shown("dN/dlog₁₀D", "cm⁻³", 1e-6), VOLUME_SPECTRUM: Shown("dV/dlog₁₀D", "µm³ cm⁻³", 1e12)}


class Axis(NamedTuple):
    """The sizes or diameters that a distribution is shown by."""

    heading: str  # of a table's column
    label: str  # of a figure's axis
    values: np.ndarray
    is_geometric: bool  # whether evenly spaced columns are evenly spaced in the logarithm


@dataclass(frozen=True)
class Display:
    """For a problem in monomers, which has no units."""

    answer: Answer

    distributions: ClassVar[dict[Family, Shown]] = {DENSITY: Shown("μ", "", 1.0)}
    column_name: ClassVar[str] = "sizes"
    time_label: ClassVar[str] = "time t"
    account_headings: ClassVar[tuple[str, str]] = ("number", "mass")
    component_mass: ClassVar[str] = "Each component's mass"

    @staticmethod
    def of(answer: Answer) -> "Display":
        return (PhysicalDisplay if answer.model.space.is_physical else Display)(answer)

    @property
    def axis(self) -> Axis:
        sizes = self.answer.sizes
        return Axis("size", "size x", sizes, self.answer.model.spec.grid is not None and bool(sizes[0] > 8))

    @property
    def bands(self) -> Axis:
        """Those by which compositions are given."""
        return Axis("from size", "size x", self.answer.band_places, True)

    def when(self, time: float) -> str:
        return f"t = {time:g}"

    def unit_cells(self, key: Key) -> list[str]:
        """An observable's unit, as the cells of a column that only a physical problem has."""
        return []

    def per(self, parameter: str, unit: str) -> str:
        """The unit of the derivative of something in this unit."""
        return per_parameter(unit, (self.answer.model.dimensions[parameter] or PURE).unit)

    def shown(self, key: Key) -> Shown:
        """A distribution's symbol, unit and scale from SI units, under one of its aspects."""
        symbol, unit, scale = self.distributions[key.family]
        if key.aspect == Aspect.RELATIVE:
            return Shown(f"∂ln({symbol})/∂ln({key.parameter})", "", 1.0)
        if key.aspect in (Aspect.DERIVATIVE, Aspect.DIFFERENCE):
            d, of = "∂" if key.aspect == Aspect.DERIVATIVE else "Δ", f"({symbol})" if len(symbol) > 1 else symbol
            return Shown(f"{d}{of}/{d}{key.parameter}", self.per(key.parameter, unit) if unit else "", scale)
        return Shown(symbol, unit, scale)


class PhysicalDisplay(Display):
    distributions = SPECTRA
    column_name = "channels"
    time_label = "time (s)"
    account_headings = ("number (m⁻³)", "volume (m³ m⁻³)")
    component_mass = "Each component's dM/dlog₁₀D"

    @property
    def axis(self) -> Axis:
        diameters = self.answer.channel_diameters
        _, unit, scale = diameter_unit(diameters)
        return Axis(f"D ({unit})", f"diameter D ({unit})", diameters * scale, True)

    @property
    def bands(self) -> Axis:
        return self.axis

    def when(self, time: float) -> str:
        return f"t = {time_text(time)}"

    def unit_cells(self, key: Key) -> list[str]:
        if key.aspect == Aspect.RELATIVE:
            return []
        own = self.answer.model.observable_dimensions[key.member]
        if own is None:
            return ["?"]
        return [self.per(key.parameter, pretty(own.unit)) if key.parameter else pretty(own.unit)]
