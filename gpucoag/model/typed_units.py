"""The units that the user typed, in which the summary and messages give every number."""

from dataclasses import dataclass, replace
from functools import cached_property

from gpucoag.arrays import Floats
from gpucoag.model.model import Model
from gpucoag.units import dimension
from gpucoag.units.dimension import PURE, Dimension
from gpucoag.units.display import diameter_unit, pretty
from gpucoag.units.names import parse_unit
from gpucoag.units.typed_unit import TypedUnit, tidy

_PER_CUBIC_CENTIMETRE = TypedUnit("/cm³", 1e6)
_MASS_CONCENTRATION = TypedUnit("µg/m³", 1e-9)


@dataclass(frozen=True)
class TypedUnits:
    """The units of one problem. Where the user typed none, they are those that the field uses.

    Attributes:
        diameters: In m. They choose the unit of length if the user typed none.
    """

    model: Model
    diameters: Floats | None = None

    @cached_property
    def length(self) -> TypedUnit:
        diameters = self.diameters if self.diameters is not None and len(self.diameters) else [0]
        shown = diameter_unit(diameters)
        return self._typed(f"[{dimension.LENGTH.unit}]") or TypedUnit(shown.unit, 1 / shown.scale)

    @cached_property
    def concentration(self) -> TypedUnit:
        return self._typed(f"[{dimension.CONCENTRATION.unit}]") or _PER_CUBIC_CENTIMETRE

    @cached_property
    def time(self) -> TypedUnit:
        return self.model.time_unit

    def parameter(self, name: str) -> TypedUnit:
        """Returns the unit of a change in the parameter, so that °C is as large as K."""
        return self._typed(name) or TypedUnit(pretty((self.model.dimensions[name] or PURE).unit))

    def in_typed_unit(self, parameter: str, value: float) -> float:
        """Converts a parameter's value from SI units, with the offset of a unit such as °C."""
        typed = self.model.typed_units.get(parameter)
        offset = parse_unit(typed).offset if typed else 0
        return (value - offset) / self.parameter(parameter).size

    def parameter_text(self, name: str, value: float, digits: int = 6) -> str:
        return f"{self.in_typed_unit(name, value):.{digits}g} {self.parameter(name).symbol}".strip()

    def change_text(self, name: str, change: float, digits: int = 6) -> str:
        """Writes a change or an error of a parameter, from SI units."""
        return self.parameter(name).text(change, digits)

    def observable_text(self, name: str, value: float, digits: int = 4) -> str:
        """Writes the value of an observable, a variable or a sum, from SI units."""
        if self.model.observable_dimensions.get(name) is None:
            return f"{value:.{digits}g}"
        return self.observable(name).text(value, digits)

    def size_text(self, size: float, digits: int = 4) -> str:
        """Writes a size. A physical one is a volume in m³, which few can picture without its diameter."""
        return self.model.message_units.size_text(size, digits)

    def observable(self, name: str) -> TypedUnit:
        """Returns an observable's unit.

        One whose dimension is unknown stays in SI units, since its formula may hold the user's own factor.
        """
        of_observable = self.model.observable_dimensions[name]
        if of_observable is None:
            return TypedUnit("SI" if self.model.space.is_physical else "")
        is_per_volume = self.model.observables[name].is_sum or of_observable == dimension.CONCENTRATION
        if not is_per_volume and of_observable == dimension.DENSITY:
            # A variable such as a vapour is shown as the components are. A derived one may be a material's density.
            return _MASS_CONCENTRATION if name in self.model.feedback.variables else TypedUnit("kg/m³")
        if not is_per_volume:
            return self._with_typed_length(of_observable)

        of_particle = of_observable / dimension.CONCENTRATION
        if of_particle == dimension.MASS:
            return _MASS_CONCENTRATION
        unit = self._with_typed_length(of_particle)
        per_volume = self.concentration
        separator = "" if per_volume.symbol.startswith("/") else " "
        return TypedUnit(f"{unit.symbol}{separator}{per_volume.symbol}".strip(), unit.size * per_volume.size)

    def _typed(self, key: str) -> TypedUnit | None:
        """Returns the unit that the user typed under this key of `Model.typed_units`, if any."""
        typed = self.model.typed_units.get(key)
        return TypedUnit(tidy(typed), parse_unit(typed).scale) if typed else None

    def _with_typed_length(self, of_quantity: Dimension) -> TypedUnit:
        """Returns the SI unit of a dimension, with the user's unit of length in place of the metre."""
        power = of_quantity.length
        symbol = pretty(replace(of_quantity, length=0).unit)
        if power:
            exponent = pretty(f"{power:g}")
            symbol = f"{symbol} {self.length.symbol}{exponent}".strip()
        return TypedUnit(symbol, self.length.size**power)
