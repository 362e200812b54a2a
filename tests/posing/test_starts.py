import numpy as np
import pytest

import gpucoag
from gpucoag import InputError, Problem
from gpucoag.posing.problem import model_of


def test_whole_counts_stand_and_repeated_sizes_add_up(tmp_path):
    (tmp_path / "start").write_text("5,2\n1,7\n5,1\n9,0\n")
    for particles in (None, 10):
        problem = Problem("soot", [1], particles, initial=tmp_path / "start")
        assert (problem.initial, model_of(problem).start.rounded.note) == ({1: 7, 5: 3}, None)


def test_weights_are_scaled_to_n_and_the_rounding_is_reported():
    problem = Problem("soot", [1], 100, initial=([1, 2, 3], [1, 1, 1]))
    assert problem.initial == {1: 33, 2: 34, 3: 33}
    assert "no count by more than 0.67" in model_of(problem).start.rounded.note
    assert problem.replace(particles=300).initial == {1: 100, 2: 100, 3: 100}


def test_geometric_and_lognormal_starts():
    sizes, weights = gpucoag.geometric(5)
    assert (weights.sum(), sizes @ weights) == pytest.approx((1, 5))
    sizes, weights = gpucoag.lognormal(200, 1.5)
    spread = np.sqrt(weights @ np.log(sizes / 200) ** 2)
    assert (weights.sum(), np.exp(weights @ np.log(sizes)), np.exp(spread)) == pytest.approx((1, 200, 1.5), rel=1e-4)
    forms = ["lognormal:200,1.5", "log-normal:gsd=1.5,median=200", (sizes, weights)]
    assert len({str(Problem("soot", [1], 999, initial=form).initial) for form in forms}) == 1


@pytest.mark.parametrize(
    ("initial", "complaint"),
    [
        ({1.5: 2}, "whole number"),
        ({1: -1}, "0 or more"),
        ({1: 0}, "positive, finite sum"),
        (([1, 2], [1]), "one length"),
        ({10**12: 2}, "total mass"),
        ({1: 1e12}, "Give N"),
        ("geometrc:5", "Did you mean 'geometric'"),
        ("geometric:1e9", "limit of"),
        ("lognormal:5", "lognormal:median=NUMBER,gsd=NUMBER"),
        ("missing.csv", "Cannot read"),
    ],
)
def test_starts_that_are_refused(initial, complaint):
    with pytest.raises(InputError, match=complaint):
        Problem("soot", [1], initial=initial)


def test_a_start_too_wide_for_whole_sizes_names_the_grid():
    with pytest.raises(InputError, match="--grid 32"):
        Problem("soot", [1], initial="lognormal:median=1e4,gsd=2.5")


def test_rounding_that_loses_mass_gets_a_warning():
    with pytest.warns(gpucoag.GpucoagWarning, match="changes its mass by -50%"):
        Problem("soot", [1], initial={1: 0.99999, 100000: 0.00001})


def test_pairs_and_columns_keep_their_meanings():
    assert Problem("soot", [1], initial=[(1, 600), (2, 300)]).initial == {1: 600, 2: 300}
    assert Problem("soot", [1], initial=([1, 2], [600, 300])).initial == {1: 600, 2: 300}
