"""A problem with a closed form, for the tests of functions."""

import numpy as np

from gpucoag import Problem

TIMES = np.array([0.5, 2.0])


def lossy(**changes):
    """The constant kernel a, with the loss k."""
    arguments = {"params": {"a": 1, "k": 0.3}, "processes": [{"kind": "loss", "rate": "k"}], "grid": 4}
    return Problem("a", TIMES, **arguments | changes)


def number(a, k):
    """Solves dN/dt = -a N²/2 - k N from 1. Arrays of a and k get a last axis of time."""
    a = np.asarray(a)[..., None]
    k = np.asarray(k)[..., None]
    decay = np.exp(-k * TIMES)
    return decay / (1 + a * (1 - decay) / (2 * k))


def slopes(a, k):
    """Returns the number's derivatives by time and by a and k. A complex step gives them exactly."""
    step = 1e-20
    return np.column_stack([number(a + step * 1j, k).imag, number(a, k + step * 1j).imag]) / step
