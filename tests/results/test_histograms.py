import numpy as np
import pytest
from scipy import stats

from gpucoag.fields.estimate import Estimate


def histogram(values, bins):
    values = np.asarray(values, dtype=float)[:, None]
    estimate = Estimate(values.mean(axis=0), values.var(axis=0), len(values), samples=values)
    return estimate.histogram(bins=bins)


@pytest.mark.parametrize("points", [2, 7, 20, 30, 47, 1000])
@pytest.mark.parametrize(("offset", "spacing"), [(0, 1), (0.37, 1 / 50), (-4e9, 1e6 / 0.06)])
def test_even_values_on_a_lattice_give_an_even_histogram(points, offset, spacing):
    counts, edges = histogram(offset + spacing * np.tile(np.arange(points), 3), bins=20)
    assert len(counts) <= 20
    assert counts.sum() == 3 * points
    assert (counts[:-1] == counts[0]).all()  # the last bin may reach beyond the values
    assert edges[0] == pytest.approx(offset - spacing / 2)


def test_a_binomial_count_follows_its_law():
    replicas = 100_000
    counts, edges = histogram(np.random.default_rng(1).binomial(49, 0.33, replicas) / 50, bins=20)
    densities = counts / replicas / np.diff(edges)
    is_rising = np.diff(densities[counts > 100]) > 0
    assert np.count_nonzero(np.diff(is_rising)) == 1  # one peak
    expected = replicas * np.diff(stats.binom.cdf(50 * edges, 49, 0.33))
    assert (np.abs(counts - expected) < 4 * np.sqrt(expected) + 2).all()


def test_a_lattice_is_found_where_no_two_values_are_neighbours():
    counts, edges = histogram([0, 2, 5], bins=20)
    assert counts.tolist() == [1, 0, 1, 0, 0, 1]
    assert edges[0] == -0.5


def test_values_off_any_lattice_get_the_bins_that_were_asked_for():
    values = np.random.default_rng(1).normal(size=1000)
    counts, edges = histogram(values, bins=20)
    np.testing.assert_array_equal(counts, np.histogram(values, 20)[0])
    assert (edges[0], edges[-1]) == (values.min(), values.max())
