"""The efficiency study with and without other work on the machine, and a study's peak memory at two values of L.

The load comes in bursts, which is what misleads a wall clock most. Run it on a machine that is otherwise idle.
"""

import argparse
import contextlib
import math
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator

import gpucoag
from bench.timing import print_table

_BURSTS = """
import random, time
while True:
    end = time.monotonic() + random.uniform(0.05, 0.5)
    while time.monotonic() < end:
        pass
    time.sleep(random.uniform(0.05, 0.5))
"""
_PEAK = """
import resource, sys, gpucoag
folder, replicas = sys.argv[1:]
gpucoag.study("variance", folder, particles=100, times=[1], methods=["double"], replicas=replicas, compute="cpu")
print(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024)
"""


@contextlib.contextmanager
def load(processes: int) -> Iterator[None]:
    children = [subprocess.Popen([sys.executable, "-c", _BURSTS]) for _ in range(processes)]
    try:
        yield
    finally:
        for child in children:
            child.kill()
            child.wait()


def efficiency(replicas: int, processes: int) -> gpucoag.Study:
    """Both studies have the same seed, and so the same variances. Only their times can differ."""
    with tempfile.TemporaryDirectory() as folder, load(processes):
        study = gpucoag.study("efficiency", folder, particles=1000, times=[0.5, 2], epsilon=0.2, replicas=replicas)
    print(f"With {processes} extra processes: {study.seconds:.1f} s, load average {os.getloadavg()[0]:.1f}")
    return study


def compare_ratios(replicas: int, processes: int) -> None:
    efficiency(20, processes=0)  # compiles
    quiet = efficiency(replicas, processes=0)
    busy = efficiency(replicas, processes)
    rows = []
    for without, under in zip(quiet.findings, busy.findings, strict=True):
        error = math.hypot(without["standard_error"], under["standard_error"])
        cells = [f"{finding['value']:.3f} ± {finding['standard_error']:.3f}" for finding in (without, under)]
        rows.append([without["method"], without["at"], *cells, (under["value"] - without["value"]) / error])
    print_table(["Method", "At", "Without load", "With load", "Difference in standard errors"], rows)


def peak_megabytes(replicas: int) -> float:
    with tempfile.TemporaryDirectory() as folder:
        return float(subprocess.check_output([sys.executable, "-c", _PEAK, folder, str(replicas)]))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", nargs="?", choices=["ratios", "memory"], help="(default: both)")
    parser.add_argument("-L", "--replicas", type=int, default=10_000, help="for the ratios")
    parser.add_argument("--processes", type=int, default=2 * (os.cpu_count() or 1), help="that make the load")
    arguments = parser.parse_args()
    if arguments.part != "memory":
        compare_ratios(arguments.replicas, arguments.processes)
    if arguments.part != "ratios":
        rows = ([f"{replicas:,}", peak_megabytes(replicas)] for replicas in (10**5, 10**6, 4 * 10**6))
        print_table(["L at N = 100", "Peak memory (MiB)"], rows)


if __name__ == "__main__":
    main()
