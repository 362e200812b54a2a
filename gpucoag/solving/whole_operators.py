"""The coagulation operator on the sizes 1 to n, by FFT where the kernel has low rank, and densely otherwise."""

import functools
from abc import ABC, abstractmethod

import numpy as np

from gpucoag.arrays import Floats, Ints
from gpucoag.solving.separation import KernelFunction, separate

LARGEST_DENSE = 2048
ALWAYS_DENSE = 128  # up to this size a matrix is faster than transforms
_MOST_RANK = 48
_MOST_RANK_BESIDE_ROOT = 6  # above it, taking the root out saves nothing
_TRANSFORM_COST = 20  # of one entry, in about nanoseconds


class Operator(ABC):
    """The two sums of Smoluchowski's equation for one kernel. Densities and results are by row and size.

    Attributes:
        cost: The work of one use on one row, in about nanoseconds.
    """

    cost: int

    @abstractmethod
    def partners(self, densities: Floats) -> Floats:
        """Returns Σ_y K(x, y) a(y) for each row a."""

    @abstractmethod
    def births(self, densities: Floats, length: int) -> Floats:
        """Returns Σ_{x+y=z} K(x, y) a₀(x) a(y) for each row a. A transform of this length holds all that matter."""


class DenseOperator(Operator):
    """Any kernel, as a matrix."""

    def __init__(self, kernel: KernelFunction, n: int) -> None:
        self.cost = n * n
        sizes = np.arange(1, n + 1)
        self._matrix = np.ascontiguousarray(kernel(sizes[:, None], sizes))
        # Row s, column i of the skewed matrix holds K(i + 1, s + 1 - i), which makes size s + 2.
        row, column = np.ogrid[: n - 1, : n - 1]
        self._skewed = np.where(column <= row, self._matrix[column, row - column], 0.0)

    def partners(self, densities: Floats) -> Floats:
        return densities @ self._matrix

    def births(self, densities: Floats, length: int) -> Floats:
        n = densities.shape[1]
        padded = np.concatenate([densities[0, -2::-1], np.zeros(n - 2)])
        # These are sliding windows, from the last to the first. NumPy's function for that takes longer than the sum.
        step = padded.itemsize
        windows = np.ndarray((n - 1, n - 1), np.float64, padded, offset=step * (n - 2), strides=(-step, step))
        births = np.zeros(densities.shape)
        births[:, 1:] = densities[:, :-1] @ (self._skewed * windows).T
        return births


class SeparableOperator(Operator):
    """K(x, y) = Σ_r sign_r f_r(x) f_r(y), whose births are a sum of convolutions. The bases f are by r and size."""

    def __init__(self, bases: Floats, signs: Floats) -> None:
        self.bases = bases
        self.signs = signs
        self.cost = _TRANSFORM_COST * (bases.size + bases.shape[1])
        self._padded: Floats = np.zeros(0)

    def up_to(self, n: int) -> "SeparableOperator":
        return SeparableOperator(np.ascontiguousarray(self.bases[:, :n]), self.signs)

    def partners(self, densities: Floats) -> Floats:
        return np.asarray((self.signs * (densities @ self.bases.T)) @ self.bases)

    def births(self, densities: Floats, length: int) -> Floats:
        row_count, n = densities.shape
        rank = len(self.bases)
        # The buffers are kept, since fresh memory for each call would cost more than the transform.
        if self._padded.shape != (row_count, rank, length):
            self._padded = np.zeros((row_count, rank, length))
            self._spectra = np.empty((row_count, rank, length // 2 + 1), complex)
        np.multiply(self.bases, densities[:, None], out=self._padded[..., :n])
        spectra = np.fft.rfft(self._padded, out=self._spectra)
        spectra[1:] *= spectra[0]
        spectra[0] *= spectra[0]
        # The signs are real, and a product of real matrices is faster.
        summed = (self.signs @ spectra.view(np.float64)).view(complex)
        births = np.zeros(densities.shape)
        births[:, 1:] = np.fft.irfft(summed, length)[:, : n - 1]
        return births


class RootOperator(Operator):
    """K(x, y) = √(x + y) G(x, y), as for free-molecular collisions. G is the cofactor.

    The root is what makes the rank high. It depends on a birth's size alone, so only G needs transforms.
    """

    def __init__(self, root: SeparableOperator, cofactor: SeparableOperator) -> None:
        self._root = root
        self._cofactor = cofactor
        self._roots_of_sizes = np.sqrt(np.arange(1, cofactor.bases.shape[1] + 1))
        self.cost = 2 * cofactor.cost

    def up_to(self, n: int) -> "RootOperator":
        return RootOperator(self._root.up_to(n), self._cofactor.up_to(n))

    def partners(self, densities: Floats) -> Floats:
        bases = self._cofactor.bases
        weighted = densities[:, None] * bases
        by_basis = self._root.partners(weighted.reshape(-1, densities.shape[1])).reshape(weighted.shape)
        by_basis *= bases
        return self._cofactor.signs @ by_basis

    def births(self, densities: Floats, length: int) -> Floats:
        return self._roots_of_sizes * self._cofactor.births(densities, length)


class Operators:
    """Makes one kernel's operators for growing truncations. A separation is dear, so each serves a power of two."""

    def __init__(self, kernel: KernelFunction, max_size: int) -> None:
        self._kernel = kernel
        self._max_size = max_size
        self._separated_up_to = 0
        self._separated: SeparableOperator | RootOperator | None = None

    def up_to(self, n: int) -> Operator | None:
        """Returns None if the kernel has no low rank, and n is too large for a matrix."""
        if n > max(self._separated_up_to, ALWAYS_DENSE):
            self._separated_up_to = min(1 << (n - 1).bit_length(), self._max_size)
            self._separated = _with_root(self._kernel, self._separated_up_to)
            if self._separated is None:
                self._separated = _separable(self._kernel, self._separated_up_to, _MOST_RANK)
        if self._separated is not None:
            return self._separated.up_to(n)
        if n <= LARGEST_DENSE:
            return DenseOperator(self._kernel, n)
        return None


def _separable(kernel: KernelFunction, n: int, most_rank: int) -> SeparableOperator | None:
    separation = separate(kernel, n, most_rank)
    if separation is None:
        return None
    return SeparableOperator(separation.bases, separation.signs)


def _with_root(kernel: KernelFunction, n: int) -> RootOperator | None:
    def without_root(x: Ints, y: Ints) -> Floats:
        return kernel(x, y) / _root_of_sum(x, y)

    cofactor = _separable(without_root, n, _MOST_RANK_BESIDE_ROOT)
    if cofactor is None:
        return None
    root = _root_operator(n)
    if root is None:
        return None
    return RootOperator(root, cofactor)


@functools.lru_cache(maxsize=1)  # a kernel and its slopes share it
def _root_operator(n: int) -> SeparableOperator | None:
    return _separable(_root_of_sum, n, _MOST_RANK)


def _root_of_sum(x: Ints, y: Ints) -> Floats:
    return np.asarray(np.sqrt(x + y))
