"""Sizes and rates in the messages of the parts of a model, which do not know the whole."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field

from gpucoag.units import dimension
from gpucoag.units.dimension import Dimension
from gpucoag.units.display import diameter_unit, pretty
from gpucoag.units.names import parse_unit
from gpucoag.units.typed_unit import NO_UNIT, TypedUnit, tidy

_UNKNOWN_UNIT = TypedUnit("in SI units")


@dataclass(frozen=True)
class MessageUnits:
    """The units of one problem. A problem that is not physical has none.

    Attributes:
        typed: As in `Model.typed_units`.
    """

    is_physical: bool = False
    typed: Mapping[str, str] = field(default_factory=dict)

    def unit(self, of_value: Dimension | None) -> TypedUnit:
        """Returns the unit that the user typed for this dimension, or else the SI unit. None is an unknown one."""
        if not self.is_physical:
            return NO_UNIT
        if of_value is None:
            return _UNKNOWN_UNIT
        return self._typed(of_value) or TypedUnit(pretty(of_value.unit))

    def text(self, value: float, of_value: Dimension | None, digits: int = 6) -> str:
        """Writes a value that is in SI units. NaN and infinity need no unit."""
        if not math.isfinite(value):
            return f"{value:g}"
        return self.unit(of_value).text(value, digits)

    def size_text(self, size: float, digits: int = 4) -> str:
        """Writes a size. A physical one is a volume in m³, which few can picture without its diameter."""
        if not self.is_physical:
            return f"{size:.{digits}g}"
        diameter = math.cbrt(6 * size / math.pi)
        shown = diameter_unit(diameter)
        length = self._typed(dimension.LENGTH) or TypedUnit(shown.unit, 1 / shown.scale)
        return f"{size:.{digits}g} m³ (a sphere of {length.text(diameter, 3)})"

    def _typed(self, of_value: Dimension) -> TypedUnit | None:
        typed = self.typed.get(f"[{of_value.unit}]")
        return TypedUnit(tidy(typed), parse_unit(typed).scale) if typed else None
