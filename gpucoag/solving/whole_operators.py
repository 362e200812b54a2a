"""The coagulation operator on sizes 1 to n, by FFT where the kernel has low rank, and densely otherwise."""

from collections.abc import Callable, Iterator

import numpy as np

from gpucoag.arrays import Floats, Ints

KernelFunction = Callable[[Ints, Ints], Floats]

LARGEST_DENSE = 2048
_ALWAYS_DENSE, _ALWAYS_CHECKED = 128, 1024
_MOST_RANK, _ROWS_AT_ONCE = 48, 64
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
        """Σ_y K(x, y) a(y), for each row of a."""
        return a @ self._matrix

    def births(self, a: Floats, length: int) -> Floats:
        """Σ_{x+y=z} K(x, y) a₀(x) a(y), for each row of a. A transform of this length would hold all that matter."""
        n = a.shape[1]
        padded = np.concatenate([a[0, -2::-1], np.zeros(n - 2)])
        # Sliding windows, from the last to the first. NumPy's function for that takes longer than the sum.
        shifted = np.ndarray((n - 1, n - 1), np.float64, padded, 8 * (n - 2), (-8, 8))
        found = np.zeros(a.shape)
        found[:, 1:] = a[:, :-1] @ (self._skewed * shifted).T
        return found


class SeparableOperator:
    """K(x, y) = Σ_r sign_r f_r(x) f_r(y)."""

    def __init__(self, bases: Floats, signs: Floats) -> None:
        self._bases, self._signs = bases, signs
        self.cost = 20 * (bases.size + bases.shape[1])
        self._padded = self._spectra = np.zeros(0)

    def partners(self, a: Floats) -> Floats:
        return np.asarray((self._signs * (a @ self._bases.T)) @ self._bases)

    def births(self, a: Floats, length: int) -> Floats:
        n, shape = a.shape[1], (len(a), len(self._bases))
        if self._padded.shape != (*shape, length):  # fresh memory for each call would cost more than the transform
            self._padded, self._spectra = np.zeros((*shape, length)), np.empty((*shape, length // 2 + 1), complex)
        np.multiply(self._bases, a[:, None], out=self._padded[..., :n])
        spectra = np.fft.rfft(self._padded, out=self._spectra)
        spectra[1:] *= spectra[0]
        spectra[0] *= spectra[0]
        found = np.zeros(a.shape)
        found[:, 1:] = np.fft.irfft((self._signs @ spectra.view(np.float64)).view(complex), length)[:, : n - 1]
        return found


Operator = DenseOperator | SeparableOperator


def make_operator(kernel: KernelFunction, n: int) -> Operator | None:
    """None if the kernel has no low rank, and n is too large for a matrix."""
    separable = _separate(kernel, n) if n > _ALWAYS_DENSE else None
    return separable or (DenseOperator(kernel, n) if n <= LARGEST_DENSE else None)


def _spread(n: int, count: int, offset: float) -> Ints:
    return np.unique(np.rint(n ** ((np.arange(count) + offset) / (count - 1 + offset)))).astype(np.int64)


def _separate(kernel: KernelFunction, n: int) -> SeparableOperator | None:
    """Symmetric cross approximation: pivots come from a sample of sizes, and all pairs or other samples check it."""
    sizes, sample = np.arange(1, n + 1), np.union1d(np.arange(1, 17), _spread(n, 240, 0))
    # Errors are judged beside the envelope of the diagonal, as rates can span many decades.
    diagonal = kernel(sizes, sizes)
    near = np.maximum(np.abs(diagonal), np.abs(kernel(sizes, np.ones(1, dtype=np.int64))))
    scale = np.sqrt(np.maximum.accumulate(np.maximum(near, 1e-3 * near[:16].max() + 1e-300)))

    def scaled(rows: Ints, columns: Ints) -> Floats:
        return np.asarray(kernel(rows[:, None], columns) / scale[rows - 1, None] / scale[columns - 1])

    residual = scaled(sample, sample)
    level, table, signs = _RANK_TOLERANCE * np.abs(residual).max(), np.zeros((0, n)), np.zeros(0)
    steps: list[tuple[Ints, Floats, float]] = []
    while (magnitudes := np.abs(residual)).max() > level:
        if len(steps) >= _MOST_RANK:
            return None
        # Pivot on the 2 × 2 block of the largest entry, along the block's dominant eigenvector.
        pivots = np.unique(np.unravel_index(magnitudes.argmax(), residual.shape))
        values, vectors = np.linalg.eigh(residual[np.ix_(pivots, pivots)])
        best = np.abs(values).argmax()
        steps.append((sample[pivots], vectors[:, best] / np.sqrt(abs(values[best])), np.sign(values[best])))
        basis = residual[:, pivots] @ steps[-1][1]
        residual -= np.outer(steps[-1][2] * basis, basis)
    checked = _spread(n, 12, 0.37)
    chosen = np.unique(np.concatenate([checked, *(own for own, _, _ in steps)]))
    whole_rows = scaled(chosen, sizes)
    table, signs = np.zeros((len(steps), n)), np.array([sign for _, _, sign in steps])
    for row, (own, weights, _) in enumerate(steps):
        table[row] = weights @ (
            whole_rows[np.searchsorted(chosen, own)] - (table[:row, own - 1].T * signs[:row]) @ table[:row]
        )
    others = sizes if n <= _ALWAYS_CHECKED else np.union1d(_spread(n, 160, 0.37), sizes[:: n // 100])

    def errors() -> Iterator[Floats]:
        yield whole_rows - (table[:, chosen - 1].T * signs) @ table
        yield diagonal / scale**2 - signs @ table**2
        # The kernel is symmetric, so a triangle of pairs will do. Blocks of it stay in the cache.
        for first in range(0, len(others), _ROWS_AT_ONCE):
            rows, columns = others[first : first + _ROWS_AT_ONCE], others[: first + _ROWS_AT_ONCE]
            yield scaled(rows, columns) - (table[:, rows - 1].T * signs) @ table[:, columns - 1]

    is_close = all(np.abs(each).max() <= 100 * level for each in errors())
    return SeparableOperator(table * scale, signs) if is_close else None
