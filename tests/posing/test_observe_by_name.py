"""`observe` takes a mapping from names to formulas, as `derive` and `define` do."""

import pytest

import gpucoag


@pytest.mark.parametrize("name", ["large", "area"])
def test_a_mapping_names_its_formulas(name):
    problem = gpucoag.Problem("constant", [2], observe={name: "x > cut"}, params={"cut": 1.5})
    # At t = 2 the constant kernel has left 1/2 of the particles, and monomers at a density of 1/4.
    assert gpucoag.solve(problem).observables[name] == pytest.approx([0.25], rel=1e-5)


def test_a_key_is_not_taken_for_the_built_in_observable_of_that_name():
    with pytest.raises(gpucoag.InputError, match="'largest' of an observable is in use"):
        gpucoag.Problem("constant", [2], observe={"largest": "x > 3"})
