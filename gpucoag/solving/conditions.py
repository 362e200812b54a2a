"""The time, the variables and the sums over particles, as rates see them at one moment."""

from collections.abc import Collection
from typing import Any, NamedTuple

import numpy as np

from gpucoag.arrays import Floats
from gpucoag.formula.evaluation import prepared
from gpucoag.formula.node import Node, names_in
from gpucoag.formula.slopes import symbolic_slope
from gpucoag.solving.system import System


class Conditions(NamedTuple):
    """What a formula may use beside the parameters and the size.

    Attributes:
        values: The time t, the variables and the sums, by name.
        slopes: For each variable and sum, its derivative by each parameter, times that parameter's scale.
    """

    values: dict[str, Any]
    slopes: dict[str, Floats]

    @classmethod
    def at(cls, time: float) -> "Conditions":
        """Returns conditions without feedback."""
        return cls(values={"t": time}, slopes={})

    def quote(self, names: Collection[str]) -> str:
        """Returns ", where v = 2" for a message, with the variables and sums among these names, or nothing."""
        equations = [f"{name} = {self.values[name]:.4g}" for name in self.slopes if name in names]
        if not equations:
            return ""
        return f", where {' and '.join(equations)}"


class DualFormula:
    """A formula in the conditions, and perhaps in the size, that gives its derivatives too."""

    def __init__(self, node: Node, system: System, sizes: Floats | None = None) -> None:
        names = names_in(node)
        self._scales = system.scales
        self._shape = (system.row_count,) if sizes is None else (system.row_count, len(sizes))
        parameters = [name for name in system.wrt if name in names]
        self._parameter_rows = [system.row_of(name) for name in parameters]
        self._feedback_names = sorted(names & set(system.model.feedback.names)) if system.wrt else []

        partials = [symbolic_slope(node, name) for name in parameters + self._feedback_names]
        fixed = {**system.side.params, "x": np.nan if sizes is None else sizes}
        self._evaluate = prepared([node, *partials], fixed)

    def __call__(self, now: Conditions) -> Floats:
        """Returns the formula by row, and by size if it has sizes. Each derivative is times its parameter's scale."""
        value, *partials = self._evaluate(now.values)
        by_parameter = partials[: len(self._parameter_rows)]
        by_feedback = partials[len(self._parameter_rows) :]

        rows = np.zeros(self._shape)
        rows[0] = value
        for row, partial in zip(self._parameter_rows, by_parameter, strict=True):
            rows[row] = self._scales[row] * partial
        for name, partial in zip(self._feedback_names, by_feedback, strict=True):
            if now.values[name] == 0:
                # A root of something that has run out has an infinite slope, which must not spoil the other terms.
                partial = np.nan_to_num(partial, posinf=0, neginf=0)
            slopes = now.slopes[name] if rows.ndim == 1 else now.slopes[name][:, None]
            rows[1:] += slopes * partial
        return rows

    def finite(self, now: Conditions) -> Floats:
        """Returns the same with 0 for what is not finite, as at size 0 or in a trial step."""
        rows = self(now)
        return np.where(np.isfinite(rows), rows, 0)
