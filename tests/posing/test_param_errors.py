"""Reading `param_errors` and `param_correlations`, and what becomes of them in copies and files."""

import json

import numpy as np
import pytest

from gpucoag import InputError, Problem
from gpucoag.output.problem_file import problem_text
from gpucoag.posing.description import describe, rebuild_model
from gpucoag.posing.problem import model_of

FITTED = {"a": {"deviation": 0.1, "fitted": 2}, "b": {"deviation": 0.2, "fitted": 3}, "c": "10%"}


def product(**changes):
    return Problem("a*b*c", [1], params={"a": 2, "b": 3, "c": 4}, **changes)


def chamber(**changes):
    return Problem(
        "fuchs",
        ["1h"],
        initial="lognormal:median=100nm,gsd=1.5",
        concentration="1e5/cm^3",
        params={"temperature": "20degC"},
        curves={"wall(d)": {"over": ["20nm", "500nm"], "nodes": 3, "value": "0.36/h"}},
        processes=[{"kind": "loss", "rate": "wall(diameter(x))"}],
        **changes,
    )


def correlation_of(problem):
    return model_of(problem).param_covariance.correlation


def test_errors_are_relative_or_absolute_and_a_difference_has_no_offset():
    errors = {"temperature": "2degC", "pressure": "10hPa", "concentration": "5%", "median": "3nm"}
    problem = chamber(param_errors=errors)
    assert problem.param_errors == pytest.approx(
        {"temperature": 2, "pressure": 1000, "concentration": 5e9, "median": 3e-9}, rel=1e-12, abs=0
    )
    assert problem.wrt == chamber().wrt


def test_a_curve_takes_one_error_or_a_list_or_one_for_an_entry():
    def errors(**stated):
        return list(chamber(param_errors=stated).param_errors.values())

    assert errors(wall="10%") == pytest.approx([1e-5] * 3)
    assert errors(wall=["10%", "0.072/h", 3e-5]) == pytest.approx([1e-5, 2e-5, 3e-5])
    assert errors(**{"wall[1]": "20%", "wall": "10%"}) == pytest.approx([1e-5, 2e-5, 1e-5])


@pytest.mark.parametrize(
    ("errors", "message"),
    [
        ({"temprature": "2K"}, "Did you mean 'temperature'"),
        ({"temperature": "2nm"}, "must be a temperature"),
        ({"temperature": "1%"}, "cannot be a percentage"),
        ({"pressure": "-1%"}, "cannot be negative"),
        ({"pressure": float("nan")}, "finite"),
        ({"wall": ["1%", "2%"]}, "a list of 2 errors"),
        ({"pressure": {"sigma": 1}}, "must be a standard deviation"),
        ("pressure=1%", "must map names to values"),
    ],
)
def test_bad_errors_are_refused(errors, message):
    with pytest.raises(InputError, match=message):
        chamber(param_errors=errors)


def test_a_unit_is_not_guessed():
    with pytest.raises(InputError, match="a is a bare number"):
        product(param_errors={"a": "2K"})


@pytest.mark.parametrize(
    ("correlations", "message"),
    [
        ({"a, b": 1.5}, "between -1 and 1"),
        ({"a, b": 0.9, "b, c": 0.9, "a, c": -0.9}, "a, b, c contradict each other"),
        ({"a, b, c": -0.9}, "contradict each other"),
        ({"a, b": [[1, 0.5], [0.4, 1]]}, "symmetric"),
        ({"a, b": [[4, 0.5], [0.5, 1]]}, "1 on its diagonal"),
        ({"a, b": [1, 0.5]}, "2 rows of 2"),
        ({"a": 0.5}, "two or more different"),
        ({"a, a": 0.5}, "two or more different"),
        ({"a, d": 0.5}, "'d', which has no error"),
    ],
)
def test_a_matrix_that_is_no_correlation_is_refused(correlations, message):
    with pytest.raises(InputError, match=message):
        product(param_errors=FITTED, param_correlations=correlations)


def test_a_fitted_error_holds_only_at_its_value_and_a_typed_one_anywhere():
    matrix = [[1, 0.1, 0.2], [0.1, 1, 0.3], [0.2, 0.3, 1]]
    problem = product(param_errors=FITTED, param_correlations={"a, b, c": matrix})
    assert problem.replace(params=problem.params).param_errors == problem.param_errors
    changed = problem.replace(params={"a": 5, "c": 8})
    assert changed.param_errors == {"b": 0.2, "c": 0.8}
    assert correlation_of(changed).tolist() == [[1, 0.3], [0.3, 1]]
    assert problem.replace(params={"a": 5}, param_errors={"a": "20%"}).param_errors["a"] == 1
    assert problem.replace(kernel="x + y").param_errors == {}
    assert problem.replace(param_errors={}).param_errors == {}
    assert problem.replace(param_errors={"b": 0}).param_errors == {"a": 0.1, "c": 0.4}


def test_files_and_descriptions_keep_them(tmp_path):
    errors = {"temperature": "2degC", "wall": "7%", "pressure": {"deviation": "unknown", "fitted": "101325Pa"}}
    problem = chamber(param_errors=errors, param_correlations={"wall": 0.5, "temperature, wall[0]": np.eye(2)})
    path = tmp_path / "problem.toml"
    path.write_text(problem_text(model_of(problem)))
    read_back = Problem.from_file(path)
    assert read_back.param_errors == pytest.approx(dict(problem.param_errors), nan_ok=True)
    assert np.array_equal(correlation_of(read_back), correlation_of(problem))
    description = json.loads(json.dumps(describe(model_of(problem))))
    assert json.loads(json.dumps(describe(rebuild_model(description)))) == description
    assert set(Problem.from_file(path, param_errors={"density": "1%"}).param_errors) == {
        *problem.param_errors,
        "density",
    }
    assert "param_errors" not in describe(model_of(chamber()))
