"""Dimensions as powers of the SI base units."""

from dataclasses import dataclass

_SYMBOLS = ("kg", "m", "s", "K", "mol")
_STEPS = 720_720  # a multiple of every small denominator


def _tidy(power: float) -> float:
    """Three thirds must equal one."""
    return round(power * _STEPS) / _STEPS if abs(power) < 1e6 else 1e6


@dataclass(frozen=True)
class Dimension:
    mass: float = 0
    length: float = 0
    time: float = 0
    temperature: float = 0
    amount: float = 0

    def __mul__(self, other: "Dimension") -> "Dimension":
        return Dimension(*(_tidy(a + b) for a, b in zip(vars(self).values(), vars(other).values(), strict=True)))

    def __pow__(self, power: float) -> "Dimension":
        return Dimension(*(_tidy(each * power) for each in vars(self).values()))

    def __truediv__(self, other: "Dimension") -> "Dimension":
        return self * other**-1

    @property
    def unit(self) -> str:
        """The SI unit as the CF conventions write it, such as "m3 s-1"."""
        if self == PRESSURE:
            return "Pa"
        powers = [(symbol, power) for symbol, power in zip(_SYMBOLS, vars(self).values(), strict=True) if power]
        return " ".join(symbol + (f"{power:g}" if power != 1 else "") for symbol, power in powers) or "1"

    @property
    def title(self) -> str:
        if self == PURE:
            return "a pure number"
        return f"{_TITLES.get(self, 'a quantity')} ({self.unit})"


PURE = Dimension()
MASS, LENGTH, TIME = Dimension(mass=1), Dimension(length=1), Dimension(time=1)
TEMPERATURE = Dimension(temperature=1)
AREA, VOLUME, RATE = LENGTH**2, LENGTH**3, TIME**-1
CONCENTRATION, DENSITY = VOLUME**-1, MASS / VOLUME
PRESSURE = MASS / LENGTH / TIME**2
VISCOSITY, DIFFUSIVITY = PRESSURE * TIME, AREA / TIME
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
