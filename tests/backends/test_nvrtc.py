import importlib
import itertools
import os

import pytest

from gpucoag import Problem
from gpucoag.backends import device_values
from gpucoag.backends.card import OPTIONS
from gpucoag.studies.cases import CASES, EXACT_CASES
from tests.support.checks import EXAMPLES
from tests.support.nvrtc import compile_for, given_to_cupy

ARCHITECTURES = (75, 80, 90, 120)


@pytest.fixture(scope="module")
def compiler():
    load = importlib.import_module if os.environ.get("CI") else pytest.importorskip
    return load("cupy.cuda.compiler")


@pytest.mark.slow
@pytest.mark.parametrize("team", ["warp", "thread"])
@pytest.mark.parametrize(
    ("case", "architecture"),
    [
        *itertools.product(["double"], ARCHITECTURES),
        *[("tangent", 80), ("single", 75), ("independent", 80), ("two-tangents", 75)],
        *[("grid-tangent", 80), ("processes-double", 90), ("processes-tangent", 120)],
        *zip(["weights", "processes-weights-double"], ARCHITECTURES[1::2], strict=True),
        ("mixed-single", 90),
        ("exact-aggregates", 90),
    ],
)
def test_compiles_without_spills_or_local_arrays(compiler, case, architecture, team):
    source, options = given_to_cupy(*(CASES | EXACT_CASES)[case], team)
    assert "--fmad=false" in options
    cubin, usage = compile_for(compiler, source, options, architecture)
    assert cubin.startswith(b"\x7fELF")
    assert {"start_replicas", "advance_replicas", "rescale_replicas", "record_replicas"} <= set(usage)
    # The library's sine keeps five words on the stack, for huge arguments.
    allowed = 40 if case.startswith("processes") else 0
    assert {
        name: resources for name, resources in usage.items() if resources["spills"] or resources["stack"] > allowed
    } == {}


@pytest.mark.slow
@pytest.mark.parametrize(("team", "architecture"), [("warp", 80), ("thread", 120)])
def test_the_plume_compiles_without_spills_or_local_arrays(compiler, team, architecture):
    source, options = given_to_cupy(Problem.from_file(EXAMPLES / "plume.toml"), "double", team)
    usage = compile_for(compiler, source, options, architecture)[1]
    assert "record_replicas" in usage
    assert {name: resources for name, resources in usage.items() if resources["spills"] or resources["stack"]} == {}


def test_the_sums_of_values_compile_without_local_arrays(compiler):
    usage = compile_for(compiler, device_values.source(), OPTIONS, 90)[1]
    assert {name: resources["stack"] for name, resources in usage.items()} == dict.fromkeys(
        device_values.ENTRY_POINTS, 0
    )


def test_spills_are_noticed(compiler):
    source, options = given_to_cupy(*CASES["plain"], "thread")
    source = source.replace("__launch_bounds__(BLOCK, LEAST_BLOCKS)", "")  # which would override the flag
    assert compile_for(compiler, source, (*options, "--maxrregcount=24"), 80)[1]["advance_replicas"]["spills"] > 0
