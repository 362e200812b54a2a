"""Fits 24 nodes of loss to a measured chamber, and draws them beside the chamber's formula.

python -m bench.chamber_curve SCANS

The scans are those of Tian, Brem, West, Bond, Rood and Riemer (2017, doi:10.1080/02786826.2017.1311988), as a table of
times, diameters and dN/dlog₁₀D. They are not part of the project.
"""

import sys
import time

import numpy as np

import gpucoag
from bench.timing import ROOT
from gpucoag.formula.evaluation import evaluate
from gpucoag.output.figures.fitted_curves import draw_fitted_curve
from gpucoag.output.figures.style import add_legend, panels, save
from gpucoag.posing.problem import model_of

CURVE = {"wall(d)": {"over": ["20nm", "500nm"], "nodes": 24, "value": "0.3/h"}}
VOLUMES = np.geomspace(1e-26, 1e-18, 400)  # in m³, which span the curve's diameters


def formula_by_diameter(problem: gpucoag.Problem) -> tuple[np.ndarray, np.ndarray]:
    """Return mobility diameters in m, and the problem's loss at them in 1/s."""
    model = model_of(problem)
    inputs = {**model.params, "x": VOLUMES}
    return evaluate(model.scope.parse("mobility_diameter(x)"), inputs), evaluate(model.processes[0].law.whole, inputs)


def main(scans: str) -> None:
    chamber = gpucoag.Problem.from_file(ROOT / "examples" / "chamber.toml")
    by_formula = gpucoag.fit(chamber, scans)
    shape = {name: by_formula.params[name] for name in ("df", "prime_radius")}
    loss = gpucoag.Loss("wall(mobility_diameter(x))")
    began = time.process_time()
    by_curve = gpucoag.fit(chamber.replace(params=shape, curves=CURVE, processes=[loss], wrt=["wall"]), scans)
    seconds = time.process_time() - began

    curve = by_curve.curves["wall"]
    diameters, rates = formula_by_diameter(by_formula.problem)
    at_nodes = np.interp(curve.nodes, diameters, rates)
    is_within = (curve.low <= at_nodes) & (at_nodes <= curve.high)
    print(f"The formula: misfit {by_formula.misfit:.2%}, with {by_formula.params}")
    print(f"The curve: misfit {by_curve.misfit:.2%}, in {by_curve.evaluations} evaluations and {seconds:.1f} s of CPU")
    print(f"Smoothness {curve.smoothness:.2g}; {curve.degrees_of_freedom:.1f} degrees of freedom")
    print("The data speak of these nodes, in nm:", np.round(curve.nodes[curve.is_informed] * 1e9))
    print("The curve over the formula there:", np.round((curve.values / at_nodes)[curve.is_informed], 2))
    print(f"The formula is within the band at {is_within.sum()} of {len(is_within)} nodes")

    figure, [panel] = panels(1, "Loss in a measured chamber (scans by Tian et al., 2017)")
    draw_fitted_curve(panel, "wall", curve, model_of(by_curve.problem))
    panel.plot(diameters * 1e9, rates * 3600, "--", color="black", linewidth=1, label="the chamber's formula")
    panel.set(xlabel="mobility diameter (nm)", ylabel="loss, with dilution (/h)")
    add_legend(figure)
    save(figure, ROOT / "docs" / "figures" / "chamber-curve.png")


if __name__ == "__main__":
    main(sys.argv[1])
