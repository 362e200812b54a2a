"""The units in which tables and figures show physical values. Files and JSON stay in SI units."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

_RAISED = str.maketrans("0123456789-", "⁰¹²³⁴⁵⁶⁷⁸⁹⁻")


class Shown(NamedTuple):
    symbol: str
    unit: str
    scale: float  # from SI units


def diameter_unit(diameters: ArrayLike) -> Shown:
    return Shown("D", "nm", 1e9) if np.median(diameters) < 1e-6 else Shown("D", "µm", 1e6)  # type: ignore[arg-type]


def pretty(unit: str | None) -> str:
    """From "m3 s-1" to "m³ s⁻¹". A pure number has none."""
    return "" if unit in (None, "1") else str(unit) if "." in str(unit) else str(unit).translate(_RAISED)


def per_parameter(unit: str, parameter_unit: str | None) -> str:
    """A derivative's unit. A parameter that has no known unit is taken in its own."""
    return f"{unit or 1} per {pretty(parameter_unit)}" if pretty(parameter_unit) else unit


def time_text(seconds: float) -> str:
    for unit, length in (("h", 3600), ("min", 60)):
        if seconds >= length and (seconds * 10 / length).is_integer():
            return f"{seconds / length:g} {unit}"
    return f"{seconds:g} s"
