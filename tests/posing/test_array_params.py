"""Parameters that are arrays, against the same problems with a scalar for each entry."""

import re

import numpy as np
import pint
import pytest

import gpucoag
from gpucoag import InputError, Loss, Problem
from gpucoag.cli.main import main
from gpucoag.output.problem_file import problem_text
from gpucoag.posing.description import describe
from gpucoag.posing.problem import model_of

VALUES = [0.5, 30.0, 0.25, 2.0]
SCALARS = dict(zip("abcd", VALUES, strict=True))
ENTRIES = ("w[0]", "w[1]", "w[2]", "w[3]")


def posed(names, params, **changes):
    """The entries stand in the kernel, the start, a process and a derived observable."""
    a, b, c, d = names
    return Problem(
        f"1 + {a}*(x + y)**0.5",
        [0.5],
        60,
        params=params,
        initial=f"exponential:mean={b}",
        processes=[Loss(f"{c}*x**0.5")],
        derive={"scaled": f"{d}*moment1/moment0"},
        grid=2,
        **changes,
    )


def with_array(**changes):
    return posed(ENTRIES, {"w": VALUES}, **changes)


def test_the_solver_gives_the_derivatives_of_scalars():
    of_array = gpucoag.solve(with_array(wrt="w"))
    of_scalars = gpucoag.solve(posed("abcd", SCALARS))
    assert of_array.problem.wrt == ENTRIES
    for entry, scalar in zip(ENTRIES, SCALARS, strict=True):
        expected = of_scalars.observable_derivatives[scalar]["scaled"]
        assert expected[0] != 0
        np.testing.assert_allclose(of_array.observable_derivatives[entry]["scaled"], expected, rtol=1e-12)
        np.testing.assert_allclose(of_array.derivatives[entry], of_scalars.derivatives[scalar], rtol=1e-12)


@pytest.mark.parametrize("method", ["double", "tangent"])
def test_a_run_gives_the_derivative_of_a_scalar(method):
    settings = {"replicas": 8, "seed": 1, "compute": gpucoag.Compute("numpy")}
    of_array = gpucoag.run(with_array(wrt="w[2]"), method, **settings).sensitivities
    of_scalars = gpucoag.run(posed("abcd", SCALARS, wrt="c"), method, **settings).sensitivities
    assert list(of_array) == ["w[2]"]
    assert of_array["w[2]"].derivative.mean.any()
    np.testing.assert_array_equal(of_array["w[2]"].derivative.mean, of_scalars["c"].derivative.mean)


def test_an_entry_that_no_formula_uses_has_no_effect():
    solution = gpucoag.solve(Problem("w[0] + w[ 2 ]", [1], params={"w": [0.25, 7, 0.75]}))
    by_entry = [solution.observable_derivatives[entry]["moment0"][0] for entry in ENTRIES[:3]]
    exact = -0.5 / (1 + 0.5) ** 2  # the number is 1/(1 + Kt/2)
    np.testing.assert_allclose(by_entry, [exact, 0, exact], rtol=1e-5)


@pytest.mark.parametrize(
    "params",
    [
        {"w": (60, 120)},
        {"w": np.array([60, 120])},
        {"w": "[1min, 2min]"},
        {"w": pint.Quantity([1, 2], "min")},
        {"w[1]": 120, "w[0]": 60},
        {"w[1]": 120, "w": [60, 0]},
    ],
)
def test_every_form_of_an_array_gives_its_entries(params):
    problem = Problem("constant", [1], params=params, observe="x*w[1]/w[0]")
    assert list(problem.params.items())[-2:] == [("w[0]", 60), ("w[1]", 120)]


def test_an_array_of_one_number_may_stand_for_that_number():
    problem = Problem("additive", [1], params={"lam": np.array([2.0])})
    assert problem.params == {"lam": 2}
    assert problem.replace(params={"lam": np.array([3.0])}).params == {"lam": 3}


def test_copies_change_an_entry_or_the_whole_and_keep_the_units():
    start = {"initial": "lognormal:median=d[0],gsd=1.5", "concentration": "1e5/cm^3", "grid": 2, "wrt": "k"}
    params = {"k": ["1/h", "2/h"], "d": ["50nm"]}
    problem = Problem("fuchs", [1], params=params, processes=[Loss("k[0] + k[1]")], **start)
    one = problem.replace(params={"k[1]": 0.5})
    whole = problem.replace(params={"k": [0.25, 0.5]})
    assert (one.params["k[0]"], one.params["k[1]"]) == (pytest.approx(1 / 3600), 0.5)
    assert (whole.params["k[0]"], whole.params["k[1]"]) == (0.25, 0.5)
    assert one.units == whole.units == problem.units
    assert describe(model_of(problem).with_params({"k[1]": 0.5})) == describe(model_of(one))
    assert model_of(problem).spec.params["k"][1].value == problem.params["k[1]"]
    assert problem.replace(kernel="transition").params["d[0]"] == problem.params["d[0]"]
    assert problem.replace(processes=[]).wrt == ()


def test_an_array_comes_back_from_a_problem_file(tmp_path):
    path = tmp_path / "problem.toml"
    path.write_text(problem_text(model_of(with_array(wrt="w[1]"))))
    assert "w = [" in path.read_text()
    assert describe(model_of(Problem.from_file(path))) == describe(model_of(with_array(wrt="w[1]")))
    assert Problem.from_file(path, params={"w[3]": 9}).params == dict(zip(ENTRIES, [*VALUES[:3], 9], strict=True))


def test_a_saved_run_keeps_its_array(tmp_path):
    path = tmp_path / "run.nc"
    flags = ["--kernel", "w[0] + w[1]*x*y", "--param", "w=[1,0.5]", "--wrt", "w", "--times", "0.2", "-N", "20"]
    assert main(["run", *flags, "-L", "4", "--seed", "1", "--backend", "numpy", "--no-errors", "--out", str(path)]) == 0
    result = gpucoag.load(path)
    assert result.problem.params == {"w[0]": 1, "w[1]": 0.5}
    assert list(result.sensitivities) == ["w[0]", "w[1]"]


@pytest.mark.parametrize(
    ("kernel", "changes", "message"),
    [
        ("w[2]", {}, "The kernel uses w[2], but the last entry of w is w[1]. Indices start at 0."),
        ("w[-1]", {}, "An index must be a whole number from 0 up, as in w[0]."),
        ("w[0.5]", {}, "An index must be a whole number"),
        ("w[x]", {}, "An index must be a whole number"),
        ("w[0", {}, "An index must be a whole number"),
        ("w[0][0]", {}, "The character '[' is not allowed."),
        ("w*x*y", {}, "The kernel uses w, which is an array. Name an entry, as in w[0]."),
        ("w[0]*v[0]", {}, "The kernel uses v[0], but v has no values"),
        ("w[0]*x[0]", {}, "An index after x is not allowed"),
        ("f(2)", {"define": {"f(w)": "w[0]"}}, "An index after w is not allowed"),
        ("1", {}, "Unknown parameter 'w'"),
        ("w[0]", {"wrt": "w[2]"}, "A derivative by w[2] is asked for, but the last entry of w is w[1]."),
        ("w[0]", {"wrt": "w[-1]"}, "Unknown parameter to differentiate by 'w[-1]'."),
        ("w[0]", {"params": {"w": 1}}, "The kernel uses w[0], but w is a single number, and not an array."),
        ("w[0]", {"params": {"w": []}}, "The array 'w' must have from 1 to 10,000 entries, not 0."),
        ("w[0]", {"params": {"w": [1, "much"]}}, "The parameter w[1] must be a finite number, not 'much'."),
        ("w[0]", {"params": {"w": [[1, 2]]}}, "The parameter w[0] must be a finite number"),
        ("w[0]", {"params": {"w": [1], "w[1]": 2}}, "A value is given for w[1], but the last entry of w is w[0]."),
        ("w[0]", {"params": {"w[0]": 1, "w[2]": 2}}, "A value is given for w[2], but none for w[1]."),
    ],
)
def test_bad_arrays_and_indices_are_refused(kernel, changes, message):
    with pytest.raises(InputError, match=re.escape(message)):
        Problem(kernel, [1], **{"params": {"w": [1, 2]}} | changes)
