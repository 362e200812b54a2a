"""A kernel, or one of its derivatives, at given parameter values."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from gpucoag.arrays import Flags, Floats
from gpucoag.errors import InputError
from gpucoag.formula.evaluation import evaluate, is_plainly_symmetric
from gpucoag.formula.node import SIZES, Node, names_in
from gpucoag.units.dimension import Dimension
from gpucoag.units.message_units import MessageUnits

SYMMETRY_TOLERANCE = 1e-9  # relative; it is far above the rounding of a long formula
_CANCELLATION = 1e-13  # the error of a rate that nearly cancels, as a share of its neighbour's rate


@dataclass(frozen=True)
class Kernel:
    """A formula in the sizes x and y that is steady in time. Subclasses add composition or change in time.

    Attributes:
        title: What messages call it, such as "The kernel".
        signed: Whether it may be negative, as a derivative may.
        units: Those of messages.
        dimension: That of its values, for messages. It is None for a derivative, and beside a time factor.
    """

    node: Node
    params: Mapping[str, float]
    title: str
    signed: bool = False
    units: MessageUnits = field(default_factory=MessageUnits, compare=False)
    dimension: Dimension | None = None

    def __call__(self, x: ArrayLike, y: ArrayLike) -> Floats:
        return evaluate(self.node, {**self.params, "x": x, "y": y})

    @property
    def width(self) -> int:
        """How many entries a table has for each pair."""
        return 1

    @property
    def parts(self) -> "list[Kernel]":
        """The steady kernels of which it is a combination at any time."""
        return [self]

    def require_parts(self, sizes: Floats) -> None:
        """Refuses parts whose sum misses the kernel at these sizes."""

    def tabulated(self, x: np.ndarray, y: np.ndarray) -> tuple[Floats, Floats]:
        """Returns what a majorant must cover at these pairs, and the entries from which the engines get the rate.

        The entries have a first axis of length `width`.
        """
        values = self.checked(x, y)
        return np.abs(values), values[None]

    def fault(self, x: float, y: float, majorant: float = np.inf) -> InputError:
        """Returns the error for a pair whose rate is unusable or above the majorant."""
        value = float(self(x, y))
        where = f"{self.title} is {self._value_text(value)} for the pair of sizes {self._pair_text(x, y)}"
        if not np.isfinite(value):
            return InputError(f"{where}. Rates must be finite.")
        if value < 0 and not self.signed:
            return InputError(f"{where}. Rates must not be negative.")
        return InputError(f"{where}, above the majorant's {self._value_text(majorant)}. Give a larger --majorant.")

    def checked(self, x: np.ndarray, y: np.ndarray, meets: Flags | bool = True) -> Floats:
        """Returns the values, with zero where sizes cannot meet. Refuses what is no symmetric rate."""
        values = np.where(meets, self(x, y), 0.0)
        is_unusable = ~np.isfinite(values)
        if not self.signed:
            is_unusable |= values < 0
        if is_unusable.any():
            raise self.fault(_first(x, is_unusable), _first(y, is_unusable))
        if not self._is_plainly_symmetric:
            mirrored = np.where(meets, self(y, x), 0.0)
            self._require_symmetric(x, y, values, mirrored)
        return values

    @property
    def _is_plainly_symmetric(self) -> bool:
        # Any other name, such as a component's, may belong to one of the two particles.
        has_only_sizes = names_in(self.node) <= {*SIZES, *self.params}
        return has_only_sizes and is_plainly_symmetric(self.node)

    def _require_symmetric(self, x: np.ndarray, y: np.ndarray, values: Floats, mirrored: Floats) -> None:
        if np.array_equal(values, mirrored):
            return
        magnitudes = np.abs(values)
        allowance = SYMMETRY_TOLERANCE * magnitudes + _CANCELLATION * np.roll(magnitudes, 1)
        is_asymmetric = ~(np.abs(values - mirrored) <= allowance)
        if is_asymmetric.any():
            bad_x = _first(x, is_asymmetric)
            bad_y = _first(y, is_asymmetric)
            value = self._value_text(_first(values, is_asymmetric), digits=10)
            swapped = self._value_text(_first(mirrored, is_asymmetric), digits=10)
            raise InputError(
                f"{self.title} is not symmetric: it is {value} at (x, y) = {self._pair_text(bad_x, bad_y)} "
                f"but {swapped} at {self._pair_text(bad_y, bad_x)}."
            )

    def _value_text(self, value: float, digits: int = 6) -> str:
        return self.units.text(value, self.dimension, digits)

    def _pair_text(self, x: float, y: float) -> str:
        return f"({self._size_text(x)}, {self._size_text(y)})"

    def _size_text(self, size: float) -> str:
        """Writes a mass in monomers in full, as far as a float holds its digits, and any other size briefly."""
        if not self.units.is_physical and 1 <= size < 1e16:
            return f"{size:.0f}"
        return self.units.size_text(size)


def _first(array: np.ndarray, flags: Flags) -> float:
    """Returns the array's first flagged entry. The array broadcasts to the flags."""
    return float(np.broadcast_to(array, flags.shape)[flags][0])
