"""The results that every problem of aggregates has."""

import pytest

from gpucoag import Problem
from gpucoag.posing.problem import model_of

START = {"shape": "aggregate", "initial": "monodisperse:size=10nm", "concentration": "1e9/cm^3"}


def test_they_come_without_asking_and_can_be_derived_from():
    model = model_of(Problem("fuchs", [1], observe=["primaries"], derive={"twice": "2nm*primaries"}, **START))
    units = {name: dimension.unit for name, dimension in model.observable_dimensions.items() if "moment" not in name}
    assert units == {
        "area": "m-1",
        "primary_diameter": "m",
        "primaries": "1",
        "mean_collision_diameter": "m",
        "twice": "m",
    }


@pytest.mark.parametrize(
    "names",
    [
        {"params": {"primary_diameter": "5nm"}, "initial": "monodisperse:size=primary_diameter"},
        {"observe": ["primary_diameter = primary_diameter(x)"]},
        {"derive": {"primary_diameter": "moment1/area"}},
    ],
)
def test_one_whose_name_the_user_has_taken_gets_another(names):
    model = model_of(Problem("fuchs", [1], **START | names))
    assert model.observables.averages == ["mean_primary_diameter", "primaries", "mean_collision_diameter"]
