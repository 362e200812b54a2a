"""A kernel, or one of its derivatives, at given parameter values."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from gpucoag.arrays import Flags, Floats, Ints
from gpucoag.errors import InputError, warn
from gpucoag.formula.tree import Node, evaluate, fold, names_in
from gpucoag.model.problem import Problem


@dataclass(frozen=True)
class Rate:
    node: Node
    params: Mapping[str, float]
    title: str
    signed: bool = False  # a derivative may be negative

    def __call__(self, x: Ints, y: Ints) -> Floats:
        return evaluate(self.node, {**self.params, "x": x, "y": y})

    def fault(self, x: int, y: int, majorant: float = np.inf) -> InputError:
        """The error for a pair whose rate is unusable or above the majorant."""
        value = float(self(np.array(x), np.array(y)))
        where = f"{self.title} is {value:.6g} for the pair of sizes ({x}, {y})"
        if not np.isfinite(value):
            return InputError(f"{where}. Rates must be finite.")
        if value < 0 and not self.signed:
            return InputError(f"{where}. Rates must not be negative.")
        return InputError(f"{where}, above the majorant's {majorant:.6g}. Give a larger --majorant.")

    def checked(self, x: Ints, y: Ints, meets: Flags | bool = True) -> Floats:
        """The values, and zero where sizes cannot meet. Refuses what is no symmetric rate."""
        values, mirrored = np.where(meets, self(x, y), 0.0), np.where(meets, self(y, x), 0.0)

        def first(flags: Flags) -> list[float]:
            return [float(np.broadcast_to(each, flags.shape)[flags][0]) for each in (x, y, values, mirrored)]

        unusable = ~np.isfinite(values) | (values < 0) & (not self.signed)
        if unusable.any():
            raise self.fault(int(first(unusable)[0]), int(first(unusable)[1]))
        # The second allowance is for cancellation, which leaves an error on the scale of nearby rates.
        size = np.abs(values)
        asymmetric = ~(np.abs(values - mirrored) <= 1e-9 * size + 1e-13 * np.roll(size, 1))
        if asymmetric.any():
            a, b, value, other = first(asymmetric)
            raise InputError(
                f"{self.title} is not symmetric: it is {value:.10g} at (x, y) = ({a:.0f}, {b:.0f}) "
                f"but {other:.10g} at ({b:.0f}, {a:.0f})."
            )
        return values


def kernel_at(problem: Problem, params: Mapping[str, float], note: str = "") -> Rate:
    return Rate(problem._rate, dict(params), f"The kernel{note}")


def sides_of(problem: Problem, name: str, epsilon: float) -> tuple[Rate, Rate]:
    """K⁺ and K⁻."""

    def side(sign: str, change: float) -> Rate:
        value = problem.params[name] + change
        return kernel_at(problem, {**problem.params, name: value}, f" at {name} {sign} epsilon/2 = {value:.6g}")

    return side("+", epsilon / 2), side("-", -epsilon / 2)


def slope_of(problem: Problem, name: str) -> Rate:
    """∂K/∂name."""
    from gpucoag.formula.symbolic import derivative

    def warn_of_jump(node: Node, _: list[None]) -> None:
        if node.op in ("lt", "le", "eq", "ne") and name in names_in(node):
            warn(f"{name} appears in a condition. Its derivative ignores any jump of the kernel there.")

    fold(problem._rate, warn_of_jump)
    return Rate(derivative(problem._rate, name), dict(problem.params), f"The kernel's derivative by {name}", True)
