"""The cuda backend's choices, and the emulation that stands in for a GPU."""

import logging
from types import SimpleNamespace

import numpy as np
import pytest

import gpucoag
from gpucoag import Compute, Problem
from gpucoag.backends import cuda, cuda_engine, device_code
from gpucoag.backends.cuda_engine import CudaEngine
from gpucoag.backends.declarations import Report
from gpucoag.studies.cases import CASES, run_case
from tests.support import fake_cupy
from tests.support.cases import on_numpy
from tests.support.checks import assert_same_counts
from tests.support.fake_cupy import CUDADriverError, WarpError

THREADS = Compute(layout="thread")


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
    cupy_double.capacity = 1_700_000  # far below what the device reports
    assert_same_counts(run_case("double", THREADS), on_numpy("double"))
    assert cupy_double.refusals >= 2


def test_auto_lets_the_cpu_work_until_the_gpu_is_ready(paces, slow_cpu):
    result = run_case("double", slow_cpu, 12)
    assert result.backend == "cpu+cuda"
    assert_same_counts(result, on_numpy("double", 12))


def test_auto_keeps_the_cpu_if_that_is_faster_and_says_so(paces, slow_cpu, caplog):
    paces["warp"] = 0.5
    with caplog.at_level(logging.INFO, "gpucoag"):
        assert run_case("double", slow_cpu, 12).backend == "cpu"
        paces["cpu"] = 1e9
        assert run_case("plain", "auto", 4).backend == "cpu"
    assert "2 times as fast as the GPU" in caplog.text
    assert "less than a GPU takes to start" in caplog.text


def fail_at_batch(cupy_double, count):
    def before_launch(name, _):
        if name == "start_replicas" and sum(launched[0] == name for launched in cupy_double.launches) >= count - 1:
            raise CUDADriverError("CUDA_ERROR_LAUNCH_TIMEOUT: the launch timed out and was terminated")

    cupy_double.before_launch = before_launch


def test_a_failed_launch_is_named_and_the_replicas_before_it_are_kept(cupy_double, tmp_path):
    fail_at_batch(cupy_double, 3)
    problem, method = CASES["double"]
    with pytest.raises(gpucoag.BackendUnavailableError, match=r"Device 0 failed \(CUDA_ERROR_LAUNCH_TIMEOUT") as caught:
        gpucoag.run(problem, method, seed=1, compute=Compute(layout="thread", batch_size=10), out=tmp_path / "run.nc")
    assert isinstance(caught.value.__cause__, CUDADriverError)
    for kept in (caught.value.result, gpucoag.load(tmp_path / "run.nc")):
        assert_same_counts(kept, gpucoag.run(problem, method, seed=1, replicas=20, compute="cpu"))


def test_auto_goes_on_with_the_cpu_after_a_failed_launch(paces, slow_cpu, cupy_double):
    fail_at_batch(cupy_double, 2)
    with pytest.warns(gpucoag.GpucoagWarning, match="LAUNCH_TIMEOUT.*goes on with the cpu"):
        result = run_case("double", slow_cpu, 24)
    assert result.backend == "cpu+cuda"
    assert_same_counts(result, on_numpy("double", 24))


def test_auto_warns_of_a_card_that_cannot_be_used(paces, slow_cpu, cupy_double):
    def fail(**_):
        raise RuntimeError("CuPy failed to load libnvrtc.so")

    cupy_double.RawModule = fail
    with pytest.warns(gpucoag.GpucoagWarning, match="has a GPU, but.*libnvrtc"):
        assert run_case("double", slow_cpu, 12).backend == "cpu"


def test_a_compile_error_is_shown_and_not_the_warning_before_it(cupy_double):
    log = RuntimeError('warning: support for trigraphs is disabled\n\nk.cu(9): error: identifier "erf" is undefined\n')

    def fail(**_):
        raise log

    cupy_double.RawModule = fail
    with pytest.raises(gpucoag.BackendUnavailableError, match=r'\(k.cu\(9\): error: identifier "erf"') as caught:
        run_case("double", "cuda")
    assert caught.value.__cause__ is log


def test_a_launch_that_met_an_output_time_does_not_raise_the_budget(cupy_double, monkeypatch):
    """On a made-up clock, an attempt takes a millisecond, so 50 fill a launch."""
    now, budgets = [0.0], []
    monkeypatch.setattr(device_code, "time", SimpleNamespace(perf_counter=lambda: now[0]))

    def note_budget(name, arguments):
        if name == "advance_replicas":
            budgets.append(arguments[-1])

    cupy_double.before_launch = note_budget
    simulate = device_code.DeviceCode.simulate

    def timed(code, *arguments):
        get = fake_cupy.DeviceArray.get

        def get_late(array):
            if array.values.shape == (len(Report),):
                now[0] = 1e-3 * array.values[Report.TOTAL_ATTEMPTS]
            return get(array)

        monkeypatch.setattr(fake_cupy.DeviceArray, "get", get_late)
        return simulate(code, *arguments)

    monkeypatch.setattr(device_code.DeviceCode, "simulate", timed)
    gpucoag.run(Problem("soot", [*np.linspace(0.001, 0.006, 6), 1], 2000), "plain", replicas=1, seed=1, compute=THREADS)
    assert 45 <= max(budgets[1:]) <= 50


@pytest.mark.parametrize(("late_pace", "winner"), [(0.5, "thread"), (3, "warp")])
def test_threads_that_lead_early_must_also_win_over_whole_replicas(late_pace, winner, paces, cupy_double, monkeypatch):
    paces["thread"], now, teams = 1e4, [0.0], []
    monkeypatch.setattr(cuda_engine, "time", SimpleNamespace(perf_counter=lambda: now[0]))
    simulate = CudaEngine._simulate

    def timed(engine, seed, replicas, *arguments):
        teams.append(engine.team)
        now[0] += len(replicas) * (late_pace if engine.team == "thread" else 1)
        return simulate(engine, seed, replicas, *arguments)

    monkeypatch.setattr(CudaEngine, "_simulate", timed)
    cupy_double.finds_races = False
    problem, compute = Problem("soot", [0.01], 2), Compute("cuda", batch_size=600)
    result = gpucoag.run(problem, replicas=1200, seed=1, compute=compute)
    assert teams[:2] == ["warp", "thread"]
    assert set(teams[2:]) == {winner}
    assert_same_counts(result, gpucoag.run(problem, replicas=1200, seed=1, compute="cpu"))


def test_threads_that_trail_early_are_not_tried_again(paces, cupy_double):
    gpucoag.run(Problem("soot", [0.01], 2), replicas=300, seed=1, compute="cuda")
    assert {threads for name, _, threads in cupy_double.launches if name == "start_replicas"} == {300 * 32}


def test_the_memory_pool_is_released_after_a_run(cupy_double):
    run_case("double", THREADS)
    assert cupy_double.freed_at == [0]


@pytest.mark.slow
def test_a_real_trial_leaves_the_counts_alone(cupy_double):
    cupy_double.finds_races = False
    assert_same_counts(run_case("plain", "cuda", 260), run_case("plain", "cpu", 260))
    assert {"#define WARP_LAYOUT", "#define THREAD_LAYOUT"} <= {code.split("\n")[0] for code, _ in cupy_double.modules}


def test_a_slow_job_gets_batches_of_seconds(cupy_double, monkeypatch):
    """On a made-up clock, a replica takes 3 ms, and so a wave of 256 warps 0.77 s."""
    now = [0.0]
    monkeypatch.setattr(cuda_engine, "time", SimpleNamespace(perf_counter=lambda: now[0]))
    simulate = CudaEngine._simulate

    def timed(engine, seed, replicas, *arguments):
        now[0] += 0.003 * len(replicas)
        return simulate(engine, seed, replicas, *arguments)

    monkeypatch.setattr(CudaEngine, "_simulate", timed)
    cupy_double.finds_races = False
    gpucoag.run(Problem("soot", [0.01], 1), replicas=2048, seed=1, compute=Compute(layout="warp"))
    largest = max(threads for name, _, threads in cupy_double.launches if name == "start_replicas") / 32
    assert 1 < largest * 0.003 < cuda_engine.BATCH_SECONDS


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


def test_a_machine_with_cupy_imported_and_no_driver_is_not_said_to_have_a_gpu(paces, cupy_double, monkeypatch, recwarn):
    def fail():
        raise RuntimeError("cudaErrorInsufficientDriver")

    cupy_double.cuda.runtime.getDeviceCount = fail
    monkeypatch.setattr(cuda, "_driver_loads", lambda: False)
    assert run_case("double", "auto").backend == "cpu"
    assert not [warning for warning in recwarn if "GPU" in str(warning.message)]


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
        ("      meet();\n      own.ahead[lane()]", "      own.ahead[lane()]", "no barrier"),
        ("if (is_leader()) own(index) = value;", "own(index) = value;", "two writers"),
        ("if (is_leader()) store(stored_totals", "store(stored_totals", "two writers|no barrier"),
        ("ensemble.put_away();\n  events", "if (lane() == 3) vote(true);\n  events", "diverged"),
    ],
    ids=["barrier", "shared memory", "header", "totals", "lone vote"],
)
def test_the_emulation_finds_a_missing_barrier_or_a_second_writer(right, wrong, complaint, cupy_double):
    def edit(code):
        if "WARP_LAYOUT" in code:
            assert code.count(right) == 1
        return code.replace(right, wrong)

    cupy_double.edit = edit
    with pytest.raises(WarpError, match=complaint):
        run_case("double", Compute(layout="warp"), 2)
