"""Reads a distribution of `scipy.stats` as a table of narrow channels, which any grid and any file can take."""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple, Protocol

import numpy as np

from gpucoag import limits
from gpucoag.arrays import Floats
from gpucoag.errors import InputError, shorten, unknown_name
from gpucoag.posing import count_tables
from gpucoag.reading.options import Options
from gpucoag.sizes.modes import AMOUNT_KEYS, Table
from gpucoag.sizes.space import SizeSpace
from gpucoag.units import quantity
from gpucoag.units.dimension import LENGTH, VOLUME
from gpucoag.units.names import parse_unit
from gpucoag.units.quantity import read_quantity

_KEYS = ("law", "unit", "diameter_kind", *AMOUNT_KEYS)
# Half of the edges are quantiles, and half are even in the logarithm. So many keep the mass to about 1e-5.
_EDGES = 4096
_LEAST_CHANNEL = 1e-7  # in the logarithm; a narrower one would lose its count to rounding
_MOST_AT_ZERO = 1e-6  # the share that may have no positive size, as a normal law's far tail has
# The lower tail is gathered in the first channel: the lesser share always, and the greater if it lies far down.
_LOWEST_SHARES = (1e-8, 1e-6)
_FAR_DOWN = 1e-6  # of the median particle's mass
_LOWEST_MASS = 1e-18  # likewise, below which everything is gathered
_TAILS = 10.0 ** -np.arange(10, 41)  # the shares of the number at which the upper tail may be cut
_NEGLECTED_MASS = 1e-8  # the share of the mass that the cut tail may have, where one of those achieves it
_MOST_NEGLECTED_MASS = 1e-4  # and the share above which the law is refused


class ScipyLaw(Protocol):
    """A frozen distribution of `scipy.stats`, or one of its random variables."""

    def cdf(self, x: Any, /) -> Any: ...


class _Law(NamedTuple):
    """The functions that SciPy's frozen distributions and its random variables have under different names."""

    below: Callable[[Any], Floats]
    above: Callable[[Any], Floats]
    quantile: Callable[[Any], Floats]
    upper_quantile: Callable[[Any], Floats]
    is_discrete: bool


def is_scipy_law(value: Any) -> bool:
    """It does not import SciPy's statistics, which is slow."""
    return hasattr(value, "cdf") and (hasattr(value, "isf") or hasattr(value, "iccdf"))


def has_scipy_law(distribution: Any) -> bool:
    return is_scipy_law(distribution.get("law") if isinstance(distribution, Mapping) else distribution)


def table_of_law(distribution: Any, space: SizeSpace) -> Table:
    """Reads a law, alone or under the key "law" of a mapping that says what its numbers are."""
    settings = dict(distribution) if isinstance(distribution, Mapping) else {"law": distribution}
    for key in settings:
        if key not in _KEYS:
            raise unknown_name("key of a SciPy law:", key, _KEYS)
    scale, by_volume = _read_unit(settings, space)
    law = _functions_of(settings["law"])
    mass_power = 3 if space.is_physical and not by_volume else 1
    with np.errstate(all="ignore"):
        _require_positive_sizes(law)
        table = _points(law, mass_power) if law.is_discrete else _channels(law, mass_power)
    amount, is_concentration = _read_amount(settings, space)
    table = replace(
        table,
        sizes=scale * table.sizes,
        highs=None if table.highs is None else scale * table.highs,
        counts=amount / table.counts.sum() * table.counts,
        by_volume=by_volume,
        is_concentration=is_concentration,
    )
    if mass_power == 3:  # this warns if it is implausible
        read_quantity("The median diameter of a SciPy law", scale * float(law.quantile(0.5)), space.size_role)
    return count_tables.occupied_part(table).of_kind(Options.of(settings).diameter_kind)


def _functions_of(law: Any) -> _Law:
    if hasattr(law, "iccdf"):
        is_discrete = any(kind.__name__ == "DiscreteDistribution" for kind in type(law).__mro__)
        return _Law(law.cdf, law.ccdf, law.icdf, law.iccdf, is_discrete)
    return _Law(law.cdf, law.sf, law.ppf, law.isf, is_discrete=hasattr(getattr(law, "dist", law), "pmf"))


def _read_unit(settings: Mapping[str, Any], space: SizeSpace) -> tuple[float, bool]:
    """Returns the unit of the law's numbers in SI units, and whether they are volumes."""
    text = settings.get("unit")
    if not space.is_physical:
        if text is not None or "diameter_kind" in settings:
            raise count_tables.needs_shape(f"1 {text or 'm'}")
        return 1.0, False
    if not isinstance(text, str):
        raise InputError(
            "A SciPy law does not say what its numbers are. In a physical problem give their unit, as in "
            '{"law": law, "unit": "nm"} for diameters, or "um^3" for volumes.'
        )
    unit = parse_unit(text)
    if unit.dimension not in (LENGTH, VOLUME):
        raise InputError(f"The unit of a SciPy law must be a length or a volume, not {shorten(text)}.")
    if unit.dimension == VOLUME and "diameter_kind" in settings:
        raise InputError("A SciPy law of volumes has no diameter_kind.")
    return unit.scale, unit.dimension == VOLUME


def _read_amount(settings: Mapping[str, Any], space: SizeSpace) -> tuple[float, bool]:
    """Returns the sum of the table's counts, and whether that is a concentration."""
    if all(key in settings for key in AMOUNT_KEYS):
        raise InputError("A SciPy law takes a number or a weight, and not both.")
    if "number" in settings:
        return read_quantity("The number of a SciPy law", settings["number"], space.concentration_role).value, True
    return read_quantity("The weight of a SciPy law", settings.get("weight", 1), quantity.NUMBER).value, False


def _require_positive_sizes(law: _Law) -> None:
    try:
        share = law.below(0)
    except TypeError:
        raise InputError("A SciPy law needs its parameters, as in scipy.stats.lognorm(0.4, scale=100).") from None
    if np.ndim(share):
        raise InputError("A SciPy law must be one distribution, and not an array of them. Give several as a list.")
    if np.isnan(share):
        raise InputError("The SciPy law has parameters that it cannot take.")
    if share > _MOST_AT_ZERO:
        raise InputError(
            f"The SciPy law gives {share:.2g} of the particles a size of 0 or less. Shift it with loc, or truncate it."
        )


def _largest(law: _Law, mass_power: int) -> tuple[float, float]:
    """Returns the size above which neither the number nor the mass matters, and the share above it."""
    median = float(law.quantile(0.5))
    # The mean mass is at least this, and the mass of a tail is about its number times that of its least particle.
    shares = 10.0 ** -np.arange(0.5, 10, 0.5)
    mean_mass = max(0.5, np.nanmax(shares * (law.upper_quantile(shares) / median) ** mass_power))
    fallback = None
    for tail in _TAILS:
        size = float(law.upper_quantile(tail))
        if not math.isfinite(size):  # SciPy computes some tails as 1 less the rest
            break
        mass_share = tail * np.float64(size / median) ** mass_power / mean_mass
        if mass_share < _NEGLECTED_MASS:
            return size, tail
        if mass_share < _MOST_NEGLECTED_MASS and fallback is None:
            fallback = (size, float(tail))
    if fallback is None:
        raise InputError("The SciPy law has so long a tail that no grid can hold its mass. Truncate it.")
    return fallback


def _points(law: _Law, mass_power: int) -> Table:
    largest, _ = _largest(law, mass_power)
    smallest = max(float(law.quantile(_LOWEST_SHARES[0])), 0)
    if largest - smallest >= limits.MAX_START_SIZES:
        raise InputError(
            f"The SciPy law spreads over more than the limit of {limits.MAX_START_SIZES:,} sizes. Use a continuous one."
        )
    if not all(float(law.quantile(share) - smallest).is_integer() for share in (0.1, 0.5, 0.9, 0.999)):
        raise InputError("A discrete SciPy law must go in whole steps. Give any other as (sizes, counts).")
    sizes = np.arange(smallest, largest + 0.5)
    sizes = sizes[sizes > 0]
    return Table(sizes=sizes, counts=np.maximum(-np.diff(law.above(sizes), prepend=1), 0))


def _channels(law: _Law, mass_power: int) -> Table:
    from scipy.special import ndtr, ndtri

    median = float(law.quantile(0.5))
    largest, tail = _largest(law, mass_power)
    lowest, low = law.quantile(np.array(_LOWEST_SHARES))
    far_down = median * _FAR_DOWN ** (1 / mass_power)
    smallest = max(lowest, min(low, far_down), median * _LOWEST_MASS ** (1 / mass_power))
    scores = np.linspace(ndtri(_LOWEST_SHARES[0]), -ndtri(tail), _EDGES // 2)
    quantiles = [law.quantile(ndtr(scores[scores < 0])), law.upper_quantile(ndtr(-scores[scores >= 0]))]
    edges = np.concatenate([np.geomspace(smallest, largest, _EDGES // 2), *quantiles])
    edges = np.unique(edges[(edges >= smallest) & (edges <= largest)])
    edges = edges[np.diff(np.log(edges), prepend=-np.inf) > _LEAST_CHANNEL]
    if len(edges) < 2:
        return Table(sizes=np.array([median]), counts=np.ones(1))
    # Each tail is taken from the function that is small there, and so keeps its digits.
    counts = np.where(edges[1:] <= median, np.diff(law.below(edges)), -np.diff(law.above(edges)))
    counts[0] += law.below(edges[0])
    if not np.isfinite(counts).all():
        raise InputError("The SciPy law's distribution function is not finite throughout.")
    return Table(sizes=edges[:-1], highs=edges[1:], counts=np.maximum(counts, 0))
