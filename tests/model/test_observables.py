"""The columns of the observables, and which of them have a mean field."""

import numpy as np
import pytest

import gpucoag
from gpucoag import InputError, Loss, Problem
from gpucoag.model.columns import width
from gpucoag.model.model import for_mean_field
from gpucoag.model.observables import Obstacle
from gpucoag.posing.problem import model_of

MODES = ["monodisperse:size=1,weight=0.3,a=1", "monodisperse:size=1,weight=0.7,b=1"]


def problem(kernel="constant", **changes):
    return Problem(kernel, times=[1], grid=2, components=["a", "b"], initial=MODES, **changes)


@pytest.mark.parametrize(
    ("formula", "obstacles"),
    [
        ("moment1/moment0", set()),
        ("a + linear", set()),
        ("2*median", set()),
        ("2*chi", {Obstacle.MIXING}),
        ("square + 1", {Obstacle.MIXING}),
        ("largest/2", {Obstacle.LARGEST}),
        ("moment0 > 0.5", {Obstacle.PROBABILITY}),
        ("chi > 0.5", {Obstacle.MIXING, Obstacle.PROBABILITY}),
    ],
)
def test_a_derived_observable_inherits_the_obstacles_of_its_inputs(formula, obstacles):
    observe = ["linear = x*a(x)", "square = a(x)**2", "median"]
    observables = model_of(problem(observe=observe, derive={"z": formula, "twice": "2*z"})).observables
    for name in ("z", "twice"):
        assert observables[name].obstacles == obstacles
        assert observables[name].has_mean_field == (not obstacles)


def test_the_solver_refuses_an_observable_derived_from_chi():
    posed = problem(derive={"z": "2*chi"})
    assert not for_mean_field(model_of(posed)).observables["z"].has_mean_field
    with pytest.raises(InputError, match=r"\bz\b"):
        gpucoag.solve(posed)


def test_a_parameter_hides_the_observable_of_its_name():
    observables = model_of(problem("chi", params={"chi": 2}, derive={"z": "2*chi"})).observables
    assert observables["z"].has_mean_field


def test_the_groups_of_columns_keep_the_order_of_saved_runs():
    posed = problem(observe=["second_largest"], bins=[1, 2, 4, 8], processes=[Loss(1)], fraction_map="a")
    observables = model_of(posed).observables
    layout = observables.layout
    # 3 moments, 3 bins, 3 entries of the account, 3 sums over records, 2 x 3 masses, 20 x 3 numbers, 2 sizes and chi.
    columns = {"moment2": 2, "loss_mass": 7, "b": 10, "second_largest": 79, "chi": 80}
    assert {name: observables[name].column for name in columns} == columns
    assert [observables[name].is_sum for name in columns] == [True, True, True, False, False]
    assert (layout.count, width(layout.tabulated)) == (81, 6)
    np.testing.assert_array_equal(layout.mass_columns, [[12, 13, 14], [15, 16, 17]])
    np.testing.assert_array_equal(layout.map_columns[:, :2], [[18, 21], [19, 22], [20, 23]])
