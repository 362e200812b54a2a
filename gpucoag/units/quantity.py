"""Numbers that may carry a unit, and what each is meant to be."""

import re
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from gpucoag import checks
from gpucoag.errors import InputError, shorten, warn
from gpucoag.units import dimension as dimensions
from gpucoag.units.dimension import Dimension
from gpucoag.units.names import SUPERSCRIPTS, Unit, parse_unit, unit_of

AVOGADRO = 6.02214076e23
_MOST_IN_RANGE = 100_000
_DECIMAL = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
_MANTISSA = r"(?:(?P<mantissa>[-+]?(?:\d+\.?\d*|\.\d+))\s*[x×*·]\s*)?"
_POWER_OF_TEN = _MANTISSA + r"10(?:(?:\^|\*\*)(?P<power>[-+]?\d+)|(?P<raised>⁻?[⁰¹²³⁴⁵⁶⁷⁸⁹]+))"
_WITH_UNIT = re.compile(
    rf"\s*(?:{_POWER_OF_TEN}|(?P<number>{_DECIMAL}))(?![\d.]|[eE][-+]?\d)\s*(?P<unit>(?:[^\W\d]|[/#°%]).*)"
)


@dataclass(frozen=True)
class Quantity:
    """A value in SI units that has been checked.

    Attributes:
        dimension: None where nobody has said what it is.
        typed: The unit in which the user gave it; empty for a bare number.
    """

    value: float
    dimension: Dimension | None = None
    typed: str = field(default="", compare=False)

    @property
    def has_offset(self) -> bool:
        """Whether it was typed on a scale whose zero is not the quantity's, such as °C."""
        return bool(self.typed and parse_unit(self.typed).offset)


@dataclass(frozen=True)
class Role:
    """What a value stands for. A bare number outside `plausible` was probably meant in one of `other_units`."""

    dimension: Dimension
    plausible: tuple[float, float] | None = None
    other_units: dict[str, tuple[float, float]] = field(default_factory=dict)  # scale and offset to SI


NUMBER, TIME, RATE = Role(dimensions.PURE), Role(dimensions.TIME), Role(dimensions.RATE)
DIAMETER = Role(dimensions.LENGTH, (1e-10, 0.02), {"nm": (1e-9, 0), "um": (1e-6, 0), "m^3": (1e6, 0)})
TEMPERATURE = Role(dimensions.TEMPERATURE, (120, 6000), {"degC": (1, 273.15)})
PRESSURE = Role(dimensions.PRESSURE, (2e3, 1e9), {"bar": (1e5, 0), "kPa": (1e3, 0), "hPa": (1e2, 0)})
DENSITY = Role(dimensions.DENSITY, (30, 3e4), {"g/cm^3": (1e3, 0)})
CONCENTRATION = Role(dimensions.CONCENTRATION, (1.000001e6, 1e26), {"/cm^3": (1e6, 0)})


def has_unit(given: Any) -> bool:
    """Whether this is a Pint quantity, or text that starts as a number and goes on as a unit would."""
    return hasattr(given, "dimensionality") or (isinstance(given, str) and bool(_WITH_UNIT.fullmatch(given)))


def read_quantity(title: str, given: Any, role: Role | None = None) -> Quantity:
    """A bare number, text such as "100nm", or a Pint quantity. A bare number is in SI units."""
    if isinstance(given, Quantity):
        found = given
    elif has_unit(given):
        found = _convert(title, given)
    else:
        found = Quantity(checks.finite(title, given))
        if role:
            _warn_if_implausible(title, found.value, role)
    if role and found.dimension and found.dimension.amount and not role.dimension.amount:
        found = as_counted(found)
    if role and found.dimension not in (None, role.dimension):
        assert found.dimension
        shown = "it" if isinstance(given, Quantity) else shorten(str(given))
        raise InputError(f"{title} must be {role.dimension.title}, but {shown} is {found.dimension.title}.")
    return Quantity(found.value, role.dimension if role else found.dimension, found.typed)


def as_counted(given: Quantity) -> Quantity:
    """With molecules or particles in place of moles, so that mol/L is a number concentration."""
    if not (given.dimension and given.dimension.amount):
        return given
    return Quantity(given.value * AVOGADRO**given.dimension.amount, replace(given.dimension, amount=0))


def read_quantities(title: str, given: Any, role: Role | None = None) -> list[Quantity]:
    """Values in a list, or between commas. As in "0, 10min, ..., 1h", dots continue the step before them."""
    items = [part for item in checks.listed(given) for part in (item.split(",") if isinstance(item, str) else [item])]
    found: list[Quantity] = []
    for place, item in enumerate(items):
        if not (isinstance(item, str) and item.strip() in ("...", "…")):
            found.append(read_quantity(title, item, role))
            continue
        refusal = InputError(
            f"Write a range as FIRST,SECOND,...,LAST, with at most {_MOST_IN_RANGE:,} even steps that end on the last."
        )
        if len(found) < 2 or place + 1 == len(items) or not (step := found[-1].value - found[-2].value):
            raise refusal
        count = (read_quantity(title, items[place + 1], role).value - found[-1].value) / step
        if not (0.5 < count < _MOST_IN_RANGE and abs(count - round(count)) < 1e-6):
            raise refusal
        found += [
            replace(found[-1], value=float(f"{found[-1].value + step * each:.15g}")) for each in range(1, round(count))
        ]
    return found


def read_difference(title: str, given: Any, role: Role | None) -> float:
    """As `read_quantity`, for a step between two values. So 2 °C is 2 K, and a small bare number is plausible."""
    found = read_quantity(title, given, role and Role(role.dimension))
    return found.value - (parse_unit(found.typed).offset if found.typed else 0)


def _convert(title: str, given: Any) -> Quantity:
    try:
        if isinstance(given, str):
            match = _WITH_UNIT.fullmatch(given)
            assert match
            power = match["power"] or (match["raised"] or "").translate(SUPERSCRIPTS)
            number, typed = match["number"] or f"{match['mantissa'] or 1}e{power}", match["unit"].strip()
            unit = parse_unit(typed)
        else:
            number, unit = given.magnitude, unit_of(given)
            typed = _spelling(given, unit)
    except InputError as error:
        raise InputError(f"{title} cannot be {shorten(str(given))}: {error}") from None
    return Quantity(checks.finite(title, unit.to_si(checks.finite(title, number))), unit.dimension, typed)


def _spelling(given: Any, unit: Unit) -> str:
    """A Pint quantity's unit as text that reads back as the same; empty if there is none."""
    text = f"{given.units:~C}"
    try:
        again = parse_unit(text)
    except InputError:
        return ""
    return text if again.dimension == unit.dimension and np.allclose(again[1:], unit[1:], atol=0) else ""


def _warn_if_implausible(title: str, value: float, role: Role) -> None:
    if not role.plausible or role.plausible[0] <= value <= role.plausible[1] or (value <= 0 and role != TEMPERATURE):
        return
    low, high = role.plausible
    # A pressure is taken to be about atmospheric, and a size to be well above a molecule's.
    low, high = {dimensions.PRESSURE: (3e4, 3e6), dimensions.LENGTH: (2e-9, high)}.get(role.dimension, (low, high))
    likely = (unit for unit, (scale, offset) in role.other_units.items() if low <= value * scale + offset <= high)
    hint = next((f"Did you mean {value:g}{unit}?" for unit in likely), "Write its unit to confirm it.")
    warn(f"{title} is {value:g} {role.dimension.unit}, since a bare number is in SI units. {hint}")
