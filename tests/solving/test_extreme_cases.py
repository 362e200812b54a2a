"""Values and derivatives on a grid where they are hard to get, by both modes and against closed forms."""

import numpy as np
import pytest

import gpucoag
from gpucoag import Growth, Loss, Problem, Source
from tests.support import evaporating


def derivatives_by_both_modes(problem, observable, parameter):
    forwards = gpucoag.solve(problem).observable_derivatives[parameter][observable][-1]
    return [forwards, gpucoag.gradient(problem, observable).derivatives[parameter]]


def test_growth_at_a_rate_of_zero_has_room_for_its_step():
    problem = Problem("0", [4], grid=4, params={"g": 0}, processes=[Growth("g", step=1000)])
    np.testing.assert_allclose(derivatives_by_both_modes(problem, "moment1", "g"), 4 * 1000, rtol=1e-5)


def test_a_source_of_zero_height_has_room_for_its_particles_to_grow():
    """With the additive kernel dN/dt = -N M + s, where the mass M is 1 + s x t."""
    size = 2**20
    problem = Problem("x + y", [3], grid=4, params={"s": 0}, processes=[Source("s", size=size)])
    of_number = 1 - np.exp(-3) - size * 3**2 / 2 * np.exp(-3)
    np.testing.assert_allclose(derivatives_by_both_modes(problem, "moment1", "s"), 3 * size, rtol=1e-5)
    np.testing.assert_allclose(derivatives_by_both_modes(problem, "moment0", "s"), of_number, rtol=1e-4)


def test_a_variable_may_pass_the_root_of_the_largest_number():
    problem = Problem("0", [400], grid=1, params={"a": 1}, variables={"v": {"start": 1, "rate": "a*v"}})
    np.testing.assert_allclose(derivatives_by_both_modes(problem, "v", "a"), 400 * np.exp(400), rtol=1e-3)


@pytest.mark.slow
def test_the_adjoint_starts_where_evaporation_is_stiff():
    forwards, backwards = derivatives_by_both_modes(evaporating.ripening("growth", grid=2), "moment2", "alpha")
    assert backwards == pytest.approx(forwards, rel=1e-4, abs=0)


def test_a_number_that_falls_by_ten_decades_keeps_its_digits():
    problem = Problem("0", [23], grid=1, params={"k": 1}, processes=[Loss("k")])
    np.testing.assert_allclose(derivatives_by_both_modes(problem, "moment0", "k"), -23 * np.exp(-23), rtol=1e-4)
