import numpy as np

from gpucoag.studies.epsilon import BUDGETS, _best_epsilons

STEPS = 2.0 ** np.arange(-8, 1)


def test_power_laws_have_their_exact_minimum():
    best = _best_epsilons(STEPS, squared_bias=STEPS**4, variance=1 / STEPS)
    np.testing.assert_allclose(best, (4.0 * np.array(BUDGETS)) ** (-1 / 5), rtol=1e-4)


def test_the_best_step_follows_the_variance_where_its_power_changes():
    # The variance falls as 1/ε² below the corner and as 1/ε above, and at the first budget the minimum is near it.
    corner = STEPS[4]
    variance = 3 * BUDGETS[0] * corner**4 * np.maximum(corner / STEPS, (corner / STEPS) ** 2)
    best = _best_epsilons(STEPS, STEPS**4, variance)[0]
    with_more_noise = _best_epsilons(STEPS, STEPS**4, 1.05 * variance)[0]
    assert corner / 2 < best < 2 * corner
    # The minimum goes as the fifth or the sixth root of the variance, or less where the power changes.
    assert 1.05 ** (1 / 12) < with_more_noise / best < 1.05 ** (1 / 4)
