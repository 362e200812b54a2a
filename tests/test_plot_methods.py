"""A run's answers draw themselves."""

import numpy as np
import pytest

import gpucoag


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::gpucoag.GpucoagWarning")
def test_a_result_and_an_extrapolation_draw_their_own_estimates(tmp_path):
    problem = gpucoag.Problem("additive", [0.1, 0.2], 64)
    extrapolation = gpucoag.extrapolate(problem, "plain", replicas=4, seed=1, compute="numpy")
    for answer, result in ((extrapolation.at_n, extrapolation.at_n), (extrapolation, extrapolation.result)):
        figure = answer.plot(observable="moment0")
        means = result.observables["moment0"].mean
        assert any(np.array_equal(line.get_ydata()[-2:], means) for line in figure.axes[0].lines)
    extrapolation.plot(tmp_path / "figure.png")
    assert (tmp_path / "figure.png").read_bytes().startswith(b"\x89PNG")
