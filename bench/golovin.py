"""Golovin's test at 3600 s in gpucoag and PySDM: CPU time to a given error in dV/dlog₁₀D and in its derivative by b.

An error is the root of the summed squares over channels, 8 to a decade, relative to that of the closed form. The mean
of L replicas has bias² + variance/L, so each setting is timed, and the cheapest that can reach the error is taken.
A run's time includes its set-up, and PySDM's does not. Neither includes compiling.
"""

import itertools
import time
from collections.abc import Iterator
from typing import Any

import numpy as np

import gpucoag
from bench.peer_models import pysdm_drops
from bench.timing import ONE_CORE, ROOT
from tests.support.exact import golovin_in_channels

EDGES, RATE, STEP = 10 ** (np.arange(-40, -13) / 8), 1500.0, 45.0
ERRORS = {"spectrum": 0.03, "derivative": 0.1}
# The power of 2 of their number, the time steps, and the replicas.
SUPER_DROPLETS = (
    (11, 360, 24),
    (13, 120, 24),
    (13, 360, 16),
    (13, 1440, 16),
    (15, 360, 8),
    (15, 1440, 8),
    (17, 720, 6),
)
# What, setting, seconds for a replica, mean, variance, replicas, and seconds to set up.
Trial = tuple[str, str, float, np.ndarray, np.ndarray, int, float]


def _problem(**changes: Any) -> gpucoag.Problem:
    path = ROOT / "examples" / "golovin.toml"
    return gpucoag.Problem.from_file(path, times=[3600], channels=EDGES.tolist(), **changes)


def _in_all_channels(values: np.ndarray, edges: np.ndarray) -> np.ndarray:
    first = int(np.argmin(np.abs(EDGES - edges[0])))
    return np.pad(values[0], (first, len(EDGES) - len(edges) - first))


def run_trials() -> Iterator[Trial]:
    for method, what in (("plain", "spectrum"), ("double", "derivative")):
        gpucoag.run(_problem(particles=1000, grid=16), method, replicas=1)  # compiles
        for particles, grid in itertools.product((1000, 4000), (16, 32)):
            began, replicas = time.process_time(), 400_000 // particles
            problem = _problem(particles=particles, grid=grid)
            result = gpucoag.run(problem, method, replicas=replicas, seed=1, compute=ONE_CORE)
            set_up = max(time.process_time() - began - result.seconds, 0)
            spectrum = result.spectrum if method == "plain" else result.sensitivities["b"].spectrum
            estimate = spectrum.volume if method == "plain" else spectrum.volume.derivative
            mean, variance = (_in_all_channels(each, spectrum.edges) for each in (estimate.mean, estimate.variance))
            setting = f"{method}, A = 1, N = {particles:,}, grid {grid}"
            yield what, setting, result.seconds / replicas, mean, variance, replicas, set_up


def solve_trials() -> Iterator[Trial]:
    gpucoag.solve(_problem(grid=2))  # imports
    for grid in (8, 16, 32):
        began, solution = time.process_time(), gpucoag.solve(_problem(grid=grid))
        seconds, none = time.process_time() - began, np.zeros(len(EDGES) - 1)
        for what, spectrum in (("spectrum", solution.spectrum), ("derivative", solution.spectrum_derivatives["b"])):
            yield what, f"grid {grid}", seconds, _in_all_channels(spectrum.volume, spectrum.edges), none, 1, 0


def pysdm_trials() -> Iterator[Trial]:
    def spectrum(rate: float, droplets: int, steps: int, seed: int) -> tuple[np.ndarray, float]:
        volumes, numbers, seconds = pysdm_drops(rate, droplets, steps, seed)
        return 8 * np.histogram(np.cbrt(6 / np.pi * volumes), EDGES, weights=volumes * numbers)[0], seconds

    spectrum(RATE, 64, 2, 1)  # compiles
    for power, steps, replicas in SUPER_DROPLETS:
        droplets = 2**power
        runs = [
            [spectrum(RATE + side * STEP / 2, droplets, steps, seed + 1) for side in (1, 0, -1)]
            for seed in range(replicas)
        ]
        upper, middle, lower = np.array([[values for values, _ in each] for each in runs]).transpose(1, 0, 2)
        seconds = float(np.mean([[seconds for _, seconds in each] for each in runs]))
        for what, values, cost in (("spectrum", middle, seconds), ("derivative", (upper - lower) / STEP, 2 * seconds)):
            setting = f"{droplets:,} super-droplets, dt = {3600 / steps:g} s"
            yield what, setting, cost, values.mean(axis=0), values.var(axis=0, ddof=1), replicas, 0


def rows() -> Iterator[list[Any]]:
    upper, middle, lower = (golovin_in_channels(EDGES, 3600, RATE + side) for side in (0.5, 0, -0.5))
    exact = {"spectrum": middle, "derivative": upper - lower}
    for program, trials in (("gpucoag run", run_trials), ("gpucoag solve", solve_trials), ("PySDM", pysdm_trials)):
        costs: dict[str, list[tuple[float, str]]] = {what: [(np.inf, "none reaches it")] for what in ERRORS}
        for what, setting, seconds, mean, variance, replicas, set_up in trials():
            bias = max(((mean - exact[what]) ** 2 - variance / replicas).sum(), 0)
            room = ERRORS[what] ** 2 * (exact[what] ** 2).sum() - bias
            if room > 0:
                needed = max(int(np.ceil(variance.sum() / room)), 1)
                costs[what].append((set_up + seconds * needed, f"{setting}, L = {needed}"))
        for what, error in ERRORS.items():
            yield [f"{what} to {error:.0%}", program, *min(costs[what])[::-1]]
