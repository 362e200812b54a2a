"""Each process alone under a time factor, with an exact derivative by the factor's parameter."""

import numpy as np

from gpucoag import Breakup, Growth, Loss, Problem, Source

# Each with its integral from 0 to 2. The first falls as r rises, and the second's slope changes sign at t = 1.
FACTORS = {
    "exp(-r*t)": lambda r: -np.expm1(-2 * r) / r,
    "exp(r*(1 - t)**3)": lambda r: np.trapezoid(np.exp(r * np.linspace(-1, 1, 20_001) ** 3), dx=1e-4),
}
# Each process alone, with an observable and its exact value once the factor's integral is s.
ALONE = {
    "kernel": (lambda factor: ("1", {"time_factor": factor}), "moment0", lambda s: 1 / (1 + s / 2)),
    "source": (lambda factor: ("0", {"processes": [Source(1, 1, time_factor=factor)]}), "moment0", lambda s: 1 + s),
    "loss": (lambda factor: ("0", {"processes": [Loss(0.5, time_factor=factor)]}), "moment0", lambda s: np.exp(-s / 2)),
    "growth": (lambda factor: ("0", {"processes": [Growth(1, 1, time_factor=factor)]}), "moment1", lambda s: 1 + s),
    "breakup": (
        lambda factor: ("0", {"processes": [Breakup("0.2*(x - 1)", time_factor=factor)], "initial": {4: 1}}),
        "moment0",
        lambda s: 4 - 3 * np.exp(-0.2 * s),
    ),
}


def case(name, factor):
    pose, observable, exact = ALONE[name]
    kernel, options = pose(factor)
    slope = (exact(FACTORS[factor](0.7001)) - exact(FACTORS[factor](0.6999))) / 0.0002
    return Problem(kernel, [2], 1000, params={"r": 0.7}, **options), observable, slope
