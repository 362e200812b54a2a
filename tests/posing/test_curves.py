"""Curves in problems: how they are posed, changed, kept and refused."""

import json
import re

import numpy as np
import pytest

import gpucoag
from gpucoag import InputError, Loss, Problem
from gpucoag.cli.main import main
from gpucoag.model.review import review_problem
from gpucoag.output.problem_file import problem_text
from gpucoag.posing.description import describe, rebuild_model
from gpucoag.posing.problem import model_of

WALL = {"over": ["20nm", "500nm"], "nodes": 3, "value": "0.36/h"}
NODES = ("wall[0]", "wall[1]", "wall[2]")
CHAMBER = """
kernel = "fuchs"
initial = "lognormal:median=80nm,gsd=1.5,number=1e4/cm^3"
times = ["1h"]
grid = 2
processes = [{ kind = "loss", rate = "wall(diameter(x))" }]
curves = { "wall(d)" = { over = ["20nm", "500nm"], nodes = 3, value = "0.36/h" } }
wrt = ["wall"]
"""


def chamber(loss="wall(diameter(x))", head="wall(d)", wall=None, **changes):
    arguments = {
        "initial": "lognormal:median=80nm,gsd=1.5,number=1e4/cm^3",
        "grid": 2,
        "processes": [Loss(loss)],
        "curves": {head: WALL | (wall or {})},
        "wrt": "wall",
    }
    return Problem("fuchs", ["1h"], **(arguments | changes))


def values_of(problem):
    return [value for name, value in problem.params.items() if name.startswith("wall[")]


def test_the_nodes_are_parameters_and_the_model_keeps_the_curve():
    problem = chamber()
    assert problem.wrt == NODES
    assert values_of(problem) == pytest.approx([1e-4] * 3)
    assert problem.units["wall[2]"] == "s-1"
    curve = model_of(problem).curves["wall"]
    assert (curve.argument, curve.parameters, curve.dimension.unit) == ("d", list(NODES), "m")
    np.testing.assert_allclose(curve.nodes, [20e-9, 100e-9, 500e-9])


@pytest.mark.parametrize(
    ("wall", "params"),
    [
        ({"value": ["1.8/h", "0.36/h", "0.072/h"], "nodes": None}, {}),
        ({"value": np.array([5e-4, 1e-4, 2e-5])}, {}),
        ({"value": "0.36/1h*(100nm/d)"}, {}),
        ({"value": "1e-11/(d)"}, {}),
        ({}, {"wall[0]": "1.8/h", "wall[2]": 2e-5}),
        ({"value": None}, {"wall": "[1.8/h, 0.36/h, 0.072/h]"}),
        ({"value": None}, dict(zip(NODES, [5e-4, 1e-4, 2e-5], strict=True))),
    ],
)
def test_values_come_as_a_list_a_formula_or_parameters(wall, params):
    assert values_of(chamber(wall=wall, params=params)) == pytest.approx([5e-4, 1e-4, 2e-5])


def test_a_copy_changes_one_node_or_the_whole_curve():
    changed = chamber().replace(params={"wall[1]": 3e-4}).replace(times=[1])
    assert values_of(changed) == pytest.approx([1e-4, 3e-4, 1e-4])
    assert changed.units["wall[1]"] == "s-1"
    moved = changed.replace(curves={"wall(d)": {"over": ["10nm", "1um"]}})
    assert values_of(moved) == values_of(changed)
    finer = changed.replace(curves={"wall(d)": WALL | {"nodes": 5}}, params={"wall[4]": "0.72/h"})
    assert values_of(finer) == pytest.approx([1e-4, 1e-4, 1e-4, 1e-4, 2e-4])
    assert len(finer.wrt) == 5


@pytest.mark.parametrize("changes", [{"processes": []}, {"processes": [], "curves": {}}])
def test_a_copy_drops_a_curve_that_it_no_longer_uses(changes):
    copy = chamber().replace(**changes)
    assert (values_of(copy), copy.wrt, model_of(copy).curves) == ([], (), {})


def test_a_description_and_a_problem_file_keep_the_curve(tmp_path):
    model = model_of(chamber()).with_params({"wall[1]": 1 / 3000})
    description = json.loads(json.dumps(describe(model)))
    (tmp_path / "kept.toml").write_text(problem_text(model))
    for kept in (rebuild_model(description), model_of(Problem.from_file(tmp_path / "kept.toml"))):
        assert (kept.curves, kept.params, kept.dimensions) == (model.curves, model.params, model.dimensions)
        assert describe(kept) == description


def test_the_command_line_sets_a_node_or_a_curve_and_saves_it(tmp_path):
    (tmp_path / "chamber.toml").write_text(CHAMBER)
    curve = 'wall(d)={ over = ["30nm", "0.3um"], value = ["1/h", "2/h"] }'
    out = tmp_path / "out.nc"
    flags = ["--curve", curve, "--param", "wall[1]=3.6/h", "--no-errors", "--out", str(out)]
    assert main(["solve", str(tmp_path / "chamber.toml"), *flags]) == 0
    problem = gpucoag.load(out).problem
    assert values_of(problem) == pytest.approx([1 / 3600, 1e-3])
    assert model_of(problem).curves["wall"].over == pytest.approx((3e-8, 3e-7))
    assert Problem.from_file(tmp_path / "chamber.toml", processes=[]).wrt == ()


def test_the_moles_of_all_nodes_count_alike():
    curves = {"gas(t)": {"over": [0, "1h"], "nodes": 3, "value": "1e-12mol/L"}}
    problem = chamber("k*gas(t)", curves=curves, params={"k": "1e-12cm^3/s"}, wrt="k")
    assert [problem.params[f"gas[{node}]"] for node in range(3)] == pytest.approx([6.02214076e14] * 3)


def test_the_review_of_dimensions_follows_a_curve():
    review_problem(model_of(chamber()))
    with pytest.warns(UserWarning, match="must be a rate"):
        review_problem(model_of(chamber("2*wall(diameter(x))*diameter(x)*1s")))


@pytest.mark.parametrize(
    ("changes", "complaint"),
    [
        ({"wall": {"value": "0/h"}}, "values must be positive, but wall[0] is 0"),
        ({"params": {"wall[2]": "-1/h"}}, "values must be positive, but wall[2]"),
        ({"wall": {"value": "log(d/100nm)/1h"}}, "values must be positive"),
        ({"wall": {"value": "sqrt(d - 50nm)"}}, "wall[0] must be a finite number"),
        ({"wall": {"value": ["1/h", 2, "3/h"]}}, "wall[1] is a bare number"),
        ({"params": {"wall[1]": "2nm"}}, "wall[1] is a length"),
        ({"wall": {"value": "2nm"}}, "must be a rate"),
        ({"wall": {"value": "20degC"}, "loss": "1e-4*(wall(diameter(x)) + 5degC)/300K"}, "as a difference"),
        ({"wall": {"value": "0.3/d"}}, "d could be a unit or the curve's argument"),
        ({"wall": {"value": "0.3/h*(d/100nm)"}}, "as in 0.3/1h"),
        ({"wall": {"value": "0.3/hourly"}}, "The value of the curve wall cannot be"),
        ({"wall": {"value": ["1/h", "2/h"]}}, "has 3 nodes, but 2 values"),
        ({"wall": {"value": None}}, "needs a value"),
        ({"wall": {"nodes": 1}}, "must be at least 2"),
        ({"wall": {"nodes": None}}, "needs its number of nodes"),
        ({"wall": {"node": 3}}, "Did you mean 'nodes'"),
        ({"wall": {"over": [20, 500]}}, "its nodes have no unit"),
        ({"wall": {"over": [20, "500nm"]}}, "Both ends"),
        ({"wall": {"over": ["0nm", "500nm"]}}, "first must be positive"),
        ({"wall": {"over": ["500nm", "20nm"]}}, "must lie above its first"),
        ({"wall": {"over": "500nm"}}, "its first and its last node"),
        ({"wall": {"over": ["250K", "300K"]}}, "must be sizes or times"),
        ({"head": "wall(t)"}, "its nodes must be times"),
        ({"head": "wall(d, t)"}, "takes one argument"),
        ({"curves": {"wall(d)": "0.3/h"}}, "takes keys as in"),
        ({"loss": "wall(x)"}, "Write wall(diameter(x))"),
        ({"loss": "wall"}, "The curve wall takes one argument"),
        ({"loss": "wal(diameter(x))"}, "Did you mean 'wall'"),
        ({"loss": "1e-4"}, "No formula uses the curve wall"),
        ({"params": {"wall[3]": 1}}, "the last entry of wall is wall[2]"),
        ({"params": {"wall": "1/h"}}, "both a curve and a parameter"),
        ({"define": {"wall(d)": "1"}}, "wall is in use already"),
        ({"tables": {"wall(t)": ([0, 1], [1, 1])}}, "wall is in use already"),
        ({"curves": {"wall(d)": WALL, "wall(r)": WALL}}, "wall is in use already"),
        ({"variables": {"wall": {"start": 1, "rate": "0"}}}, "wall"),
    ],
)
def test_mistakes_are_named(changes, complaint):
    with pytest.raises(InputError, match=re.escape(complaint)):
        chamber(**changes)
