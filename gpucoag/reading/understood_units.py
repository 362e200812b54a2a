"""Says how the units of a file's sizes, amounts and times were understood."""

import math

from gpucoag.errors import shorten
from gpucoag.reading.heading_units import SizeUnit, means_monomers, means_proportions
from gpucoag.reading.series import Readings
from gpucoag.units.dimension import CONCENTRATION, DENSITY, LENGTH, PURE
from gpucoag.units.names import Unit

# Any other unit is spelled out in SI units, which shows how it was taken.
_FAMILIAR_UNITS = {
    "m": Unit(LENGTH, 1.0),
    "mm": Unit(LENGTH, 1e-3),
    "µm": Unit(LENGTH, 1e-6),
    "nm": Unit(LENGTH, 1e-9),
    "1/m³": Unit(CONCENTRATION, 1.0),
    "1/L": Unit(CONCENTRATION, 1e3),
    "1/cm³": Unit(CONCENTRATION, 1e6),
    "µm²/cm³": Unit(LENGTH**-1, 1e-6),
    "nm²/cm³": Unit(LENGTH**-1, 1e-12),
    "µm³/cm³": Unit(PURE, 1e-12),
    "nm³/cm³": Unit(PURE, 1e-21),
    "mg/m³": Unit(DENSITY, 1e-6),
    "µg/m³": Unit(DENSITY, 1e-9),
}


def unit_clauses(readings: Readings, size_unit: SizeUnit, unit: Unit | None, is_concentration: bool) -> list[str]:
    """Return the account's clauses on units. `unit` is that of amounts per volume of air, if they have one."""
    clauses = [_size_clause(readings, size_unit), _amount_clause(readings, size_unit, unit, is_concentration)]
    if readings.times is not None and readings.times.unit:
        clauses.append(f"times in {readings.times.unit}")
    return [clause for clause in clauses if clause]


def _size_clause(readings: Readings, size_unit: SizeUnit) -> str:
    size = readings.size
    if size_unit.measure == "size":
        if means_monomers(size.unit):
            return ""
        return f"sizes as masses in monomers, whatever their unit {shorten(size.unit)}"
    if size_unit.is_assumed:
        return "sizes with no unit, so in m (--size-unit gives another)"
    if size_unit.measure == "volume":
        return f"volumes in {_name(Unit(LENGTH**3, size_unit.scale), size.unit)}"
    if size.is_radius:
        return f"radii in {_name(Unit(LENGTH, size_unit.scale / 2), size.unit)}"
    return f"diameters in {_name(Unit(LENGTH, size_unit.scale), size.unit)}"


def _amount_clause(readings: Readings, size_unit: SizeUnit, unit: Unit | None, is_concentration: bool) -> str:
    amount = readings.amount
    if unit is not None:
        return f"amounts in {_name(unit, amount.unit)}"
    if not means_proportions(amount.unit):
        return f"amounts as they stand, with {shorten(amount.unit)} not taken for a unit of concentration"
    if size_unit.measure == "size":
        return ""
    if is_concentration:
        return "amounts with no unit, so per m³ (--amount-unit gives another)"
    return "amounts as counts or proportions, and not per volume of air"


def _name(unit: Unit, as_written: str) -> str:
    for name, familiar in _FAMILIAR_UNITS.items():
        if unit.dimension == familiar.dimension and math.isclose(unit.scale, familiar.scale):
            return name
    si_unit = "m3 m-3" if unit.dimension == PURE else unit.dimension.unit
    return f"{as_written} = {unit.scale:.5g} {si_unit}"
