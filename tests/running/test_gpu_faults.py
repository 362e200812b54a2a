"""A run shares its GPU with the rest of the process, and outlives the card's faults. The card is emulated."""

import os
import signal
import subprocess
import sys
import threading

import pytest

import gpucoag
from gpucoag import Compute, Problem
from gpucoag.backends import background, card
from gpucoag.backends.collector import Collector
from gpucoag.backends.cpu import CpuEngine
from gpucoag.backends.cuda_engine import CudaEngine
from gpucoag.backends.engine import Speed
from gpucoag.running import cluster_tasks
from gpucoag.studies.cases import run_case
from tests.support.cases import on_numpy
from tests.support.checks import ROOT, assert_same_counts, job_for

SMALL = Problem("soot", [0.1], 20)


def engine_sources(cupy_double):
    return [code for code, _ in cupy_double.modules if "advance_replicas" in code]


def test_the_values_of_a_sweep_share_a_compile_that_outlasts_them(paces, cupy_double):
    may_finish = threading.Event()
    has_begun = threading.Event()
    compile_module = cupy_double.RawModule

    def slow_compile(**arguments):
        module = compile_module(**arguments)
        has_begun.set()
        assert may_finish.wait(120)
        return module

    def at_value(problem):
        return gpucoag.run(problem, replicas=4, seed=1, progress=lambda *_: has_begun.wait(60))

    cupy_double.RawModule = slow_compile
    try:
        swept = gpucoag.sweep(SMALL, "lam", [2.0, 2.1, 2.2], at_value)
    finally:
        may_finish.set()
    assert [answer.backend for answer in swept.answers] == ["cpu"] * 3
    assert gpucoag.run(SMALL, replicas=4, seed=1, compute=Compute(layout="warp")).backend == "cuda"
    assert len(engine_sources(cupy_double)) == 1


def test_later_jobs_go_to_the_gpu_on_the_first_jobs_trial(cupy_double, slow_cpu, monkeypatch):
    tried = []

    def probe(engine, *_):
        tried.append(type(engine))
        return Speed(1e3 if isinstance(engine, CudaEngine) else 1, 1000)

    monkeypatch.setattr(CpuEngine, "probe", probe)
    monkeypatch.setattr(CudaEngine, "probe", probe)
    monkeypatch.setattr("gpucoag.running.choice._GPU_START_SECONDS", 60)
    assert gpucoag.run(SMALL, replicas=12, seed=1, compute=slow_cpu).backend == "cpu+cuda"
    for changed, replicas in ((SMALL.replace(params={"lam": 2.2}), 12), (SMALL.replace(particles=25), 5)):
        assert gpucoag.run(changed, replicas=replicas, seed=1, compute=slow_cpu).backend == "cuda"
    assert tried == [CpuEngine, CudaEngine]
    assert len(engine_sources(cupy_double)) == 1


def fill_memory_after_one_batch(cupy_double):
    def after_launch(name, _):
        if name == "record_replicas":
            cupy_double.capacity = 0

    cupy_double.after_launch = after_launch


def test_auto_goes_on_with_the_cpu_when_the_card_runs_out_of_memory(paces, slow_cpu, cupy_double):
    fill_memory_after_one_batch(cupy_double)
    with pytest.warns(gpucoag.GpucoagWarning, match="no memory left.*goes on with the cpu"):
        result = run_case("double", slow_cpu, 24)
    assert result.backend == "cpu+cuda"
    assert_same_counts(result, on_numpy("double", 24))


def test_a_named_gpu_that_runs_out_of_memory_keeps_its_replicas(cupy_double):
    fill_memory_after_one_batch(cupy_double)
    with pytest.raises(gpucoag.BackendUnavailableError, match="no memory left") as caught:
        gpucoag.run(SMALL, replicas=30, seed=1, compute=Compute(layout="thread", batch_size=10))
    assert_same_counts(caught.value.result, gpucoag.run(SMALL, replicas=10, seed=1, compute="cpu"))


def test_a_clusters_worker_goes_on_with_its_cpu(paces, cupy_double, monkeypatch):
    distributed = pytest.importorskip("distributed")
    task = type("Task", (), {"state": "executing"})
    state = type("State", (), {"tasks": {"key": task}})
    host = type("Host", (), {"state": state, "get_current_task": staticmethod(lambda: "key")})
    monkeypatch.setattr(distributed, "get_worker", lambda: host)
    monkeypatch.setattr(cluster_tasks, "_on_this_thread", threading.local())
    job = job_for(SMALL, "double")
    order = cluster_tasks.Order(
        "token", gpucoag.__version__, job.describe(), job.setup.majorants, "auto", "auto", False, 4
    )
    fill_memory_after_one_batch(cupy_double)
    assert cluster_tasks.simulate(order, range(4))[0] == "cuda"
    backend, finished, _ = cluster_tasks.simulate(order, range(4, 8))
    assert (backend, finished.tallies[0].replicas) == ("cpu", 4)


def test_the_card_starts_the_next_batch_while_the_host_tallies(cupy_double, monkeypatch):
    next_has_started = threading.Event()
    tallies = Collector.tallies

    def after_launch(name, arguments):
        if name == "start_replicas" and arguments[0]["first_replica"] > 0:
            next_has_started.set()

    def late_tallies(collector):
        assert next_has_started.wait(60)
        return tallies(collector)

    expected = on_numpy("double")
    cupy_double.after_launch = after_launch
    monkeypatch.setattr(Collector, "tallies", late_tallies)
    assert_same_counts(run_case("double", Compute(layout="thread", batch_size=40)), expected)


def test_a_card_that_had_no_memory_for_a_build_is_asked_again(cupy_double):
    compile_module = cupy_double.RawModule

    def no_memory(**_):
        raise cupy_double.cuda.driver.CUDADriverError("CUDA_ERROR_OUT_OF_MEMORY: out of memory")

    cupy_double.RawModule = no_memory
    with pytest.raises(gpucoag.BackendUnavailableError, match="OUT_OF_MEMORY") as caught:
        run_case("double", Compute(layout="thread"))
    assert not isinstance(caught.value, card.CompileError)
    cupy_double.RawModule = compile_module
    assert run_case("double", Compute(layout="thread")).backend == "cuda"
    assert not background.is_compiling()


# The CPU finishes once the GPU has reached the stage that the first argument names, which then lasts.
ENDING_EARLY = """
import sys, threading, time
from gpucoag.backends.cpu import CpuEngine
from gpucoag.backends.engine import Speed
from tests.support.fake_cupy import FakeCupy

stage, door = sys.argv[1:]
sys.modules["cupy"] = double = FakeCupy()
has_reached = threading.Event()

def linger(seconds):
    has_reached.set()
    time.sleep(seconds)

if stage == "compile":
    double.RawModule = lambda **_: linger(3600)
else:
    double.before_launch = lambda *_: linger(0.5)
simulate = CpuEngine._simulate
CpuEngine.probe = lambda *_: Speed(1, 10)
CpuEngine._simulate = lambda *arguments: has_reached.wait() and simulate(*arguments)
if door == "command":
    from gpucoag.cli.main import program
    sys.argv[1:] = "run --kernel soot --times 1 -N 20 -L 4 --finite --no-errors --json".split()
    sys.exit(program())
import gpucoag
print(gpucoag.run(gpucoag.Problem("soot", [1], 20), replicas=4, finite=True).backend)
"""


def ending_early(stage, door):
    command = [sys.executable, "-c", ENDING_EARLY, stage, door]
    # A shell that runs the tests in the background would have SIGINT ignored.
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        return subprocess.Popen(command, cwd=ROOT, env=os.environ, stdout=-1, stderr=-1, text=True)
    finally:
        signal.signal(signal.SIGINT, previous)


@pytest.mark.slow
@pytest.mark.parametrize("door", ["command", "python"])
def test_a_program_ends_quietly_if_the_cpu_finishes_during_the_gpus_trial(door):
    process = ending_early("trial", door)
    printed, complaints = process.communicate(timeout=120)
    assert (process.returncode, complaints) == (0, "")
    assert "cpu" in printed


def test_the_command_does_not_wait_for_a_compile():
    process = ending_early("compile", "command")
    printed, complaints = process.communicate(timeout=120)
    assert process.returncode == 0
    assert '"backend": "cpu"' in printed
    assert complaints.startswith("The CPU finished before the GPU's code was compiled.")


@pytest.mark.skipif(sys.platform == "win32", reason="sends SIGINT")
def test_python_says_that_it_waits_for_a_compile_and_ctrl_c_ends_that():
    process = ending_early("compile", "python")
    try:
        assert "waiting for the GPU's compiler" in process.stderr.readline()
        process.send_signal(signal.SIGINT)
        printed, complaints = process.communicate(timeout=60)
    finally:
        process.kill()
    assert (process.returncode, printed, complaints) == (130, "cpu\n", "")
