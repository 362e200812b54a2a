"""Draws the figures of the README and the gallery.

python -m bench.figures [NAME ...]
"""

import sys
from typing import Any

import numpy as np

import gpucoag
from bench.timing import ROOT
from gpucoag.output.figures.style import save

FOLDER = ROOT / "docs" / "figures"
SMOKE = {"initial": "lognormal:median=100nm,gsd=1.6", "concentration": "1e6/cm^3"}
CHANGES: dict[str, dict[str, Any]] = {
    "chamber": SMOKE | {"concentration": "1e5/cm^3", "wrt": ["df"]},
    "processes": {"particles": 20_000},
}


def draw_example(name: str, problem: gpucoag.Problem) -> None:
    result = gpucoag.run(problem, replicas=min(max(8_000_000 // problem.particles, 40), 400), seed=1)
    gpucoag.plot(result, FOLDER / f"{name}.png", None if problem.components else gpucoag.compare(result))


def draw_changing(name: str) -> None:
    """The solver has no reference for these, and their default steps are short enough to leave much noise."""
    problem = gpucoag.Problem.from_file(ROOT / "examples" / f"{name}.toml")
    result = gpucoag.run(problem, gpucoag.Method(epsilon="10%"), replicas=400, seed=1)
    gpucoag.plot(result, FOLDER / f"{name}.png")
    if name == "ageing":
        gpucoag.plot(result, FOLDER / "aged-share.png", relative=True, observable="aged_share")


def draw_rain() -> None:
    """The mean field has no chance to give. Its nearest answer is the number of large drops that it expects."""
    problem = gpucoag.Problem.from_file(ROOT / "examples" / "rain.toml")
    result = gpucoag.run(problem, gpucoag.Method(epsilon={"width": 0.008}), replicas=10_000, seed=1, finite=True)
    figure = gpucoag.plot(result, observable="rain")
    solution = gpucoag.solve(problem.replace(derive={}, wrt=[], times=np.arange(240, 1441, 30), grid=8))
    expected = solution.observables["large_drops"] * problem.particles / problem.concentration
    (line,) = figure.axes[0].plot(solution.times / 60, expected, color="black", linewidth=1)
    figure.axes[0].legend([line], ["mean field: large drops\nexpected in this volume"], fontsize=8, loc="upper left")
    figure.axes[0].set_ylim(-0.05, 1.5)
    save(figure, FOLDER / "rain.png")


def draw_influence() -> None:
    for name, is_relative in (("urban", True), ("nucleation", False)):
        solution = gpucoag.solve(gpucoag.Problem.from_file(ROOT / "examples" / f"{name}.toml"), influence="moment0")
        gpucoag.plot(solution, FOLDER / f"{name}-influence.png", relative=is_relative)


if __name__ == "__main__":
    for name in sys.argv[1:] or [
        "smoke",
        "influence",
        *(path.stem for path in sorted((ROOT / "examples").glob("*.toml"))),
    ]:
        if name == "rain":
            draw_rain()
        elif name == "influence":
            draw_influence()
        elif name in ("ageing", "organics", "titania"):
            draw_changing(name)
        elif name == "smoke":
            draw_example(name, gpucoag.Problem("fuchs", ["10min", "1h"], shape="fractal", wrt=["df"], **SMOKE))
        else:
            draw_example(name, gpucoag.Problem.from_file(ROOT / "examples" / f"{name}.toml", **CHANGES.get(name, {})))
