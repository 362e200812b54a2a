"""A wide start on a grid and on whole sizes.

python -m bench.grid
"""

import functools
from collections.abc import Iterator
from typing import Any

import numpy as np

import gpucoag
from bench.timing import ONE_CORE, print_table, ratio, seconds_per_replica, take_turns

MONOMERS = {"kernel": "brownian", "times": [5], "particles": 16_384, "bins": [2**power for power in range(25)]}
WIDE = MONOMERS | {"initial": "lognormal:median=1000,gsd=2.5"}
GRID = WIDE | {"grid": 32}


def _run(problem: dict[str, Any], method: str, replicas: int) -> gpucoag.Result:
    return gpucoag.run(gpucoag.Problem(**problem), method, replicas=replicas, seed=1, compute=ONE_CORE, finite=True)


def _variance(problem: dict[str, Any], method: str, replicas: int) -> float:
    """One replica's, summed over the bins."""
    observed = _run(problem, method, replicas).sensitivities["df"].observables
    return float(sum(each.derivative.variance[-1] for name, each in observed.items() if "<=" in name))


def _attempt_seconds(problem: dict[str, Any]) -> float:
    result = _run(problem, "double", 150)
    return result.seconds / sum(int(counts[-1]) for counts in result.events.values())


def speeds() -> Iterator[list[Any]]:
    for method, replicas in (("double", 300), ("tangent", 60)):
        variances = _variance(WIDE, method, replicas) / _variance(GRID, method, 3 * replicas)
        timers = [seconds_per_replica(gpucoag.Problem(**each), method, replicas // 5) for each in (WIDE, GRID)]
        yield [f"variance × time of {method}: whole sizes over the grid", variances * ratio(*take_turns(timers, 5))]
    timers = [functools.partial(_attempt_seconds, each) for each in (GRID, MONOMERS)]
    yield ["an attempt: on the grid over one from monomers", ratio(*take_turns(timers, 7))]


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
    print_table(["quantity", "ratio"], speeds())
    print_table(["R", "moment0", "its derivative", "moment2", "its derivative"], errors())
