"""The cuda backend's choices, and the emulation that stands in for a GPU."""

import logging

import numpy as np
import pytest

import gpucoag
from gpucoag import Compute, Problem
from gpucoag.backends import cuda
from gpucoag.backends.cpu import CpuEngine
from gpucoag.backends.engine import Speed
from gpucoag.studies.cases import run_case
from tests.support.cases import on_numpy
from tests.support.checks import assert_same_counts
from tests.support.fake_cupy import WarpError

THREADS = Compute(layout="thread")


@pytest.fixture
def paces(monkeypatch, cupy_double):
    """Attempts a second by backend or layout, in place of timings."""
    given = {"cpu": 1, "warp": 100, "thread": 10}
    monkeypatch.setattr(CpuEngine, "probe", lambda *_: Speed(given["cpu"], 10))
    monkeypatch.setattr(
        cuda.CudaEngine, "probe", lambda engine, *_: Speed(given[engine.team], 1e-3 * given.get("work", 1))
    )
    return given


def test_two_devices_share_the_work(cupy_double):
    assert_same_counts(run_case("double", Compute(devices="all", layout="thread", batch_size=20)), on_numpy("double"))
    assert {device for _, device, _ in cupy_double.launches} == {0, 1}


def test_a_missing_device_is_named(cupy_double):
    with pytest.raises(gpucoag.InputError, match="no CUDA device 5"):
        run_case("double", Compute(devices=[0, 5]))


def test_batches_fit_free_device_memory(cupy_double):
    cupy_double.capacity = cupy_double.reported_capacity = 1_800_000
    assert_same_counts(run_case("double", THREADS), on_numpy("double"))
    assert sum(name == "start_replicas" for name, _, _ in cupy_double.launches) > 1
    assert cupy_double.refusals == 0


def test_batches_halve_when_memory_runs_out(cupy_double):
    cupy_double.capacity = 1_500_000  # far below what the device reports
    assert_same_counts(run_case("double", THREADS), on_numpy("double"))
    assert cupy_double.refusals >= 2


def test_auto_takes_the_backend_that_would_finish_first_and_says_so(paces, caplog):
    assert run_case("double", "auto", 4).backend == "cuda"
    paces["work"] = 1e9
    with caplog.at_level(logging.INFO, "gpucoag"):
        assert run_case("double", "auto", 4).backend == "cpu"
        paces["cpu"] = 1e9
        assert run_case("double", "auto", 4).backend == "cpu"
    assert "times as fast as the GPU" in caplog.text
    assert "less than a GPU takes to start" in caplog.text


@pytest.mark.parametrize("faster", ["warp", "thread"])
def test_the_layout_with_the_better_trial_runs(faster, paces, cupy_double):
    paces[faster] = 1e4
    gpucoag.run(Problem("soot", [0.01], 2), replicas=300, seed=1, compute="cuda")
    assert {threads for _, _, threads in cupy_double.launches} == {300 * 32 if faster == "warp" else 320}


@pytest.mark.slow
def test_a_real_trial_leaves_the_counts_alone(cupy_double):
    cupy_double.finds_races = False
    assert_same_counts(run_case("plain", "cuda", 260), run_case("plain", "cpu", 260))
    assert {"#define WARP_LAYOUT", "#define THREAD_LAYOUT"} == {code.split("\n")[0] for code, _ in cupy_double.modules}


def test_a_slow_job_gets_batches_of_seconds(paces, cupy_double):
    paces["work"] = 300  # a wave of 256 warps then takes 0.77 s
    gpucoag.run(Problem("soot", [0.01], 1), replicas=1500, seed=1, compute=Compute(layout="warp"))
    assert 1 < max(threads for _, _, threads in cupy_double.launches) / 32 * 0.003 < cuda.BATCH_SECONDS


def test_another_device_opens_no_context_on_the_first(cupy_double):
    run_case("double", Compute(devices=[1], layout="thread"))
    assert cupy_double.contexts == {1}


def test_auto_says_why_it_fell_back_to_numpy_and_a_named_backend_never_does(cupy_double, monkeypatch):
    cupy_double.cuda.runtime.getDeviceCount = lambda: 0
    monkeypatch.setenv("CXX", "no-such-compiler")
    with pytest.warns(gpucoag.GpucoagWarning, match="No CUDA device.*no-such-compiler.*Install g"):
        assert run_case("plain", "auto").backend == "numpy"
    for name in ("cuda", "cpu"):
        with pytest.raises(gpucoag.BackendUnavailableError, match=name):
            run_case("plain", name)


def test_auto_warns_of_a_card_that_cannot_be_used(paces, cupy_double):
    def fail(**_):
        raise RuntimeError("CuPy failed to load libnvrtc.so")

    cupy_double.RawModule = fail
    with pytest.warns(gpucoag.GpucoagWarning, match="has a GPU, but.*libnvrtc"):
        assert run_case("double", "auto").backend == "cpu"


def test_a_machine_with_cupy_imported_and_no_driver_is_not_said_to_have_a_gpu(paces, cupy_double, monkeypatch, recwarn):
    def fail():
        raise RuntimeError("cudaErrorInsufficientDriver")

    cupy_double.cuda.runtime.getDeviceCount = fail
    monkeypatch.setattr(cuda, "_driver_loads", lambda: False)
    assert run_case("double", "auto").backend == "cpu"
    assert not [each for each in recwarn if "GPU" in str(each.message)]


def test_the_double_rejects_what_cupy_would_garble(cupy_double):
    code = 'using i64 = long long;\nextern "C" __global__ void put(i64* out, i64 n) { *out = n; }\n'
    put = cupy_double.RawModule(code=code, options=()).get_function("put")
    out, seven = cupy_double.zeros(4, np.int64), np.int64(7)
    put((1,), (1,), (out, seven))
    assert out.get()[0] == 7
    cupy_double.cuda.Device(1).use()
    elsewhere = cupy_double.zeros(4, np.int64)
    cupy_double.cuda.Device(0).use()
    wrong = [(out,), (out, 7.0), (out, np.int32(7)), (out[::2], seven), (np.zeros(1, np.int64), seven)]
    for arguments in [*wrong, (cupy_double.zeros(4, np.int32), seven), (elsewhere, seven)]:
        with pytest.raises((TypeError, ValueError)):
            put((1,), (1,), arguments)
    with pytest.raises(ValueError, match="launch shape"):
        put((0,), (1,), (out, seven))


@pytest.mark.parametrize(
    ("right", "wrong", "complaint"),
    [
        ("    meet();\n    if (is_leader()) own(index)", "    if (is_leader()) own(index)", "no barrier"),
        ("      meet();\n      ahead(lane())", "      ahead(lane())", "no barrier"),
        ("if (is_leader()) own(index) = value;", "own(index) = value;", "two writers"),
        ("if (is_leader()) store(stored_totals", "store(stored_totals", "two writers|no barrier"),
        ("ensemble.put_away();\n  events", "if (lane() == 3) vote(true);\n  events", "diverged"),
    ],
    ids=["barrier", "shared memory", "header", "totals", "lone vote"],
)
def test_the_emulation_finds_a_missing_barrier_or_a_second_writer(right, wrong, complaint, cupy_double):
    def edit(code):
        assert code.count(right) == 1
        return code.replace(right, wrong)

    cupy_double.edit = edit
    with pytest.raises(WarpError, match=complaint):
        run_case("double", Compute(layout="warp"), 2)
