"""Run by test_sanitizers.py, in a process that has the sanitizers' runtime loaded."""

import sys

from gpucoag import Compute
from gpucoag.backends import cuda, layout
from tests.support.cases import on_numpy, run_case
from tests.support.checks import assert_same_counts
from tests.support.fake_cupy import FakeCupy

backend, name = sys.argv[1:3]
sys.modules["cupy"] = FakeCupy()
cuda.MOST_BUDGET = 16
if "--too-small" in sys.argv:
    whole = layout.tally_shapes
    layout.tally_shapes = lambda *arguments: whole(*arguments) | {"sums": (1, 1, 200, 10)}
assert_same_counts(run_case(name, Compute(backend, batch_size=96)), on_numpy(name))
print("clean")
