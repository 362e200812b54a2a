"""Multiplies the two sums of each ratio by channel in every replica, since their covariance gives its interval."""

from collections.abc import Iterable

from gpucoag.arrays import Floats, Ints
from gpucoag.model.channel_ratios import ChannelRatio
from gpucoag.planning.scheme import Part


def add_products(ratios: Iterable[ChannelRatio], values: Floats, places: Ints) -> None:
    """Fills the products' columns of `values`, which is by replica, time, pair, part and column.

    It may hold only some of the observables' columns, and `places` says where each of those lies.
    """
    upper = values[..., Part.UPPER, :]
    lower = values[..., Part.LOWER, :]
    for ratio in ratios:
        for side, other_side in ((upper, lower), (lower, upper)):
            numerator = side[..., places[ratio.numerator]]
            side[..., places[ratio.products]] = numerator * side[..., places[ratio.denominator]]
            side[..., places[ratio.cross_products]] = numerator * other_side[..., places[ratio.denominator]]
