"""The speed of a `Function`: of one call against an older release, and of a batch on two cores against one.

python -m bench.function [call] [cores] [--before COMMIT_OR_FOLDER] [--rounds N]

The contenders are warm, take turns, and get a new value of a parameter in every call. None takes a derivative. A time
is the median over the rounds: the CPU time for a call, and the wall time for a batch, which needs two idle cores.
"""

import argparse
import statistics
import time
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

import gpucoag
from bench import solver_cases as cases
from bench.solver import CHECKED_FACTOR, checked_options, compared, folder_of, parser_for
from bench.timing import print_table, ratio, take_turns
from bench.workers import Worker, pin_to_one_core, worker

CASES = (cases.chamber, cases.nucleation, cases.logged)
GRID = 8
BATCH_SIZE = 100


def call(options: argparse.Namespace) -> None:
    """Times a call against `replace` and `solve` in an older release. This pins the process to one core."""

    def rows(before: Worker, now: Worker) -> Iterator[list[Any]]:
        for case in CASES:
            pose = partial(case, GRID)
            old = before.job("bench.solver_cases:replacing_job", pose)
            new = now.job("bench.solver_cases:function_job", pose)
            difference = np.abs(new.answer(CHECKED_FACTOR) / old.answer(CHECKED_FACTOR) - 1).max()
            yield [case.__name__, f"{difference:.0e}", *compared(old, new, options.rounds), 10]

    header = ["problem", "difference in the number", "replace and solve, ms", "a call, ms", "ratio", "goal"]
    pin_to_one_core()
    with folder_of(options.before) as folder, worker(release=folder) as before, worker() as now:
        print_table(header, rows(before, now))


def _seconds_of_batch(function: gpucoag.Function, generator: np.random.Generator) -> float:
    batch = function.values * generator.uniform(0.9, 1.1, (BATCH_SIZE, 1))
    began = time.perf_counter()
    function(batch)
    return time.perf_counter() - began


def cores(options: argparse.Namespace) -> None:
    """Times a batch on one core and on two."""

    def rows() -> Iterator[list[Any]]:
        generator = np.random.default_rng(1)
        for case in CASES:
            functions = [gpucoag.Function(case(GRID), compute=gpucoag.Compute(threads=count)) for count in (1, 2)]
            contenders = [partial(_seconds_of_batch, function, generator) for function in functions]
            take_turns(contenders, rounds=2)  # the worker starts meanwhile
            on_one, on_two = take_turns(contenders, options.rounds)
            yield [case.__name__, statistics.median(on_one), statistics.median(on_two), ratio(on_one, on_two), 1.7]

    print_table([f"{BATCH_SIZE} sets of", "one core, s", "two cores, s", "ratio", "goal"], rows())


def main() -> None:
    parts = {"cores": cores, "call": call}  # in this order, since the second gives up all cores but one
    options = checked_options(parser_for("python -m bench.function", __doc__, parts), parts)
    for name, part in parts.items():
        if name in options.parts or not options.parts:
            part(options)


if __name__ == "__main__":
    main()
