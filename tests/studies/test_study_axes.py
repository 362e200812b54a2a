"""What the axes of a study's figure cover."""

import itertools

import pytest

import gpucoag
from gpucoag.fields.field import NUMBER_SPECTRUM, Aspect, Key
from gpucoag.output.figures.distribution import draw_by_size
from gpucoag.output.figures.style import panels
from gpucoag.results.result import answer_of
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
