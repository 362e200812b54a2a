"""A kernel, or one of its derivatives, at given parameter values."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from gpucoag.arrays import Flags, Floats
from gpucoag.errors import InputError
from gpucoag.formula.evaluation import evaluate, is_plainly_symmetric
from gpucoag.formula.node import SIZES, Node, names_in


@dataclass(frozen=True)
class Kernel:
    node: Node
    params: Mapping[str, float]
    title: str
    signed: bool = False  # a derivative may be negative

    def __call__(self, x: ArrayLike, y: ArrayLike) -> Floats:
        return evaluate(self.node, {**self.params, "x": x, "y": y})

    @property
    def width(self) -> int:
        """How many entries a table has for each pair."""
        return 1

    @property
    def parts(self) -> "list[Kernel]":
        """Steady kernels whose sum it is, with the shares that `shares_at` gives."""
        return [self]

    def shares_at(self, time: float) -> Floats | None:
        """None if it is steady."""
        return None

    def require_parts(self, sizes: Floats) -> None:
        """Refuses parts whose sum misses the kernel at these sizes."""

    def tabulated(self, x: np.ndarray, y: np.ndarray) -> tuple[Floats, Floats]:
        """What a majorant must cover; and the entries, along a first axis, from which the engines get the rate."""
        values = self.checked(x, y)
        return np.abs(values), values[None]

    def fault(self, x: float, y: float, majorant: float = np.inf) -> InputError:
        """The error for a pair whose rate is unusable or above the majorant."""
        value = float(self(x, y))
        where = f"{self.title} is {value:.6g} for the pair of sizes ({_size(x)}, {_size(y)})"
        if not np.isfinite(value):
            return InputError(f"{where}. Rates must be finite.")
        if value < 0 and not self.signed:
            return InputError(f"{where}. Rates must not be negative.")
        return InputError(f"{where}, above the majorant's {majorant:.6g}. Give a larger --majorant.")

    @property
    def _is_plainly_symmetric(self) -> bool:
        """Any other name, such as a component's, may belong to one of the two particles."""
        return names_in(self.node) <= {*SIZES, *self.params} and is_plainly_symmetric(self.node)

    def checked(self, x: np.ndarray, y: np.ndarray, meets: Flags | bool = True) -> Floats:
        """The values, and zero where sizes cannot meet. Refuses what is no symmetric rate."""
        values = np.where(meets, self(x, y), 0.0)
        mirrored = values if self._is_plainly_symmetric else np.where(meets, self(y, x), 0.0)

        def first(flags: Flags) -> list[float]:
            return [float(np.broadcast_to(each, flags.shape)[flags][0]) for each in (x, y, values, mirrored)]

        unusable = ~np.isfinite(values) | (values < 0) & (not self.signed)
        if unusable.any():
            raise self.fault(*first(unusable)[:2])
        if mirrored is values or np.array_equal(values, mirrored):
            return values
        # The second allowance is for cancellation, which leaves an error on the scale of nearby rates.
        size = np.abs(values)
        asymmetric = ~(np.abs(values - mirrored) <= 1e-9 * size + 1e-13 * np.roll(size, 1))
        if asymmetric.any():
            a, b, value, other = first(asymmetric)
            raise InputError(
                f"{self.title} is not symmetric: it is {value:.10g} at (x, y) = ({_size(a)}, {_size(b)}) "
                f"but {other:.10g} at ({_size(b)}, {_size(a)})."
            )
        return values


def _size(size: float) -> str:
    return f"{size:.0f}" if 1 <= size < 1e16 else f"{size:.4g}"
