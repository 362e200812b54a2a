"""Problems with tables, rates that vary in time or feedback, each with a separate integration."""

import functools

import numpy as np
from scipy.interpolate import RegularGridInterpolator

from gpucoag import Growth, Loss, Problem, Source
from tests.support.integration import SIZES, integrate

TIMES, STEP = [0.4, 1.0], 0.1
LOG = ([0, 0.3, 0.5, 2], [1, 2, 0.5, 1])
KNOTS, MEETS = [1, 3, 200], [[1, 2, 0.5], [2, 0.4, 3], [0.5, 3, 1]]


def posed(kernel, **options):
    return Problem(kernel, TIMES, 10_000, params={"k": 1}, grid=16, **options)


def no_product(k):
    def lost(t, n):
        return (-n / (k * np.interp(t, *LOG) + np.sqrt(SIZES)),)

    return integrate(TIMES, lambda t, x, y, n: (x + y) ** (0.5 * k * np.cos(3 * t)), lost)


def tabulated(k):
    table = RegularGridInterpolator((KNOTS, KNOTS), np.array(MEETS, dtype=float))
    rates = table(tuple(np.broadcast_arrays(1.2 * k * SIZES[:, None], 1.2 * k * SIZES)))
    return integrate(TIMES, lambda t, x, y, n: rates * np.interp(t, *LOG))


def per_number(k):
    return integrate(TIMES, lambda t, x, y, n: k * (np.cbrt(x) + np.cbrt(y)) / (2 * n.sum()))


def vapour(k):
    def others(t, n, v):
        born, grown = k * v**2, v * np.cbrt(SIZES) * n / (1 + v / SIZES)
        return born * (SIZES == 2) + np.append(0, grown[:-1]) - grown, 0.5 - 2 * born - v * np.cbrt(SIZES) @ n

    return integrate(TIMES, lambda t, x, y, n: 0.5 + 0 * x * y, others, [1.5 * k])


CASES = {
    "no product": (
        posed("(x + y)**(0.5*k*cos(3*t))", tables={"logged(t)": LOG}, processes=[Loss("1/(k*logged(t) + sqrt(x))")]),
        no_product,
    ),
    "tabulated": (
        posed("meets(1.2*k*x, 1.2*k*y)*logged(t)", tables={"meets(a, b)": (KNOTS, KNOTS, MEETS), "logged(t)": LOG}),
        tabulated,
    ),
    "per number": (posed("k*(cbrt(x) + cbrt(y))/(2*moment0)"), per_number),
    "vapour": (
        posed(
            "0.5",
            processes=[Source("k*v**2", 2), Growth("v*cbrt(x)/(1 + v/x)", 1)],
            observe=["sink = cbrt(x)"],
            variables={"v": {"start": "1.5*k", "rate": "0.5 - 2*k*v**2 - v*sink"}},
        ),
        vapour,
    ),
}


@functools.cache
def expected(name, k):
    """By time: the first four densities, the number, and any variable."""
    state = CASES[name][1](k)
    return np.column_stack([state[:, :4], state[:, : len(SIZES)].sum(axis=1), state[:, len(SIZES) :]])


def slope(name, step):
    return (expected(name, 1 + step / 2) - expected(name, 1 - step / 2)) / step
