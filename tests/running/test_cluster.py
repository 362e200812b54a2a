"""Dask clusters on this machine's loopback interface."""

import os
import signal
import threading
import time

import pytest

import gpucoag
from gpucoag import Compute, Problem, Target
from gpucoag.studies.cases import run_case
from tests.support.cases import on_numpy
from tests.support.checks import assert_same_counts, in_process

distributed = pytest.importorskip("distributed")
LOOPBACK = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "scheduler_kwargs": {"dashboard": False}}
PROBLEM, REPLICAS = Problem("soot", [0.5, 2], 3000, observe="log(x)"), 8000
FLAGS = ["run", "--kernel", "soot", "-N", "3000", "--times", "0.5,2", "--observe", "log(x)", "--seed", "1"]

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def client():
    with (
        distributed.LocalCluster(n_workers=2, threads_per_worker=1, **LOOPBACK) as cluster,
        distributed.Client(cluster) as client,
    ):
        yield client


@pytest.mark.parametrize("method", ["double", "tangent"])
def test_a_cluster_equals_the_local_run(client, method):
    options = {"method": method, "replicas": 300, "seed": 1, "keep_replicas": True}
    spread = gpucoag.run(PROBLEM, **options, compute=Compute(cluster=client, batch_size=30))
    assert spread.backend in ("cpu", "cuda")
    assert_same_counts(spread, gpucoag.run(PROBLEM, **options))


def test_the_command_line_takes_a_schedulers_address(client, tmp_path):
    flags = [*FLAGS, "-L", 200, "--scheduler", client.scheduler.address, "--out", tmp_path / "run.nc"]
    assert in_process(*flags).returncode == 0
    assert_same_counts(gpucoag.load(tmp_path / "run.nc"), gpucoag.run(PROBLEM, replicas=200, seed=1))


def test_a_workers_refusal_reaches_the_user(client):
    with pytest.raises(gpucoag.InputError, match="at size 3"):
        gpucoag.run(PROBLEM.replace(observe="1/(x - 3)"), compute=Compute(cluster=client))


def test_processes_on_a_grid_run_on_a_cluster(client):
    assert_same_counts(
        run_case("processes-double", Compute(cluster=client, batch_size=20)), on_numpy("processes-double")
    )


@pytest.mark.parametrize("case", ["processes-varying", "mixed-single"])
def test_what_was_forecast_reaches_the_workers(client, case):
    assert_same_counts(run_case(case, Compute(cluster=client, batch_size=20)), run_case(case, "cpu"))


def test_an_abandoned_task_stops_on_its_worker(client):
    endless = Problem("exp(-(x*y/400)**2)", [1e12], 2000)
    gpucoag.run(endless.replace(times=[1]), seed=1, compute=Compute(cluster=client))  # so that it is compiled
    with pytest.raises(gpucoag.GpucoagError, match="before any replica"):
        gpucoag.run(endless, seed=1, target=Target(seconds=3), compute=Compute(cluster=client))
    deadline = time.monotonic() + 60
    while any(client.run(lambda dask_worker: dask_worker.state.executing_count).values()):
        assert time.monotonic() < deadline
        time.sleep(0.05)


def test_a_cluster_that_starts_workers_on_demand():
    with (
        distributed.LocalCluster(n_workers=0, threads_per_worker=1, **LOOPBACK) as cluster,
        distributed.Client(cluster) as client,
    ):
        cluster.adapt(minimum=0, maximum=1, interval="100ms", wait_count=50)
        with pytest.warns(gpucoag.GpucoagWarning, match="no workers yet"):
            result = gpucoag.run(PROBLEM, seed=1, compute=Compute(cluster=client))
    assert_same_counts(result, gpucoag.run(PROBLEM, seed=1))


def test_each_kind_of_worker_gets_its_own_batch_size(client, monkeypatch):
    from gpucoag.running import cluster

    sizes, addresses = {}, sorted(client.nthreads())
    refresh, submit = cluster.DaskPool._refresh, client.submit

    def as_two_kinds(pool):
        refresh(pool)
        known = set(addresses) <= set(pool._members)
        if known:
            pool._members[addresses[0]] = cluster.Member(addresses[0], "cpu", 7)
            pool._members[addresses[1]] = cluster.Member(addresses[1], "cuda", 90)
        else:
            pool._threads = dict.fromkeys(pool._threads, 0)

    def watched(function, *arguments, **options):
        if function is cluster.simulate:
            sizes.setdefault(*options["workers"], []).append(len(arguments[1]))
        return submit(function, *arguments, **options)

    monkeypatch.setattr(cluster.DaskPool, "_refresh", as_two_kinds)
    monkeypatch.setattr(cluster, "_REFRESH_SECONDS", 0)
    monkeypatch.setattr(client, "submit", watched)
    gpucoag.run(PROBLEM, replicas=1000, seed=1, compute=Compute(cluster=client))
    assert max(sizes[addresses[0]]) <= 7 < 60 < max(sizes[addresses[1]]) <= 90


def test_a_cluster_survives_a_worker_killed_midway(client):
    victims = list(client.run(os.getpid).values())[:1]

    def kill_one(done, total):
        if victims and done > total / 4:
            os.kill(victims.pop(), signal.SIGKILL)

    result = gpucoag.run(
        PROBLEM, replicas=REPLICAS, seed=1, compute=Compute(cluster=client, batch_size=400), progress=kill_one
    )
    assert not victims
    assert_same_counts(result, gpucoag.run(PROBLEM, replicas=REPLICAS, seed=1))


def test_a_worker_that_dies_with_its_answer_does_not_hang_the_run(monkeypatch):
    from gpucoag.running.cluster import DaskPool

    fetched = DaskPool._fetched
    with (
        distributed.LocalCluster(n_workers=2, threads_per_worker=1, **LOOPBACK) as cluster,
        distributed.Client(cluster) as client,
    ):
        processes = client.run(os.getpid)
        victims = [next(iter(processes))]

        def kill_before_fetching(pool, future):
            if victims and future is pool._asked.get(victims[0]) and future.done():
                os.kill(processes[victims.pop()], signal.SIGKILL)
            return fetched(pool, future)

        monkeypatch.setattr(DaskPool, "_fetched", kill_before_fetching)
        result = gpucoag.run(PROBLEM, replicas=REPLICAS, seed=1, compute=Compute(cluster=client))
    assert (victims, result.replicas) == ([], REPLICAS)


def test_an_adaptive_cluster_grows_although_tasks_are_short():
    with (
        distributed.LocalCluster(n_workers=1, threads_per_worker=1, **LOOPBACK) as cluster,
        distributed.Client(cluster) as client,
    ):
        cluster.adapt(minimum=1, maximum=2, interval="200ms")
        grown = threading.Event()

        def watch(*_):
            if len(client.nthreads()) > 1:
                grown.set()

        gpucoag.run(
            PROBLEM, seed=1, target=Target(seconds=90), compute=Compute(cluster=client), progress=watch, stop=grown
        )
    assert grown.is_set()
