"""Side-by-side timing. The contenders take turns, and a ratio is the median over the rounds."""

import statistics
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any

import gpucoag
from gpucoag.output.blocks import cell_text

ROOT = Path(__file__).resolve().parent.parent
ONE_CORE = gpucoag.Compute("cpu", threads=1)
TIMES = [1, 2, 3, 4]


def main_jobs() -> dict[str, gpucoag.Problem]:
    return {
        "the paper's soot problem": gpucoag.Problem("soot", [0.5, 4], 100_000, params={"lam": 2.1}),
        "the plume": gpucoag.Problem.from_file(ROOT / "examples" / "plume.toml"),
    }


def seconds_per_replica(
    problem: gpucoag.Problem, method: Any, replicas: int, compute: Any = ONE_CORE, **options: Any
) -> Callable[[], float]:
    return lambda: (
        gpucoag.run(
            problem, method, replicas=replicas, seed=1, compute=compute, finite=problem.weighting is None, **options
        ).seconds
        / replicas
    )


def take_turns(contenders: Sequence[Callable[[], float]], rounds: int) -> list[list[float]]:
    turns = [[contender() for contender in contenders] for _ in range(rounds)]
    return [list(each) for each in zip(*turns, strict=True)]


def ratio(numerators: Sequence[float], denominators: Sequence[float]) -> float:
    return statistics.median(a / b for a, b in zip(numerators, denominators, strict=True))


def print_table(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    """In Markdown, row by row as they are measured."""
    print(f"\n| {' | '.join(header)} |\n|{' --- |' * len(header)}")
    for row in rows:
        print(f"| {' | '.join(cell_text(cell, 3) for cell in row)} |", flush=True)
