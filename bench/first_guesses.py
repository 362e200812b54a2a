"""Counts the fits that reach the truth from first guesses over twelve decades, and from 0. The data are made up.

An argument gives the number of guesses for each model, which is 100 by default.
"""

import sys
import time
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
DECADES = 6  # on each side of the truth
TOLERANCE = 0.01  # a fit within this share of every true value has reached the truth


def first_guesses(truth: dict[str, float], count: int) -> list[dict[str, float]]:
    """Return one guess with all rates at 0, and then random ones."""
    at_rest = dict.fromkeys(truth, 0.0)
    if "life" in truth:  # a lifetime cannot be 0
        at_rest["life"] = truth["life"]
    guesses = [at_rest]
    for factors in 10 ** np.random.default_rng(1).uniform(-DECADES, DECADES, (count - 1, len(truth))):
        guesses.append({name: truth[name] * factor for name, factor in zip(truth, factors, strict=True)})
    return guesses


def report(problem: Problem, count: int) -> None:
    truth = dict(problem.params)
    observables = gpucoag.solve(problem).observables
    data = {"time": TIMES, "moment0": observables["moment0"], "moment1": observables["moment1"]}
    reached = 0
    wrongly_converged = 0
    evaluations = []
    began = time.process_time()
    for guess in first_guesses(truth, count):
        with warnings.catch_warnings(action="ignore"):
            fit = gpucoag.fit(problem.replace(params=guess), data)
        evaluations.append(fit.evaluations)
        is_right = all(abs(fit.params[name] / value - 1) < TOLERANCE for name, value in truth.items())
        if is_right:
            reached += 1
        elif fit.converged:
            wrongly_converged += 1
        if not (is_right and fit.converged):
            print(f"  from {guess}: {fit.params}, converged {fit.converged}", flush=True)
    print(
        f"{reached} of {count} reach the truth, and {wrongly_converged} others are called converged; "
        f"{np.median(evaluations):g} evaluations in the median, {sum(evaluations)} in all, "
        f"{time.process_time() - began:.0f} s of CPU time.",
        flush=True,
    )


def main() -> None:
    count = int(sys.argv[1]) if len(sys.argv) > 1 else 100
    for title, problem in MODELS.items():
        print(title, flush=True)
        report(problem, count)


if __name__ == "__main__":
    main()
