"""Units as people write them. Pint is asked for one name at a time, so it never evaluates users' text."""

import functools
import math
import re
from typing import Any, NamedTuple

from gpucoag.errors import InputError, shorten
from gpucoag.units.dimension import LENGTH, MASS, PRESSURE, PURE, TEMPERATURE, TIME, VOLUME, Dimension

_BASES = {"[mass]": "mass", "[length]": "length", "[time]": "time", "[temperature]": "temperature"}
_BASES |= {"[substance]": "amount"}
_SI_NAMES = {"mass": "kg", "length": "m", "time": "s", "temperature": "K", "amount": "mol"}
SUPERSCRIPTS = str.maketrans("⁰¹²³⁴⁵⁶⁷⁸⁹⁻−·⋅", "0123456789--**")
_FACTOR = re.compile(r"[\s*.]*(?:1\b|#|(?P<name>°?[^\W\d]+|%)(?:\^|\*\*)?\{?(?P<power>[-+]?\d{1,2}(?:\.\d+)?)?\}?)\s*")
_COUNTED = {"particle", "particles", "p", "pt", "part", "drops", "count", "counts", "no"}
_LONGEST = 80


class Unit(NamedTuple):
    dimension: Dimension
    scale: float
    offset: float = 0.0

    def to_si(self, value: float) -> float:
        if (self.scale, self.offset) == (1, 0):
            return value
        # Fifteen digits, so that 100 nm is 1e-07 and not its neighbour.
        return float(f"{value * self.scale + self.offset:.15g}")


# Starting Pint takes half a second, which most problems can be spared.
COMMONEST = {
    name: Unit(dimension, scale)
    for dimension, scales in {
        LENGTH: {"m": 1.0, "cm": 1e-2, "mm": 1e-3, "um": 1e-6, "µm": 1e-6, "nm": 1e-9},
        TIME: {"s": 1.0, "ms": 1e-3, "min": 60.0, "h": 3600.0},
        MASS: {"kg": 1.0, "g": 1e-3},
        VOLUME: {"L": 1e-3},
        PRESSURE: {"Pa": 1.0},
        TEMPERATURE: {"K": 1.0},
    }.items()
    for name, scale in scales.items()
} | dict.fromkeys(("degC", "°C"), Unit(TEMPERATURE, 1.0, 273.15))


@functools.cache
def _registry() -> Any:
    import pint

    return pint.UnitRegistry()


def unit_of(quantity: Any) -> Unit:
    """Of a Pint quantity, from any registry."""
    powers = dict(quantity.dimensionality)
    if not set(powers) <= set(_BASES):
        raise InputError(f"The unit {quantity.units} has no meaning here.")
    dimension = Dimension(**{_BASES[base]: float(power) for base, power in powers.items()})
    target = " * ".join(f"{_SI_NAMES[_BASES[base]]} ** {power}" for base, power in powers.items()) or "dimensionless"
    zero, one, two = (float(type(quantity)(value, quantity.units).to(target).magnitude) for value in (0.0, 1.0, 2.0))
    if not math.isclose(two - one, one - zero, rel_tol=1e-9):
        raise InputError(f"The unit {quantity.units} is logarithmic. Give the value itself, in a linear unit.")
    return Unit(dimension, float(f"{one - zero:.13g}") if zero else one, zero)


@functools.cache
def _named(name: str) -> Unit:
    if name.lower() in _COUNTED:
        return Unit(PURE, 1.0)
    if name in COMMONEST:
        return COMMONEST[name]
    registry = _registry()
    try:
        return unit_of(registry.Quantity(1.0, registry.get_name(name.replace("°", "deg"))))
    except InputError:
        raise
    except Exception:  # Pint has many kinds of error, and all mean the same here
        raise InputError(f"{shorten(name)} is not a known unit.") from None


@functools.lru_cache(maxsize=1024)
def parse_unit(text: str) -> Unit:
    """Such as "nm", "/cm^3", "#/cm³", "m2 s-3" or "degC". All that follows a slash divides."""
    if len(text) > _LONGEST:
        raise InputError(f"{shorten(text)} is not a unit.")
    factors: list[tuple[Unit, float]] = []
    for index, part in enumerate(re.split(r"/|\bper\b", text.translate(SUPERSCRIPTS))):
        part, position = re.sub(r"^\((.*)\)$", r"\1", part.strip()), 0
        if index and not part:
            raise InputError(f"{shorten(text)} is not a unit.")
        while position < len(part):
            match = _FACTOR.match(part, position)
            if not match:
                raise InputError(f"{shorten(text)} is not a unit.")
            if match["name"]:
                factors.append((_named(match["name"]), float(match["power"] or 1) * (-1 if index else 1)))
            position = match.end()
    if text.strip() == "P":  # the poise, whereas in P/cm3 it counts particles
        return _named("poise")
    if len(factors) == 1 and factors[0][1] == 1 and factors[0][0].dimension == TEMPERATURE:
        return factors[0][0]
    dimension, scale = PURE, 1.0
    try:
        for unit, power in factors:
            dimension, scale = dimension * unit.dimension**power, scale * unit.scale**power
    except OverflowError:
        scale = 0.0
    if not 1e-200 < scale < 1e200:
        raise InputError(f"The unit {shorten(text)} is too large or too small to use.")
    return Unit(dimension, scale)
