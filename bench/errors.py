"""Whether the stated errors are the real ones, and whether --accuracy keeps its promise."""

import sys
import time
import warnings
from typing import Any, NamedTuple

import numpy as np

import gpucoag
from bench.known_answers import Known, changing, models, settings


class Miss(NamedTuple):
    what: str
    miss: float  # these three are shares of the true value
    noise: float
    total: float
    is_warned: bool


def misses(known: Known, found: Any, is_warned: bool) -> list[Miss]:
    rows = []
    for (name, by), truth in known.truth().items():
        if isinstance(found, gpucoag.Solution):
            value = (found.observable_derivatives[by] if by else found.observables)[name][0]
        else:
            value = (found.sensitivities[by].observables[name].derivative if by else found.observables[name]).mean[0]
        errors = found.errors(name, by)
        shares = np.abs(np.array([value - truth, errors.noise[0], errors.total[0]]) / truth)
        title = f"{known.name}; {name} by {by}" if by else f"{known.name}; {name}"
        rows.append(Miss(title, *shares, is_warned))
    return rows


def stated_errors() -> None:
    rows, problems, slowest = [], list(settings()), 0.0
    for known in problems:
        problem = known.problem()
        with warnings.catch_warnings(record=True, action="always") as said:
            is_solved = known.method == "solve"
            found = gpucoag.solve(problem) if is_solved else gpucoag.run(problem, known.method, seed=1, finite=True)
            began, before = time.process_time(), len(said)
            found = gpucoag.measure_errors(found)
            slowest = max(slowest, time.process_time() - began)
        rows += misses(known, found, len(said) > before)
    unknown = [row for row in rows if np.isnan(row.total)]
    beyond = [row for row in rows if row.miss > 2 * row.total + 1e-9]  # the truth's own rounding
    biased = [row for row in rows if row.miss > max(2 * row.noise, 1e-4) and not np.isnan(row.total)]
    large = [row for row in rows if row.miss > 0.2]
    silent = [row for row in large if not row.is_warned]
    for title, listed in (("Unknown", unknown), ("Beyond twice the total", beyond), ("No warning", silent)):
        for row in listed:
            print(f"{title}: {row.what}: miss {row.miss:.3%}, noise {row.noise:.3%}, total {row.total:.3%}")
    print(f"{len(problems)} problems, {len(rows)} numbers; {len(unknown)} with an unknown error.")
    print(f"Within twice the stated total: {len(rows) - len(unknown) - len(beyond)}.")
    print(f"Bias dominates in {len(biased)}; the total is within 5 times the miss in", end=" ")
    print(f"{sum(row.total <= 5 * row.miss for row in biased)}.")
    print(f"Misses above 20%: {len(large)}; with no warning: {len(silent)}.")
    print(f"The longest measurement took {slowest:.2f} s of CPU time.")


def changing_errors() -> None:
    rows = []
    for known in changing():
        with warnings.catch_warnings(action="ignore"):
            found = gpucoag.measure_errors(gpucoag.run(known.problem(), seed=1))
        rows += misses(known, found, is_warned=False)
    for row in rows:
        print(f"{row.what}: miss {row.miss:.3%}, noise {row.noise:.3%}, total {row.total:.3%}")
    biased = [row for row in rows if row.miss > max(2 * row.noise, 1e-4)]
    print(f"{len(rows)} numbers; within the stated total: {sum(row.miss <= row.total for row in rows)};", end=" ")
    print(f"within twice that: {sum(row.miss <= 2 * row.total for row in rows)}.")
    print(f"Bias dominates in {len(biased)}; the total is within 5 times the miss in", end=" ")
    print(f"{sum(row.total <= 5 * row.miss for row in biased)}.")


def accuracy() -> None:
    kept, cases = 0, [(known, aim) for known in models() for aim in (0.05, 0.02)]
    for known, aim in cases:
        began = time.perf_counter()
        with warnings.catch_warnings(record=True, action="always") as said:
            found = gpucoag.run_to_accuracy(known.problem(), aim, seed=1, seconds=60)
        worst = max(row.miss for row in misses(known, found, False))
        kept += worst <= aim
        chosen = f"{found.method.name}, N {found.problem.particles}, L {found.replicas}, grid {found.problem.grid}"
        print(f"{known.name} to {aim:.0%}: {worst:.2%} off; {chosen}; {time.perf_counter() - began:.1f} s", flush=True)
        print(*(f"  {each.message}\n" for each in said), end="")
    print(f"The accuracy was kept in {kept} of {len(cases)}.")


if __name__ == "__main__":
    parts = {part.__name__: part for part in (stated_errors, changing_errors, accuracy)}
    for name in sys.argv[1:] or parts:
        parts[name]()
