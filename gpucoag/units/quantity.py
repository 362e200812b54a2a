"""Numbers that may carry a unit, and what each is meant to be."""

import re
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from gpucoag import checks
from gpucoag.errors import InputError, shorten, warn
from gpucoag.units import dimension as dimensions
from gpucoag.units.dimension import Dimension
from gpucoag.units.moles import AVOGADRO
from gpucoag.units.names import SUPERSCRIPTS, Unit, parse_unit, round_to_typed_digits, unit_of
from gpucoag.units.typed_unit import tidy

LARGEST_DIAMETER = 0.02  # m, of any plausible particle
_MOST_IN_RANGE = 100_000
_STEP_TOLERANCE = 1e-6  # the share of a step by which a range may miss its last value

_DECIMAL = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
_MANTISSA = r"(?:(?P<mantissa>[-+]?(?:\d+\.?\d*|\.\d+))\s*[x×*·]\s*)?"
_POWER_OF_TEN = _MANTISSA + r"10(?:(?:\^|\*\*)(?P<power>[-+]?\d+)|(?P<raised>⁻?[⁰¹²³⁴⁵⁶⁷⁸⁹]+))"
# A number such as 3e4, 3×10^4 or 10⁴, and then whatever starts as a unit would.
_WITH_UNIT = re.compile(
    rf"\s*(?:{_POWER_OF_TEN}|(?P<number>{_DECIMAL}))(?![\d.]|[eE][-+]?\d)\s*(?P<unit>(?:[^\W\d]|[/#°%]).*)"
)


@dataclass(frozen=True)
class Quantity:
    """A value in SI units that has been checked.

    Attributes:
        dimension: The value's dimension, or None where nobody has said what it is.
        typed: The unit in which the user gave it; empty for a bare number.
    """

    value: float
    dimension: Dimension | None = None
    typed: str = field(default="", compare=False)

    @property
    def has_offset(self) -> bool:
        """Whether it was typed on a scale whose zero is not the quantity's, such as °C."""
        return bool(self.typed and parse_unit(self.typed).offset)

    @property
    def as_typed(self) -> str:
        """The value as text, in the unit that the user gave it."""
        if not self.typed:
            return f"{self.value:g}"
        unit = parse_unit(self.typed)
        return f"{(self.value - unit.offset) / unit.scale:g} {tidy(self.typed)}"


@dataclass(frozen=True)
class Role:
    """What a value stands for.

    Attributes:
        plausible: The range in SI units outside which a bare number gets a warning.
        other_units: The units in which such a number was probably meant, each with its scale and offset to SI units.
        usual: The range into which one of those units must bring it to be suggested; by default `plausible`.
    """

    dimension: Dimension
    plausible: tuple[float, float] | None = None
    other_units: dict[str, tuple[float, float]] = field(default_factory=dict)
    usual: tuple[float, float] | None = None


NUMBER = Role(dimensions.PURE)
TIME = Role(dimensions.TIME)
RATE = Role(dimensions.RATE)
DIAMETER = Role(
    dimensions.LENGTH,
    plausible=(1e-10, LARGEST_DIAMETER),
    other_units={"nm": (1e-9, 0), "um": (1e-6, 0), "m^3": (1e6, 0)},
    usual=(2e-9, LARGEST_DIAMETER),  # well above a molecule's size
)
TEMPERATURE = Role(dimensions.TEMPERATURE, plausible=(120, 6000), other_units={"degC": (1, 273.15)})
PRESSURE = Role(
    dimensions.PRESSURE,
    plausible=(2e3, 1e9),
    other_units={"bar": (1e5, 0), "kPa": (1e3, 0), "hPa": (1e2, 0)},
    usual=(3e4, 3e6),  # about atmospheric
)
DENSITY = Role(dimensions.DENSITY, plausible=(30, 3e4), other_units={"g/cm^3": (1e3, 0)})
CONCENTRATION = Role(dimensions.CONCENTRATION, plausible=(1.000001e6, 1e26), other_units={"/cm^3": (1e6, 0)})


def has_unit(value: Any) -> bool:
    """Say whether this is a Pint quantity, or text that starts as a number and goes on as a unit would."""
    if isinstance(value, str):
        return bool(_WITH_UNIT.fullmatch(value))
    return hasattr(value, "dimensionality")


def read_quantity(title: str, value: Any, role: Role | None = None) -> Quantity:
    """Read a bare number, text such as "100nm", or a Pint quantity. A bare number is in SI units.

    Args:
        title: What a message calls the value, such as "The temperature".
        value: What the user gave.
        role: What the value stands for, if that is known. A unit of another dimension is then refused.
    """
    if isinstance(value, Quantity):
        quantity = value
    elif has_unit(value):
        quantity = _convert(title, value)
    else:
        quantity = Quantity(checks.finite(title, value))
        if role:
            _warn_if_implausible(title, quantity.value, role)
    if role is None:
        return quantity

    if not role.dimension.amount:
        quantity = as_counted(quantity)
    if quantity.dimension is not None and quantity.dimension != role.dimension:
        shown = "it" if isinstance(value, Quantity) else shorten(str(value))
        raise InputError(f"{title} must be {role.dimension.title}, but {shown} is {quantity.dimension.title}.")
    return Quantity(quantity.value, role.dimension, quantity.typed)


def as_counted(quantity: Quantity) -> Quantity:
    """Put molecules or particles in place of moles, so that mol/L is a number concentration."""
    if quantity.dimension is None or not quantity.dimension.amount:
        return quantity
    return Quantity(quantity.value * AVOGADRO**quantity.dimension.amount, replace(quantity.dimension, amount=0))


def read_quantities(title: str, values: Any, role: Role | None = None) -> list[Quantity]:
    """Read values in a list, or between commas. As in "0, 10min, ..., 1h", dots continue the step before them."""
    items: list[Any] = []
    for value in checks.listed(values):
        if isinstance(value, str):
            items += value.split(",")
        else:
            items.append(value)

    quantities: list[Quantity] = []
    for index, item in enumerate(items):
        is_dots = isinstance(item, str) and item.strip() in ("...", "…")
        if not is_dots:
            quantities.append(read_quantity(title, item, role))
            continue
        if len(quantities) < 2 or index + 1 == len(items):
            raise _bad_range()
        step = quantities[-1].value - quantities[-2].value
        if step == 0:
            raise _bad_range()
        last = read_quantity(title, items[index + 1], role)
        quantities += _between(quantities[-1], last, step)
    return quantities


def _between(start: Quantity, last: Quantity, step: float) -> list[Quantity]:
    """Return the values at even steps between two ends, without the ends."""
    steps = (last.value - start.value) / step
    if not (0.5 < steps < _MOST_IN_RANGE and abs(steps - round(steps)) < _STEP_TOLERANCE):
        raise _bad_range()
    values = [start.value + step * count for count in range(1, round(steps))]
    return [replace(start, value=round_to_typed_digits(value)) for value in values]


def _bad_range() -> InputError:
    return InputError(
        f"Write a range as FIRST,SECOND,...,LAST, with at most {_MOST_IN_RANGE:,} even steps that end on the last."
    )


def read_difference(title: str, value: Any, role: Role | None) -> float:
    """Read a step between two values, in SI units. So 2 °C is 2 K, and a small bare number is plausible."""
    role_without_range = Role(role.dimension) if role else None
    quantity = read_quantity(title, value, role_without_range)
    if quantity.has_offset:
        return quantity.value - parse_unit(quantity.typed).offset
    return quantity.value


def _convert(title: str, value: Any) -> Quantity:
    """Convert text with a unit, or a Pint quantity, to SI units."""
    try:
        if isinstance(value, str):
            number, typed = _number_and_unit(value)
            unit = parse_unit(typed)
        else:
            number = value.magnitude
            unit = unit_of(value)
            typed = _spelling(value, unit)
    except InputError as error:
        raise InputError(f"{title} cannot be {shorten(str(value))}: {error}") from None
    in_si_units = unit.to_si(checks.finite(title, number))
    return Quantity(checks.finite(title, in_si_units), unit.dimension, typed)


def _number_and_unit(text: str) -> tuple[str, str]:
    """Split text that has a unit. The number is spelt as `float` reads it, so "3×10⁴ nm" gives "3e4" and "nm"."""
    match = _WITH_UNIT.fullmatch(text)
    assert match
    unit = match["unit"].strip()
    if match["number"]:
        return match["number"], unit
    power = match["power"] or match["raised"].translate(SUPERSCRIPTS)
    return f"{match['mantissa'] or 1}e{power}", unit


def _spelling(pint_quantity: Any, unit: Unit) -> str:
    """Return a Pint quantity's unit as text that reads back as the same unit, or nothing if there is no such text."""
    text = f"{pint_quantity.units:~C}"
    try:
        read_back = parse_unit(text)
    except InputError:
        return ""
    is_same_size = np.allclose([read_back.scale, read_back.offset], [unit.scale, unit.offset], atol=0)
    return text if is_same_size and read_back.dimension == unit.dimension else ""


def _warn_if_implausible(title: str, value: float, role: Role) -> None:
    """Warn of a bare number that is unlikely to be in SI units, and suggest the unit that was probably meant."""
    if role.plausible is None or role.plausible[0] <= value <= role.plausible[1]:
        return
    if value <= 0 and role != TEMPERATURE:  # only a unit with an offset could make it plausible
        return
    low, high = role.usual or role.plausible
    hint = "Write its unit to confirm it."
    for unit, (scale, offset) in role.other_units.items():
        if low <= value * scale + offset <= high:
            hint = f"Did you mean {value:g}{unit}?"
            break
    warn(f"{title} is {value:g} {role.dimension.unit}, since a bare number is in SI units. {hint}")
