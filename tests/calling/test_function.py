"""A problem as a function of its parameters, against closed forms."""

import numpy as np

from gpucoag import Function, Problem

TIMES = np.array([0.5, 2.0])


def lossy(**changes):
    """The constant kernel a, with the loss k. Its number has a closed form."""
    arguments = {"params": {"a": 1, "k": 0.3}, "processes": [{"kind": "loss", "rate": "k"}], "grid": 4}
    return Problem("a", TIMES, **arguments | changes)


def number(a, k):
    """Solves dN/dt = -a N²/2 - k N from 1."""
    decay = np.exp(-k * TIMES)
    return decay / (1 + a * (1 - decay) / (2 * k))


def test_outputs_and_derivatives_match_the_closed_form():
    function = Function(lossy(), ["k", "a"], ["moment1", "moment0"])
    assert function.inputs == ("k", "a")
    assert function.values.tolist() == [0.3, 1]
    np.testing.assert_allclose(function([0.7, 3]), np.column_stack([np.exp(-0.7 * TIMES), number(3, 0.7)]), rtol=1e-5)

    step = 1e-20  # a complex step differentiates the closed form exactly
    exact = np.column_stack([number(3, 0.7 + step * 1j).imag, number(3 + step * 1j, 0.7).imag]) / step
    np.testing.assert_allclose(function.jacobian([0.7, 3])[:, 1], exact, rtol=1e-4)
    np.testing.assert_allclose(function.vjp([0.7, 3], [[0, 2], [0, -1]]), 2 * exact[0] - exact[1], rtol=1e-4)
