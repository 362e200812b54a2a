"""Batches over worker processes and over a cluster."""

import contextlib
import os
import pickle
import signal
import subprocess
import sys
import time
from dataclasses import dataclass
from unittest.mock import Mock

import numpy as np
import psutil
import pytest

from gpucoag import BackendUnavailableError, Compute, Function, GpucoagWarning
from gpucoag.calling import on_cluster, spreading, workers
from gpucoag.calling.evaluator import Evaluator, Outcome, Request
from tests.calling.cases import lossy, number
from tests.support.checks import ROOT

PATIENCE = 120  # s; only a failing test waits so long
DEADLY, HOPELESS = -1, -2


@dataclass(frozen=True, eq=False, kw_only=True)
class Probe(Evaluator):
    """Answers with its process's id. The caller holds each request until a worker has begun one."""

    caller: int
    flag: os.PathLike

    def answer(self, request):
        if os.getpid() == self.caller:
            wait_until(self.flag.exists)
        else:
            self.flag.touch()
            if request.values[0] == DEADLY:
                os._exit(1)
            if request.values[0] == HOPELESS:
                raise BackendUnavailableError("No set can work.")
        return Outcome(np.array([request.values[0], os.getpid()]))

    _compute = review = review_derivatives = None


def wait_until(condition):
    end = time.monotonic() + PATIENCE
    while not condition():
        assert time.monotonic() < end
        time.sleep(0.01)


@pytest.fixture(scope="module", autouse=True)
def no_workers_left():
    yield
    workers.kill_workers()


def probed(flag, values):
    probe = Probe(model=None, outputs=None, caller=os.getpid(), flag=flag)
    return spreading.Spreader(probe, cores=2).answer([Request([value], False, None, False) for value in values])


@pytest.mark.slow
def test_one_worker_serves_call_after_call_and_survives_faults(monkeypatch, tmp_path):
    monkeypatch.setattr(spreading, "_SLOW_SECONDS", 0.2)  # the probe's first request ends only once a worker helps
    process_ids = set()
    for call in range(2):
        answers = np.array([outcome.array for outcome in probed(tmp_path / str(call), range(20))])
        assert answers[:, 0].tolist() == list(range(20))
        process_ids.update(answers[:, 1])
    assert len(process_ids) == 2

    with pytest.raises(BackendUnavailableError, match="No set can work"):
        probed(tmp_path / "hopeless", [0, HOPELESS, 2])
    outcomes = probed(tmp_path / "deadly", [0, DEADLY, 2, 3])
    assert "died" in outcomes[1].reason
    assert [outcomes[place].array[0] for place in (0, 2, 3)] == [0, 2, 3]


def test_a_worker_that_cannot_start_leaves_the_batch_to_the_caller(monkeypatch):
    monkeypatch.setattr(spreading, "_START_SECONDS", 0)
    monkeypatch.setattr(workers, "_workers", [])
    monkeypatch.setattr(sys, "executable", str(ROOT / "no such python"))
    function = Function(lossy(), compute=Compute(threads=2))

    def call_until_it_is_known():
        np.testing.assert_allclose(function([[1, 1]] * 3)[..., 0], number([1] * 3, 1), rtol=1e-5)
        return function._spreader._has_warned

    with pytest.warns(GpucoagWarning, match="keeps to one core.*did not start"):
        wait_until(call_until_it_is_known)


SCRIPT = """
import os, time
import numpy as np, psutil
from gpucoag import Compute, Function
from gpucoag.calling import spreading, workers
from gpucoag.calling.by_solver import SolverEvaluator
from tests.calling.cases import lossy, number

print("once", flush=True)
function = Function(lossy(), compute=Compute(threads=2))
values = np.random.default_rng(1).uniform(0.5, 2, (16, 2))
alone = np.array([function(one_set) for one_set in values])
np.testing.assert_allclose(alone[..., 0], number(*values.T), rtol=1e-5)
spreading._START_SECONDS = 0
function(values)
while not any(worker._token for worker in workers._workers):
    time.sleep(0.05)
np.testing.assert_array_equal(function(values), alone)
print(*[child.pid for child in psutil.Process().children()], flush=True)
SolverEvaluator.answer = lambda *_: os.kill(os.getpid(), int(input()))
try:
    function(values)
except KeyboardInterrupt:
    print(len(psutil.Process().children()), "left")
"""


@pytest.mark.slow
@pytest.mark.parametrize("signal_number", [signal.SIGINT, signal.SIGKILL])
def test_workers_start_without_a_main_guard_and_end_with_the_program(signal_number, tmp_path, usual_sigint):
    path = tmp_path / "script.py"
    path.write_text(SCRIPT)
    environment = os.environ | {"PYTHONPATH": str(ROOT)}
    pipes = dict.fromkeys(["stdin", "stdout", "stderr"], subprocess.PIPE)
    with subprocess.Popen([sys.executable, path], env=environment, text=True, **pipes) as program:
        try:
            assert program.stdout.readline() == "once\n"
            worker = psutil.Process(int(program.stdout.readline()))
            # The program sends itself the signal within a batch. This also waits for the worker's standard error.
            printed, errors = program.communicate(f"{int(signal_number)}\n", PATIENCE)
        finally:
            program.kill()
    assert printed == ("0 left\n" if signal_number == signal.SIGINT else "")
    assert not errors
    with contextlib.suppress(psutil.NoSuchProcess):
        wait_until(lambda: worker.status() == psutil.STATUS_ZOMBIE)


@pytest.mark.slow
def test_a_cluster_takes_a_batch():
    distributed = pytest.importorskip("distributed")
    options = {"processes": False, "protocol": "tcp", "host": "127.0.0.1", "dashboard_address": None}
    with (
        distributed.LocalCluster(n_workers=1, threads_per_worker=2, **options) as cluster,
        distributed.Client(cluster) as client,
    ):
        function = Function(lossy(), compute=Compute(cluster=client))
        values = np.random.default_rng(1).uniform(0.5, 2, (20, 2))
        values[7, 0] = -1
        with pytest.warns(GpucoagWarning, match="NaN for 1 of 20"):
            outputs = function(values)
        assert list(function.failures) == [(7,)]
        values[7, 0] = np.nan
        with np.errstate(invalid="ignore"):
            np.testing.assert_allclose(outputs[..., 0], number(*values.T), rtol=1e-5)
        np.testing.assert_array_equal(pickle.loads(pickle.dumps(function))(values[0]), outputs[0])


def test_a_set_that_kills_a_clusters_worker_fails_alone(monkeypatch):
    distributed = pytest.importorskip("distributed")
    death = distributed.KilledWorker("task", None, 0)
    requests = [Request([value], False, None, False) for value in [0, DEADLY, *range(2, 8)]]

    def submit(task, *arguments, **_):
        chunk = arguments[-1] if task is on_cluster._answer else []
        if any(request.values[0] == DEADLY for request in chunk):
            return Mock(result=Mock(side_effect=death))
        return Mock(result=lambda: [Outcome(request.values[0]) for request in chunk])

    monkeypatch.setattr(on_cluster, "connect", lambda *_: Mock(submit=submit, nthreads=lambda: {"worker": 1}))
    probe = Probe(model=None, outputs=None, caller=0, flag=None)
    outcomes = on_cluster.answer_on_cluster(probe, requests, cluster=None)
    assert [outcome.array for outcome in outcomes] == [0, None, *range(2, 8)]
    assert "died" in outcomes[1].reason
