"""The ratio of two means over replicas, and its difference between two sides, with variances by the delta method."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from gpucoag.arrays import Floats, Ints
from gpucoag.model.channel_ratios import ChannelRatio
from gpucoag.planning.scheme import Part

Moments = Callable[[Part, Ints], tuple[Floats, Floats]]  # the means of some columns, and the means of their squares


@dataclass(frozen=True, eq=False)
class RatioOfMeans:
    """For the sums a and b of one replica, it is R = mean(a)/mean(b), and NaN where mean(b) is 0.

    To first order its error is the mean of the replicas' residuals (a − R b)/mean(b). Arrays are by time and channel.
    """

    ratio: ChannelRatio
    moments: Moments

    def mean_and_residual_square(self, part: Part) -> tuple[Floats, Floats]:
        """Return one side's ratio, or the difference of the two, and the mean square of its residuals."""
        with np.errstate(all="ignore"):
            if part == Part.DIFFERENCE:
                mean, square = self._difference()
            else:
                mean, square = self._side(part)
        return self.ratio.factor * mean, self.ratio.factor**2 * np.maximum(square, 0)

    def _side(self, part: Part) -> tuple[Floats, Floats]:
        a, a_squared = self.moments(part, self.ratio.numerator)
        b, b_squared = self.moments(part, self.ratio.denominator)
        product, _ = self.moments(part, self.ratio.products)
        mean = a / np.where(b != 0, b, np.nan)
        return mean, (a_squared - 2 * mean * product + mean**2 * b_squared) / b**2

    def _difference(self) -> tuple[Floats, Floats]:
        upper, upper_square = self._side(Part.UPPER)
        lower, lower_square = self._side(Part.LOWER)
        upper_b, _ = self.moments(Part.UPPER, self.ratio.denominator)
        lower_b, _ = self.moments(Part.LOWER, self.ratio.denominator)
        upper_a_lower_b, _ = self.moments(Part.UPPER, self.ratio.cross_products)
        lower_a_upper_b, _ = self.moments(Part.LOWER, self.ratio.cross_products)
        residual_product = (
            self._product_of_sides(self.ratio.numerator)
            - lower * upper_a_lower_b
            - upper * lower_a_upper_b
            + upper * lower * self._product_of_sides(self.ratio.denominator)
        ) / (upper_b * lower_b)
        return upper - lower, upper_square + lower_square - 2 * residual_product

    def _product_of_sides(self, columns: Ints) -> Floats:
        """Return the mean of the upper value times the lower one, which the square of their difference gives."""
        squares = {part: self.moments(part, columns)[1] for part in Part}
        return (squares[Part.UPPER] + squares[Part.LOWER] - squares[Part.DIFFERENCE]) / 2
