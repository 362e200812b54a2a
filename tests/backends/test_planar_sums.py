"""A warp's prefix sums for particles with records, in the shapes that the common cases do not reach."""

import pytest

import gpucoag
from gpucoag import Breakup, Compute, Loss, Method, Problem
from tests.support.checks import assert_same_counts

pytestmark = pytest.mark.slow
MIXTURE = {
    "params": {"k": 1},
    "weighting": 0.5,
    "components": ["a", "b"],
    "initial": ["monodisperse:size=1,weight=0.3,a=1", "monodisperse:size=4,weight=0.7,a=0.2,b=0.8"],
}


def assert_warps_equal_numpy(problem):
    on_warps, on_numpy = (
        gpucoag.run(problem, Method(epsilon=0.2), replicas=3, seed=1, compute=compute, keep_replicas=True)
        for compute in (Compute(layout="warp"), "numpy")
    )
    assert_same_counts(on_warps, on_numpy)


def require(cupy_double, condition):
    """Makes the event loop's build fail unless a condition in its constants holds."""

    def edit(code):
        if "#define WARP_LAYOUT" in code:
            return f"{code}\nstatic_assert({condition});\n"
        return code

    cupy_double.edit = edit


def test_roots_too_large_for_shared_memory(cupy_double):
    require(cupy_double, "!SHARES_ROOTS")
    losses = [Loss(f"0.05*k*x**{power / 10}", name=f"loss{power}") for power in range(6)]
    processes = [*losses, Breakup("0.2*k", "halves")]
    assert_warps_equal_numpy(Problem("0.3*k*(x+y)", [0.5, 1], 40, grid=2, processes=processes, **MIXTURE))


def test_more_classes_than_a_root_has_room_for(cupy_double):
    require(cupy_double, "WARP_DEPTH == 2")
    heavy = {"initial": ["monodisperse:size=200,weight=0.5,a=1", "monodisperse:size=30000,weight=0.5,b=1"]}
    assert_warps_equal_numpy(Problem("k", [0.5, 3], 40, grid=64, processes=[Loss("0.2*k")], **MIXTURE | heavy))
