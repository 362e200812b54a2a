"""The coagulation operator on sizes 1 to n, by FFT where the kernel has low rank, and densely otherwise."""

from collections.abc import Callable

import numpy as np
from scipy import fft

from gpucoag.arrays import Floats, Ints

KernelFunction = Callable[[Ints, Ints], Floats]

LARGEST_DENSE = 2048
_ALWAYS_DENSE = 128
_MOST_RANK = 48
_RANK_TOLERANCE = 1e-12


class DenseOperator:
    def __init__(self, kernel: KernelFunction, n: int) -> None:
        self.cost = n * n  # of one use, in about nanoseconds
        sizes = np.arange(1, n + 1)
        self._matrix = np.ascontiguousarray(kernel(sizes[:, None], sizes))
        # Row s, column i of the skewed matrix holds K(i + 1, s + 1 - i), which makes size s + 2.
        product, first = np.ogrid[: n - 1, : n - 1]
        self._skewed = np.where(first <= product, self._matrix[first, product - first], 0.0)

    def partners(self, a: Floats) -> Floats:
        """Σ_y K(x, y) a(y)."""
        return self._matrix @ a

    def prepare(self, a: Floats) -> np.ndarray:
        """The form in which `births` takes a density, so that it can be used more than once."""
        return a

    def births(self, a: np.ndarray, b: np.ndarray) -> Floats:
        """½ Σ_{x+y=z} K(x, y) a(x) b(y)."""
        n = len(a)
        padded = np.concatenate([b[-2::-1], np.zeros(n - 2)])
        # Sliding windows, from the last to the first. NumPy's function for that takes longer than the sum.
        shifted = np.ndarray((n - 1, n - 1), np.float64, padded, 8 * (n - 2), (-8, 8))
        return np.concatenate([[0], np.einsum("si,si,i->s", self._skewed, shifted, a[:-1]) / 2])


class SeparableOperator:
    """K(x, y) = Σ_r sign_r f_r(x) f_r(y)."""

    def __init__(self, bases: Floats, signs: Floats) -> None:
        self._bases, self._signs = bases, signs
        self.cost = 20 * (bases.size + bases.shape[1])

    def partners(self, a: Floats) -> Floats:
        return np.asarray((self._signs * (self._bases @ a)) @ self._bases)

    def prepare(self, a: Floats) -> np.ndarray:
        return np.asarray(fft.rfft(self._bases * a, 2 * len(a)))

    def births(self, a: np.ndarray, b: np.ndarray) -> Floats:
        n = self._bases.shape[1]
        sums = fft.irfft(self._signs @ (a * b), 2 * n)
        return np.concatenate([[0], sums[: n - 1] / 2])


Operator = DenseOperator | SeparableOperator


def make_operator(kernel: KernelFunction, n: int) -> Operator | None:
    """None if the kernel has no low rank, and n is too large for a matrix."""
    separable = _separate(kernel, n) if n > _ALWAYS_DENSE else None
    return separable or (DenseOperator(kernel, n) if n <= LARGEST_DENSE else None)


def _spread(n: int, count: int, offset: float) -> Ints:
    return np.unique(
        np.concatenate([np.arange(1, 17), np.rint(n ** ((np.arange(count) + offset) / (count - 1 + offset)))])
    ).astype(np.int64)


def _separate(kernel: KernelFunction, n: int) -> SeparableOperator | None:
    """Symmetric cross approximation: pivots come from a sample of sizes, and all pairs or another sample check it."""
    sizes, sample = np.arange(1, n + 1), _spread(n, 240, 0)
    columns = kernel(sizes[:, None], sample)
    # Errors are judged beside the envelope of the diagonal, as rates can span many decades.
    near = np.maximum(np.abs(kernel(sizes, sizes)), np.abs(kernel(sizes, np.ones_like(sizes))))
    scale = np.sqrt(np.maximum.accumulate(np.maximum(near, 1e-3 * near[:16].max() + 1e-300)))
    residual = columns / scale[:, None] / scale[sample - 1]
    level = _RANK_TOLERANCE * np.abs(residual).max()
    bases: list[Floats] = []
    signs: list[float] = []
    while np.abs(square := residual[sample - 1]).max() > level:
        if len(bases) >= _MOST_RANK:
            return None
        # Pivot on the 2 × 2 block of the largest entry, along the block's dominant eigenvector.
        pivots = np.unique(np.unravel_index(np.abs(square).argmax(), square.shape))
        values, vectors = np.linalg.eigh(square[np.ix_(pivots, pivots)])
        best = np.abs(values).argmax()
        bases.append(residual[:, pivots] @ vectors[:, best] / np.sqrt(abs(values[best])))
        signs.append(np.sign(values[best]))
        residual -= signs[-1] * np.outer(bases[-1], bases[-1][sample - 1])
    table, sign_row = np.array(bases).reshape(len(bases), n), np.array(signs)
    others = sizes if n <= LARGEST_DENSE // 2 else _spread(n, 60, 0.37)[16:]
    error = (
        kernel(sizes[:, None], others) / scale[:, None] / scale[others - 1]
        - (table.T * sign_row) @ table[:, others - 1]
    )
    on_diagonal = kernel(sizes, sizes) / scale**2 - sign_row @ table**2
    worst = max(np.abs(part).max() for part in (residual, error, on_diagonal))
    return SeparableOperator(table * scale, sign_row) if worst <= 100 * level else None
