"""What changing conditions cost. All on one core, with made-up logs."""

import statistics
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

import gpucoag
from bench.components import seconds_per_attempt
from bench.timing import ONE_CORE, print_table, ratio, take_turns

SMOKE: dict[str, Any] = {"initial": "lognormal:median=60nm,gsd=1.6", "concentration": "1e6/cm^3", "wrt": ["density"]}


def smoke(log: Path | None, particles: int = 100_000) -> gpucoag.Problem:
    logged: dict[str, Any] = {"tables": {"logged(t)": log}, "define": {"temperature": "logged(t)"}} if log else {}
    return gpucoag.Problem("fuchs", ["1h"], particles, **SMOKE, **logged)


def write_log(folder: Path, rows: int) -> Path:
    """From 283 to 303 K, with a thermometer's noise."""
    times, path = np.linspace(0, 3600, rows), folder / f"{rows}.csv"
    kelvins = 293 - 10 * np.cos(np.pi * times / 3600) + np.random.default_rng(1).normal(0, 0.05, rows)
    np.savetxt(path, np.column_stack([times, kelvins]), "%.3f", ",", header="time (s),temperature (K)", comments="")
    return path


def whole_job(log: Path) -> Callable[[], float]:
    def measure() -> float:
        began = time.perf_counter()
        gpucoag.run(smoke(log, 10_000), seed=1, compute=ONE_CORE)
        return time.perf_counter() - began

    return measure


def rows(folder: Path) -> Iterator[list[Any]]:
    problems = [smoke(None), *(smoke(write_log(folder, count)) for count in (61, 10_000))]
    steady, *varying = take_turns([seconds_per_attempt(each, "double") for each in problems], 5)
    for count, each in zip((61, 10_000), varying, strict=True):
        yield [f"An attempt with 20 K of change in a log of {count:,} rows, over a steady one", ratio(each, steady)]
    long, short = take_turns([whole_job(write_log(folder, count)) for count in (10_000, 2)], 5)
    yield ["Seconds that a log of 10,000 rows adds", statistics.median(np.subtract(long, short))]


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        print_table(["quantity", "measured"], rows(Path(scratch)))
