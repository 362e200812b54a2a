"""The references of this folder give the values that separate calculations gave."""

import numpy as np
import pytest

from tests.support import changing_answers as answers
from tests.support.changing_answers import HOUR, MICROGRAM, NM, Coated, central_difference

TINY_STEP = 1e-4


@pytest.mark.parametrize(("tau", "area", "by_log_tau"), [(1, 0.525489, 0.020348), (5, 0.649252, 0.151010)])
def test_the_total_area_under_a_constant_time_of_sintering(tau, area, by_log_tau):
    value, slope = central_difference(lambda tau: answers.total_area(10, tau), tau, TINY_STEP)
    assert (value, slope * tau) == pytest.approx((area, by_log_tau), abs=1e-6)


def test_moving_sections_on_two_seeds():
    values = answers.two_seeds()
    _, slopes = central_difference(answers.two_seeds, 10 * MICROGRAM)
    np.testing.assert_allclose(values, [2e11, 2.4893e10, 8.5993 * MICROGRAM, 67.472 * NM], rtol=5e-5)
    # The second is -0.2655 here, with 80 sections to a seed as with 170, so the two calculations share three digits.
    np.testing.assert_allclose(slopes * 10 * MICROGRAM / values, [0, -0.2657, 0.9562, -0.0566], rtol=1e-3)


def test_soot_that_is_coated_at_one_speed():
    ageing = Coated(60 * NM, 1.6, 2 * NM / HOUR, coating_density=1770)
    assert 1000 * ageing.activated_share(HOUR) == pytest.approx(4.70, abs=0.005)
    assert ageing.chi(HOUR) == pytest.approx(0.969, abs=5e-4)

    washed = Coated(60 * NM, 1.5, 2 * NM / HOUR, washout=1e-4)
    assert 1000 * washed.surviving_share(12 * HOUR) == pytest.approx(199.63, abs=0.005)

    chi, slope = central_difference(lambda rho: Coated(80 * NM, 1.6, 5 * NM / HOUR, rho).chi(2 * HOUR), 1200, TINY_STEP)
    assert chi == pytest.approx(0.9544, abs=5e-5)
    assert slope == pytest.approx(-1.006e-5, abs=5e-9)
