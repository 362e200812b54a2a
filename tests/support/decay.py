"""A log-normal aerosol that is only lost, at a rate k, so that every number about it has a closed form."""

import numpy as np
from scipy import special

from gpucoag import Loss, Problem

MEDIAN, WIDTH, NUMBER, RATE, TIMES = 100.0, np.log(1.5), 1e4, 1 / 3600, np.array([1800.0, 3600.0])  # nm, cm⁻³ and s
EDGES = 10 ** np.linspace(1.5, 2.5, 9)  # nm
DIAMETERS = np.sqrt(EDGES[1:] * EDGES[:-1])
FILE = f"""
kernel = "0"
shape = "sphere"
initial = "lognormal:median=100nm,gsd=1.5"
concentration = "1e4/cm^3"
times = ["30min", "1h"]
params = {{ k = "1/h" }}
particles = 20000
grid = 8
channels = {(EDGES * 1e-9).tolist()}
processes = [{{ kind = "loss", rate = "k" }}]
"""


def problem():
    start = {"initial": "lognormal:median=100nm,gsd=1.5", "concentration": "1e4/cm^3", "channels": EDGES * 1e-9}
    return Problem("0", TIMES, 20_000, params={"k": "1/h"}, shape="sphere", grid=8, processes=[Loss("k")], **start)


def spectrum(kind):
    """By time and channel: dN/dlog₁₀D in cm⁻³, or dV/dlog₁₀D in µm³ cm⁻³."""
    power = 0
    total = NUMBER
    if kind == "volume":
        power = 3
        total *= np.pi / 6 * (MEDIAN / 1000) ** 3 * np.exp(4.5 * WIDTH**2)  # the mean volume
    shares = np.diff(special.ndtr(np.log(EDGES / MEDIAN) / WIDTH - power * WIDTH))
    return total * np.exp(-RATE * TIMES)[:, None] * shares * 8


def slope(kind):
    """The derivative of `spectrum` by k, which is in s⁻¹."""
    return -TIMES[:, None] * spectrum(kind)
