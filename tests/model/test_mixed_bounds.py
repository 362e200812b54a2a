"""The bound of a rate that depends on composition covers every composition that can enter."""

import numpy as np
import pytest

import gpucoag
from gpucoag import Growth, Loss, Problem, Source
from gpucoag.model.forms import Side
from gpucoag.posing.problem import model_of

PURE_A = "monodisperse:size=1,a=1"
HALF_A = "monodisperse:size=1,weight=0.5,a=1"
FILLER = "monodisperse:size=2,c=1"
# The arguments by which the component b enters, and its greatest fraction in a particle.
ENTRIES = {
    "nowhere": ({}, 0.0),
    "first mode": ({"initial": ["monodisperse:size=1,weight=0.5,a=0.6,b=0.4", HALF_A]}, 0.4),
    "last mode": ({"initial": [HALF_A, "monodisperse:size=1,weight=0.5,a=0.7,b=0.3"]}, 0.3),
    "source": ({"processes": [Source(1, "monodisperse:size=1,a=0.2,b=0.8")]}, 0.8),
    "second source": ({"processes": [Source(1, FILLER), Source(1, "monodisperse:size=1,a=0.4,b=0.6")]}, 0.6),
    "last mode of a source": ({"processes": [Source(1, [HALF_A, "monodisperse:size=1,weight=0.5,b=1"])]}, 1.0),
    "growth": ({"processes": [Growth(1, 1, component="b")]}, 1.0),
    "second growth": ({"processes": [Growth(1, 1, component="c"), Growth(1, 1, component="b")]}, 1.0),
    "growth of another": ({"processes": [Growth(1, 1, component="c")]}, 0.0),
}


def problem(kernel, **changes):
    defaults = {"times": [1], "grid": 16, "components": ["a", "b", "c"], "initial": PURE_A, "particles": 200}
    return Problem(kernel, **defaults | changes)


@pytest.mark.parametrize("entry", ENTRIES)
def test_a_kernel_is_bounded_by_its_value_for_the_richest_particles(entry):
    changes, fraction = ENTRIES[entry]
    model = model_of(problem("1 + b(x) + b(y)", **changes))
    kernel = Side(model.params).whole_kernel(model)
    assert kernel(np.array([4.0]), np.array([6.0])) == pytest.approx(1 + 10 * fraction, rel=1e-6)


def test_each_side_of_a_difference_has_the_bound_of_its_own_compositions():
    model = model_of(problem("1 + b(x) + b(y)", initial="monodisperse:size=1,a=1-f,b=f", params={"f": 0.3}))
    kernel = Side({"f": 0.5}).whole_kernel(model)
    assert kernel(np.array([4.0]), np.array([6.0])) == pytest.approx(6, rel=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("changes", "survivors"),
    [
        # Each unit of b arrives at rate 1 and then kills at rate 1, so the hazard at time t is 1 - exp(-t).
        ({"processes": [Loss("b(x)"), Growth(1, 1, component="b")]}, np.exp(-np.exp(-1))),
        ({"processes": [Loss("b(x)"), Source(1, "monodisperse:size=1,b=1")]}, 2 - np.exp(-1)),
        (
            {"processes": [Loss("b(x)")], "initial": [HALF_A, "monodisperse:size=1,weight=0.5,b=1"]},
            (1 + np.exp(-1)) / 2,
        ),
    ],
    ids=["growth", "source", "start"],
)
def test_a_loss_acts_on_a_component_however_it_enters(changes, survivors):
    result = gpucoag.run(problem("0", **changes), "plain", replicas=40, seed=1, compute="numpy")
    number = result.observables["moment0"]
    assert abs(number.mean[0] - survivors) < 4 * number.standard_error[0] < 0.05
