"""Observables whose built-in name the user has given to something else."""

import shutil

import numpy as np
import pytest
from scipy import stats

import gpucoag
from gpucoag import GpucoagWarning, InputError, Problem
from tests.support.checks import ROOT

START = {"initial": "lognormal:median=200,gsd=1.5", "grid": 16}


@pytest.mark.parametrize("item", ["median", " median ", "middle = median"])
def test_the_median_is_refused_beside_a_derivative_by_the_start_s_median(item):
    with pytest.raises(InputError, match=r"median is ambiguous.*percentile\(50\)"):
        Problem("0", [1], observe=[item], wrt=["median"], **START)
    with pytest.raises(InputError, match="median is ambiguous"):
        Problem("0", [1], observe=[item], **START).replace(wrt=["median"])


def test_the_advised_percentile_is_the_median():
    solution = gpucoag.solve(Problem("0", [1], observe=["percentile(50)"], wrt=["median"], **START))
    assert solution.observables["percentile(50)"] == pytest.approx(200, rel=1e-3)
    assert solution.observable_derivatives["median"]["percentile(50)"] == pytest.approx(1, rel=0.01)


@pytest.mark.parametrize("name", ["median", "mass_median", "largest", "second_largest", "moment0", "moment2", "chi"])
def test_each_built_in_observable_is_refused_beside_a_parameter_of_its_name(name):
    with pytest.raises(InputError, match=f"{name} is ambiguous, since a parameter"):
        Problem(name, [1], params={name: 2}, observe=[name], components=["a"], initial="monodisperse:size=1,a=1")


@pytest.mark.parametrize(
    ("kind", "meaning"),
    [("definition", {"define": {"median": "200"}}), ("variable", {"variables": {"median": {"start": 1, "rate": 1}}})],
)
def test_the_median_is_refused_beside_another_kind_of_name(kind, meaning):
    with pytest.raises(InputError, match=f"since a {kind}"):
        Problem("0", [1], observe=["median"], **START, **meaning)


@pytest.mark.parametrize(
    ("item", "names", "right"),
    [
        ("z = x*median", {"params": {"median": 3}}, 3),
        ("z = largest", {"params": {"largest": 3}}, 3),
        ("chi", {"params": {"chi": 3}}, 3),
        ("z = median(x)", {"define": {"median(v)": "3*v"}}, 3),
        ("z = percentile(x)", {"define": {"percentile(v)": "3*v"}}, 3),
    ],
)
def test_a_name_of_the_user_s_keeps_its_meaning_where_it_has_no_other(item, names, right):
    solution = gpucoag.solve(Problem("0", [1], observe=[item], **names))
    assert solution.observables[item.split()[0]] == pytest.approx(right)


def test_a_parameter_does_not_hide_the_function_of_its_name():
    problem = Problem("0*percentile", [1], params={"percentile": 1}, observe=["d = percentile(90)"], **START)
    assert gpucoag.solve(problem).observables["d"] == pytest.approx(200 * 1.5 ** stats.norm.ppf(0.9), rel=2e-3)


def test_a_saved_run_that_summed_the_parameter_goes_on_so_with_a_warning(tmp_path):
    """The numbers are those of the release that wrote the file, at 8 replicas."""
    path = shutil.copy(ROOT / "tests/data/hidden-median.nc", tmp_path)
    with pytest.warns(GpucoagWarning, match="median comes from the parameter"):
        result = gpucoag.resume(path, replicas=8, compute="numpy", finite=True)
    observed = result.sensitivities["median"].observables
    np.testing.assert_allclose(observed["median"].value.mean, 1.81865625, rtol=1e-12)
    np.testing.assert_allclose(observed["percentile(90)"].derivative.mean, 10.52722761747063, rtol=1e-12)
    with pytest.warns(GpucoagWarning, match="median comes from the parameter"):
        assert result.problem.replace(times=[1]).times == (1,)
