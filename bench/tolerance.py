"""Whether the error `time` of a solution covers what the solver's tolerance leaves, against far tighter solves."""

import sys
import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np

import gpucoag
from bench import known_answers as known
from gpucoag import Loss, Problem, Source
from tests.support.tight import tolerance_misses

EXAMPLES = Path(__file__).parents[1] / "examples"
SOLVABLE_EXAMPLES = ("urban", "logged", "nucleation", "synthesis", "soot", "golovin", "processes")


def on_whole_sizes() -> Iterator[tuple[str, Problem]]:
    cases = [*map(known.constant, (1, 30, 200)), *map(known.additive, (0.5, 1.5)), *map(known.tail, (2, 5, 60))]
    for case in [*cases, *map(known.multiplicative, (0.5, 0.8)), known.steep(), known.whole_median()]:
        yield case.name, case.problem()
    derive = {"variance": "moment2/moment0 - (moment1/moment0)**2"}
    yield "soot", Problem("soot", [0.001, 0.5, 4], observe=["monomers = x == 1", "fourth = x**4"], derive=derive)
    yield "a swaying kernel", Problem("a*(1 + sin(3*t))*sqrt(x + y)", [0.5, 4], params={"a": 1})


def on_a_grid(grid: int) -> Iterator[tuple[str, Problem]]:
    cases = [known.constant(30), known.additive(3), known.multiplicative(0.8), known.golovin(2000), known.steep()]
    cases += [*map(known.tail, (2, 10, 60)), *map(known.losing, (0, 0.5, 8, 20)), known.fed(), known.chains()]
    cases += [known.bonds(), known.condensing(65), known.evaporation(), known.far_percentile(), known.switched()]
    for case in [*cases, known.used_up(), known.band()]:
        yield case.name, case.with_(grid=grid).problem()
    for name in SOLVABLE_EXAMPLES:
        yield name, Problem.from_file(EXAMPLES / f"{name}.toml", grid=grid)
    variables = {"u": {"start": 1, "rate": "-w*v"}, "v": {"start": 0, "rate": "w*u"}}
    options = {"params": {"w": 1}, "variables": variables, "processes": [Source("1 + u", 1), Loss("1")], "grid": grid}
    yield "a source that swings thirty times", Problem("1", [50, 200], **options)


def report(title: str, problems: Iterator[tuple[str, Problem]]) -> None:
    ratios = []
    for name, problem in problems:
        with warnings.catch_warnings(action="ignore"):
            misses = tolerance_misses(gpucoag.measure_errors(gpucoag.solve(problem)))
        worst = max(misses, key=lambda number: misses[number].max())
        print(f"{title}, {name}: at most {misses[worst].max():.2g} of the stated error, in {worst}", flush=True)
        ratios += [ratio for by_time in misses.values() for ratio in by_time]
    print(f"{title}: {len(ratios)} numbers; beyond the stated error: {np.count_nonzero(np.array(ratios) > 1)}.")


if __name__ == "__main__":
    for grid in sys.argv[1:] or ("whole", "4", "16"):
        if grid == "whole":
            report("Whole sizes", on_whole_sizes())
        else:
            report(f"A grid of {grid}", on_a_grid(int(grid)))
