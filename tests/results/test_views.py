"""Results and solutions are views on a store of fields, and behave as the plain objects that were released."""

import dataclasses
import gc
import pickle
import weakref

import numpy as np
import pytest

import gpucoag
from gpucoag import Method, Problem, Solution
from gpucoag.fields.field import DENSITY, OBSERVED, Aspect, Key
from gpucoag.results.result import answer_of
from gpucoag.solving.solution import solved_answer_of

CONSTANT = Problem("a", [1, 2], 20, params={"a": 1})
NUMBER = 1 / (1 + np.array([1, 2]) / 2)  # of the constant kernel


def small_run():
    return gpucoag.run(CONSTANT, Method("double", epsilon=0.1), replicas=8, seed=1, compute="numpy")


@pytest.fixture(scope="module")
def solution():
    return gpucoag.solve(CONSTANT, epsilon=0.1)


def test_a_result_and_its_writers_read_the_same_estimates():
    result = small_run()
    answer = answer_of(result)
    assert result.sensitivities["a"].derivative is answer[Key(DENSITY, Aspect.DERIVATIVE, "a")].estimate
    assert result.observables["moment0"] is answer[Key(OBSERVED, member="moment0")].estimate


def test_a_results_estimates_are_freed_with_it():
    result = small_run()
    gc.collect()
    gc.disable()
    try:
        estimate = weakref.ref(result.sensitivities["a"].relative)
        result.to_xarray()
        del result
        assert estimate() is None
    finally:
        gc.enable()


def test_a_result_can_be_pickled_after_its_fields_were_read():
    result = small_run()
    dataset = result.to_xarray()
    assert pickle.loads(pickle.dumps(result)).to_xarray().identical(dataset)


def test_a_solution_holds_the_arrays_of_its_store(solution):
    assert solution.density is solved_answer_of(solution)[Key(DENSITY)].values
    assert solution.observables["moment0"] == pytest.approx(NUMBER, rel=1e-6)
    assert solution.observable_derivatives["a"]["moment0"] == pytest.approx(-solution.times / 2 * NUMBER**2, rel=1e-6)


def test_a_solution_can_be_pickled(solution):
    dataset = solution.to_xarray()
    assert pickle.loads(pickle.dumps(solution)).to_xarray().identical(dataset)


def test_a_solution_can_be_built_from_its_attributes(solution):
    rebuilt = Solution(*(getattr(solution, field.name) for field in dataclasses.fields(solution) if not field.kw_only))
    assert rebuilt.to_xarray().identical(solution.to_xarray())


def test_a_changed_solution_saves_its_new_values(solution, tmp_path):
    dataclasses.replace(solution, density=2 * solution.density).save(tmp_path / "doubled.nc")
    loaded = gpucoag.load(tmp_path / "doubled.nc")
    assert loaded.density[:, 0] == pytest.approx(2 * NUMBER**2, rel=1e-6)
    assert np.array_equal(loaded.central_differences["a"], solution.central_differences["a"])
