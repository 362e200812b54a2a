"""Compares a prediction's stated error with its spread over refits to made-up data with new noise.

Each fit is saved, and the prediction is solved from that file for a time beyond the data. An argument gives the number
of refits, which is 200 by default, and any further ones name the cases.
"""

import sys
import tempfile
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

import gpucoag
from gpucoag import Loss, Problem

TIMES = np.linspace(150, 3600, 24)
LATER = 7200.0
NOISE = 0.03  # relative, of each value
START = {"shape": "sphere", "grid": 2, "initial": "lognormal:median=80nm,gsd=1.5", "concentration": "1e6/cm^3"}
OBSERVABLES = ("moment0", "moment1", "mean_diameter")


@dataclass(frozen=True)
class Case:
    """The true problem, and a function that makes noisy data from its solution."""

    truth: Problem
    measure: Callable[[gpucoag.Solution, np.random.Generator], Any]
    uncertainty: str | None = None


def noisy(values: np.ndarray, random: np.random.Generator) -> np.ndarray:
    return values * (1 + NOISE * random.standard_normal(values.shape))


def number_and_volume(solution: gpucoag.Solution, random: np.random.Generator) -> Any:
    return {"time": TIMES, **{name: noisy(solution.observables[name], random) for name in ("moment0", "moment1")}}


def scans(solution: gpucoag.Solution, random: np.random.Generator) -> Any:
    spectrum = solution.to_xarray()["number_spectrum"].sel(diameter=slice(20e-9, 500e-9))
    return spectrum.copy(data=noisy(spectrum.values, random))


def constants(**changes: Any) -> Problem:
    params = {"K": "1e-15m^3/s", "k": "2e-4/s"}
    return Problem("K", TIMES, params=params, processes=[Loss("k")], observe="mean_diameter", **START, **changes)


def curve() -> Problem:
    wall = {"over": ["20nm", "500nm"], "nodes": 8, "value": "(1 + 0.3*log(d/100nm)**2)/5000s"}
    return Problem(
        "K",
        TIMES,
        params={"K": "1e-15m^3/s"},
        curves={"wall(d)": wall},
        processes=[Loss("wall(diameter(x))")],
        wrt=["K", "wall"],
        observe="mean_diameter",
        channels=8,
        **START,
    )


CASES = {
    "constants": lambda: Case(constants(), number_and_volume, "3%"),
    "held": lambda: Case(constants(param_errors={"concentration": "2%"}), number_and_volume, "3%"),
    "curve": lambda: Case(curve(), scans),
}


def predictions(case: Case, refits: int, path: Path) -> tuple[np.ndarray, np.ndarray]:
    """Return the predicted values and their stated errors, by refit and observable."""
    random = np.random.default_rng(1)
    solution = gpucoag.solve(case.truth.replace(param_errors={}))
    values = []
    stated = []
    for _ in range(refits):
        # A parameter that is held in the fit is off by its own error.
        held = {name: random.normal(case.truth.params[name], error) for name, error in case.truth.param_errors.items()}
        problem = case.truth.replace(params=held)
        with warnings.catch_warnings(action="ignore"):
            fit = gpucoag.fit(problem, case.measure(solution, random), uncertainty=case.uncertainty)
        fit.save(path, overwrite=True)
        prediction = gpucoag.solve(Problem.from_file(path, times=[LATER]))
        values.append([prediction.observables[name][0] for name in OBSERVABLES])
        stated.append([prediction.from_params[name].standard_deviation[0] for name in OBSERVABLES])
    return np.array(values), np.array(stated)


def main() -> None:
    refits = int(sys.argv[1]) if len(sys.argv) > 1 else 200
    print(f"With {refits} refits, a ratio has a standard error of {(2 * refits) ** -0.5:.2f}.")
    print("| Case | Observable | Stated error | Over the spread | Over the distance from the truth |")
    print("| --- | --- | --: | --: | --: |")
    with tempfile.TemporaryDirectory() as folder:
        for name in sys.argv[2:] or CASES:
            case = CASES[name]()
            values, stated = predictions(case, refits, Path(folder) / "fit.toml")
            truth = gpucoag.solve(case.truth.replace(times=[LATER])).observables
            for column, observable in enumerate(OBSERVABLES):
                [true_value] = truth[observable]
                error = np.sqrt(np.mean(stated[:, column] ** 2))
                spread = values[:, column].std(ddof=1)
                distance = np.sqrt(np.mean((values[:, column] - true_value) ** 2))  # which has a smoothing's bias too
                cells = f"{error / true_value:.2%} | {error / spread:.2f} | {error / distance:.2f}"
                print(f"| {name} | {observable} | {cells} |", flush=True)


if __name__ == "__main__":
    main()
