"""The time, the variables and the sums over particles, as rates see them at one moment."""

from collections.abc import Collection
from typing import Any, NamedTuple

from gpucoag.arrays import Floats
from gpucoag.model.typed_units import TypedUnits


class Conditions(NamedTuple):
    """What a formula may use beside the parameters and the size.

    Attributes:
        values: The time t, the variables and the sums, by name.
        slopes: For each variable and sum, its derivative by each parameter, times that parameter's scale.
    """

    values: dict[str, Any]
    slopes: dict[str, Floats]

    def quote(self, names: Collection[str], units: TypedUnits, after_time: str = "") -> str:
        """Returns "t = 1, where v = 2" for a message, with the variables and sums that are among these names."""
        when = f"t = {units.time.text(self.values['t'], 4)}{after_time}"
        quoted = [name for name in self.values if name in names and name != "t"]
        if not quoted:
            return when
        equations = [f"{name} = {units.observable_text(name, self.values[name])}" for name in quoted]
        return f"{when}, where {' and '.join(equations)}"
