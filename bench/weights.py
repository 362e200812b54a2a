"""What weights gain: variance × time without them over that with them, for Double's derivatives on one core.

Each run has an N at which its bias is small, since variance × time hardly depends on N.
"""

import warnings
from collections.abc import Iterator
from typing import Any

import gpucoag
from bench.timing import ONE_CORE, ROOT, print_table

# Each with the N without weights, and with them.
PROBLEMS = {
    "soot.toml": (gpucoag.Problem.from_file(ROOT / "examples" / "soot.toml", wrt=["condensing"]), 1000, 1000),
    "brownian": (gpucoag.Problem("brownian", [4100], grid=16), 1_000_000, 1000),
    "golovin.toml": (
        gpucoag.Problem.from_file(ROOT / "examples" / "golovin.toml", times=["40min"], grid=16),
        500_000,
        10_000,
    ),
}
MOMENTS = ("moment0", "moment2")


def costs(problem: gpucoag.Problem) -> list[float]:
    gpucoag.run(problem, replicas=1)  # compiles
    result = gpucoag.run(problem, replicas=300, seed=1, compute=ONE_CORE)
    observables = result.sensitivities[problem.wrt[0]].observables
    return [observables[name].derivative.variance[-1] * result.seconds for name in MOMENTS]


def rows() -> Iterator[list[Any]]:
    for name, (problem, unweighted, weighted) in PROBLEMS.items():
        plain = costs(problem.replace(particles=unweighted, weighting=None))
        gains = [costs(problem.replace(particles=weighted, weighting=each)) for each in (0, 0.5, 1)]
        for place, moment in enumerate(MOMENTS):
            yield [name, f"{moment} by {problem.wrt[0]}", *(plain[place] / each[place] for each in gains)]


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    fallen = 1 / gpucoag.solve(PROBLEMS["brownian"][0].replace(grid=4, wrt=[])).observables["moment0"][-1]
    print(f"Under brownian the number falls {fallen:,.0f}-fold.")
    print_table(["problem", "derivative of", "A = 0", "A = 0.5", "A = 1"], rows())
