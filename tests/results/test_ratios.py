"""The ratio of two means, against the residuals of the replicas themselves."""

import numpy as np
import pytest

from gpucoag.backends.products import add_products
from gpucoag.model.channel_ratios import ChannelRatio
from gpucoag.planning.scheme import Part
from gpucoag.results.ratios import RatioOfMeans

RATIO = ChannelRatio(6, *np.arange(8).reshape(4, 2))


@pytest.fixture(scope="module")
def values():
    """By replica, time, pair, part and column. The sides are closely coupled, and the second channel is empty."""
    random = np.random.default_rng(1)
    values = np.zeros((200, 1, 1, len(Part), 8))
    counts = random.poisson(3, 200)
    diameters = random.normal(10, 0.5, 200)
    for part, factor in ((Part.UPPER, 1.05), (Part.LOWER, 0.95)):
        areas = counts + (random.random(200) < 0.05)
        values[:, 0, 0, part, RATIO.denominator[0]] = areas
        values[:, 0, 0, part, RATIO.numerator[0]] = areas * diameters * factor / 6
    values[..., Part.DIFFERENCE, :] = values[..., Part.UPPER, :] - values[..., Part.LOWER, :]
    add_products([RATIO], values, places=np.arange(8))
    return values[:, 0, 0]


def ratio_and_residuals(side):
    volumes = side[:, RATIO.numerator[0]]
    areas = side[:, RATIO.denominator[0]]
    ratio = 6 * volumes.mean() / areas.mean()
    return ratio, (6 * volumes - ratio * areas) / areas.mean()


@pytest.mark.parametrize("part", Part)
def test_the_sums_of_products_give_the_variance_of_the_residuals(values, part):
    def moments(of_part, columns):
        return values[:, of_part, columns].mean(axis=0), (values[:, of_part, columns] ** 2).mean(axis=0)

    upper, upper_residuals = ratio_and_residuals(values[:, Part.UPPER])
    lower, lower_residuals = ratio_and_residuals(values[:, Part.LOWER])
    ratio, residuals = {
        Part.UPPER: (upper, upper_residuals),
        Part.LOWER: (lower, lower_residuals),
        Part.DIFFERENCE: (upper - lower, upper_residuals - lower_residuals),
    }[part]
    mean, square = RatioOfMeans(RATIO, moments).mean_and_residual_square(part)
    np.testing.assert_allclose(mean, [ratio, np.nan], rtol=1e-12)
    np.testing.assert_allclose(square, [np.mean(residuals**2), np.nan], rtol=1e-9)
