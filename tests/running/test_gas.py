"""A gas whose density changes, against closed forms and equations that are written per actual volume."""

import json

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import gpucoag
from gpucoag import InputError, Loss, Method, Problem, Source
from gpucoag.cli.main import main
from tests.support.checks import EXAMPLES

TIMES = np.array([0, 0.5, 2])
PARAMS = {"a": 1.5, "b": 0.8}
PARTICLES = 2000
STEP = 0.1


def expanding(**changes):
    """The constant kernel a, in a gas whose volume grows as 1 + b t."""
    arguments = {
        "times": TIMES,
        "particles": PARTICLES,
        "params": PARAMS,
        "gas_density": "7/(1 + b*t)",
        "observe": ["monomers = x == 1"],
        "derive": {"spacing": "1/moment0"},
    }
    return Problem("a", **(arguments | changes))


def exact(a, b):
    """Per mass of gas, dm/dt = -a g m²/2. That is the equation of a fixed volume, at the time ∫ g dt."""
    compression = 1 / (1 + b * TIMES)
    number = 1 / (1 + a * np.log1p(b * TIMES) / b / 2)
    return {
        "moment0": compression * number,
        "moment1": compression,
        "monomers": compression * number**2,
        "spacing": 1 / (compression * number),
    }


def difference(function, name, step=1e-5):
    upper = function(**(PARAMS | {name: PARAMS[name] + step / 2}))
    lower = function(**(PARAMS | {name: PARAMS[name] - step / 2}))
    return {key: (upper[key] - lower[key]) / step for key in upper}


def assert_solved(solution, function):
    for key, value in function(**PARAMS).items():
        assert solution.observables[key] == pytest.approx(value, rel=2e-5, abs=1e-9), key
    for name in PARAMS:
        for key, slope in difference(function, name).items():
            assert solution.observable_derivatives[name][key] == pytest.approx(slope, rel=1e-4, abs=1e-6), (name, key)


def assert_within_noise(estimate, expected):
    finite_size_bias = 2 * np.abs(expected) / PARTICLES
    assert np.all(np.abs(estimate.mean - expected) <= 4.5 * estimate.standard_error + finite_size_bias + 1e-8)


def run(problem, method, replicas=200, **options):
    if method != "tangent":
        method = Method(method, epsilon=STEP)
    return gpucoag.run(problem, method, replicas=replicas, seed=1, **options)


def assert_simulated(result, function):
    for name, sensitivity in result.sensitivities.items():
        step = sensitivity.epsilon or 1e-5
        upper = function(**(PARAMS | {name: PARAMS[name] + (sensitivity.epsilon or 0) / 2}))
        lower = function(**(PARAMS | {name: PARAMS[name] - (sensitivity.epsilon or 0) / 2}))
        for key, slope in difference(function, name, step).items():
            observed = sensitivity.observables[key]
            assert_within_noise(observed.derivative, slope)
            assert_within_noise(observed.plus, upper[key])
            assert_within_noise(observed.minus, lower[key])


@pytest.mark.parametrize("grid", [None, 4])
def test_the_solver_gives_the_constant_kernel(grid):
    solution = gpucoag.solve(expanding(grid=grid))
    assert_solved(solution, exact)
    assert solution.density[:, 0] == pytest.approx(exact(**PARAMS)["monomers"], rel=2e-5)


@pytest.mark.parametrize("method", ["double", "tangent", pytest.param("single", marks=pytest.mark.slow)])
def test_a_run_gives_the_constant_kernel(method):
    result = run(expanding(), method, keep_replicas=True)
    assert_simulated(result, exact)
    # An observable is converted in each replica, and a density from the sums over replicas. Both must agree.
    for sensitivity in result.sensitivities.values():
        for aspect in ("derivative", "plus", "minus"):
            by_size = getattr(sensitivity, aspect)
            samples = getattr(sensitivity.observables["monomers"], aspect).samples
            assert by_size.mean[:, 0] == pytest.approx(samples.mean(axis=0), rel=1e-9)
            assert by_size.variance[:, 0] == pytest.approx(samples.var(axis=0, ddof=1), rel=1e-8, abs=1e-20)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["double", "tangent"])
def test_the_reference_is_per_actual_volume(method):
    result = run(expanding(wrt="b"), method)
    comparison = gpucoag.compare(result)["b"]
    step = result.sensitivities["b"].epsilon or 1e-5
    assert comparison.reference[:, 0] == pytest.approx(difference(exact, "b", step)["monomers"], rel=1e-5, abs=1e-9)
    assert np.nanmax(np.abs(comparison.errors[:, :5])) < 4.5


def test_a_spread_is_per_actual_volume_and_the_largest_particle_is_a_size():
    problem = expanding(particles=50, observe=["largest"])
    fixed_volume = problem.replace(gas_density=None, time_factor="7/(1 + b*t)/7")
    options = {"replicas": 40, "seed": 1, "finite": True, "compute": "numpy"}
    result = gpucoag.run(problem, "plain", **options)
    parcel = gpucoag.run(fixed_volume, "plain", **options)
    assert result.observables["largest"].mean == pytest.approx(parcel.observables["largest"].mean)
    compression = exact(**PARAMS)["moment1"]
    assert result.spreads["moment0"].mean == pytest.approx(compression * parcel.spreads["moment0"].mean)


def with_processes(**changes):
    """It has a source, a loss whose rate uses a sum, and a variable that uses one."""
    return expanding(
        processes=[Source("0.6", size=1, name="inlet"), Loss("0.3*moment1", name="wall")],
        variables={"dose": {"start": 0, "rate": "moment0"}},
        observe=[],
        grid=4,
        **changes,
    )


def integrated(a, b):
    """Per actual volume every amount is diluted at the gas's rate, and a variable is not."""

    def change(t, state):
        number, mass, entered, lost, _ = state
        dilution = b / (1 + b * t)
        loss = 0.3 * mass
        return [
            0.6 - a * number**2 / 2 - (loss + dilution) * number,
            0.6 - (loss + dilution) * mass,
            0.6 - dilution * entered,
            -loss * mass - dilution * lost,
            number,
        ]

    path = solve_ivp(change, (0, TIMES[-1]), [1, 1, 0, 0, 0], t_eval=TIMES, method="DOP853", rtol=1e-12, atol=1e-14)
    return dict(zip(["moment0", "moment1", "inlet_number", "wall_mass", "dose"], path.y, strict=True))


def test_the_solver_takes_a_source_and_sums_in_rates():
    assert_solved(gpucoag.solve(with_processes()), integrated)


@pytest.mark.slow
@pytest.mark.parametrize(("method", "weighting"), [("double", 0.5), ("independent", None), ("tangent", 0)])
def test_a_run_takes_a_source_and_sums_in_rates(method, weighting):
    assert_simulated(run(with_processes(weighting=weighting), method), integrated)


def test_the_accounts_leave_coagulation_no_mass(capsys, tmp_path):
    path = tmp_path / "inlet.toml"
    path.write_text('kernel = "1"\ntimes = [1, 3]\ngrid = 2\nprocesses = [{ kind = "source", rate = 2, size = 1 }]')
    assert main(["solve", str(path), "--gas-density", "exp(-t)", "--json", "--no-errors"]) == 0
    accounts = json.loads(capsys.readouterr().out)["accounts"]
    compression = np.exp([-1, -3])
    assert accounts["start"]["mass"] == pytest.approx(compression)
    assert accounts["source"]["mass"] == pytest.approx(2 * (1 - compression), rel=1e-5)
    assert accounts["coagulation"]["mass"] == pytest.approx([0, 0], abs=1e-5)


@pytest.mark.slow
def test_components_are_per_actual_volume():
    modes = ["monodisperse:size=1,weight=0.25,p=1", "monodisperse:size=1,weight=0.75,q=1"]
    problem = expanding(components=["p", "q"], initial=modes, grid=2, wrt="b", particles=400)
    solution = gpucoag.solve(problem)
    assert solution.observables["p"] == pytest.approx(0.25 * exact(**PARAMS)["moment1"], rel=1e-5)
    slope = 0.25 * difference(exact, "b")["moment1"]
    assert solution.observable_derivatives["b"]["p"] == pytest.approx(slope, rel=1e-4, abs=1e-9)
    sensitivity = run(problem, "double", replicas=20, compute="numpy").sensitivities["b"]
    assert_within_noise(sensitivity.observables["p"].derivative, 0.25 * difference(exact, "b", STEP)["moment1"])


def test_the_first_value_is_that_at_the_clock_of_the_start():
    solution = gpucoag.solve(expanding(gas_density="1/(1 + b*(t - 10))", clock_at_start=10))
    assert_solved(solution, exact)


@pytest.mark.slow
def test_a_root_of_the_time_has_its_derivative():
    solution = gpucoag.solve(expanding(gas_density="1/(1 + sqrt(t/b))"))
    slope = difference(lambda a, b: {"moment1": 1 / (1 + np.sqrt(TIMES / b))}, "b")["moment1"]
    assert solution.observable_derivatives["b"]["moment1"] == pytest.approx(slope, rel=1e-5, abs=1e-9)


@pytest.mark.parametrize("options", [{}, pytest.param({"method": "double", "seed": 1}, marks=pytest.mark.slow)])
def test_a_fit_finds_the_rate_of_expansion(options):
    values = exact(**PARAMS)
    data = {"time": TIMES[1:], "moment0": values["moment0"][1:], "moment1": values["moment1"][1:]}
    fit = gpucoag.fit(expanding(params={"a": 1, "b": 0.5}), data, uncertainty="1%", **options)
    assert dict(fit.params) == pytest.approx(PARAMS, rel=0.02 if options else 1e-4)


@pytest.mark.parametrize("method", ["double", "tangent"])
def test_a_saved_run_resumes(method, tmp_path):
    path = tmp_path / "run.nc"
    problem = expanding()
    run(problem, method, replicas=10, out=path)
    resumed = run(gpucoag.load(path).problem, method, replicas=20, out=gpucoag.Output(path, resume=True))
    whole = run(problem, method, replicas=20)
    for result in (resumed, gpucoag.load(path)):
        assert np.array_equal(
            result.sensitivities["b"].derivative.variance, whole.sensitivities["b"].derivative.variance
        )
        assert np.array_equal(result.observables["moment0"].mean, whole.observables["moment0"].mean)
    with pytest.raises(InputError, match=r"gas.density"):
        run(problem.replace(gas_density="1 + b*t"), method, replicas=30, out=gpucoag.Output(path, resume=True))


def test_the_synthesis_at_constant_pressure():
    problem = Problem.from_file(EXAMPLES / "synthesis.toml", gas_density="pressure/temperature", wrt=[], grid=8)
    assert gpucoag.solve(problem).observables["median"][-1] == pytest.approx(16.4e-9, abs=0.1e-9)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"gas_density": "1 - b*t"}, "is -0.6 at t = 2"),
        ({"gas_density": "-b"}, "is -0.8 at t = 0"),
        ({"gas_density": "b*t"}, "is 0 at t = 0"),
        ({"gas_density": "(t - b)**2"}, "0 near t = 0.8"),
        ({"gas_density": "1/(t - b)**2"}, "no finite bound near t = 0.8"),
        ({"gas_density": "1 - 2*exp(-((t - b)/1e-4)**2)"}, "positive and finite"),
        ({"gas_density": "b*x"}, "uses 'x'"),
        ({"gas_density": "b*moment0"}, "uses moment0"),
        ({"gas_density": "b*v", "variables": {"v": {"start": 1, "rate": 1}}}, "uses v"),
        ({"params": {**PARAMS, "t": 1}}, "takes t for the time"),
    ],
)
def test_an_unusable_density_is_refused_by_name(changes, message):
    with pytest.raises(InputError, match=f"gas_density.*{message}"):
        expanding(**changes)


def test_a_side_whose_density_reaches_zero_is_refused():
    with pytest.raises(InputError, match=r"gas_density\) at b \+ epsilon/2"):
        gpucoag.run(expanding(gas_density="1.7 - b*t", wrt="b"), Method(epsilon=0.2), replicas=2)


def test_a_table_must_cover_the_times():
    with pytest.raises(InputError, match="the gas density needs the table logged"):
        expanding(gas_density="logged(t) + b", tables={"logged(t)": ([0, 1], [1, 2])})


@pytest.mark.parametrize("named", [{"params": {"gas_density": 2}}, {"define": {"gas_density": "2"}}])
def test_a_name_of_the_user_is_not_the_key(named):
    solution = gpucoag.solve(Problem("gas_density", [1], **named))
    assert solution.observables["moment0"] == pytest.approx([0.5])
