"""Variance × CPU time for one derivative in gpucoag and its peers: N = 16,384, t = 1, the paper's ε.

pip install --group peers && python -m bench.peers [monomers] [golovin] [plume]

Each peer runs both sides from one seed, at the cheapest setting whose bias is under 1%. Bias is the
distance from the mean-field central difference over that difference's length, both summed over sizes in squares.
"""

import math
import os
import sys
import time
from collections.abc import Callable, Iterator
from importlib.metadata import version
from typing import Any

import numpy as np
from scipy.integrate import solve_ivp

import gpucoag
from bench import golovin, plume
from bench.peer_models import KERNELS, SIZES, Replica, partmc_replica, pysdm_replica, rebop_replica
from bench.timing import ONE_CORE, print_table

PARTICLES, REPLICAS, MOST_BIAS = 16_384, 300, 0.01
STEPS = {"additive": (1, 0.06), "soot": (2.1, 0.03)}
Model = Callable[[str, float, int, int, int], Replica]


def differences(
    model: Model, kernel: str, setting: int, replicas: int, particles: int = PARTICLES
) -> tuple[np.ndarray, float]:
    """Each replica's central difference, and the CPU seconds for one."""
    lam, epsilon = STEPS[kernel]
    model(kernel, lam, particles, setting, 1)  # compiles
    sides = [
        [model(kernel, lam + sign * epsilon / 2, particles, setting, 1 + seed) for sign in (1, -1)]
        for seed in range(replicas)
    ]
    values = np.array([(upper - lower) / epsilon for (upper, _), (lower, _) in sides])
    return values, sum(seconds for pair in sides for _, seconds in pair) / replicas


def fewest_steps(model: Model, kernel: str, exact: np.ndarray) -> int:
    """The bias is of first order in the step, so it is measured at a long step, where it stands clear of noise."""
    coarse = 16
    values, _ = differences(model, kernel, coarse, 40, particles=2**18)
    squared = ((values.mean(axis=0) - exact) ** 2).sum() - values.var(axis=0, ddof=1).sum() / len(values)
    return math.ceil(coarse * math.sqrt(squared) / np.linalg.norm(exact) / MOST_BIAS)


def least_cutoff(_: Model, kernel: str, exact: np.ndarray) -> int:
    """From the mean-field equation in which only sizes up to the cutoff react."""
    lam, epsilon = STEPS[kernel]

    def density(value: float, cutoff: int) -> np.ndarray:
        sizes = np.arange(1, cutoff + 1)
        rates, products = KERNELS[kernel](value, sizes[:, None], sizes), np.add.outer(sizes, sizes).ravel()

        def change(_: float, state: np.ndarray) -> np.ndarray:
            flows = rates * np.outer(state[sizes], state[sizes])
            return np.bincount(products, flows.ravel(), SIZES) / 2 - np.bincount(sizes, flows.sum(axis=1), SIZES)

        return solve_ivp(change, (0, 1), np.eye(1, SIZES, 1)[0], rtol=1e-9, atol=1e-13).y[:, -1]

    def bias(cutoff: int) -> float:
        difference = (density(lam + epsilon / 2, cutoff) - density(lam - epsilon / 2, cutoff)) / epsilon
        return float(np.linalg.norm(difference - exact) / np.linalg.norm(exact))

    return next(cutoff for cutoff in range(8, 400, 4) if bias(cutoff) < MOST_BIAS)


PEERS = {
    "rebop": (rebop_replica, least_cutoff, "sizes up to {} react", ("additive", "soot")),
    "PySDM": (pysdm_replica, fewest_steps, "weighted, dt = 1/{}", ("additive", "soot")),
    "PyPartMC": (partmc_replica, fewest_steps, "dt = 1/{}", ("additive",)),
}


def rows(kernel: str) -> Iterator[list[Any]]:
    problem = gpucoag.Problem(kernel, [1], PARTICLES)
    solution = gpucoag.solve(problem, epsilon=STEPS[kernel][1])
    exact = np.bincount(solution.sizes, solution.central_differences["lam"][0], SIZES)[:SIZES]
    measured = []
    for method in ("double", "tangent"):
        gpucoag.run(problem, method, replicas=1)
        began = time.process_time()
        result = gpucoag.run(problem, method, replicas=4000, seed=1, compute=ONE_CORE)
        seconds = (time.process_time() - began) / result.replicas
        measured.append(("gpucoag", method, seconds, result.sensitivities["lam"].total_variance[0]))
    for name, (model, calibrate, description, kernels) in PEERS.items():
        if kernel in kernels:
            setting = calibrate(model, kernel, exact)
            values, seconds = differences(model, kernel, setting, REPLICAS)
            measured.append(
                (f"{name} {version(name)}", description.format(setting), seconds, values.var(axis=0, ddof=1).sum())
            )
    doubles_cost = measured[0][2] * measured[0][3]
    for name, setting, seconds, variance in measured:
        yield [
            kernel,
            name,
            setting,
            seconds,
            PARTICLES * variance,
            seconds * PARTICLES * variance,
            seconds * variance / doubles_cost,
        ]
    yield [kernel, "gpucoag", "deterministic solver", gpucoag.solve(problem).seconds, 0, "", ""]


if __name__ == "__main__":
    # PartMC's Fortran reports its progress on standard output.
    sys.stdout = os.fdopen(os.dup(1), "w")
    os.dup2(os.open(os.devnull, os.O_WRONLY), 1)
    header = ["kernel", "program", "setting", "CPU s per replica", "N·ΣVar", "product", "over Double's"]
    chosen = sys.argv[1:] or ["monomers", "golovin", "plume"]
    if "monomers" in chosen:
        print_table(header, (row for kernel in STEPS for row in rows(kernel)))
    if "golovin" in chosen:
        print_table(["Golovin's test", "program", "cheapest setting", "CPU s"], golovin.rows())
    if "plume" in chosen:
        print_table(plume.HEADER, plume.rows())
