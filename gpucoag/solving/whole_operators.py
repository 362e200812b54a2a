"""The coagulation operator on sizes 1 to n, by FFT where the kernel has low rank, and densely otherwise."""

import functools
import itertools
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from gpucoag.arrays import Floats, Ints

KernelFunction = Callable[[Ints, Ints], Floats]

LARGEST_DENSE = 2048
_ALWAYS_DENSE, _ALWAYS_CHECKED = 128, 1024
_MOST_RANK, _MOST_RANK_BESIDE_ROOT = 48, 6
_ENTRIES_AT_ONCE = 2**14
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
        self.bases, self.signs = bases, signs
        self.cost = 20 * (bases.size + bases.shape[1])
        self._padded: Floats = np.zeros(0)

    def up_to(self, n: int) -> "SeparableOperator":
        return SeparableOperator(np.ascontiguousarray(self.bases[:, :n]), self.signs)

    def partners(self, a: Floats) -> Floats:
        return np.asarray((self.signs * (a @ self.bases.T)) @ self.bases)

    def births(self, a: Floats, length: int) -> Floats:
        n, shape = a.shape[1], (len(a), len(self.bases))
        if self._padded.shape != (*shape, length):  # fresh memory for each call would cost more than the transform
            self._padded, self._spectra = np.zeros((*shape, length)), np.empty((*shape, length // 2 + 1), complex)
        np.multiply(self.bases, a[:, None], out=self._padded[..., :n])
        spectra = np.fft.rfft(self._padded, out=self._spectra)
        spectra[1:] *= spectra[0]
        spectra[0] *= spectra[0]
        found = np.zeros(a.shape)
        found[:, 1:] = np.fft.irfft((self.signs @ spectra.view(np.float64)).view(complex), length)[:, : n - 1]
        return found


class RootOperator:
    """K(x, y) = √(x + y) G(x, y), as for free-molecular collisions.

    The root is what makes the rank high. It depends on a birth's size alone, so only G needs transforms.
    """

    def __init__(self, root: SeparableOperator, rest: SeparableOperator) -> None:
        self._root, self._rest, self.cost = root, rest, 2 * rest.cost
        self._roots = np.sqrt(np.arange(1, rest.bases.shape[1] + 1))

    def up_to(self, n: int) -> "RootOperator":
        return RootOperator(self._root.up_to(n), self._rest.up_to(n))

    def partners(self, a: Floats) -> Floats:
        bases = self._rest.bases
        by_basis = self._root.partners((a[:, None] * bases).reshape(-1, a.shape[1])).reshape(len(a), *bases.shape)
        return self._rest.signs @ np.multiply(by_basis, bases, out=by_basis)

    def births(self, a: Floats, length: int) -> Floats:
        return self._roots * self._rest.births(a, length)


Operator = DenseOperator | SeparableOperator | RootOperator


class Operators:
    """One kernel's, for truncations that grow. A separation is dear, so it is made for the next power of two."""

    def __init__(self, kernel: KernelFunction, max_size: int) -> None:
        self._kernel, self._max_size = kernel, max_size
        self._reach = 0
        self._separated: SeparableOperator | RootOperator | None = None

    def up_to(self, n: int) -> Operator | None:
        """None if the kernel has no low rank, and n is too large for a matrix."""
        if n > max(self._reach, _ALWAYS_DENSE):
            self._reach = reach = min(1 << (n - 1).bit_length(), self._max_size)
            self._separated = _with_root(self._kernel, reach) or _separate(self._kernel, reach, _MOST_RANK)
        if self._separated:
            return self._separated.up_to(n)
        return DenseOperator(self._kernel, n) if n <= LARGEST_DENSE else None


def _with_root(kernel: KernelFunction, n: int) -> RootOperator | None:
    rest = _separate(lambda x, y: kernel(x, y) / np.sqrt(x + y), n, _MOST_RANK_BESIDE_ROOT)
    return RootOperator(root, rest) if rest and (root := _root(n)) else None


@functools.lru_cache(maxsize=1)  # a kernel and its slopes share it
def _root(n: int) -> SeparableOperator | None:
    return _separate(lambda x, y: np.sqrt(x + y), n, _MOST_RANK)


def _spread(n: int, count: int, offset: float) -> Ints:
    return np.unique(np.rint(n ** ((np.arange(count) + offset) / (count - 1 + offset)))).astype(np.int64)


def _blocks(sizes: Ints, rows: int) -> list[Ints]:
    """Columns for so many rows that stay in the cache."""
    return np.array_split(sizes, -(-len(sizes) * rows // _ENTRIES_AT_ONCE))


class _Cross(NamedTuple):
    """Basis r is `weights[r]` times the rows of what the bases before it leave. Both are by basis and sample."""

    weights: Floats
    bases: Floats
    signs: Floats


def _cross(residual: Floats, level: float, most_rank: int) -> _Cross | None:
    """Symmetric cross approximation, until no entry is above the level."""
    shape = (most_rank + 1, len(residual))
    found = _Cross(np.zeros(shape), np.zeros(shape), np.zeros(most_rank + 1))
    for rank in range(most_rank + 1):
        row, column = divmod(int(np.abs(residual).argmax()), len(residual))
        if abs(residual[row, column]) <= level:
            return _Cross(*(each[:rank] for each in found))
        # Pivot on the 2 × 2 block of the largest entry, along the block's dominant eigenvector.
        pivots = list({row, column})
        values, vectors = np.linalg.eigh(residual[pivots][:, pivots])
        best = np.abs(values).argmax()
        found.weights[rank, pivots] = vectors[:, best] / np.sqrt(abs(values[best]))
        found.bases[rank], found.signs[rank] = found.weights[rank, pivots] @ residual[pivots], np.sign(values[best])
        residual -= np.outer(found.signs[rank] * found.bases[rank], found.bases[rank])
    return None


def _separate(kernel: KernelFunction, n: int, most_rank: int) -> SeparableOperator | None:
    """Pivots come from a sample of sizes, and all pairs or other samples check the result."""
    from scipy.linalg import solve_triangular

    sizes, sample = np.arange(1, n + 1), np.union1d(np.arange(1, 17), _spread(n, 240, 0))
    # Errors are judged beside the envelope of the diagonal, as rates can span many decades.
    diagonal = kernel(sizes, sizes)
    near = np.maximum(np.abs(diagonal), np.abs(kernel(sizes, np.ones(1, dtype=np.int64))))
    scale = np.sqrt(np.maximum.accumulate(np.maximum(near, 1e-3 * near[:16].max() + 1e-300)))

    def scaled(rows: Ints, columns: Ints) -> Floats:
        return np.asarray(kernel(rows[:, None], columns) / scale[rows - 1, None] / scale[columns - 1])

    sampled = scaled(sample, sample)
    level = _RANK_TOLERANCE * np.abs(sampled).max()
    if not (cross := _cross(sampled, level, most_rank)):
        return None
    is_pivot, signs, table = cross.weights.any(axis=0), cross.signs, np.empty((len(cross.signs), n))
    overlaps = cross.weights @ cross.bases.T * signs
    for columns in _blocks(sizes, is_pivot.sum()) if len(signs) else ():
        weighted = cross.weights[:, is_pivot] @ scaled(sample[is_pivot], columns)
        table[:, columns[0] - 1 : columns[-1]] = solve_triangular(overlaps, weighted, lower=True, unit_diagonal=True)

    def errors(rows: Ints, among: Ints) -> Iterator[Floats]:
        for columns in _blocks(among, len(rows)):
            yield scaled(rows, columns) - (table[:, rows - 1].T * signs) @ table[:, columns - 1]

    others = sizes if n <= _ALWAYS_CHECKED else np.union1d(_spread(n, 160, 0.37), sizes[:: n // 100])
    checks = itertools.chain(
        [diagonal / scale**2 - np.einsum("r,rx,rx->x", signs, table, table)],
        errors(_spread(n, 16, 0.37), sizes),
        # The kernel is symmetric, so a triangle of pairs will do.
        *(errors(rows, others[others <= rows[-1]]) for rows in np.array_split(others, 1 + len(others) // 128)),
    )
    is_close = all(np.abs(each).max() <= 100 * level for each in checks)
    return SeparableOperator(table * scale, signs) if is_close else None
