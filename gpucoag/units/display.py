"""The units in which tables and figures show physical values. Files and JSON stay in SI units."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

_TO_SUPERSCRIPTS = str.maketrans("0123456789-", "⁰¹²³⁴⁵⁶⁷⁸⁹⁻")


class Shown(NamedTuple):
    """How a quantity is shown: under which symbol, and in which unit."""

    symbol: str
    unit: str
    scale: float  # multiplies a value in SI units


def diameter_unit(diameters: ArrayLike) -> Shown:
    """Choose nm or µm for these diameters in m, by their median."""
    if np.median(np.asarray(diameters)) < 1e-6:
        return Shown(symbol="D", unit="nm", scale=1e9)
    return Shown(symbol="D", unit="µm", scale=1e6)


def pretty(unit: str | None) -> str:
    """Turn "m3 s-1" into "m³ s⁻¹". A pure number's unit is shown as nothing."""
    if unit is None or unit == "1":
        return ""
    if "." in unit:  # there is no raised decimal point
        return unit
    return unit.translate(_TO_SUPERSCRIPTS)


def per_parameter(unit: str, parameter_unit: str | None) -> str:
    """Return the unit of a derivative by a parameter. A parameter with no known unit counts as a pure number."""
    denominator = pretty(parameter_unit)
    if not denominator:
        return unit
    return f"{unit or 1} per {denominator}"


def time_text(seconds: float) -> str:
    """Write a time in h, min or s: in the largest of them in which it needs at most one decimal."""
    for unit, unit_seconds in (("h", 3600), ("min", 60)):
        if seconds >= unit_seconds and (seconds * 10 / unit_seconds).is_integer():
            return f"{seconds / unit_seconds:g} {unit}"
    return f"{seconds:g} s"
