"""Units as people write them. Pint is asked for one name at a time, so it never evaluates users' text."""

import functools
import math
import re
from typing import Any, NamedTuple

from gpucoag.errors import InputError, shorten
from gpucoag.units.dimension import LENGTH, MASS, PRESSURE, PURE, TEMPERATURE, TIME, VOLUME, Dimension

SUPERSCRIPTS = str.maketrans("⁰¹²³⁴⁵⁶⁷⁸⁹⁻−·⋅", "0123456789--**")  # to plain ASCII

# Pint's base dimensions, with the field of `Dimension` and the SI unit of each.
_FIELDS = {
    "[mass]": "mass",
    "[length]": "length",
    "[time]": "time",
    "[temperature]": "temperature",
    "[substance]": "amount",
}
_SI_UNITS = {"[mass]": "kg", "[length]": "m", "[time]": "s", "[temperature]": "K", "[substance]": "mol"}

# One factor of a unit: a "1" or "#", or a name with a power such as cm3, cm^-3, cm**3 or cm^{-3}.
_FACTOR = re.compile(r"[\s*.]*(?:1\b|#|(?P<name>°?[^\W\d]+|%)(?:\^|\*\*)?\{?(?P<power>[-+]?\d{1,2}(?:\.\d+)?)?\}?)\s*")
_WORDS_FOR_PARTICLES = {"particle", "particles", "p", "pt", "part", "drops", "count", "counts", "no"}
_WORDS_FOR_MOLECULES = {"molecule", "molecules", "molec"}  # Pint takes these for a small amount in moles
_MIXING_RATIOS = {"ppb", "pptv", "ppbv", "ppmv"}
_MIXING_RATIO_REMEDY = (
    " A mixing ratio depends on the gas, so give a concentration: in air at 25 °C and 1 atm, 1 ppb is "
    "2.46e10 molecules/cm^3. If you mean the bare ratio, write 1 ppb as 1e-9."
)
_LONGEST_UNIT = 80  # characters
_SCALES = (1e-200, 1e200)  # within these, a value in the unit is still far from overflow


class Unit(NamedTuple):
    """A value in this unit is `value * scale + offset` in SI units."""

    dimension: Dimension
    scale: float
    offset: float = 0.0

    def to_si(self, value: float) -> float:
        if self.scale == 1 and self.offset == 0:
            return value
        return round_to_typed_digits(value * self.scale + self.offset)


def round_to_typed_digits(value: float) -> float:
    """Round to fifteen digits, so that 100 nm is 1e-07 and not its neighbour."""
    return float(f"{value:.15g}")


# Starting Pint takes half a second, which most problems can be spared.
COMMONEST = {
    "m": Unit(LENGTH, 1.0),
    "cm": Unit(LENGTH, 1e-2),
    "mm": Unit(LENGTH, 1e-3),
    "um": Unit(LENGTH, 1e-6),
    "µm": Unit(LENGTH, 1e-6),
    "nm": Unit(LENGTH, 1e-9),
    "s": Unit(TIME, 1.0),
    "ms": Unit(TIME, 1e-3),
    "min": Unit(TIME, 60.0),
    "h": Unit(TIME, 3600.0),
    "kg": Unit(MASS, 1.0),
    "g": Unit(MASS, 1e-3),
    "L": Unit(VOLUME, 1e-3),
    "Pa": Unit(PRESSURE, 1.0),
    "hPa": Unit(PRESSURE, 1e2),
    "kPa": Unit(PRESSURE, 1e3),
    "bar": Unit(PRESSURE, 1e5),
    "atm": Unit(PRESSURE, 101325.0),
    "K": Unit(TEMPERATURE, 1.0),
    "degC": Unit(TEMPERATURE, 1.0, offset=273.15),
    "°C": Unit(TEMPERATURE, 1.0, offset=273.15),
}


@functools.cache
def _registry() -> Any:
    import pint

    return pint.UnitRegistry()


def unit_of(quantity: Any) -> Unit:
    """Return the unit of a Pint quantity, which may come from any registry."""
    quantity = _without_particles(quantity)
    powers = dict(quantity.dimensionality)
    if not set(powers) <= set(_FIELDS):
        raise InputError(f"The unit {quantity.units} has no meaning here.")
    dimension = Dimension(**{_FIELDS[base]: float(power) for base, power in powers.items()})
    si_unit = " * ".join(f"{_SI_UNITS[base]} ** {power}" for base, power in powers.items()) or "dimensionless"

    def in_si_units(value: float) -> float:
        return float(type(quantity)(value, quantity.units).to(si_unit).magnitude)

    zero, one, two = map(in_si_units, (0.0, 1.0, 2.0))
    if not math.isclose(two - one, one - zero, rel_tol=1e-9):
        raise InputError(f"The unit {quantity.units} is logarithmic. Give the value itself, in a linear unit.")
    if zero == 0:
        return Unit(dimension, scale=one, offset=zero)
    # Subtracting the offset spoils the scale's last digits.
    return Unit(dimension, scale=float(f"{one - zero:.13g}"), offset=zero)


def _without_particles(quantity: Any) -> Any:
    """Drop Pint's unit "particle", which is also its "molecule". Here it is a pure number, and no amount in moles."""
    if "[substance]" not in quantity.dimensionality:
        return quantity
    _, powers = quantity.to_tuple()
    return type(quantity).from_tuple((1.0, tuple((name, power) for name, power in powers if name != "particle")))


@functools.cache
def _unit_named(name: str) -> Unit:
    if name.lower() in _WORDS_FOR_PARTICLES | _WORDS_FOR_MOLECULES:
        return Unit(PURE, 1.0)
    if name in COMMONEST:
        return COMMONEST[name]
    registry = _registry()
    try:
        full_name = registry.get_name(name.replace("°", "deg"))
        return unit_of(registry.Quantity(1.0, full_name))
    except InputError:
        raise
    except Exception:  # Pint has many kinds of error, and all mean the same here
        remedy = _MIXING_RATIO_REMEDY if name.lower() in _MIXING_RATIOS else ""
        raise InputError(f"{shorten(name)} is not a known unit.{remedy}") from None


@functools.lru_cache(maxsize=1024)
def parse_unit(text: str) -> Unit:
    """Read a unit such as "nm", "/cm^3", "#/cm³", "m2 s-3" or "degC". All that follows a slash divides."""
    factors = _factors(text)
    if text.strip() == "P":  # the poise, whereas in P/cm3 it counts particles
        return _unit_named("poise")
    if len(factors) == 1:
        unit, power = factors[0]
        if power == 1 and unit.dimension == TEMPERATURE:  # only a temperature that stands alone keeps its offset
            return unit
    dimension = PURE
    scale = 1.0
    try:
        for unit, power in factors:
            dimension *= unit.dimension**power
            scale *= unit.scale**power
    except OverflowError:
        scale = math.inf
    if not _SCALES[0] < scale < _SCALES[1]:
        raise InputError(f"The unit {shorten(text)} is too large or too small to use.")
    return Unit(dimension, scale)


def _factors(text: str) -> list[tuple[Unit, float]]:
    """Split the text into named units, each with its power."""
    refusal = f"{shorten(text)} is not a unit."
    if len(text) > _LONGEST_UNIT:
        raise InputError(refusal)
    factors = []
    for index, part in enumerate(re.split(r"/|\bper\b", text.translate(SUPERSCRIPTS))):
        is_denominator = index > 0
        product = re.sub(r"^\((.*)\)$", r"\1", part.strip())
        if is_denominator and not product:
            raise InputError(refusal)
        position = 0
        while position < len(product):
            factor = _FACTOR.match(product, position)
            if not factor:
                raise InputError(refusal)
            if factor["name"]:
                power = float(factor["power"] or 1)
                factors.append((_unit_named(factor["name"]), -power if is_denominator else power))
            position = factor.end()
    return factors
