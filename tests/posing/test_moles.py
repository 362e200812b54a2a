"""Moles count as molecules where that is plainly meant, whatever else the problem holds."""

import json
import math
import warnings

import pint
import pytest

import gpucoag
from gpucoag import GpucoagWarning, Growth, InputError, Loss, Problem, Source
from gpucoag.output.problem_file import problem_text
from gpucoag.posing.description import describe, rebuild_model
from gpucoag.posing.problem import model_of

AVOGADRO = 6.02214076e23
BOLTZMANN = 1.380649e-23
R = AVOGADRO * BOLTZMANN
GAS_CONSTANT = f"{R} J/mol/K"
T = 293.15
CLOCK = {"clock": {"start": 0, "rate": "1"}}
NUMBER = 1e12  # per m³ at the start
UNITS = pint.UnitRegistry()

pytestmark = pytest.mark.filterwarnings("error::gpucoag.GpucoagWarning")


def posed(process, params, **options):
    start = {"initial": "monodisperse:size=100nm", "concentration": f"{NUMBER}/m^3"}
    return Problem("0", [1], shape="sphere", grid=1, processes=[process], params=params, **start, **options)


def final(problem, name="moment0"):
    return gpucoag.solve(problem).observables[name][-1]


def loss_rate(problem):
    return -math.log(final(problem) / NUMBER)


K = {"k": "1/s"}
LOSSES = [
    ("k*exp(-E/(8.314*temperature))", K | {"E": "2kJ/mol"}, math.exp(-2000 / (8.314 * T))),
    ("k*exp(-E/(R*temperature))", K | {"E": "2kJ/mol", "R": 8.314}, math.exp(-2000 / (8.314 * T))),
    ("k*exp(-E/(R*temperature))", K | {"E": "2kJ/mol", "R": GAS_CONSTANT}, math.exp(-2000 / (R * T))),
    ("k*exp(-E/(boltzmann*temperature))", K | {"E": "2kJ/mol"}, math.exp(-2000 / (R * T))),
    ("k*exp(-E/(1.380649e-23*temperature))", K | {"E": "2kJ/mol"}, math.exp(-2000 / (R * T))),
    ("k*sqrt(M/0.029)", K | {"M": "98g/mol"}, math.sqrt(98 / 29)),
    ("k*Vm/(8.314*temperature)*1e7", K | {"Vm": "100cm^3/mol"}, 1e3 / (8.314 * T)),
    ("k*c", {"k": "500L/mol/s", "c": "1mmol/L"}, 0.5),
    ("k*c", {"k": "1e-18cm^3/s", "c": "1mmol/L"}, 1e-24 * AVOGADRO),
    ("k*c", {"k": 0.5, "c": "1mmol/L"}, 0.5),
    ("k*c/(c + 0.3)", K | {"c": "1mmol/L"}, 1 / 1.3),
    ("k*c/(c + 1)", K | {"c": "1mmol/L"}, 0.5),
    ("k*(2 if c > 0.5 else 1)", K | {"c": "0.1mmol/L"}, 1),
    ("k*c*0.098/density", K | {"c": "1mol/L"}, 0.098),
    ("1e-9*sqrt(I/1000)*1e9", {"I": "0.01mol/L"}, 0.1),
    ("1e-9*(I/40)**0.5*1e9", {"I": "0.01mol/L"}, 0.5),
    ("1e-9*(0.001*I)*1e10", {"I": "0.01mol/L"}, 0.1),
    ("k*exp(-1e-9/(0.304e-9/sqrt(I/1000)))", K | {"I": "0.01mol/L"}, math.exp(-0.1 / 0.304)),
    ("1e20*boltzmann*temperature*sqrt(I/1000)", {"I": "0.01mol/L"}, 1e19 * BOLTZMANN * T),
    ("1e-24*(c/2)", {"c": "1mmol/L"}, 0.5e-24 * AVOGADRO),
    ("1e-24*c", {"c": "1mmol/L"}, 1e-24 * AVOGADRO),
    ("k*c*6.022e23", {"k": "1e-18cm^3/s", "c": "1mmol/L"}, 0.6022),
    ("k*c*NA", {"k": "1e-18cm^3/s", "c": "1mmol/L", "NA": "6.022e23/mol"}, 0.6022),
    ("k*c*8.314*temperature/pressure", K | {"c": "20mmol/L"}, 20 * 8.314 * T / 101_325),
    ("k*c*R*temperature/pressure", K | {"c": "20mmol/L", "R": GAS_CONSTANT}, 20 * R * T / 101_325),
    ("k*c*M/density", K | {"c": "1mol/L", "M": "98g/mol"}, 0.098),
    ("k*exp(-E/(8.314*temperature))*c", {"k": "1m^3/mol/s", "c": "1mM", "E": "1kJ/mol"}, math.exp(-1e3 / (8.314 * T))),
    ("1e-7*k*c", {"k": "1cm^3/s", "c": "1e6 molecules/cm^3"}, 0.1),
    ("1e-7*k*c", {"k": "1cm^3/molecule/s", "c": "1e6/cm^3"}, 0.1),
    ("1e-19*c", {"c": 1e12 * UNITS.molecule / UNITS.cm**3}, 0.1),
]


@pytest.mark.parametrize("variables", [None, CLOCK])
@pytest.mark.parametrize(("rate", "params", "right"), LOSSES)
def test_a_rate_in_moles_is_right_with_and_without_a_variable(rate, params, right, variables):
    problem = posed(Loss(rate), params, variables=variables, wrt=[])
    assert loss_rate(problem) == pytest.approx(right, rel=1e-4)


@pytest.mark.parametrize("variables", [None, CLOCK])
def test_an_activation_energy_keeps_its_unit_and_a_concentration_counts(variables):
    params = {"A": "1e-9mol/m^3/s", "E": "10kJ/mol"}
    problem = posed(Source("2*A*exp(-E/(8.314*temperature))", size="100nm"), params, variables=variables)
    assert problem.params["E"] == 1e4
    assert (problem.units["E"], problem.units["A"]) == ("kg m2 s-2 mol-1", "m-3 s-1")
    made = 2e-9 * AVOGADRO * math.exp(-1e4 / (8.314 * T))
    solution = gpucoag.solve(problem)
    assert solution.observables["moment0"] == pytest.approx(NUMBER + made, rel=1e-6)
    assert solution.observable_derivatives["E"]["moment0"] == pytest.approx(-made / (8.314 * T), rel=1e-5)


@pytest.mark.parametrize(
    ("step", "params"),
    [
        ("Vm", {"Vm": "18cm^3/mol"}),
        ("M/density", {"M": "18g/mol"}),
        ("M/1000", {"M": "18g/mol"}),
        ("M/density/6.02214e23", {"M": "18g/mol"}),
    ],
)
def test_a_step_from_a_molar_mass_is_one_molecule(step, params):
    problem = posed(Growth("1e6/s", step=step), params)
    by_hand = posed(Growth("1e6/s", step=18e-6 / AVOGADRO), {})
    assert final(problem, "growth_mass") == pytest.approx(final(by_hand, "growth_mass"), rel=1e-5, abs=0)


def test_a_vapour_in_moles_reacts_and_is_weighed():
    problem = posed(
        Loss(0),
        {"c0": "2mmol/L", "k": "0.5m^3/mol/s", "M": "98g/mol"},
        variables={"c": {"start": "c0", "rate": "-k*c**2"}},
        derive={"weight": "c*M"},
    )
    assert final(problem, "c") == pytest.approx(AVOGADRO, rel=1e-5)
    assert final(problem, "weight") == pytest.approx(0.098, rel=1e-5)


def test_a_vapour_from_its_pressure_counts_molecules():
    variables = {"c": {"start": "p/(R*temperature)", "rate": "0"}}
    problem = posed(Loss(0), {"p": "1Pa", "R": GAS_CONSTANT}, variables=variables)
    assert final(problem, "c") == pytest.approx(1 / (BOLTZMANN * T))


def test_a_rate_constant_stays_molar_beside_a_table_in_moles():
    table = {"arguments": [[0, 1]], "values": [1, 3], "units": ["s", "mmol/L"]}
    problem = posed(Loss("k*logged(t)"), {"k": "0.1m^3/mol/s"}, tables={"logged(t)": table})
    assert loss_rate(problem) == pytest.approx(0.2, rel=1e-4)


@pytest.mark.parametrize(
    ("rate", "params"),
    [("1e-9*c", {"c": "1mmol/L"}), ("k*c*(c > 0.1)", {"c": "1mmol/L", "k": "1e-18cm^3/s"})],
)
def test_a_bare_number_that_may_be_meant_per_mole_is_named(rate, params):
    with pytest.warns(GpucoagWarning, match="counts the moles of c as molecules"):
        posed(Loss(rate), params)


def test_a_parameter_that_is_used_both_ways_is_refused():
    growth = Growth("exp(0.3*Vm/(8.314*temperature*diameter(x)))", step="Vm")
    with pytest.raises(InputError, match=r"The moles of Vm must count as molecules in the step .* stay moles"):
        posed(growth, {"Vm": "18cm^3/mol"})


def test_a_name_that_is_also_a_unit_is_pointed_out_and_the_advice_works():
    with pytest.warns(GpucoagWarning, match=r'takes a in .2/a. for a unit.* "\(2\)/a" .* "2 a-1"'):
        posed(Loss("2/a"), {"a": "4s"}, observe=["a"])
    assert loss_rate(posed(Loss("(2)/a"), {"a": "4s"})) == pytest.approx(0.5, rel=1e-4)
    per_year = posed(Loss("2e7 a-1"), {"a": "4s"}, observe=["a"])
    assert loss_rate(per_year) == pytest.approx(2e7 / (365.25 * 86_400), rel=1e-4)


@pytest.mark.parametrize(("rate", "params", "right"), LOSSES[:-1])
def test_copies_and_files_keep_the_reading(rate, params, right, tmp_path):
    problem = posed(Loss(rate), params)
    path = tmp_path / "problem.toml"
    path.write_text(problem_text(model_of(problem)))
    assert Problem.from_file(path).params == pytest.approx(problem.params, rel=1e-14, abs=0)
    assert rebuild_model(json.loads(json.dumps(describe(model_of(problem))))).params == problem.params
    for name, value in params.items():
        assert problem.replace(params={name: value}).params == problem.params


def test_a_stored_problem_keeps_the_values_that_it_was_run_with():
    """Earlier releases stored a concentration in moles as it was, unless the problem had variables."""
    description = describe(model_of(posed(Loss("k*c"), {"k": 1e-24, "c": 1})))
    description["dimensions"] = {"c": (0, -3, 0, 0, 1)}
    with warnings.catch_warnings(action="error"):
        assert rebuild_model(description).params["c"] == 1


def test_a_sweep_in_moles():
    problem = posed(Loss("k*c"), {"k": "500L/mol/s", "c": "1mmol/L"}, wrt=[])
    sweep = gpucoag.sweep(problem, "c", "1mmol/L,2mmol/L", gpucoag.solve)
    numbers = [answer.observables["moment0"][0] for answer in sweep.answers]
    assert numbers == pytest.approx([NUMBER * math.exp(-0.5), NUMBER * math.exp(-1)], rel=1e-5)
