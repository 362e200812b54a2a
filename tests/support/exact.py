"""Problems with other processes whose solutions are known: μ(1), μ(2) and μ(3) as functions of the parameters."""

import numpy as np
from scipy import special

from gpucoag import Breakup, Growth, Loss, Problem, Source

SIZES = np.arange(1, 4)


def _steady(k, j, loss):
    gamma = np.sqrt(loss**2 + 2 * k * j)
    shape = special.gamma(SIZES - 0.5) / (2 * np.sqrt(np.pi) * special.factorial(SIZES))
    return gamma / k * shape * (2 * k * j / gamma**2) ** SIZES


def _growing(k, g, t=1.5):
    number = 1 / (1 + k * t / 2)
    mean = np.exp(g * t) / number
    return number / mean * (1 - 1 / mean) ** (SIZES - 1)


def _breaking(k, b, t=2):
    root = np.sqrt(b**2 + 2 * k * b)
    q, limit = np.exp(-root * t), 1 + (b + root) / k
    p = (1 - q) / (limit - q / limit)
    return (1 - p) ** 2 * p ** (SIZES - 1)


def _problem(time, params, *processes, **options):
    return Problem("k", [time], 20_000, params={"k": 1, **params}, processes=processes, **options)


SOLVED = {
    "steady": (_problem(18, {"j": 1, "loss": 0.5}, Source("j", 1), Loss("loss"), initial="empty"), _steady),
    "growth": (_problem(1.5, {"g": 0.4}, Growth("g*x", 1)), _growing),
    "breakup": (_problem(2, {"b": 0.3}, Breakup("b*(x - 1)")), _breaking),
}


def difference(formula, params, name, step):
    upper, lower = (formula(**{**params, name: params[name] + sign * step / 2}) for sign in (1, -1))
    return (upper - lower) / step


def golovin_volume_spectrum(diameters, time, b, number=2**23, mean=4 * np.pi / 3 * 30.531e-6**3):
    """dV/dlog₁₀D from an exponential start."""
    v, tau = np.pi / 6 * diameters**3, -np.expm1(-b * number * mean * time)
    bessel = special.ive(1, 2 * v * np.sqrt(tau) / mean) * np.exp(-((1 - np.sqrt(tau)) ** 2) * v / mean)
    return 3 * np.log(10) * v * number * (1 - tau) / np.sqrt(tau) * bessel


def golovin_in_channels(edges, time, b):
    nodes, weights = np.polynomial.legendre.leggauss(8)
    diameters = edges[:-1, None] * (edges[1:] / edges[:-1])[:, None] ** ((nodes + 1) / 2)
    return golovin_volume_spectrum(diameters, time, b) @ weights / 2
