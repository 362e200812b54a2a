"""Posing components, and what is written of them."""

import csv

import numpy as np
import pytest
import xarray

import gpucoag
from gpucoag import Growth, InputError, Problem, Source
from gpucoag.output.problem_file import problem_text
from gpucoag.posing.description import describe
from gpucoag.posing.problem import model_of
from tests.support.checks import EXAMPLES

DENSITIES = {"salt": "2g/cm^3", "oil": "800kg/m^3"}
VOLUME = np.pi / 6 * 1e-21
# 3e9 and 1e9 particles of 100 nm: pure salt, and a quarter salt by mass.
MODES = ["monodisperse:size=100nm,number=3000/cm^3,salt=1", "monodisperse:size=100nm,number=1000/cm^3,salt=f,oil=1-f"]


def still(**changes):
    """Returns a problem in which nothing merges, so that all masses are known."""
    options = {
        "shape": "sphere",
        "components": DENSITIES,
        "initial": MODES,
        "params": {"f": 0.25},
        "fraction_map": "oil",
    }
    return Problem(**{"kernel": "0", "times": [1], "particles": 400} | options | changes)


def masses(f):
    """Returns each component's mass in kg/m³, when f is the second mode's mass fraction of salt."""
    mixed = 1e9 * VOLUME / (f / 2000 + (1 - f) / 800)
    return {"salt": 3e9 * VOLUME * 2000 + f * mixed, "oil": (1 - f) * mixed}


def test_masses_follow_the_densities_and_the_map_has_each_mode():
    result = gpucoag.run(still(observe="whole = mass(x)"), replicas=5, seed=1)
    by_f = result.sensitivities["f"]
    widths = np.diff(np.log10(result.composition.edges))
    upper, lower = masses(0.25 + by_f.epsilon / 2), masses(0.25 - by_f.epsilon / 2)
    for name in DENSITIES:
        assert by_f.observables[name].plus.mean == pytest.approx([upper[name]], rel=1e-9)
        slope = by_f.composition.mass[name].derivative.mean @ widths
        assert slope == pytest.approx([(upper[name] - lower[name]) / by_f.epsilon], rel=1e-6)
    assert by_f.observables["whole"].minus.mean == pytest.approx([sum(lower.values())], rel=1e-9)
    by_fraction = widths @ gpucoag.run(still(), "plain", replicas=5, seed=1).composition.number.mean[0]
    np.testing.assert_allclose(by_fraction, 1e9 * np.bincount([0, 0, 0, 15], minlength=20), atol=1e-3)


def test_a_density_may_be_a_parameter():
    problem = still(
        components={"salt": "rho", "oil": 800}, params={"f": 0.25, "rho": "2000kg/m^3"}, wrt=["rho"], fraction_map=None
    )
    slope = gpucoag.solve(problem).observable_derivatives["rho"]["oil"]
    assert slope == pytest.approx([masses(0.25)["oil"] * 0.25 / 2000**2 / (0.25 / 2000 + 0.75 / 800)], rel=1e-6)


@pytest.mark.parametrize("form", ["text", "table", "problem file"])
def test_a_measured_file_is_given_a_composition(form, tmp_path):
    (tmp_path / "scan.csv").write_text("diameter (nm),concentration (1/cm3)\n100,1000\n")
    start = f"{tmp_path / 'scan.csv'}:salt=1/4,oil=0.75"
    if form == "table":
        start = {"file": tmp_path / "scan.csv", "salt": 0.25, "oil": 0.75}
    problem = still(initial=start, params={}, fraction_map=None)
    if form == "problem file":
        text = 'kernel = "0"\nshape = "sphere"\ntimes = [1]\ninitial = "scan.csv:salt=25%,oil=75%"\n'
        (tmp_path / "p.toml").write_text(f"{text}components = {{ salt = 2000, oil = 800 }}\n")
        problem = Problem.from_file(tmp_path / "p.toml")
    assert gpucoag.solve(problem).observables["oil"] == pytest.approx([masses(0.25)["oil"]], rel=1e-9)


@pytest.mark.parametrize("name", ["plume", "mixing"])
def test_a_written_problem_file_is_the_same_problem(name, tmp_path):
    model = model_of(Problem.from_file(EXAMPLES / f"{name}.toml"))
    (tmp_path / "p.toml").write_text(problem_text(model))
    assert describe(model_of(Problem.from_file(tmp_path / "p.toml"))) == describe(model)


@pytest.mark.parametrize(
    ("changes", "complaint"),
    [
        ({"params": {"f": -0.1}}, "fraction of salt in mode 2 of the start is -0.1"),
        ({"initial": MODES[1].replace("1-f", "0.5")}, r"salt = 0.25, oil = 0.5\) add up to 0.75"),
        ({"initial": MODES[1].replace("1-f", "0.75")}, "no longer add up to 1 when f changes"),
        ({"initial": [MODES[1], "lognormal:50nm,1.5,number=1/cm^3"]}, "Mode 2 of the start has no composition"),
        ({"initial": MODES[1].replace("oil", "oyl")}, "'oyl'.*Did you mean 'oil'"),
        ({"processes": [Source(1e6, "50nm")]}, "The source has no composition"),
        ({"processes": [Growth(1, 1e-27)]}, "must name the one that it adds"),
        ({"processes": [Growth(1, 1e-27, component="water")]}, "component 'water'"),
        *(
            ({"components": DENSITIES | {name: 1000}}, f"component {name} needs another name")
            for name in ("f", "mass", "gsd", "chi", "exp")
        ),
        ({"components": {f"c{index}": 1000 for index in range(17)}}, "at most 16"),
        ({"components": ["salt", "oil"]}, "needs its density"),
        ({"components": {"salt": "2m", "oil": 800}}, "density of salt"),
        ({"kernel": "1e-15*salt"}, r"write salt\(x\)"),
        ({"observe": "salt(2*x)"}, "takes x or y"),
        ({"observe": "salt = x"}, "in use already"),
        ({"observe": "chi(salt, salt + oil)"}, "each component in at most one"),
        ({"fraction_map": "soot"}, "component for the map"),
        ({"channel_kind": "aerodynamic"}, "would depend on a particle's composition"),
    ],
)
def test_refusals_name_the_cause(changes, complaint):
    with pytest.raises(InputError, match=complaint):
        still(**changes)


@pytest.mark.parametrize(
    ("action", "changes", "complaint"),
    [
        (lambda problem: gpucoag.run(problem, "tangent"), {}, "--method double"),
        (gpucoag.run, {"processes": [Growth(1, -1e-23, component="oil")]}, "can only add"),
        (gpucoag.run, {"particles": 2 * 10**9}, "GB of memory"),
        (gpucoag.solve, {}, "the fraction map depends on how"),
        (gpucoag.solve, {"observe": "oily = oil(x) > 0"}, "oily depends on how"),
        (gpucoag.solve, {"kernel": "fuchs(x, y)"}, "kernel depends on each particle's composition"),
    ],
)
def test_what_a_method_cannot_do_is_refused(action, changes, complaint):
    with pytest.raises(InputError, match=complaint):
        action(still(**changes))


@pytest.mark.parametrize("line", ["run --method plain --fraction-map oil -N 400 -L 5", "solve"])
def test_every_output_has_the_masses_by_size(line, command):
    line += " --kernel 0 --shape sphere --components salt=2g/cm^3,oil=800 --times 1 --param f=0.25 "
    line += " ".join(f"--initial {mode}" for mode in MODES)
    document = command(f"{line} --json --out answer.nc")["composition"]
    by_size = np.array(document["mass"]["oil"]["mean"])
    assert by_size @ np.diff(np.log10(document["edges"])) == pytest.approx([masses(0.25)["oil"]], rel=1e-9)
    assert document["mass"]["oil"]["unit"] == "kg m-3"
    with xarray.open_dataset("answer.nc", decode_timedelta=False) as data:
        np.testing.assert_array_equal(data.component_mass.sel(component="oil"), by_size)
    printed = command("show answer.nc --full --out answer.csv").out
    assert "Each component's dM/dlog₁₀D" in printed
    with open("answer.csv") as file:  # noqa: PTH123
        rows = [
            row for row in csv.DictReader(file) if (row["quantity"], row["observable"]) == ("density", "mass of oil")
        ]
    np.testing.assert_array_equal([float(row["mean"]) for row in rows], by_size[0])
    panel = next(axes for axes in gpucoag.plot(gpucoag.load("answer.nc")).axes if "dM" in axes.get_ylabel())
    np.testing.assert_allclose(panel.containers[1].lines[0].get_ydata(), 1e9 * by_size[0][by_size[0] > 0])


def test_the_map_is_drawn_with_its_derivative_beside_it():
    result = gpucoag.run(still(), gpucoag.Method(epsilon=0.04), replicas=5, seed=1)
    values, slopes = (panel.collections[0].get_array() for panel in gpucoag.plot(result).axes[:2])
    np.testing.assert_allclose(values.filled(0), 1e-6 * result.composition.number.mean[0].T)
    np.testing.assert_allclose(
        slopes.filled(0), 1e-6 * result.sensitivities["f"].composition.number.derivative.mean[0].T
    )
    assert slopes[14].sum() == pytest.approx(-slopes[15].sum())
    assert slopes[14].sum() > 0
