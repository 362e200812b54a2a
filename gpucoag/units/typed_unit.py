"""One unit as the user typed it, and values that are written in it."""

import re
from typing import NamedTuple

from gpucoag.units.display import pretty
from gpucoag.units.names import parse_unit

_LEADING_ONE = re.compile(r"^(1|#)\s*(?=/)")  # as in 1/s or #/cm3
_MICRO = re.compile(r"\bu(?=[mgs]\b|m\d)")  # as in um, ug or um3
_RAISED_POWER = re.compile(r"(?:\^|\*\*)?(-?\d+)")


class TypedUnit(NamedTuple):
    symbol: str
    size: float = 1.0  # in SI units

    def text(self, value: float, digits: int = 6) -> str:
        """Writes a value that is in SI units in this unit, as in "30 min"."""
        return f"{value / self.size:.{digits}g} {self.symbol}".strip()


NO_UNIT = TypedUnit("")


def tidy(typed: str) -> str:
    """Returns a unit as it is printed, such as "/cm³" for "1/cm^3"."""
    text = _LEADING_ONE.sub("", typed).replace("deg", "°")
    text = _MICRO.sub("µ", text)
    return _RAISED_POWER.sub(lambda power: pretty(power[1]), text)


def unit_of_time(typed: str | None, is_physical: bool) -> TypedUnit:
    """Returns the unit for a problem's times. If the user typed none, a physical problem has seconds."""
    if typed:
        return TypedUnit(tidy(typed), parse_unit(typed).scale)
    return TypedUnit("s") if is_physical else NO_UNIT
