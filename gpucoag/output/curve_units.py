"""A curve's nodes and values in the units that the user typed."""

from dataclasses import dataclass

import numpy as np

from gpucoag.arrays import Floats
from gpucoag.formula.curves import Curve
from gpucoag.model.model import Model
from gpucoag.model.typed_units import TypedUnits
from gpucoag.units.names import parse_unit
from gpucoag.units.typed_unit import TypedUnit, tidy


@dataclass(frozen=True)
class CurveUnits:
    """The units of one of a model's curves. Its first node's unit serves for all values."""

    model: Model
    curve: Curve

    @property
    def of_nodes(self) -> TypedUnit:
        typed = self.curve.typed_unit
        return TypedUnit(tidy(typed), parse_unit(typed).scale) if typed else TypedUnit("")

    @property
    def of_values(self) -> TypedUnit:
        return TypedUnits(self.model).parameter(self.curve.parameters[0])

    def nodes(self) -> Floats:
        return self.curve.nodes / self.of_nodes.size

    def values(self, in_si_units: Floats) -> Floats:
        units = TypedUnits(self.model)
        return np.array([units.in_typed_unit(self.curve.parameters[0], value) for value in in_si_units.tolist()])
