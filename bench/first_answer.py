"""The wait for an answer, against an older release: of a first command, and of a small run that is repeated.

python -m bench.first_answer [repeated] [cold] [--before COMMIT_OR_FOLDER] [--rounds N]

`repeated` times `run` with N = 100, L = 2 and a new seed, on a problem that the process has run before. `cold` times
whole commands, each with an empty cache of builds; a round of it takes about a minute. The releases take turns, and a
ratio is the median over the rounds. CPU time counts all threads and child processes. Use an idle machine.
"""

import argparse
import json
import os
import resource
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from bench.solver import checked_options, folder_of, parser_for
from bench.timing import ROOT, print_table, ratio

EXAMPLES = ROOT / "examples"
COMMANDS = {
    "plume.toml": ["run", str(EXAMPLES / "plume.toml")],
    "mixing.toml": ["run", str(EXAMPLES / "mixing.toml")],
    "a small run": ["run", "--kernel", "soot", "-N", "1000", "-L", "100", "--times", "1"],
}
# Each is Python that both releases can run.
PROBLEMS = {
    "a plain grid": "Problem('brownian', [1, 5], 100, initial='lognormal:median=1000,gsd=2.5', wrt=['df'], grid=32)",
    "a physical problem": (
        "Problem('fuchs', ['10min', '1h'], 100, initial='lognormal:median=30nm,gsd=1.4,number=3e5/cm^3', "
        "wrt=['temperature'])"
    ),
    "weights and components": f"Problem.from_file({str(EXAMPLES / 'mixing.toml')!r}, particles=100)",
}
REPEATING = """
import statistics, time, warnings
from gpucoag import Problem, run

warnings.simplefilter("ignore")
problem = {problem}
run(problem, replicas=2, seed=0, compute="cpu")
walls, cpus = [], []
while sum(walls) < 0.5:
    wall, cpu = time.perf_counter(), time.process_time()
    run(problem, replicas=2, seed=1 + len(walls), compute="cpu")
    walls.append(time.perf_counter() - wall)
    cpus.append(time.process_time() - cpu)
print([statistics.median(walls), statistics.median(cpus)])
"""


class Seconds(NamedTuple):
    wall: float
    cpu: float


def _python(release: Path, *words: str, **variables: str) -> str:
    """Runs Python on a release, and returns what it prints."""
    environment = os.environ | {"PYTHONPATH": str(release), "OPENBLAS_NUM_THREADS": "1"} | variables
    process = subprocess.run([sys.executable, *words], cwd=release, env=environment, capture_output=True, text=True)
    if process.returncode:
        sys.exit(f"The release in {release} failed: {process.stderr}")
    return process.stdout


def _cpu_seconds_of_children() -> float:
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def _time_command(words: list[str], release: Path) -> Seconds:
    with tempfile.TemporaryDirectory() as cache:
        began = Seconds(time.perf_counter(), _cpu_seconds_of_children())
        _python(release, "-m", "gpucoag", *words, "--seed", "1", "--backend", "cpu", GPUCOAG_CACHE=cache)
        return Seconds(time.perf_counter() - began.wall, _cpu_seconds_of_children() - began.cpu)


def _time_repeated_run(problem: str, release: Path) -> Seconds:
    return Seconds(*json.loads(_python(release, "-c", REPEATING.format(problem=problem))))


def _compare(jobs: dict[str, Callable[[Path], Seconds]], before: Path, rounds: int, unit: str) -> None:
    """Prints a row for each job, which takes a release's folder. The unit is "s" or "ms"."""
    scale = {"s": 1, "ms": 1e3}[unit]

    def rows() -> Iterator[list[Any]]:
        for title, job in jobs.items():
            turns = [(job(before), job(ROOT)) for _ in range(rounds)]
            row: list[Any] = [title]
            for clock in Seconds._fields:
                earlier = [scale * getattr(seconds, clock) for seconds, _ in turns]
                now = [scale * getattr(seconds, clock) for _, seconds in turns]
                row += [statistics.median(earlier), statistics.median(now), ratio(earlier, now)]
            yield row

    header = ["job"]
    for clock in ("wall", "CPU"):
        header += [f"{clock} before, {unit}", f"{clock} now, {unit}", "before over now"]
    print_table(header, rows())


def repeated(before: Path, options: argparse.Namespace) -> None:
    jobs = {title: partial(_time_repeated_run, problem) for title, problem in PROBLEMS.items()}
    _compare(jobs, before, options.rounds, unit="ms")


def cold(before: Path, options: argparse.Namespace) -> None:
    jobs = {title: partial(_time_command, words) for title, words in COMMANDS.items()}
    _compare(jobs, before, options.rounds, unit="s")


def main() -> None:
    parts = {part.__name__: part for part in (repeated, cold)}
    parser = parser_for("python -m bench.first_answer", __doc__, parts)
    parser.set_defaults(rounds=3)
    options = checked_options(parser, parts)
    with folder_of(options.before) as before:
        for release in (before, ROOT):  # as an installer does, so that neither release is timed without bytecode
            _python(release, "-m", "compileall", "-q", "gpucoag")
        for name in options.parts or parts:
            parts[name](before, options)


if __name__ == "__main__":
    main()
