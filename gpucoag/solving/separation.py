"""Writes a symmetric kernel on the sizes 1 to n as a short sum of products, if it is one."""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from gpucoag.arrays import Floats, Ints
from gpucoag.model.cross_approximation import Cross, cross_approximation

KernelFunction = Callable[[Ints, Ints], Floats]

_TOLERANCE = 1e-12  # in the sample, as a share of the greatest scaled rate
_CHECK_ALLOWANCE = 100  # errors outside the sample may be so many times as large
_SMALL_SIZES = 16  # which are all in the sample
_SAMPLED_SIZES = 240  # beside those, evenly spaced in the logarithm
_LEAST_SCALE = 1e-3  # of a rate, as a share of the greatest among the small sizes
_TINY = 1e-300  # keeps the scale of a kernel of 0 positive

_MOST_SIZES_CHECKED_WHOLLY = 1024
_SIZES_CHECKED_WITH_ALL = 16
# Above that, all pairs are checked among some sizes that are evenly spaced in the logarithm, and some in the size.
_CHECKED_IN_LOGARITHM = 160
_CHECKED_IN_SIZE = 100
_CHECK_OFFSET = 0.37  # puts the checked sizes between the sampled ones
_ROWS_AT_ONCE = 128
_ENTRIES_AT_ONCE = 2**14  # which stay in the cache


class Separation(NamedTuple):
    """K(x, y) = Σ_r signs[r] bases[r, x - 1] bases[r, y - 1]."""

    bases: Floats
    signs: Floats


class _ScaledKernel:
    """A kernel over its envelope along the diagonal. Errors are judged in these units, as rates span many decades."""

    def __init__(self, kernel: KernelFunction, n: int) -> None:
        self._kernel = kernel
        self.sizes = np.arange(1, n + 1)
        diagonal = kernel(self.sizes, self.sizes)
        with_monomers = kernel(self.sizes, np.ones(1, dtype=np.int64))
        typical = np.maximum(np.abs(diagonal), np.abs(with_monomers))
        typical = np.maximum(typical, _LEAST_SCALE * typical[:_SMALL_SIZES].max() + _TINY)
        self.scales = np.sqrt(np.maximum.accumulate(typical))
        self.diagonal = diagonal / self.scales**2

    def table(self, rows: Ints, columns: Ints) -> Floats:
        return np.asarray(self._kernel(rows[:, None], columns) / self.scales[rows - 1, None] / self.scales[columns - 1])


class _SymmetricPivots:
    """A pivot rule that keeps the residual symmetric, and remembers how it made each basis.

    Attributes:
        weights: For each basis, the weights of the residual's rows whose sum it is.
    """

    def __init__(self) -> None:
        self.weights: list[Floats] = []
        self.signs: list[float] = []

    def __call__(self, residual: Floats, row: int, column: int) -> Cross:
        """Pivots on the 2 × 2 block of the largest entry, along the block's dominant eigenvector."""
        pivots = list({row, column})
        eigenvalues, eigenvectors = np.linalg.eigh(residual[pivots][:, pivots])
        dominant = np.abs(eigenvalues).argmax()
        weights = np.zeros(len(residual))
        weights[pivots] = eigenvectors[:, dominant] / np.sqrt(abs(eigenvalues[dominant]))
        basis = weights[pivots] @ residual[pivots]
        sign = np.sign(eigenvalues[dominant])
        self.weights.append(weights)
        self.signs.append(sign)
        return Cross(row, column, left=sign * basis, right=basis)


def separate(kernel: KernelFunction, n: int, most_rank: int) -> Separation | None:
    """Returns None if the kernel needs more than `most_rank` products.

    The pivots come from a sample of sizes, and all pairs or other samples check the result.
    """
    scaled = _ScaledKernel(kernel, n)
    sample = np.union1d(np.arange(1, _SMALL_SIZES + 1), _log_spaced(n, _SAMPLED_SIZES, offset=0))
    sampled_rates = scaled.table(sample, sample)
    tolerance = _TOLERANCE * np.abs(sampled_rates).max()
    pivots = _SymmetricPivots()
    crosses = cross_approximation(sampled_rates, tolerance, most_rank, pivots)
    if crosses is None:
        return None

    signs = np.array(pivots.signs)
    bases = np.empty((0, n))
    if crosses:
        on_sample = Separation(np.array([cross.right for cross in crosses]), signs)
        bases = _bases_at_all_sizes(scaled, sample, on_sample, np.array(pivots.weights))
    for errors in _errors(scaled, Separation(bases, signs)):
        is_close = np.abs(errors).max() <= _CHECK_ALLOWANCE * tolerance  # false for NaN too
        if not is_close:
            return None
    return Separation(bases * scaled.scales, signs)


def _bases_at_all_sizes(scaled: _ScaledKernel, sample: Ints, on_sample: Separation, weights: Floats) -> Floats:
    """Each basis is its weights times the kernel's rows, less what the bases before it explain of those."""
    from scipy.linalg import solve_triangular

    is_pivot = weights.any(axis=0)
    overlaps = weights @ on_sample.bases.T * on_sample.signs
    bases = np.empty((len(weights), len(scaled.sizes)))
    for sizes in _blocks(scaled.sizes, int(is_pivot.sum())):
        weighted = weights[:, is_pivot] @ scaled.table(sample[is_pivot], sizes)
        bases[:, sizes[0] - 1 : sizes[-1]] = solve_triangular(overlaps, weighted, lower=True, unit_diagonal=True)
    return bases


def _errors(scaled: _ScaledKernel, separation: Separation) -> Iterator[Floats]:
    """Yields the errors of the scaled kernel's separation, block by block, on all the pairs that are checked."""
    bases, signs = separation
    n = len(scaled.sizes)

    def errors_between(rows: Ints, partners: Ints) -> Iterator[Floats]:
        for columns in _blocks(partners, len(rows)):
            yield scaled.table(rows, columns) - (bases[:, rows - 1].T * signs) @ bases[:, columns - 1]

    yield scaled.diagonal - np.einsum("r,rx,rx->x", signs, bases, bases)
    yield from errors_between(_log_spaced(n, _SIZES_CHECKED_WITH_ALL, _CHECK_OFFSET), scaled.sizes)

    checked = scaled.sizes
    if n > _MOST_SIZES_CHECKED_WHOLLY:
        checked = np.union1d(_log_spaced(n, _CHECKED_IN_LOGARITHM, _CHECK_OFFSET), checked[:: n // _CHECKED_IN_SIZE])
    for rows in np.array_split(checked, 1 + len(checked) // _ROWS_AT_ONCE):
        # The kernel is symmetric, so a triangle of pairs will do.
        yield from errors_between(rows, checked[checked <= rows[-1]])


def _log_spaced(n: int, count: int, offset: float) -> Ints:
    """Returns at most `count` sizes up to n, evenly spaced in the logarithm from `offset` steps above size 1."""
    exponents = (np.arange(count) + offset) / (count - 1 + offset)
    return np.unique(np.rint(n**exponents)).astype(np.int64)


def _blocks(sizes: Ints, row_count: int) -> list[Ints]:
    """Splits the columns of a table with so many rows into blocks that stay in the cache."""
    return np.array_split(sizes, math.ceil(len(sizes) * row_count / _ENTRIES_AT_ONCE))
