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
    """A continuous distribution of sizes."""

    above: Callable[[Floats], Floats]  # the share of the particles above each size
    breaks: Floats  # ascending; `above` is smooth between them, and they span all the number and mass that matter
    largest: float  # the size above which the number of particles is negligible


class Points(NamedTuple):
    """A distribution over exact sizes."""

    sizes: Floats
    amounts: Floats
    may_move: bool = False  # with a parameter


Distribution = Curve | Points


def check_law(kind: str, values: Mapping[str, float]) -> None:
    if kind == "powerlaw" and not (values["low"] < values["high"] and abs(values["exponent"]) <= 20):
        raise InputError("A power law needs its low below its high, and an exponent between -20 and 20.")
    for key, value in values.items():
        if key == "exponent":
            continue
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
        return Curve(
            lambda size: special.ndtr(-np.log(size / median) / width),
            breaks,
            median * np.exp(min(width * _HIGHEST_SCORE, 300)),
        )
    if kind == "powerlaw":
        return _power_curve(values["exponent"], values["low"], values["high"])
    if kind == "geometric":
        ratio = 1 - 1 / values["mean"]
        ends = np.array([1.0, max(-math.log(_NEGLECTED_TAIL) * values["mean"], 2)])
        return Curve(lambda size: ratio ** np.maximum(size - 0.5, 0), ends, ends[-1])
    order = values.get("shape", 1.0)
    scale = values["mean"] / order
    shares = special.ndtr(np.linspace(special.ndtri(_LOWEST_SHARE), -special.ndtri(_NEGLECTED_TAIL), 40))
    breaks = np.maximum(scale * special.gammaincinv(order, shares), 1e-18 * values["mean"])
    return Curve(lambda size: special.gammaincc(order, size / scale), breaks, breaks[-1])


def _power_curve(exponent: float, low: float, high: float) -> Curve:
    """The density by size goes as size^-exponent."""
    from scipy.special import exprel

    def up_to_high(sizes: Floats) -> Floats:
        logs = np.log(high / np.clip(sizes, low, high))
        return np.asarray(logs * exprel((exponent - 1) * logs))

    return Curve(lambda sizes: up_to_high(sizes) / up_to_high(np.array(low)), np.geomspace(low, high, 50), high)


def channels_curve(lows: Floats, highs: Floats, counts: Floats) -> Curve:
    """Counts in channels with these edges, each spread evenly in the logarithm."""
    breaks = np.union1d(lows, highs)
    logs = np.log(breaks)
    density = counts / np.log(highs / lows)
    changes = np.bincount(np.searchsorted(breaks, np.concatenate([lows, highs])), np.concatenate([density, -density]))
    between = np.maximum(np.cumsum(changes)[:-1], 0) * np.diff(logs)
    above = np.append(np.cumsum(between[::-1])[::-1], 0) / between.sum()
    return Curve(lambda sizes: np.interp(np.log(sizes), logs, above), breaks, breaks[-1])


def whole_support(curve: Curve) -> Ints:
    if curve.largest > limits.MAX_START_SIZES:
        raise InputError(
            f"This start spreads over more than the limit of {limits.MAX_START_SIZES:,} whole sizes. Give its law as "
            "text, such as 'lognormal:median=1e6,gsd=2', and put it on a grid with --grid 32."
        )
    return np.arange(1, math.ceil(curve.largest) + 1)


def whole_shares(curve: Curve, sizes: Ints) -> Floats:
    """The share of each size after rounding to the nearest. Whatever lies below 1.5 has size 1."""
    return -np.diff(curve.above(sizes.astype(np.float64) + 0.5), prepend=1.0)


def _tabulated(kind: str, **given: float) -> tuple[Ints, Floats]:
    if any(map(has_unit, given.values())):
        raise InputError(f"{kind}() makes whole sizes. For diameters, give the law as text: initial='{kind}:...'.")
    values = {key: checks.finite(f"The {key} of a {kind} start", value) for key, value in given.items()}
    check_law(kind, values)
    curve = curve_of(kind, values)
    sizes = whole_support(curve)
    return sizes, whole_shares(curve, sizes)


def geometric(mean: float) -> tuple[Ints, Floats]:
    """Sizes 1, 2, ... and their probabilities under the geometric law with this mean size."""
    return _tabulated("geometric", mean=mean)


def lognormal(median: float, gsd: float) -> tuple[Ints, Floats]:
    """A log-normal law rounded to the nearest size; whatever lies below 1.5 has size 1.

    `median` and the geometric standard deviation `gsd` describe the size (mass), not the diameter.
    """
    return _tabulated("lognormal", median=median, gsd=gsd)
