"""Finds out which backends work, by running each against NumPy."""

from dataclasses import dataclass

import numpy as np

from gpucoag.errors import BackendUnavailableError
from gpucoag.model.process_specs import Growth, Loss, ProcessSpec, Source
from gpucoag.posing.problem import Problem
from gpucoag.reference.closed_forms import additive_finite
from gpucoag.results.result import Result, record_of
from gpucoag.running.run import run
from gpucoag.running.settings import BACKENDS, Compute
from gpucoag.running.worker import open_backend


@dataclass(frozen=True)
class Finding:
    backend: str
    state: str  # "ok", "unavailable" or "FAILED"
    detail: str


def _trials(compute: Compute) -> list[Result]:
    """Small and large sizes, a grid with processes, and a last block of threads that is partly filled."""
    whole = Problem("soot", [0.2, 1], initial={1: 30, 70: 4, 400: 2})
    processes: list[ProcessSpec] = [Source(1, 1, time_factor="exp(-t)"), Loss(0.2), Growth(2, 3)]
    cases = [(whole, "double"), (whole, "tangent"), (Problem("soot", [1], 20, grid=4, processes=processes), "double")]
    return [run(problem, method, replicas=35, seed=1, compute=compute, finite=True) for problem, method in cases]


def _numpy_finding() -> Finding:
    result = run(Problem("additive", [1], 20), "plain", replicas=2000, seed=1, compute="numpy", finite=True)
    errors = (result.density.mean - additive_finite(result.sizes, 1, 20).density)[
        0, :5
    ] / result.density.standard_error[0, :5]
    agrees = np.abs(errors).max() < 4.5
    verdict = "agrees with" if agrees else "DIFFERS from"
    return Finding(
        "numpy",
        "ok" if agrees else "FAILED",
        f"{open_backend('numpy', Compute()).describe()}; {verdict} an exact law",
    )


def examine() -> list[Finding]:
    expected, findings = _trials(Compute("numpy")), []
    for name in BACKENDS[:-1]:
        try:
            hardware = open_backend(name, Compute()).describe()
            layouts = ("warp", "thread") if name == "cuda" else ("auto",)
            pairs = [
                pair for layout in layouts for pair in zip(_trials(Compute(name, layout=layout)), expected, strict=True)
            ]
            agrees = all(record_of(mine).tallies == record_of(theirs).tallies for mine, theirs in pairs)
        except BackendUnavailableError as error:
            findings.append(Finding(name, "unavailable", str(error)))
        except Exception as error:  # a faulty driver can raise anything, and that is the finding
            findings.append(Finding(name, "FAILED", f"{type(error).__name__}: {error}"))
        else:
            verdict = "equals NumPy count for count" if agrees else "DIFFERS from NumPy"
            findings.append(Finding(name, "ok" if agrees else "FAILED", f"{hardware}; {verdict}"))
    return [*findings, _numpy_finding()]
