"""A constant kernel with a loss, whose number and mass have a closed form in any library of arrays."""

import numpy as np

import gpucoag

TIMES = [0.5, 1.0, 2.0]
POINT = np.array([1.3, 0.4])
BATCH = POINT * np.linspace(0.6, 1.5, 12).reshape(2, 3, 2)
WEIGHTS = np.array([[1.0, -2.0], [0.5, 3.0], [2.0, 0.0]])
FAILING = np.array([POINT, [-1.0, 0.4]])
TOLERANCE = 1e-4  # to which the solver's two kinds of derivative are held
NOISE = 0.01


def problem():
    return gpucoag.Problem("a", TIMES, grid=1, params={"a": 1.0, "k": 0.5}, processes=[gpucoag.Loss("k")])


def function():
    return gpucoag.Function(problem(), inputs=["a", "k"], outputs=["moment0", "moment1"])


def exact(library, values):
    """By (…, time, output). The number obeys dN/dt = −aN²/2 − kN."""
    a = values[..., :1]
    k = values[..., 1:]
    mass = library.exp(-k * library.asarray(TIMES, dtype=library.float64))
    return library.stack([mass / (1 + a * (1 - mass) / (2 * k)), mass], -1)


def measured():
    return exact(np, POINT) + NOISE * np.array([[0.5, -0.3], [-0.8, 0.2], [0.4, 0.6]])


def log_likelihood():
    number, mass = measured().T
    data = {"time": TIMES, "moment0": number, "moment1": mass}
    return gpucoag.fit(problem(), data, wrt=["a", "k"], uncertainty=NOISE).log_likelihood


def exact_log_likelihood(library, values):
    return -(((exact(library, values) - library.asarray(measured())) / NOISE) ** 2).sum((-2, -1)) / 2


def assert_close(actual, expected):
    actual = np.asarray(actual)
    assert actual.dtype == np.float64
    assert actual.shape == tuple(expected.shape)
    np.testing.assert_allclose(actual, np.asarray(expected), rtol=TOLERANCE, atol=TOLERANCE / 10, equal_nan=False)


def assert_close_likelihoods(actual, expected):
    """The residuals are about a tenth of the values, which magnifies the solver's error."""
    np.testing.assert_allclose(np.asarray(actual), np.asarray(expected), rtol=10 * TOLERANCE)
