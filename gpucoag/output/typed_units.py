"""The units that the user typed, in which the summary gives every number."""

import re
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

from gpucoag.arrays import Floats
from gpucoag.model.model import Model
from gpucoag.units import dimension
from gpucoag.units.dimension import PURE, Dimension
from gpucoag.units.display import diameter_unit, pretty
from gpucoag.units.names import parse_unit

_RAISED_POWER = re.compile(r"(?:\^|\*\*)?(-?\d+)")


class TypedUnit(NamedTuple):
    symbol: str
    size: float = 1.0  # in SI units


def tidy(typed: str) -> str:
    """From "1/cm^3" to "/cm³"."""
    text = re.sub(r"^(1|#)\s*(?=/)", "", typed).replace("deg", "°")
    return _RAISED_POWER.sub(lambda power: pretty(power[1]), re.sub(r"\bu(?=[mgs]\b|m\d)", "µ", text))


@dataclass(frozen=True)
class TypedUnits:
    """Where the user typed none, they are those that the field uses."""

    model: Model
    diameters: Floats | None = None

    def _of_kind(self, kind: Dimension, default: str, size: float) -> TypedUnit:
        typed = self.model.typed_units.get(f"[{kind.unit}]")
        return TypedUnit(tidy(typed), parse_unit(typed).scale) if typed else TypedUnit(default, size)

    @cached_property
    def length(self) -> TypedUnit:
        _, unit, scale = diameter_unit(self.diameters if self.diameters is not None and len(self.diameters) else [0])
        return self._of_kind(dimension.LENGTH, unit, 1 / scale)

    @cached_property
    def concentration(self) -> TypedUnit:
        return self._of_kind(dimension.CONCENTRATION, "/cm³", 1e6)

    @cached_property
    def time(self) -> TypedUnit:
        return self._of_kind(dimension.TIME, "s" * self.model.space.is_physical, 1.0)

    def parameter(self, name: str) -> TypedUnit:
        """The unit of a change in the parameter, so that of °C is as large as K."""
        if typed := self.model.typed_units.get(name):
            return TypedUnit(tidy(typed), parse_unit(typed).scale)
        return TypedUnit(pretty((self.model.dimensions[name] or PURE).unit))

    def in_typed_unit(self, parameter: str, value: float) -> float:
        typed = self.model.typed_units.get(parameter)
        return (value - (parse_unit(typed).offset if typed else 0)) / self.parameter(parameter).size

    def parameter_text(self, name: str, value: float) -> str:
        return f"{self.in_typed_unit(name, value):g} {self.parameter(name).symbol}".strip()

    def observable(self, name: str) -> TypedUnit:
        """One whose dimension is unknown stays in SI units, since its formula may hold the user's own factor."""
        own = self.model.observable_dimensions[name]
        if own is None:
            return TypedUnit("SI" * self.model.space.is_physical)
        observables = self.model.observables
        is_sum = observables.named[name] < observables.sums or own == dimension.CONCENTRATION
        each = own / dimension.CONCENTRATION if is_sum else own
        if each == dimension.MASS and is_sum:
            return TypedUnit("µg/m³", 1e-9)
        rest, power = replace(each, length=0), each.length
        parts = [pretty(rest.unit), f"{self.length.symbol}{pretty(f'{power:g}')}" * bool(power)]
        unit = TypedUnit(" ".join(filter(None, parts)), self.length.size**power)
        if not is_sum:
            return unit
        per = self.concentration
        return TypedUnit(f"{unit.symbol}{' ' * (per.symbol[0] != '/')}{per.symbol}".strip(), unit.size * per.size)
