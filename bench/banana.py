"""Recovers a nucleation rate and a growth rate, both curves in time, from a made-up banana plot.

python -m bench.banana [SEED] [FIGURE]

The scans are solved on a finer grid than the fit's, from smooth formulas, and have the noise of counting.
"""

import sys
import time
from dataclasses import dataclass

import numpy as np
import xarray

import gpucoag
from gpucoag import Condensation, Problem, Source
from gpucoag.arrays import Floats
from gpucoag.output.figures.scales import set_log_scale
from gpucoag.output.figures.style import add_legend

HOUR = 3600
PER_CM3 = 1e6
NM = 1e-9

# The true rates have a peak on a low level. The first guesses are flat, and far from both.
TRUE_RATES = {
    "J(t)": "(0.02 + exp(-((t - 4h)/1.5h)^2))/(1cm^3*1s)",
    "GR(t)": "(2 + 4*exp(-((t - 6h)/2.5h)^2))*1nm/1h",
}
FIRST_GUESSES = {"J(t)": "0.01/cm^3/s", "GR(t)": "1nm/h"}
LABELS = {"J": ("nucleation rate (cm⁻³ s⁻¹)", PER_CM3), "GR": ("growth rate (nm/h)", NM / HOUR)}


def true_values(name: str, times: Floats) -> Floats:
    hours = times / HOUR
    if name == "J":
        return (0.02 + np.exp(-(((hours - 4) / 1.5) ** 2))) * PER_CM3
    return (2 + 4 * np.exp(-(((hours - 6) / 2.5) ** 2))) * NM / HOUR


@dataclass(frozen=True)
class Event:
    """A day on which new particles of 5 nm appear and grow, while older ones scavenge them."""

    hours: int = 12
    nodes: int = 19
    grid: int = 8
    grid_of_data: int = 32
    largest_diameter: float = 300 * NM
    channel_count: int = 28

    @property
    def times(self) -> Floats:
        return np.arange(1, 6 * self.hours + 1) * HOUR / 6

    @property
    def edges(self) -> Floats:
        return np.geomspace(6 * NM, self.largest_diameter, self.channel_count + 1)

    @property
    def diameters(self) -> Floats:
        return np.sqrt(self.edges[1:] * self.edges[:-1])

    @property
    def sampled_volumes(self) -> Floats:
        """In m³ by channel. Small particles are seldom charged, so few of them reach the counter."""
        return 1e-6 * np.minimum(self.diameters / (50 * NM), 1)

    def problem(self, **settings: object) -> Problem:
        return Problem(
            "fuchs",
            self.times,
            initial="lognormal:median=100nm,gsd=1.5,number=1500/cm^3",
            shape="sphere",
            processes=[Source("J(t)", size="5nm"), Condensation(speed="GR(t)")],
            **settings,
        )

    def scans(self, seed: int) -> xarray.Dataset:
        """Return the particles that were counted, by time and channel."""
        truth = self.problem(define=TRUE_RATES, grid=self.grid_of_data, channels=self.edges.tolist())
        concentrations = gpucoag.solve(truth).spectrum.number * np.diff(np.log10(self.edges))
        counts = np.random.default_rng(seed).poisson(np.maximum(concentrations, 0) * self.sampled_volumes)
        return xarray.Dataset(
            {"number": (("time", "diameter"), counts.astype(float))},
            {"time": self.times, "diameter": self.diameters},
            {"is_concentration": 0},
        )

    def fit(self, scans: xarray.Dataset, guesses: dict[str, str] = FIRST_GUESSES) -> gpucoag.Fit:
        span = ["0h", f"{self.hours}h"]
        curves = {head: {"over": span, "nodes": self.nodes, "value": guess} for head, guess in guesses.items()}
        problem = self.problem(curves=curves, grid=self.grid, wrt=["J", "GR"])
        return gpucoag.fit(problem, scans, uncertainty="poisson", sampled_volume=self.sampled_volumes)


def draw(event: Event, fit: gpucoag.Fit, path: str) -> None:
    from matplotlib.colors import LogNorm
    from matplotlib.figure import Figure

    figure = Figure(figsize=(8, 5.5), layout="constrained")
    panels = figure.subplot_mosaic([["scans", "scans"], ["J", "GR"]])
    spectra = np.ma.masked_equal(fit.data.T, 0) / PER_CM3
    mesh = panels["scans"].pcolormesh(fit.times / HOUR, event.diameters / NM, spectra, norm=LogNorm(), rasterized=True)
    set_log_scale(panels["scans"].yaxis)
    panels["scans"].set(xlabel="time (h)", ylabel="diameter (nm)")
    figure.colorbar(mesh, label="dN/dlog₁₀D (cm⁻³)")
    for name, (label, unit) in LABELS.items():
        curve = fit.curves[name]
        hours = curve.nodes / HOUR
        panel = panels[name]
        panel.fill_between(hours, curve.low / unit, curve.high / unit, color="#0072B2", alpha=0.25, label="95% band")
        panel.plot(hours, curve.values / unit, ".", color="#0072B2", label="fit")
        panel.plot(event.times / HOUR, true_values(name, event.times) / unit, "k", linewidth=1, label="truth")
        panel.set(xlabel="time (h)", ylabel=label, xticks=range(0, event.hours + 1, 2))
    set_log_scale(panels["J"].yaxis)
    add_legend(figure)
    figure.savefig(path, dpi=120)


def report(fit: gpucoag.Fit) -> None:
    for name in LABELS:
        curve = fit.curves[name]
        truth = true_values(name, curve.nodes)
        misses = np.abs(curve.values / truth - 1)
        is_large = truth > truth.max() / 10
        covered = np.count_nonzero((curve.low <= truth) & (truth <= curve.high))
        print(
            f"{name}: off by {np.median(misses):.1%} at the median node, and by at most {misses[is_large].max():.1%} "
            f"where it is above a tenth of its peak. The band covers {covered} of {len(truth)} nodes."
        )


def main(seed: str = "1", figure: str | None = None) -> None:
    event = Event()
    scans = event.scans(int(seed))
    counts = scans["number"].to_numpy()
    print(f"{counts.sum():,.0f} particles in {counts.size:,} channels, of which {(counts == 0).mean():.0%} are empty.")
    began = time.process_time()
    fit = event.fit(scans)
    state = "Converged" if fit.converged else "DID NOT CONVERGE"
    seconds = time.process_time() - began
    print(f"{state} in {fit.evaluations} evaluations and {seconds:.1f} s of CPU; dispersion {fit.dispersion:.2f}.")
    report(fit)
    if figure:
        draw(event, fit, figure)


if __name__ == "__main__":
    main(*sys.argv[1:])
