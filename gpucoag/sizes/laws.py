"""Laws of sizes: the share above each size, and where that share changes."""

import math
from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from gpucoag import checks, limits
from gpucoag.arrays import Floats, Ints
from gpucoag.errors import InputError
from gpucoag.sizes.modes import SIZE_KEYS
from gpucoag.units.dimension import CONCENTRATION, LENGTH, PURE
from gpucoag.units.message_units import MessageUnits
from gpucoag.units.quantity import has_unit

_NEGLECTED_TAIL = 1e-13  # of the particles of a geometric or gamma law
_STEEPEST_POWER = 20  # a steeper law is as good as one size, and its powers can overflow
# So many breaks leave a law nearly a low polynomial between two of them, which a few Gauss points integrate.
_BREAKS = 50
_GAMMA_BREAKS = 40

# The span of a log-normal law, in standard deviations. The tails beyond it hold under 1e-8.
_LOWEST_SCORE = -5.7
_HIGHEST_SCORE = 6.5
_HIGHEST_MASS_SCORE = 5.5  # above the median of the mass
_LARGEST_EXPONENT = 300  # keeps exp finite for an absurdly wide law, which a later check refuses

_LOWEST_SHARE = 1e-6  # of a gamma law, whose lower tail would otherwise need hundreds of classes
_LOWEST_BREAK = 1e-18  # of a gamma law's mean, since a small shape makes its quantiles underflow

_PHYSICAL_DIMENSIONS = {"number": CONCENTRATION} | dict.fromkeys(SIZE_KEYS, LENGTH)


class Curve(NamedTuple):
    """A continuous distribution of sizes.

    Attributes:
        above: The survival function, which gives the share of the particles above each size.
        breaks: Ascending sizes between which `above` is smooth. They span all the number and mass that matter.
        largest: The size above which the number of particles is negligible.
    """

    above: Callable[[Floats], Floats]
    breaks: Floats
    largest: float


class Points(NamedTuple):
    """A distribution over exact sizes. `may_move` says that the sizes depend on a parameter."""

    sizes: Floats
    amounts: Floats
    may_move: bool = False


Distribution = Curve | Points


def span_of(distribution: Distribution) -> Floats:
    """Returns sizes whose least and greatest enclose the distribution."""
    return distribution.breaks if isinstance(distribution, Curve) else distribution.sizes


def check_law(kind: str, values: Mapping[str, float], is_physical: bool = False) -> None:
    """Refuses values that this kind of law cannot have."""
    if kind == "powerlaw" and not (values["low"] < values["high"] and abs(values["exponent"]) <= _STEEPEST_POWER):
        raise InputError("A power law needs its low below its high, and an exponent between -20 and 20.")
    for key, value in values.items():
        if key != "exponent":
            _check_value(kind, key, value, is_physical)


def _check_value(kind: str, key: str, value: float, is_physical: bool) -> None:
    if key in ("number", "weight"):
        is_valid = value >= 0
        bound = "at least 0"
    elif kind == "geometric":
        is_valid = value >= 1
        bound = "at least 1"
    elif key == "gsd":
        is_valid = value > 1
        bound = "above 1"
    else:
        is_valid = value > 0
        bound = "positive"
    if not (is_valid and math.isfinite(value)):
        law = "log-normal" if kind == "lognormal" else kind
        text = MessageUnits(is_physical).text(value, _PHYSICAL_DIMENSIONS.get(key, PURE))
        raise InputError(f"The {key} of a {law} law must be {bound}, not {text}.")


def curve_of(kind: str, values: Mapping[str, float], mass_power: float = 1) -> Curve:
    """Returns a law's curve. A particle's mass goes as the law's variable to the `mass_power`."""
    if kind == "lognormal":
        return _lognormal_curve(values["median"], values["gsd"], mass_power)
    if kind == "powerlaw":
        return _power_curve(values["exponent"], values["low"], values["high"])
    if kind == "geometric":
        return _geometric_curve(values["mean"])
    return _gamma_curve(values["mean"], values.get("shape", 1.0))  # the exponential law has shape 1


def _lognormal_curve(median: float, gsd: float, mass_power: float) -> Curve:
    from scipy.special import ndtr

    width = math.log(gsd)

    def above(sizes: Floats) -> Floats:
        return np.asarray(ndtr(-np.log(sizes / median) / width))

    highest_score = max(_HIGHEST_SCORE, mass_power * width + _HIGHEST_MASS_SCORE)
    scores = np.linspace(_LOWEST_SCORE, highest_score, _BREAKS)
    breaks = median * np.exp(np.clip(width * scores, -_LARGEST_EXPONENT, _LARGEST_EXPONENT))
    largest = median * np.exp(min(width * _HIGHEST_SCORE, _LARGEST_EXPONENT))
    return Curve(above, breaks, largest)


def _power_curve(exponent: float, low: float, high: float) -> Curve:
    """The density by size goes as size^-exponent."""
    from scipy.special import exprel

    def integral_up_to_high(sizes: Floats) -> Floats:
        logs = np.log(high / np.clip(sizes, low, high))
        return np.asarray(logs * exprel((exponent - 1) * logs))

    def above(sizes: Floats) -> Floats:
        return integral_up_to_high(sizes) / integral_up_to_high(np.array(low))

    return Curve(above, np.geomspace(low, high, _BREAKS), high)


def _geometric_curve(mean: float) -> Curve:
    """The curve is exact halfway between two whole sizes, which is where rounding asks for it."""
    ratio = 1 - 1 / mean

    def above(sizes: Floats) -> Floats:
        return np.asarray(ratio ** np.maximum(sizes - 0.5, 0))

    largest = max(-math.log(_NEGLECTED_TAIL) * mean, 2.0)
    return Curve(above, np.array([1.0, largest]), largest)


def _gamma_curve(mean: float, shape: float) -> Curve:
    from scipy.special import gammaincc, gammaincinv, ndtr, ndtri

    scale = mean / shape

    def above(sizes: Floats) -> Floats:
        return np.asarray(gammaincc(shape, sizes / scale))

    # The breaks are quantiles at even steps of the normal score, which follow both tails.
    shares = ndtr(np.linspace(ndtri(_LOWEST_SHARE), -ndtri(_NEGLECTED_TAIL), _GAMMA_BREAKS))
    breaks = np.maximum(scale * gammaincinv(shape, shares), _LOWEST_BREAK * mean)
    return Curve(above, breaks, breaks[-1])


def channels_curve(lows: Floats, highs: Floats, counts: Floats) -> Curve:
    """Returns the curve of counts in channels, each spread evenly in the logarithm. Channels may overlap."""
    breaks = np.union1d(lows, highs)
    logs = np.log(breaks)
    densities = counts / np.log(highs / lows)
    # The density steps up at each lower edge, and down at each upper one.
    edge_indices = np.searchsorted(breaks, np.concatenate([lows, highs]))
    steps = np.bincount(edge_indices, np.concatenate([densities, -densities]))
    between_breaks = np.maximum(np.cumsum(steps)[:-1], 0) * np.diff(logs)
    above_breaks = np.append(np.cumsum(between_breaks[::-1])[::-1], 0) / between_breaks.sum()

    def above(sizes: Floats) -> Floats:
        return np.asarray(np.interp(np.log(sizes), logs, above_breaks))

    return Curve(above, breaks, breaks[-1])


def whole_support(curve: Curve) -> Ints:
    """Returns the whole sizes from 1 up to the curve's largest."""
    if curve.largest > limits.MAX_START_SIZES:
        raise InputError(
            f"This start spreads over more than the limit of {limits.MAX_START_SIZES:,} whole sizes. Give its law as "
            "text, such as 'lognormal:median=1e6,gsd=2', and put it on a grid with --grid 32."
        )
    return np.arange(1, math.ceil(curve.largest) + 1)


def whole_shares(curve: Curve, sizes: Ints) -> Floats:
    """Returns the share of each size after rounding to the nearest. Whatever lies below 1.5 has size 1."""
    return -np.diff(curve.above(sizes.astype(np.float64) + 0.5), prepend=1.0)


def _tabulated(kind: str, **arguments: float) -> tuple[Ints, Floats]:
    if any(map(has_unit, arguments.values())):
        raise InputError(f"{kind}() makes whole sizes. For diameters, give the law as text: initial='{kind}:...'.")
    values = {key: checks.finite(f"The {key} of a {kind} start", value) for key, value in arguments.items()}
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
