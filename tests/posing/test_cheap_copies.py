"""`Model.with_params` and `Model.with_grid`, against posing the problem afresh."""

import pickle

import numpy as np
import pytest

import gpucoag
from gpucoag import InputError, Loss, Problem, Source
from gpucoag.formula.evaluation import evaluate
from gpucoag.formula.parse import Scope
from gpucoag.posing.description import describe, rebuild_model
from gpucoag.posing.problem import model_of, problem_of
from gpucoag.sizes.mixture import Mixture

CASES = {
    "whole sizes with bins": {
        "kernel": "a*(x + y)",
        "initial": "geometric:mean=1+a",
        "bins": [1, 3, "inf"],
        "observe": ["x**a"],
    },
    "a placed grid of monomers": {"kernel": "a", "initial": {100: 50}, "grid": 64},
    "weights and a source": {
        "kernel": "1 + a*t",
        "initial": "empty",
        "processes": [Source("a", "lognormal:median=20*a,gsd=1.3"), Loss("a*x**0.1*(1 + t*x/(1 + x))")],
        "weighting": 0.5,
        "grid": 4,
    },
    "feedback": {
        "kernel": "gas*moment0",
        "initial": "exponential:mean=5*a",
        "variables": {"gas": {"start": "20*a", "rate": "-gas*moment1/100"}},
        "concentration": "a/10",
        "grid": 4,
    },
    "a physical problem": {
        "kernel": "1e-15*a",
        "shape": "sphere",
        "initial": "lognormal:median=100nm*a,gsd=1.4",
        "concentration": "1e15/m^3",
        "channels": ["20nm", "100nm", "1um"],
        "channel_kind": "aerodynamic",
        "observe": ["median"],
        "grid": 4,
    },
    "components": {
        "kernel": "1 + bc(x)/x + bc(y)/y",
        "components": ["bc", "oc"],
        "initial": "exponential:mean=5,bc=a/4,oc=1-a/4",
        "bins": [1, 4, "inf"],
        "grid": 4,
    },
}


def posed(case, a=1.0, **changes):
    return model_of(Problem(times=[0.2], particles=50, params={"a": a}, wrt="a", **CASES[case] | changes))


def numbers_of(model):
    """Returns all that depends on the values or on the grid, apart from the observables that need records."""
    keys = model.reach().keys
    at = {**model.params, "x": 3.0, "y": 5.0, "t": 0.1}
    return {
        "description": describe(model),
        "space": model.space,
        "density": model.start.density(keys, model.params).tolist(),
        "observables": (model.observables.names, model.observables.values(keys, model.params).tolist()),
        "rates": [float(evaluate(law.of_size, at)) for law in model.laws],
        "factors": [float(evaluate(law.time_factor, at)) for law in model.laws if law.time_factor],
        "spaces of mixtures": [mixture.space for mixture in model.mixtures],
    }


@pytest.mark.parametrize("case", CASES)
def test_other_values_equal_posing_afresh(case):
    model = posed(case)
    before = numbers_of(model)
    assert numbers_of(model.with_params({"a": 2.5})) == numbers_of(posed(case, a=2.5))
    assert numbers_of(model) == before


@pytest.mark.parametrize("case", CASES)
def test_another_grid_equals_posing_afresh(case):
    assert numbers_of(posed(case).with_grid(3)) == numbers_of(posed(case, grid=3))


@pytest.mark.parametrize("case", ["weights and a source", "components"])
def test_a_seed_gives_a_copy_the_same_counts(case):
    copy = posed(case).with_params({"a": 2.5}).with_grid(2)
    results = [
        gpucoag.run(problem_of(model), "double", replicas=3, seed=1, compute=gpucoag.Compute("numpy"))
        for model in (copy, posed(case, a=2.5, grid=2))
    ]
    np.testing.assert_array_equal(*(result.sensitivities["a"].plus.mean for result in results))


def test_copying_neither_parses_nor_probes(monkeypatch):
    model = posed("weights and a source")
    monkeypatch.delattr(Scope, "parse")
    monkeypatch.delattr(Mixture, "distributions")
    copy = model.with_params({"a": 2.0}).with_grid(2)
    assert "kernel_law" not in vars(copy.rates)
    assert (copy.params, copy.spec.grid) == ({"a": 2.0}, 2)


def test_other_values_keep_a_placed_grid_even_when_saved():
    start = {"initial": "monodisperse:size=d", "params": {"d": "100nm"}, "concentration": "1e5/cm^3"}
    problem = Problem("fuchs", [1], grid=4, **start)
    grid = model_of(problem).space.grid
    moved = model_of(problem).with_params({"d": 110e-9})
    assert model_of(problem.replace(params={"d": "110nm"})).space.grid != grid
    assert moved.space.grid == grid
    assert moved.with_grid(2).space.grid.unit == grid.unit
    assert rebuild_model(describe(moved)).space.grid == grid
    assert "grid_anchor" not in describe(model_of(problem))


def test_a_copy_can_be_pickled():
    copy = posed("feedback").with_params({"a": 2.0})
    assert numbers_of(pickle.loads(pickle.dumps(copy))) == numbers_of(copy)


def test_bad_names_are_refused_at_once_and_bad_values_on_first_use():
    model = posed("feedback")
    with pytest.raises(InputError, match="Unknown parameter 'b'"):
        model.with_params({"b": 1.0})
    copy = model.with_params({"a": -1.0})
    with pytest.raises(InputError, match="must be positive"):
        copy.reach()
