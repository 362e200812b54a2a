"""A fit takes each observable of the data from the model by its name. All data are made up."""

import numpy as np
import pytest

import gpucoag
from gpucoag import InputError, Problem

TIMES = np.array([1.0, 2, 3])
NUMBER = 1 / (1 + 1.3 * TIMES / 2)  # under the constant kernel 1.3
MIXTURE = ["monodisperse:size=1,weight=0.3,a=1", "monodisperse:size=1,weight=0.7,b=1"]


def with_components(**options):
    return Problem("constant", [1], 200, grid=2, components=["a", "b"], initial=MIXTURE, **options)


def test_observables_without_a_mean_field_do_not_displace_the_others():
    problem = with_components(observe=["pure = a(x) > 0.9*x"], derive={"mean_a": "a/moment0"})
    fit = gpucoag.fit(problem, {"time": TIMES, "mean_a": 0.3 / NUMBER, "moment0": NUMBER})
    assert fit.params["lam"] == pytest.approx(1.3, rel=1e-3)
    np.testing.assert_allclose(fit.model, np.column_stack([0.3 / NUMBER, NUMBER]), rtol=1e-3)


def test_an_undefined_observable_that_the_data_lack_does_no_harm():
    problem = Problem("constant", [1], grid=2, derive={"undefined": "sqrt(moment0 - 2)"})
    assert gpucoag.fit(problem, {"time": TIMES, "moment0": NUMBER}).params["lam"] == pytest.approx(1.3, rel=1e-3)


def test_the_solver_refuses_data_that_have_no_mean_field():
    with pytest.raises(InputError, match=r"chi depends on how the components are mixed.*--method double"):
        gpucoag.fit(with_components(), {"time": TIMES, "chi": [0.3, 0.5, 0.6]})


def test_a_run_fits_such_data_and_measures_the_grids_error():
    problem = with_components().replace(particles=20, times=TIMES, params={"lam": 1.3})
    chi = gpucoag.run(problem, "plain", replicas=64, seed=1, compute="numpy", finite=True).observables["chi"].mean
    data = {"time": TIMES, "chi": chi}
    fit = gpucoag.fit(problem, data, method="double", uncertainty="20%", replicas=32, seed=2, compute="numpy")
    assert 0 < fit.grid_errors["lam"] < fit.standard_errors["lam"]
