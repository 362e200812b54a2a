"""All the checks of a machine's compiled backends, for one small file that its owner can send in."""

import functools
import platform
import time
from collections.abc import Callable, Iterator
from dataclasses import asdict
from typing import Any

import numpy as np

from gpucoag.arrays import Floats
from gpucoag.errors import BackendUnavailableError, collected_warnings
from gpucoag.posing.problem import Problem
from gpucoag.results.result import Result, record_of
from gpucoag.running.settings import Compute
from gpucoag.running.signals import interrupted_with
from gpucoag.running.worker import open_backend
from gpucoag.studies.benchmark import measure
from gpucoag.studies.cases import EXACT_CASES, run_case
from gpucoag.studies.laws import LARGEST_DEVIATION, coupling_deviations, density_deviations
from gpucoag.version import __version__

# Between them they take every method, size space and process, and weights, components and changing conditions.
REPORTED_CASES = (
    "double",
    "single",
    "independent",
    "tangent",
    "grid",
    "processes-weights-double",
    "processes-varying-tangent",
    "mixed-double",
    "exact-aggregates",
)
LAW_REPLICAS = 100_000
BENCHMARK_SECONDS = 1.0
_BENCHMARK_PARTICLES = 16_384

_Outcome = dict[str, Any]  # whether a check "passed", and what it measured
_Check = Callable[[], _Outcome]


def make_report(say: Callable[[str], None]) -> dict[str, Any]:
    """Run all checks, and tell `say` as each begins. The report names hardware and versions, but nothing private.

    After Ctrl-C, `Interrupted` carries the report of the checks that were finished.
    """
    began = time.perf_counter()
    backends: dict[str, dict[str, Any]] = {}
    try:
        _check_backends(backends, say)
    except KeyboardInterrupt as stop:
        report = {**_report(backends, began), "interrupted": True}
        raise interrupted_with(
            report, stop, "Interrupted. The report has only the checks that were finished."
        ) from None
    return _report(backends, began)


def _check_backends(backends: dict[str, dict[str, Any]], say: Callable[[str], None]) -> None:
    """Add each check's outcome to `backends` as soon as it is known."""
    computes = {
        "cpu": Compute("cpu"),
        "cuda, warp": Compute("cuda", layout="warp"),
        "cuda, thread": Compute("cuda", layout="thread"),
    }
    run_on_numpy = functools.cache(functools.partial(run_case, compute="numpy"))
    for title, compute in computes.items():
        try:
            hardware = open_backend(compute.backend, compute).describe()
        except BackendUnavailableError as error:
            backends[title] = {"unavailable": str(error), "checks": {}}
            continue
        outcomes: dict[str, _Outcome] = {}
        backends[title] = {"hardware": hardware, "checks": outcomes}
        for name, check in _checks(compute, run_on_numpy).items():
            say(f"{title}: {name}")
            outcomes[name] = _attempt(check)


def _report(backends: dict[str, dict[str, Any]], began: float) -> dict[str, Any]:
    return {
        "gpucoag": __version__,
        "python": platform.python_version(),
        "system": f"{platform.system()} {platform.machine()}",
        "seconds": round(time.perf_counter() - began),
        "backends": backends,
    }


def summary_rows(report: dict[str, Any]) -> Iterator[list[str]]:
    """Yield each backend's title, state and details."""
    for title, backend in report["backends"].items():
        failed = [name for name, outcome in backend["checks"].items() if not outcome["passed"]]
        if "unavailable" in backend:
            yield [title, "unavailable", backend["unavailable"]]
        elif failed:
            yield [title, "FAILED", f"{backend['hardware']}; failed: {', '.join(failed)}"]
        else:
            yield [title, "ok", f"{backend['hardware']}; passed all {len(backend['checks'])} checks"]


def _checks(compute: Compute, run_on_numpy: Callable[[str], Result]) -> dict[str, _Check]:
    checks: dict[str, _Check] = {}
    for case in REPORTED_CASES:
        if case in EXACT_CASES and compute.backend == "cpu":  # whose counts are those that a GPU must have
            continue
        checks[f"counts of {case}"] = functools.partial(_check_counts, case, compute, run_on_numpy)
    checks["law of the densities"] = functools.partial(_check_densities, compute)
    for method in ("single", "double"):
        checks[f"law of {method}"] = functools.partial(_check_coupling, method, compute)
    for kernel in ("additive", "soot"):
        checks[f"speed on {kernel}"] = functools.partial(_check_speed, kernel, compute)
    return checks


def _attempt(check: _Check) -> _Outcome:
    try:
        with collected_warnings():
            return check()
    except Exception as error:  # a faulty driver can raise anything, and that is the finding
        return {"passed": False, "error": f"{type(error).__name__}: {error}"}


def _check_counts(case: str, compute: Compute, run_on_numpy: Callable[[str], Result]) -> _Outcome:
    expected = run_case(case, "cpu") if case in EXACT_CASES else run_on_numpy(case)
    return {"passed": record_of(run_case(case, compute)).tallies == record_of(expected).tallies}


def _check_densities(compute: Compute) -> _Outcome:
    return _verdict(density_deviations(compute, LAW_REPLICAS))


def _check_coupling(method: str, compute: Compute) -> _Outcome:
    return _verdict(coupling_deviations(method, compute, LAW_REPLICAS))


def _verdict(deviations: Floats) -> _Outcome:
    worst = float(np.abs(deviations).max())
    return {"passed": worst < LARGEST_DEVIATION, "standard_errors": round(worst, 2) if np.isfinite(worst) else None}


def _check_speed(kernel: str, compute: Compute) -> _Outcome:
    measurement = measure(Problem(kernel, [4], _BENCHMARK_PARTICLES), "double", compute, None, BENCHMARK_SECONDS)
    return {"passed": True, **asdict(measurement)}
