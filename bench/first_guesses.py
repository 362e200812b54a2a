"""Whether fits reach the truth from first guesses over twelve decades, and from 0. The data are made up."""

import sys
import warnings

import numpy as np

import gpucoag
from gpucoag import Loss, Problem, Source

TIMES = np.linspace(300, 3600, 12)
START = {"shape": "sphere", "grid": 2, "initial": "lognormal:median=80nm,gsd=1.4", "concentration": "1e6/cm^3"}
MODELS = {
    "a constant kernel": Problem("K", TIMES, params={"K": 1e-15}, **START),
    "coagulation and a loss": Problem("K", TIMES, params={"K": 1e-15, "k": 2e-4}, processes=[Loss("k")], **START),
    "a source and a lifetime": Problem(
        "0", TIMES, params={"j": 3e8, "life": 1500}, processes=[Source("j", "50nm"), Loss("1/life")], **START
    ),
}


def count(problem: Problem, guesses: int) -> None:
    solution, truth, rng = gpucoag.solve(problem), dict(problem.params), np.random.default_rng(1)
    data = {"time": TIMES} | {name: solution.observables[name] for name in ("moment0", "moment1")}
    factors = [np.zeros(len(truth)), *10 ** rng.uniform(-6, 6, (guesses - 1, len(truth)))]
    reached, wrongly_converged, evaluations = 0, 0, []
    for own in factors:
        guess = {
            name: value * (factor or name == "life") for (name, value), factor in zip(truth.items(), own, strict=True)
        }
        with warnings.catch_warnings(action="ignore"):
            found = gpucoag.fit(problem.replace(params=guess), data)
        is_right = all(abs(found.params[name] / value - 1) < 0.01 for name, value in truth.items())
        reached += is_right
        wrongly_converged += found.converged and not is_right
        evaluations.append(found.evaluations)
        if not (is_right and found.converged):
            print(f"  from {guess}: {found.params}, converged {found.converged}", flush=True)
    print(f"{reached} of {guesses} reach the truth, and {wrongly_converged} others are called converged;", end=" ")
    print(f"{np.median(evaluations):.0f} evaluations in the median.", flush=True)


if __name__ == "__main__":
    for name, model in MODELS.items():
        print(name, flush=True)
        count(model, int(sys.argv[1]) if sys.argv[1:] else 100)
