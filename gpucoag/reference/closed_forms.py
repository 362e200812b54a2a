"""Exact solutions from monomers at unit density, with their derivatives by λ.

Sizes and times broadcast against each other. Large powers and factorials are cancelled by hand, so the relative error
stays near 1e-13 at any size where the value does not underflow. In the formulas x is the size, and tau is λt.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from gpucoag import checks
from gpucoag.arrays import Floats
from gpucoag.errors import InputError

_STIRLING_FROM = 30  # from this size on, four terms of Stirling's series are exact to rounding
# Below this q, log(1 - q) + q cancels, and its series up to this power is exact to rounding.
_SERIES_BELOW = 0.05
_SERIES_POWER = 15


class Exact(NamedTuple):
    """The number density μ, and its derivative ∂μ/∂λ."""

    density: Floats
    derivative: Floats

    def __repr__(self) -> str:
        if np.ndim(self.density):
            return f"<Exact density and derivative, of shape {self.density.shape}>"
        return f"Exact(density={self.density}, derivative={self.derivative})"


class _Points(NamedTuple):
    """Where a solution is wanted. The three arrays have one shape."""

    sizes: Floats
    times: Floats
    tau: Floats

    @classmethod
    def checked(cls, sizes: ArrayLike, t: ArrayLike, lam: float) -> "_Points":
        x, times = np.broadcast_arrays(np.asarray(sizes, dtype=np.float64), np.asarray(t, dtype=np.float64))
        if not (np.isfinite(x) & (x >= 1) & (x == np.floor(x))).all():
            raise InputError("Sizes must be whole numbers from 1 up.")
        if not (np.isfinite(times) & (times >= 0)).all() or checks.finite("lam", lam) < 0:
            raise InputError("Times and lam must be finite and not negative.")
        return cls(sizes=x, times=times, tau=lam * times)

    def exact(self, density: Floats, slope: Floats, monomer_rate: float) -> Exact:
        """Completes a solution whose `slope` is ∂μ/∂(λt).

        At λt = 0 the formulas are 0/0. There only monomers exist, and each merges at `monomer_rate`.
        """
        is_start = self.tau == 0
        first_density = np.where(self.sizes == 1, 1.0, 0.0)
        first_slope = np.select([self.sizes == 1, self.sizes == 2], [-monomer_rate, monomer_rate / 2])
        return Exact(
            density=np.where(is_start, first_density, density),
            derivative=self.times * np.where(is_start, first_slope, slope),
        )


def constant(sizes: ArrayLike, t: ArrayLike, lam: float = 1.0) -> Exact:
    """Returns Smoluchowski's solution for K = λ."""
    points = _Points.checked(sizes, t, lam)
    x, _, tau = points
    with np.errstate(all="ignore"):
        density = np.exp(-(x - 1) * np.log1p(2 / tau)) / (1 + tau / 2) ** 2
        slope = density * (x - 1 - tau) / (tau * (1 + tau / 2))
        return points.exact(density, slope, monomer_rate=1)


def additive(sizes: ArrayLike, t: ArrayLike, lam: float = 1.0) -> Exact:
    """Returns the solution for K = λ(x + y)."""
    points = _Points.checked(sizes, t, lam)
    x, _, tau = points
    with np.errstate(all="ignore"):
        p = -np.expm1(-tau)
        q = np.exp(-tau)
        density = q * _borel(x, p, q)
        slope = density * ((x - 1) * q * q / p - q - 1)
        return points.exact(density, slope, monomer_rate=2)


def multiplicative(sizes: ArrayLike, t: ArrayLike, lam: float = 1.0) -> Exact:
    """Returns the solution for K = λxy, up to gelation at λt = 1."""
    points = _Points.checked(sizes, t, lam)
    x, _, tau = points
    if (tau > 1).any():
        raise InputError("The multiplicative kernel's closed form ends at gelation, lam × t = 1.")
    with np.errstate(all="ignore"):
        density = _borel(x, tau, 1 - tau) / x
        slope = density * ((x - 1) * (1 - tau) / tau - 1)
        return points.exact(density, slope, monomer_rate=1)


def additive_finite(sizes: ArrayLike, t: ArrayLike, particles: int, lam: float = 1.0) -> Exact:
    """Returns the mean of the Marcus–Lushnikov process for K = λ(x + y) from N monomers, exact at every N."""
    from scipy.stats import binom

    n = checks.whole("The number of particles N", particles, 1, 2**53)
    points = _Points.checked(sizes, t, lam)
    x, _, tau = points
    with np.errstate(all="ignore"):
        p = -np.expm1(-tau)
        q = np.exp(-tau)
        chance = p * x / n
        complement = (n - x + q * x) / n  # 1 - chance, without cancellation
        # C(N, x) = C(N - 1, x - 1) N / x, which leaves a binomial probability.
        density = binom.pmf(x - 1, n - 1, np.minimum(chance, 1)) * q / (x * complement)
        slope = density * (q * ((x - 1) / p - (n - x - 1) * x / (n * complement)) - 1)

        # The particle that holds all the mass has a formula of its own, and none is larger.
        density_of_all = p ** (n - 1) / n
        slope_of_all = (n - 1) * p ** max(n - 2, 0) * q / n
        density = np.select([x < n, x == n], [density, density_of_all])
        slope = np.select([x < n, x == n], [slope, slope_of_all])
        return points.exact(density, slope, monomer_rate=2 * (n - 1) / n)


def _borel(x: Floats, p: Floats, q: Floats) -> Floats:
    """Returns the Borel distribution (px)^(x-1) e^(-px) / x!. It takes q = 1 - p as well, for accuracy."""
    log_p = np.where(q < 0.5, np.log1p(-q), np.log(p))
    series = -sum(q**power / power for power in range(2, _SERIES_POWER + 1))
    log_p_plus_q = np.where(q < _SERIES_BELOW, series, log_p + q)
    exponent = (x - 1) * log_p_plus_q + q - _stirling_error(x)
    return np.asarray(np.exp(exponent) / (math.sqrt(2 * math.pi) * x**1.5))


def _stirling_error(x: Floats) -> Floats:
    """Returns log x! less Stirling's approximation of it."""
    from scipy.special import gammaln

    small = np.minimum(x, _STIRLING_FROM)
    direct = gammaln(small + 1) - (small + 0.5) * np.log(small) + small - math.log(2 * math.pi) / 2
    series = (1 / 12 - (1 / 360 - (1 / 1260 - 1 / (1680 * x**2)) / x**2) / x**2) / x
    return np.where(x < _STIRLING_FROM, direct, series)
