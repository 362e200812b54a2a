"""Dimensions as powers of the SI base units."""

import functools
from dataclasses import dataclass

_SYMBOLS = ("kg", "m", "s", "K", "mol")  # in the order of a dimension's fields
_COMMON_DENOMINATOR = 720_720  # a multiple of every whole number up to 16
_LARGEST_POWER = 1e6  # stands for any larger or undefined power, which could not be rounded


def _rounded(power: float) -> float:
    """Round a power to a simple fraction, so that three thirds equal one."""
    if abs(power) < _LARGEST_POWER:
        return round(power * _COMMON_DENOMINATOR) / _COMMON_DENOMINATOR
    return _LARGEST_POWER


@dataclass(frozen=True)
class Dimension:
    """The power of each base quantity. `amount` is the amount of substance, in moles."""

    mass: float = 0
    length: float = 0
    time: float = 0
    temperature: float = 0
    amount: float = 0

    @property
    def powers(self) -> tuple[float, ...]:
        return self.mass, self.length, self.time, self.temperature, self.amount

    def __mul__(self, other: "Dimension") -> "Dimension":
        return _product(self.powers, other.powers)

    def __pow__(self, exponent: float) -> "Dimension":
        return _raised(self.powers, exponent)

    def __truediv__(self, other: "Dimension") -> "Dimension":
        return self * other**-1

    @property
    def unit(self) -> str:
        """The SI unit as the CF conventions write it, such as "m3 s-1"."""
        if self == PRESSURE:
            return "Pa"
        factors = []
        for symbol, power in zip(_SYMBOLS, self.powers, strict=True):
            if power == 1:
                factors.append(symbol)
            elif power != 0:
                factors.append(f"{symbol}{power:g}")
        return " ".join(factors) or "1"

    @property
    def title(self) -> str:
        """What a message calls a quantity of this dimension, such as "a length (m)"."""
        if self == PURE:
            return "a pure number"
        return f"{_TITLES.get(self, 'a quantity')} ({self.unit})"


# Few dimensions ever occur, and each answer labels dozens of fields with them.
@functools.lru_cache(maxsize=1024)
def _product(first: tuple[float, ...], second: tuple[float, ...]) -> Dimension:
    return Dimension(*(_rounded(left + right) for left, right in zip(first, second, strict=True)))


@functools.lru_cache(maxsize=1024)
def _raised(powers: tuple[float, ...], exponent: float) -> Dimension:
    return Dimension(*(_rounded(power * exponent) for power in powers))


PURE = Dimension()
MASS = Dimension(mass=1)
LENGTH = Dimension(length=1)
TIME = Dimension(time=1)
TEMPERATURE = Dimension(temperature=1)
AREA = LENGTH**2
VOLUME = LENGTH**3
RATE = TIME**-1
CONCENTRATION = VOLUME**-1
DENSITY = MASS / VOLUME
PRESSURE = MASS / LENGTH / TIME**2
VISCOSITY = PRESSURE * TIME
DIFFUSIVITY = AREA / TIME
COAGULATION_RATE = VOLUME / TIME

_TITLES = {
    MASS: "a mass",
    LENGTH: "a length",
    TIME: "a time",
    TEMPERATURE: "a temperature",
    AREA: "an area",
    VOLUME: "a volume",
    RATE: "a rate",
    CONCENTRATION: "a number concentration",
    DENSITY: "a density",
    PRESSURE: "a pressure",
    COAGULATION_RATE: "a volume per time",
}
