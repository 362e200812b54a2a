"""What is printed, drawn and saved of a solution with many derivatives."""

import json

import numpy as np
import pytest

import gpucoag
from gpucoag import Problem
from gpucoag.cli.main import main

COUNT = 30
STRENGTHS = [(7 * index) % COUNT for index in range(COUNT)]
STRONGEST = [f"w[{index}]" for index in np.argsort(STRENGTHS)[::-1]]


@pytest.fixture(scope="module")
def solution():
    kernel = " + ".join(f"w[{index}]*{strength / 400}" for index, strength in enumerate(STRENGTHS))
    return gpucoag.solve(Problem(kernel, [0.5, 1], params={"w": [1] * COUNT}, wrt="w"))


def shown(solution, folder, capsys, *flags):
    solution.save(folder / "many.nc")
    assert main(["show", str(folder / "many.nc"), *flags]) == 0
    return capsys.readouterr().out


def widest_table(lines):
    return max(len(line) for line in lines if line.startswith("─"))


def test_the_summary_has_the_strongest_and_counts_the_rest(solution, tmp_path, capsys):
    lines = shown(solution, tmp_path, capsys).splitlines()
    assert len(lines) < 50
    assert len(lines[0]) < 150
    assert widest_table(lines) < 120
    assert sum(line.count("∂/∂w") for line in lines) <= 6  # three in a table, and the same in a sentence
    assert "w = 30 values of 1" in lines[0]
    assert any("the 7 strongest of 30 derivatives" in line for line in lines)
    first = next(place for place, line in enumerate(lines) if line.startswith("moment0"))
    assert all(name in line for name, line in zip(STRONGEST[:7], lines[first:], strict=False))


def test_the_full_tables_have_them_all_in_narrow_groups(solution, tmp_path, capsys):
    text = shown(solution, tmp_path, capsys, "--full")
    assert all(f"∂/∂{name}" in text for name in STRONGEST)
    assert widest_table(text.splitlines()) < 120


def test_the_json_has_them_all(solution, tmp_path, capsys):
    sensitivities = json.loads(shown(solution, tmp_path, capsys, "--json"))["sensitivities"]
    derivatives = [section["observables"]["moment0"]["derivative"][-1] for section in sensitivities.values()]
    strengths = np.array(STRENGTHS) / 400
    np.testing.assert_allclose(derivatives, -strengths / 2 / (1 + strengths.sum() / 2) ** 2, rtol=1e-6)


def test_figures_have_few_panels(solution):
    assert [panel.get_ylabel().rpartition("∂")[2] for panel in gpucoag.plot(solution).axes[1:]] == STRONGEST[:3]
    by_parameter = gpucoag.plot(solution, observable="moment0").axes[-1].lines[0].get_ydata()
    assert list(by_parameter) == [slopes["moment0"][-1] for slopes in solution.observable_derivatives.values()]
