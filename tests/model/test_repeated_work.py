"""What is remembered from one solve to the next changes no answer, and swallows no warning."""

import numpy as np
import pytest

import gpucoag
from gpucoag import GpucoagWarning, Loss, Problem
from gpucoag.posing.problem import model_of


def aerosol(**changes):
    arguments = {
        "initial": "lognormal:median=size,gsd=1.5",
        "concentration": "1e5/cm^3",
        "grid": 8,
        "params": {"size": "80nm", "k": "1e-3/s"},
        "wrt": [],
        "processes": [Loss("k*exp(-t/100s)")],
    }
    return Problem("fuchs", [10], **arguments | changes)


def mean_volume(model):
    return model.space.sizes(model.start.keys) @ model.start.shares


def test_the_spread_of_the_start_follows_its_parameters_its_law_and_the_grid():
    model = model_of(aerosol())
    others = [
        (model, 80e-9, 1.5),
        (model.with_params({"size": 120e-9}), 120e-9, 1.5),
        (model.with_grid(4), 80e-9, 1.5),
        (model_of(aerosol(initial="lognormal:median=size,gsd=1.5001")), 80e-9, 1.5001),
    ]
    for other, median, gsd in others:
        assert mean_volume(other) == pytest.approx(np.pi / 6 * median**3 * np.exp(4.5 * np.log(gsd) ** 2), rel=1e-6)


def test_a_caller_cannot_spoil_what_is_remembered():
    model = model_of(aerosol())
    keys = model.start.keys
    model.start.mixture.shares(keys, model.params)[:] = 0
    model.start.mixture.mode_shares(keys, model.params)[:] = 0
    model.diameters(keys)[:] = 0
    assert model.start.mixture.shares(keys, model.params).sum() == pytest.approx(1)
    np.testing.assert_allclose(model.diameters(keys), np.cbrt(6 / np.pi * model.space.sizes(keys)))


def test_a_law_keeps_its_formulas_at_nearby_values():
    model = model_of(aerosol())
    moved = model.with_params({"k": 1.01e-3, "size": 90e-9})
    assert moved.laws == model.laws  # laws are equal only if they are the same object


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"processes": [Loss("k*exp(-diameter(x)/k)")]}, "where a pure number is needed"),
        ({"initial": "lognormal:median=size,gsd=1.001", "grid": 2}, "Rounding to the grid has changed the law"),
    ],
)
def test_a_warning_is_given_on_every_call(changes, message):
    problem = aerosol(**changes)
    for _ in range(2):
        with pytest.warns(GpucoagWarning, match=message):
            gpucoag.solve(problem)


@pytest.mark.parametrize("edges", [[0, 5e-8, 1e-7, np.inf], np.geomspace(6e-8, 9e-8, 200), [1e-3, 2e-3], [1e-7], []])
def test_a_class_is_shared_among_bins_as_its_triangle_is(edges):
    from scipy.stats import triang

    model = model_of(aerosol())
    keys = model.start.keys
    edges = np.array(edges, dtype=np.float64)
    before, size, after = (model.space.sizes(keys + step)[:, None] for step in (-1, 0, 1))
    below = triang.cdf(np.pi / 6 * edges**3, (size - before) / (after - before), before, after - before)
    np.testing.assert_allclose(model.space.bin_shares(keys, edges, model.params), np.diff(below), atol=1e-11)
