"""The project's other figures of speed and memory.

python -m bench.targets [NAME ...]
"""

import datetime
import functools
import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

import gpucoag
from bench.timing import ONE_CORE, TIMES, print_table, ratio, seconds_per_replica, take_turns
from gpucoag import Compute, Output, Problem
from gpucoag.backends.cpu import CpuBackend
from gpucoag.model.catalogue import BUILT_IN
from gpucoag.posing.problem import model_of
from gpucoag.results.result import record_of
from gpucoag.running.jobs import make_job

Rows = Iterator[list[Any]]
COMMAND = [sys.executable, "-m", "gpucoag"]
SOOT = Problem("soot", TIMES, 16_384)
TWO_CORES = Compute("cpu", threads=2)


def threads() -> Rows:
    for kernel in ("additive", "soot"):
        timed = [
            seconds_per_replica(SOOT.replace(kernel=kernel), "double", 2000, each) for each in (ONE_CORE, TWO_CORES)
        ]
        yield [f"two threads over one, {kernel}", ratio(*take_turns(timed, 11))]


def large_n() -> Rows:
    def per_merge(kernel: str, particles: int, replicas: int) -> float:
        result = gpucoag.run(Problem(kernel, TIMES, particles), replicas=replicas, seed=1, compute=ONE_CORE)
        return result.seconds / record_of(result).accepted

    for kernel in ("additive", "soot"):
        timed = [functools.partial(per_merge, kernel, *case) for case in ((10**8, 1), (10**5, 400))]
        yield [f"time per coagulation, N = 10⁸ over N = 10⁵, {kernel}", ratio(*take_turns(timed, 3))]


def _peak_megabytes(*words: str) -> float:
    """The most memory that a whole `gpucoag run` holds, on two threads."""
    code = (
        "import sys; from gpucoag.cli.main import main; assert not main(sys.argv[1:]); "
        # ru_maxrss counts the parent's
        "print(open('/proc/self/status').read().split('VmHWM:')[1].split()[0], file=sys.stderr)"
    )
    command = [sys.executable, "-c", code, "run", "--backend", "cpu", "--threads", "2", *words]
    finished = subprocess.run(command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, check=True)
    return int(finished.stderr.splitlines()[-1]) * 1024 / 1e6


def many_times() -> Rows:
    """The target is 500 MB for each. At L = 2 the error check's companions are larger than the run, and miss it."""
    times = ",".join(f"{time:g}" for time in np.linspace(3.6, 3600, 1000))
    problem = [str(Path(__file__).parent.parent / "examples" / "mixing.toml"), "--times", times, "--seed", "1"]
    with tempfile.TemporaryDirectory() as folder:
        out = str(Path(folder) / "run.nc")
        cases = {
            "L = 2": ["-L", "2"],
            "L = 2, --json": ["-L", "2", "--json"],
            "L = 2, --out": ["-L", "2", "--out", out],
            "L = 10": ["-L", "10"],
        }
        for title, flags in cases.items():
            yield [f"peak MB of mixing.toml with 1,000 output times, {title}", _peak_megabytes(*problem, *flags)]


def memory() -> Rows:
    def peak(*words: str) -> float:
        return _peak_megabytes("--kernel", "soot", "--json", "--finite", *words)

    plan = make_job(model_of(SOOT.replace(particles=10**7)), "double", 1).plans[0]
    yield ["MB for a replica at N = 10⁷", CpuBackend().engine(plan).replica_bytes / 1e6]
    many = ",".join(f"{time:g}" for time in np.linspace(0.004, 4, 1000))
    yield ["peak MB of the process, N = 10⁵, L = 4, 1,000 output times", peak("--times", many, "-N", "1e5", "-L", "4")]
    for replicas in ("400,000", "4,000,000"):
        yield [
            f"peak MB of the process, N = 25, L = {replicas}",
            peak("--times", "1,2,3,4", "-N", "25", "-L", replicas.replace(",", "")),
        ]


def formula() -> Rows:
    typed = SOOT.replace(kernel="(1/x + 1/y)^0.5 * (x^(1/d) + y^(1/d))^2", params={"d": 2.1})
    timed = [seconds_per_replica(each, gpucoag.Method(epsilon=0.03), 500) for each in (SOOT, typed)]
    yield ["speed of soot typed as a formula, over the built-in's", ratio(*take_turns(timed, 7))]


def acceptance() -> Rows:
    for kernel in (name for name, entry in BUILT_IN.items() if not entry.is_physical):
        initial = "geometric:mean=5" if kernel == "sedimentation" else None
        problem = Problem(kernel, np.geomspace(1e-3, 30, 400), 16_384, initial=initial)
        result = gpucoag.run(problem, replicas=20, seed=1)
        (sensitivity,) = result.sensitivities.values()
        end = problem.times[int(np.argmax(sensitivity.observables["moment0"].plus.mean <= 0.1))]
        share = gpucoag.run(problem.replace(times=[end]), replicas=100, seed=1).acceptance
        yield [f"acceptance until a tenth remain (t = {end:.2g}), {kernel}", share]


def _wall(work: Any, *arguments: Any, **options: Any) -> float:
    began = time.perf_counter()
    work(*arguments, **options)
    return time.perf_counter() - began


def checkpoints() -> Rows:
    with tempfile.TemporaryDirectory() as folder:
        out = Output(Path(folder) / "run.nc", overwrite=True, checkpoint_seconds=2)
        run = functools.partial(gpucoag.run, SOOT, replicas=12_000, seed=1, compute=TWO_CORES)
        result = run(out=out)
        saving = statistics.median(_wall(result.save, out.path, overwrite=True) for _ in range(9))
        yield ["seconds for one checkpoint", saving]
        timed = [functools.partial(_wall, run, out=out), functools.partial(_wall, run)]
        yield ["run time with a checkpoint every 2 s, over none", ratio(*take_turns(timed, 9))]


def cluster() -> Rows:
    from distributed import Client, LocalCluster

    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(**options) as workers, Client(workers) as client:  # type: ignore[no-untyped-call]
        timed = [seconds_per_replica(SOOT, "double", 10_000, each) for each in (TWO_CORES, Compute(cluster=client))]
        yield ["speed of two one-thread Dask workers, over two threads", ratio(*take_turns(timed, 5))]


def start_up() -> Rows:
    def seconds(*words: str, cache: str = "") -> float:
        env = os.environ | {"GPUCOAG_CACHE": cache}
        return _wall(subprocess.run, [*COMMAND, *words], env=env, stdout=subprocess.DEVNULL, check=True)

    def cold() -> float:
        with tempfile.TemporaryDirectory() as folder:
            return seconds(*small, cache=folder)

    small = ["run", "--kernel", "soot", "-N", "1000", "-L", "100", "--times", "1"]
    yield ["seconds for `gpucoag --help`", statistics.median(seconds("--help") for _ in range(7))]
    yield ["seconds for a small run, warm cache", statistics.median(seconds(*small) for _ in range(7))]
    yield ["seconds for a small run, cold cache", statistics.median(cold() for _ in range(3))]


def solver() -> Rows:
    for kernel, end in (("additive", "3"), ("soot", "7")):
        document = json.loads(
            subprocess.check_output([*COMMAND, "solve", "--kernel", kernel, "--times", end, "--json"])
        )
        yield [f"seconds to solve {kernel} to t = {end}", document["seconds"]]


def repeats() -> Rows:
    def each_call(problem: Callable[[int], Problem]) -> float:
        return 10 * _wall(lambda: [gpucoag.run(problem(seed), replicas=1, seed=seed) for seed in range(100)])

    small = Problem("soot", [1], 100)
    starts = [small.replace(initial={1: 99 - count % 50, 2 + count // 50: 1 + count % 50}) for count in range(100)]
    for title, problem in (("another seed", lambda _: small), ("another start", starts.__getitem__)):
        yield [f"ms for a call with {title}, N = 100, L = 1", statistics.median(each_call(problem) for _ in range(5))]


def reading() -> Rows:
    head = "Channels/Decade,64\nUnits,dw/dlogDp\nWeight,Number\nSample #,Date,Start Time,Diameter Midpoint,"
    head += ",".join(f"{10 ** (1.15 + channel / 64):.1f}" for channel in range(110)) + "\n"
    values = ",".join(f"{value:.6g}" for value in np.random.default_rng(1).lognormal(8, 2, 110))
    with tempfile.TemporaryDirectory() as folder:
        for scans in (2000, 20_000):
            dates = (datetime.datetime(2025, 1, 13) + datetime.timedelta(minutes=5 * scan) for scan in range(scans))
            path = Path(folder) / "export.txt"
            path.write_text(
                head + "".join(f"{n},{date:%m/%d/%y,%H:%M:%S},,{values}\n" for n, date in enumerate(dates, 1))
            )
            seconds = statistics.median(_wall(gpucoag.read_distribution, path) for _ in range(3))
            yield [f"seconds to read {scans:,} made-up scans of 110 channels", seconds]


# Dask comes last, since it leaves MALLOC_TRIM_THRESHOLD_ in the environment, which slows the commands that follow.
TARGETS = (
    repeats,
    reading,
    threads,
    large_n,
    memory,
    many_times,
    formula,
    acceptance,
    checkpoints,
    start_up,
    solver,
    cluster,
)

if __name__ == "__main__":
    warnings.filterwarnings("ignore", "N = .* is too small")
    by_name = {target.__name__: target for target in TARGETS}
    chosen = [by_name[name] for name in sys.argv[1:] or by_name]
    print_table(["quantity", "measured"], (row for target in chosen for row in target()))
