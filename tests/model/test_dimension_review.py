"""Dimensions that cannot agree get a warning, and formulas whose bare coefficients may carry units get none."""

import math
import re
import warnings

import pytest

import gpucoag
from gpucoag import Breakup, GpucoagWarning, Growth, InputError, Loss, Problem, Source
from gpucoag.model.review import review_problem
from gpucoag.posing.problem import model_of
from tests.support.checks import ROOT

PARAMS = {
    "k": "0.1/s",
    "tau": "10s",
    "speed": "0.01cm/s",
    "growth": "5nm/h",
    "d0": "100nm",
    "beta": "1e-9cm^3/s",
    "energy": "1e-20J",
    "supply": "1e3/cm^3/s",
    "c0": "1e7/cm^3",
    "bare": 0.3,
}
SIZE_TABLE = {"tables": {"wall(d)": {"arguments": [[1, 1000]], "values": [1, 2], "units": ["nm", "1/h"]}}}


def posed(kernel="0", **options):
    """Poses a physical problem with those of `PARAMS` that its formulas name."""
    words = re.findall(r"\w+", f"{kernel} {options}")
    params = {name: value for name, value in PARAMS.items() if name in words} | options.pop("params", {})
    physical = {"shape": "sphere", "initial": "lognormal:median=60nm,gsd=1.5", "concentration": "1e4/cm^3"}
    return Problem(kernel, [1], params=params, grid=2, **(physical | options))


def loss(rate, **options):
    return {"processes": [Loss(rate)], **options}


def vapour(start, rate, **options):
    return {"variables": {"vapour": {"start": start, "rate": rate}}, **options}


def reduced(**options):
    return {"shape": None, "initial": None, "concentration": None, **options}


def messages(problem):
    with warnings.catch_warnings(record=True, action="always") as caught:
        review_problem(model_of(problem))
    return [str(warning.message) for warning in caught if "Rounding" not in str(warning.message)]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (loss("speed*2"), "The rate of loss must be a rate (s-1), but it is a quantity (m s-1)"),
        (loss("6*speed*diameter(x)"), "but it is a quantity (m2 s-1)"),
        (loss("tau/2"), "but it is a time (s)"),
        (loss("2*drift", define={"drift": "speed/3"}), "but it is a quantity (m s-1)"),
        (loss("speed*exp(-0.7*t/tau)/2"), "but it is a quantity (m s-1)"),
        (loss("speed/(1 + bare*diameter(x))"), "but it is a quantity (m s-1)"),
        (loss("diameter(x)**-2*speed"), "but it is a quantity (m-1 s-1)"),
        (loss("0 if t < tau else 2*speed"), "but it is a quantity (m s-1)"),
        (loss("k + 2*speed"), "adds or compares a rate (s-1) and a quantity (m s-1)"),
        (loss("max(k, speed/2)"), "adds or compares"),
        (loss("k*(2*diameter(x) > tau)"), "adds or compares a time (s) and a length (m)"),
        (loss("0.37*(1 + diameter(x)/tau)"), "adds or compares a pure number and"),
        (loss("k*exp(-energy/temperature)"), "takes exp of a quantity (kg m2 s-2 K-1)"),
        (loss("k*exp(-t*tau)"), "takes exp of a quantity (s2)"),
        (loss("k*exp(-2t)"), "takes exp of a mass"),
        (loss("k*tanh(x/d0)"), "takes tanh of an area"),
        (loss("k*log(x/d0)**2"), "takes log of an area"),
        (loss("k*2**diameter(x)"), "has a length (m) as an exponent"),
        (loss("diffusivity(diameter(x))/d0**2"), "has a built-in function that should be a length"),
        (loss("k*(diameter(x) > 100)"), "compares a particle's size with 100 m,"),
        (loss("wall(2*x)", **SIZE_TABLE), "looks up wall, whose argument must be a length (m), but it is a volume"),
        ({"processes": [Growth("growth*pi/2*diameter(x)**2", step="1nm^3")]}, "but it is a volume per time"),
        ({"processes": [Growth("d0*pi/2*diameter(x)**2/1nm^3", step="1nm^3")]}, "but it is a pure number"),
        ({"processes": [Growth("k", step="2*d0")]}, "The step of growth must be a volume (m3), but it is a length"),
        ({"processes": [Breakup("2*x")]}, "The rate of breakup must be a rate (s-1), but it is a volume"),
        ({"processes": [Source("2*k", size="3nm")]}, "The rate of source must be a quantity (m-3 s-1)"),
        ({"processes": [Source("supply", size="cbrt(2*d0)")]}, "must be a length (m), but it is a quantity"),
        ({"kernel": "pi/4*(diameter(x) + diameter(y))*speed"}, "The kernel must be a volume per time"),
        ({"kernel": "2*fuchs(x, y)*beta"}, "The kernel must be a volume per time"),
        ({"kernel": "fuchs", "params": {"viscosity": "1.5e-5m^2/s"}}, "has a built-in function"),
        ({"kernel": "beta", "time_factor": "2*speed*t"}, "time factor must be a pure number, but it is a length"),
        (vapour("c0", "-2*speed*vapour"), "The rate of vapour must be a quantity (m-3 s-1)"),
        (vapour("2*c0", "-speed*vapour"), "The rate of vapour must be a quantity (m-3 s-1)"),
        (vapour(0, "supply - speed*vapour"), "The rate of vapour adds or compares"),
        (vapour("c0", "-area*vapour/4", observe=["area = pi*diameter(x)**2"]), "The rate of vapour must be"),
        (vapour(0, "supply", **loss("k*vapour")), "The rate of loss must be a rate"),
        (vapour("1mmol/L", "0", **loss("k*vapour*8.314*temperature/pressure")), "has the gas constant"),
        ({"observe": ["x > 100"]}, "compares a particle's size with 100 m3"),
        ({"observe": ["x + 2*diameter(x)"]}, "The observable 'x + 2*diameter(x)' adds or compares"),
        ({"derive": {"odd": "2*moment1 + moment0"}}, "The derived observable odd adds or compares"),
        ({"observe": ["median"], "derive": {"odd": "exp(median/tau)"}}, "takes exp of"),
        ({"components": {"bc": "1.8g/cm^3"}, "initial": "monodisperse:size=9nm,bc=1", **loss("2*k*bc(x)/x")}, "kg"),
        (reduced(**loss("2*speed")), "The rate of loss must be a rate"),
    ],
)
def test_a_dimension_that_nothing_can_make_up_is_named(options, message):
    assert any(message in text for text in messages(posed(**options)))


@pytest.mark.parametrize(
    "options",
    [
        loss("2"),
        loss("2*k"),
        loss("speed*9.5"),
        loss("bare*speed"),
        loss("6*speed/d0"),
        loss("1e-3*diameter(x)**-0.5"),
        loss("2*(diameter(x) > 1e-7)"),
        loss("2*diameter(x)/d0"),
        loss("k*(diameter(x)/d0)**bare"),
        loss("2*diameter(x)**bare"),
        loss("k*exp(-t)"),
        loss("k*exp(-(t - 3)**2/2)"),
        loss("k*(1 + sin(2*pi*t))"),
        loss("k*(t < 2)"),
        loss("2*t"),
        loss("k*exp(-5000/temperature)"),
        loss("k*exp(-energy/(2*boltzmann*temperature))"),
        loss("2*exp(20 - 5000/temperature)/pressure"),
        loss("2*10**(bare + 2*log10(diameter(x)))*d0"),
        loss("k*(log(diameter(x)) - log(d0))**2"),
        loss("k*max(0, temperature - 2)/300"),
        loss("k*(fall_speed(x)*tau > 1)"),
        loss("k*(diameter(x)*1e9 > 100)"),
        loss("k*floor(t/60)"),
        loss("wall(2*diameter(x))", **SIZE_TABLE),
        loss("2*logged(t)*speed", tables={"logged(t)": ([0, 1], [1, 2])}),
        {"processes": [Growth("growth*pi/2*diameter(x)**2/1e-27", step=1e-27)]},
        {"processes": [Source("k*6.1e9", size="3nm"), Source("5*exp(-t/tau)", size="2*d0")]},
        {"kernel": "2*(x + y)"},
        {"kernel": "1e-15*(cbrt(x/y) + cbrt(y/x))"},
        {"kernel": "4*pi*(diffusivity(x) + diffusivity(y))*(diameter(x) + diameter(y))/2"},
        {"kernel": "fuchs", "time_factor": "1 + t/2"},
        {"kernel": "fuchs", "shape": "fractal", "observe": ["aerodynamic_diameter(x)", "fall_speed(x)"]},
        vapour("c0", "supply - 2*vapour"),
        vapour("c0", "-25*area*vapour", observe=["area = pi*diameter(x)**2"]),
        vapour(0, "supply - k*vapour", **loss("beta*vapour")),
        vapour(0, "supply - vapour", **loss("beta*vapour")),
        vapour(0, "1", **loss("speed*vapour")),
        vapour(1, "-k*vapour", **loss("k*vapour/(vapour + 1)")),
        {"observe": ["log(diameter(x))", "log(mass(x)/x)"], "derive": {"mean": "log(moment1/moment0)"}},
        {"derive": {"guarded": "moment1/(moment0 + 1)"}},
        reduced(kernel="x*y*exp(-t)", **loss("t/2")),
        reduced(kernel="2*k*(x + y)", **loss("(t < 1h)*x")),
    ],
)
def test_a_coefficient_that_may_carry_units_gets_no_warning(options):
    assert messages(posed(**options)) == []


@pytest.mark.parametrize("path", sorted((ROOT / "examples").glob("*.toml")), ids=lambda path: path.name)
def test_the_examples_get_no_warning(path):
    assert messages(Problem.from_file(path)) == []


def test_an_observable_without_a_dimension_is_refused_before_the_run():
    problem = posed(derive={"odd": "moment1 + moment0"})
    with pytest.raises(InputError, match="The derived observable odd adds or compares"):
        gpucoag.run(problem, "plain", replicas=2, compute="numpy")


def test_a_rate_of_the_wrong_dimension_still_runs_as_it_was_typed():
    problem = posed(**loss("speed*2"))
    with pytest.warns(GpucoagWarning, match=r"must be a rate \(s-1\)"):
        solution = gpucoag.solve(problem)
    assert solution.observables["moment0"] == pytest.approx(1e10 * math.exp(-2e-4), rel=1e-7)
    with pytest.warns(GpucoagWarning, match=r"must be a rate \(s-1\)"):
        gpucoag.run(problem.replace(particles=10), "plain", replicas=2, seed=1, compute="numpy")
