"""What a study measures: the derivative of the density at all sizes, or that of one observable."""

from dataclasses import dataclass
from functools import cached_property

from gpucoag.errors import unknown_name
from gpucoag.model.model import Model
from gpucoag.model.typed_units import TypedUnits
from gpucoag.units.typed_unit import TypedUnit


@dataclass(frozen=True)
class Measure:
    """The derivative that is studied, and the units in which figures and findings show it. Files stay in SI units.

    Attributes:
        observable: Its name; None for the density, whose variances and errors are summed over the sizes.
    """

    model: Model
    observable: str | None

    def __post_init__(self) -> None:
        names = self.model.observables.names
        if self.observable is not None and self.observable not in names:
            raise unknown_name("observable to measure:", self.observable, names)

    @property
    def parameter(self) -> str:
        return self.model.wrt[0]

    @property
    def symbol(self) -> str:
        operand = "μ" if self.observable is None else f"({self.observable})"
        return f"∂{operand}/∂{self.parameter}"

    @property
    def variance_name(self) -> str:
        return "total variance" if self.observable is None else "variance"

    @cached_property
    def unit(self) -> TypedUnit:
        """The unit of the derivative."""
        if self.observable is not None:
            numerator = self._units.observable(self.observable)
        elif self.model.space.is_physical:
            numerator = self._units.concentration
        else:
            numerator = TypedUnit("")
        symbol = numerator.symbol
        if self.epsilon_unit.symbol:
            symbol = f"{symbol or 1} per {self.epsilon_unit.symbol}"
        return TypedUnit(symbol, numerator.size / self.epsilon_unit.size)

    @property
    def squared_unit(self) -> TypedUnit:
        """The unit of a variance, and of a squared bias."""
        symbol = f"({self.unit.symbol})²" if self.unit.symbol else ""
        return TypedUnit(symbol, self.unit.size**2)

    @property
    def epsilon_unit(self) -> TypedUnit:
        return self._units.parameter(self.parameter)

    @property
    def time_unit(self) -> TypedUnit:
        return self._units.time

    def when(self, time: float) -> str:
        return _equation("t", time, self.time_unit)

    def at_step(self, epsilon: float) -> str:
        return _equation("ε", epsilon, self.epsilon_unit)

    @cached_property
    def _units(self) -> TypedUnits:
        return TypedUnits(self.model)


def _equation(symbol: str, value: float, unit: TypedUnit) -> str:
    return f"{symbol} = {value / unit.size:g} {unit.symbol}".strip()
