"""Laws of sizes: the share above each size, and where that share changes."""

import math
from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from gpucoag import checks, limits
from gpucoag.arrays import Floats, Ints
from gpucoag.errors import InputError
from gpucoag.units.quantity import has_unit

_NEGLECTED_TAIL = 1e-13
_LOWEST_SCORE, _HIGHEST_SCORE = -5.7, 6.5  # standard deviations of a log-normal law; the tails hold under 1e-8
_LOWEST_SHARE = 1e-6  # of a gamma law, whose lower tail would otherwise need hundreds of classes


class Curve(NamedTuple):
    above: Callable[[Floats], Floats]
    breaks: Floats  # ascending; `above` is smooth between them, and they span all that matters


def check_law(kind: str, values: Mapping[str, float]) -> None:
    for key, value in values.items():
        least = 1 if key == "gsd" or (kind, key) == ("geometric", "mean") else 0
        may_equal = key in ("number", "weight") or kind == "geometric"
        if not (math.isfinite(value) and (value > least or (value == least and may_equal))):
            bound = f"at least {least}" if may_equal else f"above {least}" if least else "positive"
            raise InputError(f"The {key} of a {kind.replace('logn', 'log-n')} law must be {bound}, not {value:g}.")


def curve_of(kind: str, values: Mapping[str, float], mass_power: float = 1) -> Curve:
    """A particle's mass goes as the law's variable to the `mass_power`, and the breaks span the mass too."""
    from scipy import special

    if kind == "lognormal":
        median, width = values["median"], math.log(values["gsd"])
        scores = np.linspace(_LOWEST_SCORE, max(_HIGHEST_SCORE, mass_power * width + 5.5), 50)
        breaks = median * np.exp(np.clip(width * scores, -300, 300))
        return Curve(lambda size: special.ndtr(-np.log(size / median) / width), breaks)
    if kind == "geometric":
        ratio = 1 - 1 / values["mean"]
        ends = np.array([1.0, max(-math.log(_NEGLECTED_TAIL) * values["mean"], 2)])
        return Curve(lambda size: ratio ** np.maximum(size - 0.5, 0), ends)
    order = values.get("shape", 1.0)
    scale = values["mean"] / order
    shares = special.ndtr(np.linspace(special.ndtri(_LOWEST_SHARE), -special.ndtri(_NEGLECTED_TAIL), 40))
    breaks = np.maximum(scale * special.gammaincinv(order, shares), 1e-18 * values["mean"])
    return Curve(lambda size: special.gammaincc(order, size / scale), breaks)


def whole_support(kind: str, values: Mapping[str, float]) -> Ints:
    largest = float(curve_of(kind, values, mass_power=0).breaks[-1])
    if largest > limits.MAX_START_SIZES:
        raise InputError(
            f"This start spreads over more than the limit of {limits.MAX_START_SIZES:,} whole sizes. Put it on a "
            f"grid with --grid 32; in Python, Problem(..., grid=32, initial='{kind}:...')."
        )
    return np.arange(1, math.ceil(largest) + 1)


def whole_shares(kind: str, values: Mapping[str, float], sizes: Ints) -> Floats:
    """Rounded to the nearest size; whatever lies below 1.5 has size 1."""
    return -np.diff(curve_of(kind, values).above(sizes.astype(np.float64) + 0.5), prepend=1.0)


def _tabulated(kind: str, **given: float) -> tuple[Ints, Floats]:
    if any(map(has_unit, given.values())):
        raise InputError(f"{kind}() makes whole sizes. For diameters, give the law as text: initial='{kind}:...'.")
    values = {key: checks.finite(f"The {key} of a {kind} start", value) for key, value in given.items()}
    check_law(kind, values)
    sizes = whole_support(kind, values)
    return sizes, whole_shares(kind, values, sizes)


def geometric(mean: float) -> tuple[Ints, Floats]:
    """Sizes 1, 2, ... and their probabilities under the geometric law with this mean size."""
    return _tabulated("geometric", mean=mean)


def lognormal(median: float, gsd: float) -> tuple[Ints, Floats]:
    """A log-normal law rounded to the nearest size; whatever lies below 1.5 has size 1.

    `median` and the geometric standard deviation `gsd` describe the size (mass), not the diameter.
    """
    return _tabulated("lognormal", median=median, gsd=gsd)
