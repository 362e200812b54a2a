"""One seed gives the same counts everywhere."""

import numpy as np
import pytest

import gpucoag
from gpucoag import Compute, Method, Problem
from gpucoag.backends import cpu, cuda, layout
from gpucoag.planning.plan import Plan
from gpucoag.results.tally import Event
from tests.support.cases import CASES, on_numpy, run_case
from tests.support.checks import assert_same_counts

pytestmark = pytest.mark.filterwarnings("ignore:Only .* of attempted")


@pytest.mark.parametrize("case", CASES)
def test_cpu_equals_numpy(case, monkeypatch):
    monkeypatch.setattr(cpu, "ATTEMPTS_PER_CALL", 173)  # calls end in the middle of replicas
    assert_same_counts(run_case(case, Compute("cpu", threads=3, batch_size=17)), on_numpy(case))


@pytest.mark.parametrize("case", CASES)
def test_emulated_cuda_equals_numpy(case, cupy_double, monkeypatch):
    monkeypatch.setattr(cuda, "FIRST_BUDGET", 8)
    monkeypatch.setattr(cuda, "MOST_BUDGET", 8)
    assert_same_counts(run_case(case, Compute("cuda", batch_size=100)), on_numpy(case))
    names = [name for name, _, _ in cupy_double.launches]
    assert names.count("advance_replicas") > 2 * names.count("start_replicas") >= 4
    assert {threads for _, _, threads in cupy_double.launches} == {128}  # for 75 replicas


@pytest.mark.gpu
@pytest.mark.parametrize("batch_size", [100, None])
@pytest.mark.parametrize("case", CASES)
def test_gpu_equals_numpy(case, batch_size):
    assert_same_counts(run_case(case, Compute("cuda", batch_size=batch_size)), on_numpy(case))


@pytest.mark.gpu
def test_gpu_equals_cpu_over_many_launches():
    problem = Problem("soot", [0.5, 4], 100_000)
    runs = [gpucoag.run(problem, replicas=1000, seed=1, compute=each) for each in (Compute(devices="all"), "cpu")]
    assert_same_counts(*runs)


def test_the_cases_take_every_kind_of_event():
    assert all(sum(on_numpy(case).events[kind.name.lower()][-1] for case in CASES) > 20 for kind in Event)


def test_portable_build_equals_numpy(monkeypatch):
    monkeypatch.setenv("GPUCOAG_PORTABLE", "1")
    assert cpu.CpuBackend().describe().endswith("portable")
    assert_same_counts(run_case("double", "cpu"), on_numpy("double"))


def test_numpy_does_not_depend_on_batch_size():
    assert_same_counts(run_case("double", Compute("numpy", batch_size=64)), on_numpy("double"))


def test_two_devices_share_the_work(cupy_double):
    assert_same_counts(run_case("double", Compute(devices="all", batch_size=20)), on_numpy("double"))
    assert {device for _, device, _ in cupy_double.launches} == {0, 1}


def test_a_missing_device_is_named(cupy_double):
    with pytest.raises(gpucoag.InputError, match="no CUDA device 5"):
        run_case("double", Compute(devices=[0, 5]))


def test_batches_fit_free_device_memory(cupy_double):
    cupy_double.capacity = cupy_double.reported_capacity = 4_000_000
    assert_same_counts(run_case("double", "cuda"), on_numpy("double"))
    assert sum(name == "start_replicas" for name, _, _ in cupy_double.launches) > 1
    assert cupy_double.refusals == 0


def test_batches_halve_when_memory_runs_out(cupy_double):
    cupy_double.capacity = 2_500_000  # far below what the device reports
    assert_same_counts(run_case("double", "cuda"), on_numpy("double"))
    assert cupy_double.refusals >= 2


@pytest.mark.parametrize("backend", ["cpu", "cuda"])
def test_replicas_wait_while_the_list_of_large_sizes_is_full(backend, cupy_double, monkeypatch):
    monkeypatch.setattr(layout, "LISTED_ROWS", 1)
    assert_same_counts(run_case("double", backend), on_numpy("double"))


@pytest.mark.parametrize("backend", ["cpu", "cuda", "numpy"])
def test_signed_particles_that_outgrow_their_slots_take_the_same_path(backend, cupy_double, monkeypatch):
    expected = on_numpy("tangent")
    monkeypatch.setattr(Plan, "borrowed", 1)
    assert_same_counts(run_case("tangent", backend), expected)


@pytest.mark.parametrize("backend", ["cpu", "cuda", "numpy"])
def test_signed_particles_beyond_their_range_stop_the_run(backend, cupy_double):
    with pytest.raises(gpucoag.GpucoagError, match="outgrew their range"):
        gpucoag.run(Problem("soot", [1], initial={10**6: 3}, concentration=1e3), "tangent", seed=1, compute=backend)


@pytest.mark.parametrize("backend", ["cpu", "cuda", "numpy"])
@pytest.mark.parametrize(
    ("spike", "complaint"),
    [("50", "above the majorant"), ("-50", "must not be negative"), ("1e300*1e300", "must be finite")],
)
def test_a_bad_rate_between_the_samples_stops_the_run(backend, spike, complaint, cupy_double):
    problem = Problem(
        f"1 + ({spike} if x + y == 2008 and x*y == 1001*1007 else 0)", [100], initial={1001: 1, 1007: 1, 1: 1}
    )
    with pytest.raises(gpucoag.InputError, match=rf"\((1001, 1007|1007, 1001)\).*{complaint}"):
        gpucoag.run(problem, Method("plain", majorant="1"), seed=1, compute=backend)


def test_auto_takes_the_gpu_first(cupy_double):
    assert run_case("double", "auto").backend == "cuda"


def test_auto_says_why_it_fell_back_to_numpy_and_a_named_backend_never_does(cupy_double, monkeypatch):
    cupy_double.cuda.runtime.getDeviceCount = lambda: 0
    monkeypatch.setenv("CXX", "no-such-compiler")
    with pytest.warns(gpucoag.GpucoagWarning, match="No CUDA device.*no-such-compiler.*Install g"):
        assert run_case("plain", "auto").backend == "numpy"
    for name in ("cuda", "cpu"):
        with pytest.raises(gpucoag.BackendUnavailableError, match=name):
            run_case("plain", name)


def test_a_missing_nvrtc_makes_cuda_unavailable(cupy_double):
    def fail(**_):
        raise RuntimeError("CuPy failed to load libnvrtc.so")

    cupy_double.RawModule = fail
    assert run_case("double", "auto").backend == "cpu"


def test_the_double_rejects_what_cupy_would_garble(cupy_double):
    code = 'using i64 = long long; struct Settings {};\nextern "C" __global__ void put(i64* out, i64 n) { *out = n; }\n'
    put = cupy_double.RawModule(code=code, options=()).get_function("put")
    out, seven = cupy_double.zeros(4, np.int64), np.int64(7)
    put((1,), (1,), (out, seven))
    assert out.get()[0] == 7
    with cupy_double.cuda.Device(1):
        elsewhere = cupy_double.zeros(4, np.int64)
    wrong = [(out,), (out, 7.0), (out, np.int32(7)), (out[::2], seven), (np.zeros(1, np.int64), seven)]
    for arguments in [*wrong, (cupy_double.zeros(4, np.int32), seven), (elsewhere, seven)]:
        with pytest.raises((TypeError, ValueError)):
            put((1,), (1,), arguments)
    with pytest.raises(ValueError, match="launch shape"):
        put((0,), (1,), (out, seven))
