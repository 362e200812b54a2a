"""A wide start on a grid and on whole sizes, beside the first release, which had whole sizes only.

python -m bench.grid
"""

import functools
from collections.abc import Iterator
from typing import Any

import numpy as np

import gpucoag
from bench.release import FIRST_RELEASE, Runner, runner
from bench.timing import print_table, ratio, take_turns

MONOMERS = {"kernel": "brownian", "times": [5], "particles": 16_384, "bins": [2**power for power in range(25)]}
WIDE = MONOMERS | {"initial": "lognormal:median=1000,gsd=2.5"}
GRID = WIDE | {"grid": 32}


def speeds(now: Runner, before: Runner) -> Iterator[list[Any]]:
    def compared(key: str, one: tuple[Any, ...], other: tuple[Any, ...], rounds: int = 7) -> float:
        def timed(run: Runner, *arguments: Any) -> float:
            return run(*arguments)[key]

        return ratio(*take_turns([functools.partial(timed, *each) for each in (one, other)], rounds))

    for method, replicas in (("double", 300), ("tangent", 60)):
        variances = before(WIDE, method, replicas)["variance"] / now(GRID, method, 3 * replicas)["variance"]
        times = compared("seconds", (before, WIDE, method, replicas // 20), (now, GRID, method, replicas // 3), 5)
        yield [f"variance × time of {method}: the first release over the grid", variances * times]
    on_grid, wide, monomers = (now, GRID, "double", 150), (now, WIDE, "double", 40), (now, MONOMERS, "double", 200)
    yield ["an attempt: on the grid over one from monomers", compared("attempt", on_grid, monomers)]
    yield ["an attempt on whole sizes: the first release over now", compared("attempt", (before, *wide[1:]), wide)]
    yield [
        "an attempt from monomers: the first release over now",
        compared("attempt", (before, *monomers[1:]), monomers),
    ]


def errors() -> Iterator[list[Any]]:
    """Against whole sizes, which are exact."""
    problem = gpucoag.Problem("brownian", [20], initial="lognormal:median=30,gsd=1.5", observe="x**(2/3)")
    exact = gpucoag.solve(problem)
    for grid in (2, 4, 8, 16, 32):
        found = gpucoag.solve(problem.replace(grid=grid))
        pairs = [(found.observables, exact.observables)]
        pairs.append((found.observable_derivatives["df"], exact.observable_derivatives["df"]))
        names = ("moment0", "moment2")
        yield [grid, *(f"{np.abs(own[name] / right[name] - 1)[0]:.1e}" for name in names for own, right in pairs)]


if __name__ == "__main__":
    with runner() as now, runner(FIRST_RELEASE) as before:
        print_table(["quantity", "ratio"], speeds(now, before))
    print_table(["R", "moment0", "its derivative", "moment2", "its derivative"], errors())
