"""Properties, aggregates and condensation, from the user's words to the model's formulas."""

import json
import math
import warnings

import numpy as np
import pytest
from scipy import constants, special

from gpucoag import Condensation, GpucoagWarning, InputError, Problem, Sintering, Source
from gpucoag.cli.arguments import parse_arguments
from gpucoag.cli.flags import make_problem
from gpucoag.formula.evaluation import evaluate
from gpucoag.formula.slopes import symbolic_slope
from gpucoag.model.review import review_problem
from gpucoag.model.smoothness import warn_of_jumps_in_difference
from gpucoag.output.problem_file import problem_text
from gpucoag.planning.steps import steps_for
from gpucoag.posing.description import describe, rebuild_model
from gpucoag.posing.problem import model_of

SEEDS = "lognormal:median=100nm,gsd=1.3,number=1e10"
GAS = {"gas": {"start": "10ug/m^3"}}
VAPOUR = {"vapour": "gas", "saturation": "2ug/m^3", "diffusivity": "0.05cm^2/s", "molar_mass": "200g/mol"}
COMPONENTS = {"core": "1800kg/m^3", "oc": "1200kg/m^3"}


def posed(kernel="fuchs", **arguments):
    return model_of(Problem(kernel, ["1h"], **{"initial": SEEDS, "shape": "sphere", **arguments}))


def at(model, node, **values):
    """Evaluates a formula, with oc_x for the name "oc@x"."""
    inputs = {name.replace("_x", "@x").replace("_y", "@y"): value for name, value in values.items()}
    return evaluate(node, {**model.params, "t": 0, **inputs})


def volume(diameter):
    return math.pi / 6 * diameter**3


def close(expected, rel=1e-9):
    return pytest.approx(expected, rel=rel, abs=0)


def everything():
    """A problem with every new key."""
    return Problem(
        "fuchs(x, y)*coulomb(x, y)",
        ["1h"],
        shape="aggregate",
        components=COMPONENTS,
        initial=[
            f"{SEEDS},core=1,primary_diameter=20nm,charge=q,age=5min",
            {"sizes": ["50nm"], "concentrations": [1e9], "oc": 1, "charge": -1},
        ],
        params={"q": 1, "molar": "200g/mol", "heat": "100kJ/mol"},
        variables=GAS,
        properties={"charge": {"start": 0}, "age": {"start": "0s", "rate": 1}},
        passes=30,
        processes=[
            Condensation(component="oc", enthalpy="heat", absorbing="oc", **VAPOUR | {"molar_mass": "molar"}),
            Condensation(component="core", speed="2nm/h"),
            Sintering("sintering_time(x, 7.44e16, 4, 1, 31032K, 0)"),
            Source("1e3/cm^3/h", "monodisperse:size=3nm,core=1,charge=2"),
        ],
    )


def test_descriptions_files_and_copies_keep_everything(tmp_path):
    with warnings.catch_warnings(action="error"):
        problem = everything()
        model = model_of(problem)
        review_problem(model)
        description = json.loads(json.dumps(describe(model)))
        (tmp_path / "problem.toml").write_text(problem_text(model))
        copies = [rebuild_model(description), model_of(Problem.from_file(tmp_path / "problem.toml"))]
        copies += [model_of(problem.replace()), model.with_params({"q": 1}).with_grid(model.spec.grid)]
    assert model.params["molar"] == close(0.2)
    assert model.start.mixture.modes[0].properties["age"] == 300
    assert model.observable_dimensions["age"].unit == "m-3 s"
    for copy in copies:
        assert describe(copy) == description


def test_flags_give_properties_and_passes():
    line = ["run", "--kernel", "1", "--times", "1", "--passes", "7", "--exact-sizes", "true"]
    line += ["--property", "charge=-1", "--property", "age={ start = 0, rate = 1 }"]
    description = describe(model_of(make_problem(parse_arguments(line))))
    assert description["properties"] == {"charge": {"start": -1}, "age": {"start": 0, "rate": 1}}
    assert description["passes"] == 7


@pytest.mark.parametrize(("first", "second"), [(0, 3), (1, 1), (1, -1), (1e-9, 1), (-1e4, 1e4), (1e4, 1e4), (5, 6)])
def test_the_coulomb_factor(first, second):
    model = posed("coulomb(x, y)*1e-15", properties={"charge": {"start": 0}})
    sizes = {"x": volume(10e-9), "y": volume(40e-9), "charge_x": first, "charge_y": second}
    energy = first * second * constants.e**2 / (2 * math.pi * constants.epsilon_0 * 50e-9)
    expected = 1 / special.exprel(energy / (constants.k * 293.15))
    assert at(model, model.kernel_law.formula, **sizes) == close(1e-15 * expected, rel=1e-7)
    assert np.isfinite(at(model, symbolic_slope(model.kernel_law.formula, "temperature"), **sizes))


def test_an_aggregate_of_touching_spheres_has_their_number_and_diameter():
    observe = ["n = primaries(x)", "dp = primary_diameter(x)", "dc = collision_diameter(x)"]
    model = posed(shape="aggregate", observe=observe, params={"df": 2})
    record = {"x": 100 * volume(20e-9), "area_x": 100 * math.pi * 20e-9**2}
    formulas = model.observables.mixing.formulas
    assert [at(model, formulas[name], **record) for name in ("n", "dp", "dc")] == close([100, 20e-9, 200e-9])
    assert at(model, model.space.shape.of_record, **record) == close(200e-9)
    assert model.space.shape.diameters(volume(7e-9), model.params) == close(7e-9)


@pytest.mark.parametrize(("size", "primaries", "primary"), [("200nm", 100, 20e-9), ("5nm", 1, 5e-9)])
def test_a_mode_of_aggregates_is_given_by_its_mobility_diameter(size, primaries, primary):
    initial = f"monodisperse:size={size},number=1e10,primary_diameter=20nm"
    model = posed(shape="aggregate", initial=initial, params={"df": 2})
    mixture = model.start.mixture
    size = mixture.single_size(model.params)
    assert size == close(primaries * volume(primary))
    area = at(model, model.properties[0].start_in(mixture.modes[0], mixture), x=size)
    assert area == close(primaries * math.pi * primary**2)


def test_sintering_by_the_usual_law():
    law = Sintering("sintering_time(x, 1.1e-16, 1, 0, 120000K, 4.4nm)")
    model = posed(shape="aggregate", processes=[law], params={"temperature": 2000})
    time = 1.1e-16 * 10e-9 * math.exp(120_000 / 2000 * (1 - 0.44))
    excess = math.pi * 10e-9**2 * (8 - 4)  # of eight primaries over their sphere
    rate = at(model, model.properties[0].rate, x=8 * volume(10e-9), area_x=8 * math.pi * 10e-9**2)
    assert rate == close(-excess / time)


def test_sintering_is_instant_at_a_time_of_0_and_undefined_below():
    model = posed(shape="aggregate", processes=[Sintering("tau")], params={"tau": "1s"})
    record = {"x": 8 * volume(1), "area_x": 8 * math.pi, "tau": np.array([0, -1e-9, np.inf])}
    instant, negative, frozen = at(model, model.properties[0].rate, **record)
    assert -np.inf < instant < -1e30
    assert np.isnan(negative)
    assert frozen == 0


@pytest.mark.parametrize(("absorbing", "share"), [(None, 0.4), (["oc"], 1)])
def test_the_standard_law(absorbing, share):
    data = {"enthalpy": "100kJ/mol", "accommodation": 0.5, "surface_tension": "30mN/m", "absorbing": absorbing}
    process = Condensation(component="oc", **VAPOUR, **data)
    model = posed(components=COMPONENTS, initial=f"{SEEDS},core=1", variables=GAS, processes=[process])
    drift = model.processes[0].drift

    diameter, temperature, gas = 30e-9, 293.15, 5e-9
    knudsen = 6 * 5e-6 / math.sqrt(8 * constants.R * temperature / (math.pi * 0.2)) / diameter
    transition = 0.375 * (1 + knudsen) / (knudsen**2 + knudsen + 0.283 * 0.5 * knudsen + 0.375)
    kelvin = math.exp(4 * 0.03 * 0.2 / (1200 * constants.R * temperature * diameter))
    saturation = 2e-9 * 298 / temperature * math.exp(1e5 / constants.R * (1 / 298 - 1 / temperature))
    uptake = 2 * math.pi * diameter * 5e-6 * transition / 1200

    size = volume(diameter)
    half_coated = at(model, drift.rate, x=size, core_x=size / 2, oc_x=size / 2, gas=gas)
    assert half_coated == close(uptake * (gas - share * saturation * kelvin), rel=1e-6)
    assert at(model, drift.rate, x=size, core_x=size, oc_x=0, gas=gas) == close(uptake * gas)
    assert at(model, drift.mass_per_size) == 1200


def test_a_derivative_makes_a_parameter_of_a_vapours_datum():
    model = posed(variables=GAS, processes=[Condensation(**VAPOUR)], wrt=["saturation", "diffusivity", "molar_mass"])
    assert [model.params[name] for name in model.wrt] == close([2e-9, 5e-6, 0.2])
    assert describe(rebuild_model(describe(model))) == describe(model)


@pytest.mark.parametrize(
    ("process", "start", "meant"),
    [
        (Condensation(**VAPOUR), 10, "10ug/m"),
        (Condensation(**VAPOUR | {"saturation": 10}), 0, "10ug/m"),
        (Condensation(**VAPOUR | {"molar_mass": 98}), 0, "98g/mol"),
        (Condensation(speed=2, vapour="gas"), 0, "2nm/h"),
    ],
)
def test_a_bare_number_in_another_unit_gets_one_warning(process, start, meant):
    with pytest.warns(GpucoagWarning, match=f"Did you mean {meant}"):
        model = posed(variables={"gas": {"start": start}}, processes=[process])
    with warnings.catch_warnings(action="error"):
        rebuild_model(describe(model))


def test_a_speed_is_that_of_the_diameter():
    model = posed(processes=[Condensation(speed="-2nm/h", time_factor="3")])
    expected = (volume(50e-9 - 1e-15) - volume(50e-9 + 1e-15)) / 2e-15 * 6e-9 / 3600
    assert at(model, model.processes[0].drift.rate, x=volume(50e-9)) == close(expected, rel=1e-6)


def test_a_vapour_is_counted_per_first_volume_of_the_gas():
    variables = {"gas": {"start": 0, "rate": "1 - gas**2"}, "dose": {"start": 0, "rate": "gas"}}
    process = Condensation("gas*x", vapour="gas")
    model = model_of(Problem("1", [1], variables=variables, processes=[process], gas_density="1 + t"))
    state = {"t": 3, "gas": 5, "x": 2}  # so the gas is compressed by 4, and the vapour is 20 per actual volume
    assert at(model, model.processes[0].drift.rate, **state) == close(40)
    assert at(model, model.feedback.variables["gas"].rate, **state) == close((1 - 400) / 4)
    assert at(model, model.feedback.variables["dose"].rate, **state) == close(20)


def test_sixteen_vapours_fit_beside_eight_other_processes():
    variables = {f"gas{index}": {"start": "1ug/m^3"} for index in range(16)}
    processes = [Condensation(**VAPOUR | {"vapour": name}) for name in variables]
    model = posed(variables=variables, processes=processes + [{"kind": "loss", "rate": "1/h"}] * 8)
    assert len(model.processes) == 24
    with pytest.raises(InputError, match="16 condensations"):
        posed(variables=variables, processes=[*processes, processes[0]])


@pytest.mark.parametrize("name", ["coulomb", "area", "primaries", "primary_diameter", "sintering_time"])
@pytest.mark.parametrize("shape", ["sphere", "aggregate"])
def test_the_users_names_win(name, shape):
    as_parameter = posed(f"{name}*fuchs(x, y)", shape=shape, params={name: 2})
    assert as_parameter.params[name] == 2
    as_variable = posed(f"{name}*fuchs(x, y)", shape=shape, variables={name: {"start": 2, "rate": 0}})
    assert list(as_variable.feedback.names) == [name]
    observed = posed(shape=shape, observe=f"{name} = 7", derive={"twice": f"2*{name}"})
    assert at(observed, observed.observables.formulas[name]) == 7
    assert evaluate(observed.observables.derived["twice"], {name: 7}) == 14
    defined = posed(shape=shape, define={f"{name}(v)": "5"}, observe=f"own = {name}(x)")
    assert at(defined, defined.observables.formulas["own"]) == 5


def test_the_default_step_follows_a_steep_time_of_sintering():
    law = Sintering("tau*exp(60000K/temperature - 40)")
    model = posed(
        shape="aggregate", processes=[law], params={"tau": "1s", "temperature": 1500}, wrt=["tau", "temperature"]
    )
    steps = steps_for(model, None)
    assert steps["tau"].epsilon == close(0.03)
    assert 40 * steps["temperature"].epsilon / 1500 == close(0.1, rel=0.15)  # the change of the time


def test_the_default_step_does_not_shrink_at_equilibrium():
    variables = {"gas": {"start": "2.001ug/m^3"}}
    process = Condensation(**VAPOUR | {"saturation": "volatility"})
    model = posed(variables=variables, processes=[process], params={"volatility": "2ug/m^3"}, wrt="volatility")
    assert steps_for(model, None)["volatility"].epsilon == close(0.03 * 2e-9)


def test_only_a_jump_between_discrete_values_gets_a_warning():
    arguments = {"properties": {"charge": {"start": 0}}, "params": {"cut": 1e-7}, "wrt": "cut"}
    with warnings.catch_warnings(action="error"):
        warn_of_jumps_in_difference(posed(observe="diameter(x) > cut", **arguments))
    with pytest.warns(GpucoagWarning, match="jumps with cut"):
        warn_of_jumps_in_difference(posed(observe="charge(x) > cut", **arguments))


def test_an_area_below_a_spheres_gets_a_warning():
    with pytest.warns(GpucoagWarning, match="no body has less"):
        review_problem(posed(shape="aggregate", properties={"area": {"start": "diameter(x)**2"}}))


AGE = {"age": {"start": "0s", "rate": 1}}


@pytest.mark.parametrize(
    ("arguments", "complaint"),
    [
        ({"properties": {f"p{index}": {"start": 0} for index in range(9)}}, "at most 8 properties"),
        ({"properties": {"age": {"rate": 1}}}, "start = VALUE"),
        ({"properties": {"age": {"start": 0, "rates": 1}}}, "Did you mean 'rate'"),
        ({"properties": {"median": {"start": 0}}}, "needs another name"),
        ({"properties": {"age": {"start": "0s", "rate": "diameter(x)"}}}, "rate of age must be a pure number"),
        ({"properties": AGE | {"old": {"start": "age(x)"}}}, "does not have yet"),
        ({"properties": AGE, "initial": f"{SEEDS},age=3nm"}, "own age must be a time"),
        ({"properties": AGE, "initial": f"{SEEDS},agee=3s"}, "Did you mean 'age'"),
        ({"properties": AGE, "observe": "age(x) + diameter(x)"}, "adds or compares"),
        ({"properties": AGE, "observe": "2*age"}, r"write age\(x\)"),
        ({"kernel": "fuchs(x, y)*coulomb(x, y)"}, "property charge"),
        ({"initial": f"{SEEDS},primary_diameter=20nm"}, "--shape aggregate"),
        ({"shape": "aggregate", "initial": f"{SEEDS},primary_diameter=-2nm"}, "must be positive"),
        ({"shape": "aggregate", "properties": {"area": {"start": "diameter(x)"}}}, "must be an area"),
        ({"observe": "area(x)"}, "needs --shape aggregate"),
        ({"processes": [Sintering("1s")]}, "--shape aggregate"),
        ({"shape": "aggregate", "processes": [Sintering("-1s")]}, "must not be negative"),
        ({"shape": "aggregate", "processes": [Sintering("diameter(x)")]}, "must be a time"),
        ({"processes": [Condensation()]}, "needs one of three"),
        ({"processes": [Condensation(1, speed=1)]}, "both rate and speed"),
        ({"processes": [Condensation("2nm/h")]}, "give it as speed"),
        ({"processes": [Condensation(1e-25, vapour="gas")]}, "must be one of the variables"),
        ({"processes": [Condensation(vapour="gas", saturation=0)], "variables": GAS}, "needs the vapour's diffusivity"),
        ({"processes": [Condensation(**VAPOUR, accommodation=2)], "variables": GAS}, "probability"),
        ({"processes": [Condensation(**VAPOUR, reference_temperature=300)], "variables": GAS}, "no enthalpy"),
        ({"processes": [Condensation(**VAPOUR)], "variables": {"gas": {"start": "1e7/cm^3"}}}, "mass of a molecule"),
        ({"processes": [Condensation(**VAPOUR | {"saturation": "1e-4Pa"})], "variables": GAS}, r"by M/\(RT\)"),
        ({"processes": [Condensation(**VAPOUR)], "variables": {"gas": {"start": "-1ug/m^3"}}}, "not start below 0"),
        ({"variables": GAS}, "rate = "),
    ],
)
def test_refusals_name_the_cause(arguments, complaint):
    with pytest.raises(InputError, match=complaint):
        review_problem(posed(**arguments))


def test_a_compound_unit_within_a_formula_is_explained():
    with pytest.raises(InputError, match="2nm/s is written 2nm/1s"):
        Problem(
            "fuchs",
            ["1s"],
            initial="monodisperse:size=80nm,number=1e4/cm^3",
            processes=[Condensation(speed="-0.1nm/s*exp(-t/5s)")],
        )
