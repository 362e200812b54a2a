"""Speed on one core beside the paper's algorithms with one entry per particle.

python -m bench.yardstick
"""

import argparse
import functools
import json
import os
import statistics
import subprocess
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any
from unittest import mock

import gpucoag
from bench.timing import TIMES, print_table, ratio, seconds_per_replica, take_turns

KERNELS = {"additive": (1, 0.06), "soot": (2.1, 0.03)}
# N: replicas of the yardstick, and of gpucoag, for runs of about equal length.
CASES = {100: (10_000, 40_000), 16_384: (50, 400), 10**6: (1, 16)}


def yardstick(program: Path, kernel: str, method: str, particles: int, replicas: int) -> float:
    words = [program, kernel, method, particles, replicas, *KERNELS[kernel], 1, ",".join(map(str, TIMES))]
    return float(json.loads(subprocess.check_output(list(map(str, words))))["cpu_seconds"]) / replicas


def portable(timed: Callable[[], float]) -> float:
    with mock.patch.dict(os.environ, GPUCOAG_PORTABLE="1"):
        return timed()


def rows(program: Path, methods: list[str], rounds: int) -> Iterator[list[Any]]:
    for method in methods:
        for kernel in KERNELS:
            for particles, (theirs, ours) in CASES.items():
                timed = seconds_per_replica(gpucoag.Problem(kernel, TIMES, particles), method, ours)
                baseline = functools.partial(yardstick, program, kernel, method, particles, theirs)
                slow, native, plain = take_turns([baseline, timed, functools.partial(portable, timed)], rounds)
                milliseconds = 1e3 * statistics.median(native)
                yield [method, kernel, particles, milliseconds, ratio(slow, native), ratio(slow, plain)]


def numpy_rows(program: Path, rounds: int) -> Iterator[list[Any]]:
    for kernel in KERNELS:
        timed = seconds_per_replica(gpucoag.Problem(kernel, TIMES, 100), "double", 20_000, "numpy")
        baseline = functools.partial(yardstick, program, kernel, "double", 100, 20_000)
        yield [kernel, ratio(*take_turns([timed, baseline], rounds))]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=5)
    parser.add_argument("--methods", default="double,single,independent")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        program = Path(folder) / "yardstick"
        subprocess.run(["g++", "-O3", "-march=native", "-o", program, Path(__file__).with_suffix(".cpp")], check=True)
        header = ["method", "kernel", "N", "ms per replica", "× yardstick", "portable path"]
        print_table(header, rows(program, arguments.methods.split(","), arguments.rounds))
        print_table(["numpy, N = 100, L = 20,000", "time over the yardstick's"], numpy_rows(program, 3))


if __name__ == "__main__":
    main()
