"""The solver knows each size's mean composition, and so nothing that follows from the mixing state."""

import pytest

import gpucoag

TWO_PURE_MODES = ["monodisperse:size=1,weight=0.3,a=1", "monodisperse:size=1,weight=0.7,b=1"]


def mixture(derive):
    return gpucoag.Problem("constant", [1], grid=2, components=["a", "b"], initial=TWO_PURE_MODES, derive=derive)


@pytest.mark.parametrize("derive", [["z=2*chi"], ["share=a/moment1", "z=chi*share", "w=z+1"]])
def test_a_formula_of_the_mixing_state_index_is_refused_by_name(derive):
    with pytest.raises(gpucoag.InputError, match="z depends on how the components are mixed"):
        gpucoag.solve(mixture(derive))


def test_a_formula_of_the_components_masses_is_solved():
    assert gpucoag.solve(mixture(["share=a/moment1"])).observables["share"] == pytest.approx([0.3])
