"""Finds out which backends work, by running each against NumPy."""

from dataclasses import dataclass

import numpy as np

from gpucoag.errors import BackendUnavailableError
from gpucoag.model.process_specs import Growth, Loss, ProcessSpec, Source
from gpucoag.posing.problem import Problem
from gpucoag.results.result import Result, record_of
from gpucoag.running.run import run
from gpucoag.running.settings import BACKENDS, Compute
from gpucoag.running.worker import open_backend
from gpucoag.studies.laws import LARGEST_DEVIATION, density_deviations

_TRIAL_REPLICAS = 35  # leaves the last block of threads partly filled
_LAW_REPLICAS = 2000


@dataclass(frozen=True)
class Finding:
    backend: str
    state: str  # "ok", "unavailable" or "FAILED"
    detail: str


def examine() -> list[Finding]:
    expected = _run_trials(Compute("numpy"))
    findings = [_examine_compiled(backend, expected) for backend in BACKENDS if backend != "numpy"]
    return [*findings, _examine_numpy()]


def _run_trials(compute: Compute) -> list[Result]:
    """Run small and large whole sizes, and a grid with processes."""
    on_whole_sizes = Problem("soot", [0.2, 1], initial={1: 30, 70: 4, 400: 2})
    processes: list[ProcessSpec] = [Source(1, 1, time_factor="exp(-t)"), Loss(0.2), Growth(2, 3)]
    on_grid = Problem("soot", [1], 20, grid=4, processes=processes)
    trials = [(on_whole_sizes, "double"), (on_whole_sizes, "tangent"), (on_grid, "double")]
    return [
        run(problem, method, replicas=_TRIAL_REPLICAS, seed=1, compute=compute, finite=True)
        for problem, method in trials
    ]


def _examine_compiled(backend: str, expected: list[Result]) -> Finding:
    layouts = ("warp", "thread") if backend == "cuda" else ("auto",)
    try:
        hardware = open_backend(backend, Compute()).describe()
        agreements = [_have_equal_counts(_run_trials(Compute(backend, layout=layout)), expected) for layout in layouts]
    except BackendUnavailableError as error:
        return Finding(backend, "unavailable", str(error))
    except Exception as error:  # a faulty driver can raise anything, and that is the finding
        return Finding(backend, "FAILED", f"{type(error).__name__}: {error}")
    if all(agreements):
        return Finding(backend, "ok", f"{hardware}; equals NumPy count for count")
    return Finding(backend, "FAILED", f"{hardware}; DIFFERS from NumPy")


def _have_equal_counts(results: list[Result], expected: list[Result]) -> bool:
    pairs = zip(results, expected, strict=True)
    return all(record_of(result).tallies == record_of(other).tallies for result, other in pairs)


def _examine_numpy() -> Finding:
    deviations = density_deviations(Compute("numpy"), _LAW_REPLICAS)
    hardware = open_backend("numpy", Compute()).describe()
    if np.abs(deviations).max() < LARGEST_DEVIATION:
        return Finding("numpy", "ok", f"{hardware}; agrees with an exact law")
    return Finding("numpy", "FAILED", f"{hardware}; DIFFERS from an exact law")
