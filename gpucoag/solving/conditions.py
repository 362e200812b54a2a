"""The time, the variables and the sums over particles, as rates see them at one moment."""

from collections.abc import Collection
from typing import Any, NamedTuple

from gpucoag.arrays import Floats


class Conditions(NamedTuple):
    """What a formula may use beside the parameters and the size.

    Attributes:
        values: The time t, the variables and the sums, by name.
        slopes: For each variable and sum, its derivative by each parameter, times that parameter's scale.
    """

    values: dict[str, Any]
    slopes: dict[str, Floats]

    def quote(self, names: Collection[str]) -> str:
        """Returns ", where v = 2" for a message, with the variables and sums among these names, or nothing."""
        equations = [f"{name} = {self.values[name]:.4g}" for name in self.values if name in names and name != "t"]
        if not equations:
            return ""
        return f", where {' and '.join(equations)}"
