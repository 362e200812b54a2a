"""Run by test_sanitizers.py, in a process that has the sanitizers' runtime loaded."""

import sys

from gpucoag import Compute
from gpucoag.backends import device_code
from gpucoag.backends.layout import Layout
from gpucoag.studies.cases import run_case
from tests.support.cases import on_numpy
from tests.support.checks import assert_same_counts
from tests.support.fake_cupy import FakeCupy

team, name = sys.argv[1:3]
sys.modules["cupy"] = double = FakeCupy()
double.finds_races = False  # that instrumentation excludes this one
device_code.MOST_BUDGET = 16
if "--too-small" in sys.argv:
    whole = Layout.tally_shapes
    Layout.tally_shapes = lambda *arguments: whole(*arguments) | {"sums": (1, 1, 200, 10)}
replicas = 3 if team == "warp" else 34
result = run_case(name, "cpu" if team == "cpu" else Compute(layout=team), replicas)
assert_same_counts(result, on_numpy(name, replicas))
print("clean")
