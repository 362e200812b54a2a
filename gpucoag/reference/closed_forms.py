"""Exact solutions from monomers at unit density, with their derivatives by λ.

Sizes and times broadcast against each other. Large powers and factorials are cancelled by hand, so
the relative error stays near 1e-13 at any size where the value does not underflow.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from gpucoag import checks
from gpucoag.arrays import Floats
from gpucoag.errors import InputError


class Exact(NamedTuple):
    density: Floats
    derivative: Floats


def _arguments(sizes: ArrayLike, t: ArrayLike, lam: float) -> tuple[Floats, Floats, Floats]:
    """Sizes, times and λt."""
    x, time = np.broadcast_arrays(np.asarray(sizes, dtype=np.float64), np.asarray(t, dtype=np.float64))
    if not (np.isfinite(x) & (x >= 1) & (x == np.floor(x))).all():
        raise InputError("Sizes must be whole numbers from 1 up.")
    if not (np.isfinite(time) & (time >= 0)).all() or checks.finite("lam", lam) < 0:
        raise InputError("Times and lam must be finite and not negative.")
    return x, time, lam * time


def _finish(x: Floats, t: Floats, tau: Floats, density: Floats, slope: Floats, first_rate: float) -> Exact:
    """`slope` is ∂μ/∂(λt). At λt = 0 the formulas are 0/0, and only monomers merge, at `first_rate`."""
    at_zero = first_rate * ((x == 2) / 2 - (x == 1))
    return Exact(np.where(tau == 0, 1.0 * (x == 1), density), t * np.where(tau == 0, at_zero, slope))


def constant(sizes: ArrayLike, t: ArrayLike, lam: float = 1.0) -> Exact:
    """K = λ."""
    x, time, tau = _arguments(sizes, t, lam)
    with np.errstate(all="ignore"):
        density = np.exp(-(x - 1) * np.log1p(2 / tau)) / (1 + tau / 2) ** 2
        return _finish(x, time, tau, density, density * (x - 1 - tau) / (tau * (1 + tau / 2)), 1)


def _borel(x: Floats, p: Floats, q: Floats) -> Floats:
    """(px)^(x-1) e^(-px) / x!, given q = 1 - p as well."""
    from scipy.special import gammaln

    small = np.minimum(x, 30)
    stirling = np.where(
        x < 30,
        gammaln(small + 1) - (small + 0.5) * np.log(small) + small - math.log(2 * math.pi) / 2,
        (1 / 12 - (1 / 360 - (1 / 1260 - 1 / (1680 * x**2)) / x**2) / x**2) / x,
    )
    log_p = np.where(q < 0.5, np.log1p(-q), np.log(p))
    log_p_plus_q = np.where(q < 0.05, -sum(q**k / k for k in range(2, 16)), log_p + q)
    return np.asarray(np.exp((x - 1) * log_p_plus_q + q - stirling) / (math.sqrt(2 * math.pi) * x**1.5))


def additive(sizes: ArrayLike, t: ArrayLike, lam: float = 1.0) -> Exact:
    """K = λ(x + y)."""
    x, time, tau = _arguments(sizes, t, lam)
    with np.errstate(all="ignore"):
        p, q = -np.expm1(-tau), np.exp(-tau)
        density = q * _borel(x, p, q)
        return _finish(x, time, tau, density, density * ((x - 1) * q * q / p - q - 1), 2)


def multiplicative(sizes: ArrayLike, t: ArrayLike, lam: float = 1.0) -> Exact:
    """K = λxy, up to gelation at λt = 1."""
    x, time, tau = _arguments(sizes, t, lam)
    if (tau > 1).any():
        raise InputError("The multiplicative kernel's closed form ends at gelation, lam × t = 1.")
    with np.errstate(all="ignore"):
        density = _borel(x, tau, 1 - tau) / x
        return _finish(x, time, tau, density, density * ((x - 1) * (1 - tau) / tau - 1), 1)


def additive_finite(sizes: ArrayLike, t: ArrayLike, particles: int, lam: float = 1.0) -> Exact:
    """The mean of the Marcus–Lushnikov process for K = λ(x + y) from N monomers, exact at every N."""
    from scipy.stats import binom

    n = checks.whole("The number of particles N", particles, 1, 2**53)
    x, time, tau = _arguments(sizes, t, lam)
    with np.errstate(all="ignore"):
        p, q = -np.expm1(-tau), np.exp(-tau)
        share, rest = p * x / n, (n - x + q * x) / n
        # C(N, x) = C(N - 1, x - 1) N / x, which leaves a binomial probability.
        density = binom.pmf(x - 1, n - 1, np.minimum(share, 1)) * q / (x * rest)
        slope = density * (q * ((x - 1) / p - (n - x - 1) * x / (n * rest)) - 1)
        density = np.where(x == n, p ** (n - 1) / n, np.where(x < n, density, 0))
        slope = np.where(x == n, (n - 1) * p ** max(n - 2, 0) * q / n, np.where(x < n, slope, 0))
        return _finish(x, time, tau, density, slope, 2 * (n - 1) / n)
