"""`plot` as a method, one panel in the user's axes, and figures in a notebook."""

import numpy as np
import pytest
from matplotlib.figure import Figure

import gpucoag
from gpucoag import InputError, Problem, reference

TIMES = np.array([1.0, 2])


@pytest.fixture(scope="module")
def solution():
    return gpucoag.solve(Problem("constant", TIMES))


@pytest.mark.parametrize(("panel", "aspect"), [(None, "density"), (1, "derivative"), ("density/lam", "derivative")])
def test_one_panel_goes_into_the_users_axes(solution, panel, aspect):
    figure = Figure()
    left, right = figure.subplots(1, 2)
    assert solution.plot(ax=right, panel=panel) is right
    for line, time in zip(right.lines, TIMES, strict=False):
        exact = getattr(reference.constant(line.get_xdata(), time), aspect)
        np.testing.assert_allclose(line.get_ydata(), exact, atol=1e-7)
    assert [text.get_text() for text in right.get_legend().get_texts()] == ["t = 1", "t = 2"]
    assert not left.lines
    assert figure.axes == [left, right]
    assert not figure.legends
    assert not figure.get_suptitle()


def test_one_panel_alone(solution):
    (panel,) = gpucoag.plot(solution, observable="moment0", panel="value/lam").axes
    np.testing.assert_allclose(panel.lines[0].get_ydata(), -TIMES / 2 / (1 + TIMES / 2) ** 2, rtol=1e-6)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"panel": "number"}, "Choose from: density, density/lam"),
        ({"panel": 2}, "from 0 to 1"),
        ({"panel": 0.5}, "from 0 to 1"),
        ({"ax": [None, None]}, "one Matplotlib Axes"),
        ({"comparisons": "solver"}, "what gpucoag.compare returned"),
    ],
)
def test_refusals(solution, options, words):
    with pytest.raises(InputError, match=words):
        solution.plot(**options)


def test_what_is_no_answer_is_refused():
    with pytest.raises(InputError, match="Cannot draw a Problem"):
        gpucoag.plot(Problem("constant", TIMES))


@pytest.mark.slow
def test_a_notebook_shows_each_figure_once(tmp_path):
    nbclient = pytest.importorskip("nbclient")
    from nbformat import v4

    figures_by_cell = {
        "import sys, gpucoag\nsolution = gpucoag.solve(gpucoag.Problem('constant', [1]))": 0,
        "solution.plot(panel=0)": 1,
        "first = solution.plot(panel=0)\nsolution.plot(panel=1)": 2,
        f"saved = solution.plot({str(tmp_path / 'saved.png')!r}, panel=0)": 0,
        "assert 'matplotlib.pyplot' not in sys.modules": 0,
        "import matplotlib.pyplot as plt\nfigure, ax = plt.subplots()\nsolution.plot(ax=ax)": 1,
        "gpucoag.plot(solution, panel=0)": 1,
    }
    notebook = v4.new_notebook(cells=[v4.new_code_cell(source) for source in figures_by_cell])
    nbclient.NotebookClient(notebook, timeout=300, kernel_name="python3").execute()
    shown = [sum("image/png" in output.get("data", {}) for output in cell.outputs) for cell in notebook.cells]
    assert shown == list(figures_by_cell.values())
