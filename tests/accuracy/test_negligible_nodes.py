"""The nodes of a curve at sizes that hardly any particles have draw no warnings."""

import warnings

import pytest

import gpucoag


def solve_with_errors(wrt):
    problem = gpucoag.Problem(
        "fuchs",
        ["30min"],
        initial="lognormal:median=90nm,gsd=1.5,number=1e5/cm^3",
        curves={"wall(d)": {"over": ["5nm", "3000nm"], "nodes": 12, "value": "0.3/h"}},
        processes=[gpucoag.Loss("wall(diameter(x))")],
        wrt=wrt,
        grid=4,
    )
    return gpucoag.measure_errors(gpucoag.solve(problem))


@pytest.mark.slow
def test_a_node_beyond_the_particles_has_its_error_stated_without_a_warning():
    with warnings.catch_warnings():
        warnings.simplefilter("error", gpucoag.GpucoagWarning)
        solution = solve_with_errors(["wall"])
    assert solution.errors("moment0", "wall[1]").grid[0] > 0


@pytest.mark.slow
def test_it_draws_the_warning_if_it_alone_was_asked_for():
    with pytest.warns(gpucoag.GpucoagWarning, match=r"too coarse.*by wall\[1\]"):
        solve_with_errors(["wall[1]"])
