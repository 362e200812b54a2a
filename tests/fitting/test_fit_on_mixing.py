"""A fit by the engine to data on the mixing state."""

import math

import numpy as np
import pytest

import gpucoag
from gpucoag import Problem
from tests.support.checks import EXAMPLES, assert_within_errors


@pytest.mark.slow
def test_a_fit_by_double_recovers_the_sticking_from_made_up_data_on_mixing():
    problem = Problem.from_file(EXAMPLES / "mixing.toml", fraction_map=None)
    truth = gpucoag.run(problem.replace(params={"sticking": 0.2}), "plain", replicas=400, seed=9).observables
    noise = 1 + 0.01 * np.random.default_rng(9).standard_normal((2, 4))
    data = {"time": problem.times, "chi": truth["chi"].mean * noise[0], "coated": truth["coated"].mean * noise[1]}
    found = gpucoag.fit(problem, data, method="double", uncertainty="1%", replicas=48, seed=10)
    assert found.converged
    error = math.hypot(found.standard_errors["sticking"], found.monte_carlo_errors["sticking"])
    assert error < 0.01
    assert_within_errors(found.params["sticking"], 0.2, error)
