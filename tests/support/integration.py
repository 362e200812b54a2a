"""Smoluchowski's equation on whole sizes, written out with nothing of gpucoag's in it."""

import numpy as np
from scipy.integrate import solve_ivp

SIZES = np.arange(1.0, 121)


def integrate(times, kernel, others=None, variables=()):
    """From monomers at a density of 1: the densities and then the variables, by time.

    `kernel(t, x, y, n)` is the rate, and `others(t, n, *variables)` gives further changes of both.
    """
    sums = np.add.outer(*[np.arange(len(SIZES))] * 2).ravel() + 1

    def change(t, state):
        n = state[: len(SIZES)]
        flows = kernel(t, SIZES[:, None], SIZES, n) * np.outer(n, n)
        merged = np.bincount(sums, flows.ravel())[: len(n)] / 2 - flows.sum(axis=1)
        other_changes, *variable_changes = others(t, n, *state[len(n) :]) if others else (0,)
        return np.append(merged + other_changes, variable_changes)

    start = np.append(SIZES == 1, variables).astype(float)
    solution = solve_ivp(change, (0, times[-1]), start, t_eval=times, rtol=1e-10, atol=1e-13, max_step=0.02)
    return solution.y.T
