"""How well a fit recovers a loss curve with a bump from made-up scans, and how often its band covers the truth.

Run it as `python -m bench.curves [DRAWS]`.
"""

import sys
import time
from typing import Any, NamedTuple

import numpy as np
import xarray

import gpucoag
from gpucoag.arrays import Flags, Floats

NOISE = 0.03  # as a share of each value
TIMES = np.arange(1, 25) * 300.0
OVER = (20e-9, 500e-9)
NODES = 24
_TRUE_LOSS = "(0.4*d**-0.7 + 0.02*d**1.5)*(1 + 0.6*exp(-0.5*(log(d/1.2)/0.25)**2))"  # per hour, with d in 100 nm
_POPULATED = 0.1  # there are particles where the first scan has this share of its peak


class Recovery(NamedTuple):
    """By draw of the noise, and by node where there are particles."""

    errors: Floats  # as a share of the truth
    is_covered: Flags
    half_widths: Floats  # of the band, in the logarithm


def true_loss(diameters: Floats) -> Floats:
    """Return the rate in 1/s: diffusion and settling, with a bump of 60% at 120 nm."""
    bump = 1 + 0.6 * np.exp(-0.5 * (np.log(diameters / 120e-9) / 0.25) ** 2)
    return np.asarray((0.4 * (diameters / 100e-9) ** -0.7 + 0.02 * (diameters / 100e-9) ** 1.5) * bump / 3600)


def chamber(value: Any = "0.3/h", nodes: int = NODES, grid: int = 4, **changes: Any) -> gpucoag.Problem:
    arguments = {
        "initial": "lognormal:median=90nm,gsd=1.7,number=1e5/cm^3",
        "curves": {"wall(d)": {"over": [f"{end} m" for end in OVER], "nodes": nodes, "value": value}},
        "processes": [{"kind": "loss", "rate": "wall(diameter(x))"}],
        "wrt": ["wall"],
        "grid": grid,
        "channels": [f"{edge} m" for edge in np.geomspace(*OVER, 46)],
    }
    return gpucoag.Problem("fuchs", [f"{seconds} s" for seconds in TIMES], **arguments | changes)


def exact_scans(problem: gpucoag.Problem) -> xarray.Dataset:
    solution = gpucoag.solve(problem.replace(wrt=[]))
    spectrum = solution.spectrum
    return xarray.Dataset(
        {"dN_dlogD": (("time", "diameter"), spectrum.number, {"units": "m-3"})},
        {
            "time": ("time", np.array(problem.times), {"units": "s"}),
            "diameter": ("diameter", spectrum.diameters, {"units": "m"}),
        },
    )


def true_chamber(**changes: Any) -> gpucoag.Problem:
    """Return the problem with the true loss as a formula, which no curve of 24 nodes matches exactly."""
    loss = {"kind": "loss", "rate": "true_loss(diameter(x)/100nm)/1h"}
    return chamber(**{"curves": {}, "define": {"true_loss(d)": _TRUE_LOSS}, "processes": [loss], "wrt": []} | changes)


def with_noise(scans: xarray.Dataset, seed: int) -> xarray.Dataset:
    values = scans.dN_dlogD.values
    return scans.copy(data={"dN_dlogD": values * np.random.default_rng(seed).normal(1, NOISE, values.shape)})


def has_particles(scans: xarray.Dataset, nodes: Floats) -> Flags:
    first = scans.dN_dlogD.values[0]
    return np.asarray(np.interp(nodes, scans.diameter.values, first) >= _POPULATED * first.max())


def recover(draws: int, **settings: Any) -> Recovery:
    """Fit a flat first guess to each draw of the noise. `settings` are those of `fit`."""
    scans = exact_scans(true_chamber())
    problem = chamber()
    curves = [gpucoag.fit(problem, with_noise(scans, seed), **settings).curves["wall"] for seed in range(draws)]
    is_populated = has_particles(scans, curves[0].nodes)
    truth = true_loss(curves[0].nodes[is_populated])
    values, low, high = np.stack([(curve.values, curve.low, curve.high) for curve in curves], axis=1)[..., is_populated]
    return Recovery(values / truth - 1, (low <= truth) & (truth <= high), np.log(high / low) / 2)


def main() -> None:
    draws = int(sys.argv[1]) if len(sys.argv) > 1 else 100
    began = time.process_time()
    recovery = recover(draws)
    worst = np.abs(recovery.errors).max(axis=1)
    print(f"{draws} draws, {recovery.errors.shape[1]} nodes with particles, {time.process_time() - began:.0f} s of CPU")
    print(f"The worst node's error: {np.median(worst):.1%} in the median, {worst.max():.1%} at most")
    print(f"Draws with all nodes within 5%: {(worst <= 0.05).sum()}")
    print(f"The bands cover {recovery.is_covered.mean():.1%}, and are ±{np.median(recovery.half_widths):.1%} wide")
    print("Coverage by node:", np.round(recovery.is_covered.mean(axis=0), 2))


if __name__ == "__main__":
    main()
