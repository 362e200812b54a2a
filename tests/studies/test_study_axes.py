"""What the axes of a study's figure cover."""

import itertools

import numpy as np
import pytest
from matplotlib.figure import Figure

import gpucoag
from gpucoag.fields.field import NUMBER_SPECTRUM, Aspect, Key
from gpucoag.output.figures.distribution import draw_by_size
from gpucoag.output.figures.style import panels
from gpucoag.results.result import answer_of
from gpucoag.studies.drawing import draw_with_errors, use_log_y
from tests.support.checks import ROOT


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::gpucoag.GpucoagWarning")
def test_a_spectrum_keeps_the_modes_that_do_not_respond():
    problem = gpucoag.Problem.from_file(ROOT / "examples" / "urban.toml", particles=2000)
    answer = answer_of(gpucoag.run(problem, replicas=20, seed=1))
    figure, axes = panels(2, "")
    for output, panel in enumerate(axes):
        draw_by_size(panel, answer, Key(NUMBER_SPECTRUM, Aspect.DERIVATIVE, "fresh"), output, None)
    figure.draw_without_rendering()
    for panel in axes:
        low, high = panel.get_xlim()
        # The outer modes have medians of 15 and 250 nm, and a gsd of 1.6.
        assert low < 15 / 1.6
        assert high > 250 * 1.6
        labels = [label for label in panel.get_xticklabels() if low <= label.get_position()[0] <= high]
        assert len(labels) >= 3
        for left, right in itertools.pairwise(labels):
            assert left.get_window_extent().x1 < right.get_window_extent().x0


def test_an_error_bar_that_reaches_zero_runs_off_the_panel():
    panel = Figure().subplots()
    values = [80, 7, np.nan]
    draw_with_errors(panel, [1, 2, 3], values, [190, 5, np.nan])
    use_log_y(panel, values, "")
    foot, _ = panel.get_ylim()
    wide, narrow, _ = panel.collections[0].get_segments()
    assert 0 < wide[0, 1] < foot
    assert wide[1, 1] == 270
    assert narrow[:, 1].tolist() == [2, 12]
    assert 1 < foot < 7  # the axis follows the points, and not the wide bar
