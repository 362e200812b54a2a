import numpy as np
import pytest

from gpucoag import Problem
from gpucoag.backends.assembly import fingerprint
from gpucoag.backends.layout import Layout
from tests.support.checks import EXAMPLES, job_for


@pytest.mark.slow
@pytest.mark.parametrize("grid", [2, 32])
def test_a_companion_shares_the_build_of_its_run_and_has_a_true_bound(grid):
    job = job_for(Problem.from_file(EXAMPLES / "mixing.toml"), None)
    setup = job.setup.on_other_grid(job.model.with_grid(grid), job.setup.forecast)
    assert fingerprint(Layout(setup.plans[0], "host")) == fingerprint(Layout(job.plans[0], "host"))
    greatest_ratios = setup.plans[0].slots.ratios[..., 1]
    assert np.all(greatest_ratios <= 1)
    assert greatest_ratios.max() > 0.9, "the bound is tight somewhere"
