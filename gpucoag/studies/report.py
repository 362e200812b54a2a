"""All the checks of a machine's compiled backends, for one small file that its owner can send in."""

import functools
import platform
import time
import warnings
from collections.abc import Callable, Iterator
from dataclasses import asdict
from typing import Any

import numpy as np

from gpucoag.errors import BackendUnavailableError, GpucoagWarning
from gpucoag.model.method import Method
from gpucoag.posing.problem import Problem
from gpucoag.reference.chain import LabelledChain
from gpucoag.reference.closed_forms import additive_finite
from gpucoag.results.result import record_of
from gpucoag.running.run import run
from gpucoag.running.settings import Compute
from gpucoag.running.worker import open_backend
from gpucoag.studies.benchmark import measure
from gpucoag.studies.cases import run_case
from gpucoag.version import __version__

# Between them they take every method, size space and process, and weights, components and changing conditions.
REPORTED_CASES = (
    *("double", "single", "independent", "tangent", "grid"),
    *("processes-weights-double", "processes-varying-tangent", "mixed-double"),
)
LAW_REPLICAS, BENCHMARK_SECONDS = 100_000, 1.0
_MOST_ERRORS = 4.5  # standard errors, which a sound backend passes but for a chance near 1e-4
Checks = dict[str, Callable[[], dict[str, Any]]]


def make_report(say: Callable[[str], None]) -> dict[str, Any]:
    """`say` hears of each check as it begins. The report names hardware and versions, and nothing of the user's."""
    began, expected = time.perf_counter(), dict[str, Any]()
    backends: dict[str, dict[str, Any]] = {}
    for title, compute in (
        ("cpu", Compute("cpu")),
        *((f"cuda, {each}", Compute("cuda", layout=each)) for each in ("warp", "thread")),
    ):
        try:
            backends[title] = {"hardware": open_backend(compute.backend, compute).describe(), "checks": {}}
        except BackendUnavailableError as error:
            backends[title] = {"unavailable": str(error), "checks": {}}
            continue
        for name, check in _checks(compute, expected).items():
            say(f"{title}: {name}")
            backends[title]["checks"][name] = _outcome(check)
    return {
        "gpucoag": __version__,
        "python": platform.python_version(),
        "system": f"{platform.system()} {platform.machine()}",
        "seconds": round(time.perf_counter() - began),
        "backends": backends,
    }


def summary_rows(report: dict[str, Any]) -> Iterator[list[str]]:
    for title, own in report["backends"].items():
        failed = [name for name, each in own["checks"].items() if not each["passed"]]
        if "unavailable" in own:
            yield [title, "unavailable", own["unavailable"]]
        else:
            verdict = f"failed: {', '.join(failed)}" if failed else f"passed all {len(own['checks'])} checks"
            yield [title, "FAILED" if failed else "ok", f"{own['hardware']}; {verdict}"]


def _outcome(check: Callable[[], dict[str, Any]]) -> dict[str, Any]:
    try:
        with warnings.catch_warnings(action="ignore", category=GpucoagWarning):
            return check()
    except Exception as error:  # a faulty driver can raise anything, and that is the finding
        return {"passed": False, "error": f"{type(error).__name__}: {error}"}


def _checks(compute: Compute, expected: dict[str, Any]) -> Checks:
    def equal_counts(name: str) -> dict[str, Any]:
        if name not in expected:
            expected[name] = record_of(run_case(name, "numpy")).tallies
        return {"passed": record_of(run_case(name, compute)).tallies == expected[name]}

    def speed(kernel: str) -> dict[str, Any]:
        found = measure(Problem(kernel, [4], 16_384), "double", compute, None, BENCHMARK_SECONDS)
        return {"passed": True, **asdict(found)}

    checks: Checks = {f"counts of {name}": functools.partial(equal_counts, name) for name in REPORTED_CASES}
    checks["law of the densities"] = functools.partial(_law_of_densities, compute)
    checks |= {f"law of {name}": functools.partial(_law_of_coupling, name, compute) for name in ("single", "double")}
    return checks | {f"speed on {kernel}": functools.partial(speed, kernel) for kernel in ("additive", "soot")}


def _verdict(errors: np.ndarray) -> dict[str, Any]:
    worst = float(np.abs(errors).max())
    return {"passed": worst < _MOST_ERRORS, "standard_errors": round(worst, 2) if np.isfinite(worst) else None}


def _law_of_densities(compute: Compute) -> dict[str, Any]:
    result = run(Problem("additive", [1], 20), "plain", replicas=LAW_REPLICAS, seed=1, compute=compute, finite=True)
    misses = result.density.mean - additive_finite(result.sizes, 1, 20).density
    return _verdict(misses[0, :5] / result.density.standard_error[0, :5])


def _law_of_coupling(name: str, compute: Compute) -> dict[str, Any]:
    """The number of ⊕ particles shows a wrong coupling, which the derivative's mean cannot."""
    problem = Problem("soot", [0.3], 6)
    result = run(problem, Method(name, epsilon=0.6), replicas=LAW_REPLICAS, seed=1, compute=compute, finite=True)
    chain, found = LabelledChain(problem, result.method, result.majorant()), result.sensitivities["lam"]
    misses = np.append(
        found.derivative.mean[0, :3] - chain.derivative[0, :3], found.labels["plus"] - chain.labels["plus"]
    )
    return _verdict(misses / np.sqrt(np.append(chain.variance[0, :3], chain.label_variances["plus"]) / LAW_REPLICAS))
