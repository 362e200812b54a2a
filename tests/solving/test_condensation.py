"""The solver with condensation of either sign, against characteristics and closed forms."""

import numpy as np
import pytest
from scipy import integrate, stats

import gpucoag
from gpucoag import Condensation, GpucoagError, Growth, Loss, Problem, Source
from gpucoag.model.forms import Side
from gpucoag.model.model import with_typical_rates
from gpucoag.posing.problem import model_of
from gpucoag.solving.grid_equation import GridEquation, SteadyParts
from gpucoag.solving.layout import StateColumns
from gpucoag.solving.mean_field import MeanField
from gpucoag.solving.system import System
from tests.support import evaporating

pytestmark = pytest.mark.filterwarnings("ignore:The grid of .* is too coarse")
MODE = "lognormal:median=1000,gsd=1.5"
ROUNDING = 1e-13


def condensing(rate, times=(1,), kernel="0", **options):
    process = Condensation(rate, vapour=options.pop("vapour", None), component=options.pop("component", None))
    options = {"initial": MODE, "grid": 4, "processes": [process]} | options
    return Problem(kernel, times, **options)


def solved(problem, tolerance=1e-7):
    """Returns each observable by row and time."""
    model = model_of(problem)
    mean_field = MeanField.of(System(model, Side(model.params), model.wrt), tolerance=tolerance, most_work=5e9)
    assert mean_field.complaint is None
    return mean_field.observables


def assert_covered(solution, name, truth, by=None):
    values = solution.observable_derivatives[by] if by else solution.observables
    miss = abs(values[name][-1] - truth)
    assert miss <= solution.errors(name, by).total[-1]


@pytest.mark.parametrize(("kelvin", "speed"), [(4e-9, 1e-11), (0, 2e-11), (20e-9, 2e-12)])
def test_the_survivors_are_those_that_outlast_the_time(kelvin, speed):
    number, slope = evaporating.survivors(kelvin, speed)
    problem = evaporating.shrinking("condensation", grid=8, params={"speed": speed, "kelvin": kelvin})
    observed = solved(problem, tolerance=1e-5)
    value, derivative = observed["moment0"][:, 0]
    assert value == pytest.approx(number, rel=5e-3)
    assert speed * derivative / value == pytest.approx(slope, rel=2e-2)
    assert observed["condensation_vanished"][0, 0] == pytest.approx(1e10 - value, rel=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["condensation", "growth"])
def test_the_stated_error_of_evaporation_covers_the_true_one(kind):
    number, slope = evaporating.survivors()
    assert (number, slope) == pytest.approx((3815e6, -2.394), rel=2e-4)
    solution = gpucoag.measure_errors(gpucoag.solve(evaporating.shrinking(kind, grid=16)), seconds=60)
    assert_covered(solution, "moment0", number)
    assert_covered(solution, "moment0", slope * number / 1e-11, by="speed")
    assert solution.errors("moment0").total[0] < 2e-3 * number


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["condensation", "growth"])
def test_the_stated_error_of_ripening_covers_the_true_one(kind):
    number, volume = evaporating.ripened()
    assert (number, volume) == pytest.approx((1.121e10, 6.446e-12), rel=2e-4)
    solution = gpucoag.measure_errors(gpucoag.solve(evaporating.ripening(kind, grid=4, wrt=[])), seconds=60)
    assert_covered(solution, "moment0", number)
    assert solution.errors("moment0").total[0] < 0.01 * number
    assert solution.observables["moment1"][0] == pytest.approx(volume, rel=2e-3)


@pytest.mark.slow
def test_ripening_converges_with_its_derivative():
    number, volume = evaporating.ripened()
    slopes = (np.array(evaporating.ripened(0.102)) - evaporating.ripened(0.098)) / 0.004
    observed = solved(evaporating.ripening("condensation", grid=32), tolerance=1e-5)
    assert observed["moment0"][0, 0] == pytest.approx(number, rel=3e-4)
    assert observed["moment1"][0, 0] == pytest.approx(volume, rel=1e-4)
    assert [observed["moment0"][1, 0], observed["moment1"][1, 0]] == pytest.approx(slopes, rel=0.01)


def test_gas_and_particles_keep_their_mass_while_particles_vanish():
    observed = solved(evaporating.ripening("condensation", grid=2, times=[0, 60, 7200]), tolerance=1e-4)
    total, slope = observed["gas"] + evaporating.DENSITY * observed["moment1"]
    assert observed["condensation_vanished"][0, -1] > 0.4 * 2e10
    np.testing.assert_allclose(total, total[0], rtol=ROUNDING)
    assert np.abs(0.1 * slope).max() < ROUNDING * total[0]
    gained = observed["moment1"] - observed["moment1"][:, :1]
    np.testing.assert_allclose(observed["condensation_mass"], gained, rtol=1e-11)
    # Near equilibrium, the sum with the Kelvin term nearly balances the uptake. No tiny particle may spoil it.
    uptake = observed["up"][0, -1] * observed["gas"][0, -1] / evaporating.MASS_OF_MOLECULE
    assert observed["down"][0, -1] * evaporating.SATURATION == pytest.approx(uptake, rel=2e-3)


@pytest.mark.slow
def test_the_gas_gets_all_when_everything_evaporates():
    problem = condensing("-k*cbrt(x)", [0, 1e3], params={"k": 30}, vapour="gas", variables={"gas": {"start": 0}})
    observed = solved(problem, tolerance=1e-5)
    assert observed["gas"][0, 1] == pytest.approx(observed["moment1"][0, 0], rel=1e-9)
    assert observed["condensation_vanished"][0, 1] == pytest.approx(1, rel=1e-5)


def test_a_vapour_that_equilibrates_at_once_is_followed_in_few_steps():
    """The vapour stays made/(k N) above its saturation, and the particles take all the rest."""
    variables = {"gas": {"start": 150, "rate": "made"}}
    params = {"k": 1e7, "made": 200, "saturation": 100}
    model = model_of(condensing("k*(gas - saturation)", params=params, vapour="gas", variables=variables))
    steps = []
    observed = MeanField.of(System(model, Side(model.params), model.wrt), progress=steps.append).observables
    assert observed["condensation_mass"][:, 0] == pytest.approx([250, 0, 1, -1], abs=1e-4)
    assert observed["gas"][0, 0] - 100 == pytest.approx(2e-5, rel=1e-2)
    assert len(steps) < 1000


@pytest.mark.slow
def test_monomers_merge_and_grow_in_proportion_to_their_size():
    """With K = 1 and a rate of g x, the second moment is (1 + t) exp(2 g t). A grid of whole sizes would miss it."""
    observed = solved(Problem("1", [1], params={"g": 0.5}, grid=16, processes=[Condensation("g*x")]), tolerance=1e-5)
    assert observed["moment0"][:, 0] == pytest.approx([2 / 3, 0], abs=1e-4)
    assert observed["moment1"][:, 0] == pytest.approx([np.exp(0.5)] * 2, rel=1e-4)
    assert observed["moment2"][:, 0] == pytest.approx([2 * np.e, 4 * np.e], rel=0.015)


@pytest.mark.parametrize("size", [1024, 1100])
def test_particles_gather_at_a_stable_size(size):
    observed = solved(condensing("15*(s - x)", params={"s": size}), tolerance=1e-4)
    assert observed["moment1"][:, 0] == pytest.approx([size, 1], rel=1e-3)


@pytest.mark.parametrize("sign", [1, -1])
def test_the_derivative_of_the_equation_where_the_rate_changes_its_sign(sign):
    variables = {"gas": {"start": 2}}
    rate = f"{sign}*gas*(x**k - 50*k)"
    model = model_of(condensing(rate, params={"k": 0.6}, vapour="gas", variables=variables))
    classes = model.reach().classes(1e4)

    def change(k, state):
        system = System(model, Side({**model.params, "k": k}), ("k",)[: len(state) - 1])
        equation = GridEquation(SteadyParts(system, concentration=1.0, noise=0.05), classes)
        scales = system.scales[:, None]
        with np.errstate(all="ignore"):
            return equation.change(0, (state * scales).ravel()).reshape(state.shape) / scales

    columns = StateColumns(classes.slots, process_count=1, variable_count=1)
    state, direction = 1 + np.random.default_rng(1).random((2, 1, columns.count))
    _, derivative = change(0.6, np.concatenate([state, direction]))
    (upper,), (lower,) = (change(0.6 + step, state + step * direction) for step in (1e-7, -1e-7))
    # The factor that slows the first class has no derivative, so what follows that class's hop is left out.
    compared = np.r_[3 : classes.slots, columns.account_entry(0, "mass"), columns.variables]
    np.testing.assert_allclose(derivative[compared], ((upper - lower) / 2e-7)[compared], rtol=1e-4)


def test_a_rate_that_turns_in_time_brings_the_particles_back():
    observed = solved(condensing("a*x*sin(t)", [0, np.pi, 2 * np.pi], params={"a": 0.3}, grid=8), tolerance=1e-5)
    first = observed["moment1"][0, 0]
    assert observed["moment1"][:, 1] / first == pytest.approx([np.exp(0.6), 2 * np.exp(0.6)], rel=1e-3)
    assert observed["moment2"][0, 2] == pytest.approx(observed["moment2"][0, 0], rel=0.01)


def test_a_short_pulse_is_not_stepped_over():
    observed = solved(condensing("-1e5*exp(-((t - 0.7)/1e-3)**2)", [0, 1]), tolerance=1e-5)
    assert observed["condensation_mass"][0, 1] == pytest.approx(-100 * np.sqrt(np.pi), rel=2e-3)


def test_a_vapour_in_a_gas_that_expands():
    """The gas's density falls as g = 1/(1 + a t). In the parcel, the vapour C obeys dC/dt = made/g - k g C."""

    def per_actual_volume(a):
        def rate(time, gas):
            return 40 * (1 + a * time) - 2 * gas / (1 + a * time)

        gas = integrate.solve_ivp(rate, (0, 1), [300], rtol=1e-10).y[0, -1]
        return np.array([gas, 300 + 40 * (1 + a / 2) - gas]) / (1 + a)

    variables = {"gas": {"start": 300, "rate": "40"}}
    problem = condensing("2*gas", params={"a": 3}, vapour="gas", variables=variables, gas_density="1/(1 + a*t)")
    observed = solved(problem)
    values, slopes = np.array([observed["gas"][:, 0], observed["condensation_mass"][:, 0]]).T
    assert values == pytest.approx(per_actual_volume(3), rel=1e-5)
    assert slopes == pytest.approx((per_actual_volume(3.001) - per_actual_volume(2.999)) / 0.002, rel=1e-4)


@pytest.mark.slow
def test_sixteen_vapours_beside_a_source_and_a_loss():
    """The source makes up for the loss, so each vapour decays at its own rate."""
    rates = np.geomspace(0.1, 1e4, 16)
    variables = {f"gas{index}": {"start": 10} for index in range(16)}
    processes = [Condensation(f"{rate}*{name}", vapour=name) for rate, name in zip(rates, variables, strict=True)]
    processes += [Source(1, MODE), Loss(1)]
    observed = solved(condensing(0, processes=processes, variables=variables, grid=1), tolerance=1e-4)
    assert [observed[name][0, 0] for name in variables] == pytest.approx(10 * np.exp(-rates), rel=3e-3, abs=1e-4)


def test_a_component_condenses_as_it_grows_by_tiny_steps():
    options = {"components": ["core", "coat"], "initial": f"{MODE},core=1", "params": {"k": 50}, "grid": 8}
    options["observe"] = ["weighed = x*coat(x)"]
    smooth = solved(condensing("k*cbrt(x)", [0, 1], "1", component="coat", **options), 1e-5)
    stepped = solved(Problem("1", [0, 1], processes=[Growth("1e6*k*cbrt(x)", 1e-6, component="coat")], **options), 1e-5)
    assert smooth["core"][0, 1] == pytest.approx(smooth["core"][0, 0], rel=1e-5)
    for name in ("coat", "weighed"):
        assert smooth[name][:, 1] == pytest.approx(stepped[name][:, 1], rel=5e-3)


def test_the_standard_law_without_saturation_needs_no_composition():
    data = {"saturation": 0, "diffusivity": "1e-5m^2/s", "molar_mass": "98g/mol"}
    problem = Problem(
        "0",
        [30],
        shape="sphere",
        grid=4,
        params={"temperature": "300K"},
        wrt=[],
        components={"core": "2000kg/m^3", "acid": "1800kg/m^3"},
        initial="lognormal:median=100nm,gsd=1.3,number=1e4/cm^3,core=1",
        variables={"gas": {"start": 1e-13}},
        processes=[Condensation(component="acid", vapour="gas", **data)],
    )
    observed = solved(problem)
    deviations = np.linspace(-6, 6, 200)
    diameters = 100e-9 * 1.3**deviations
    knudsen = 6e-5 / np.sqrt(8 * 8.314462618 * 300 / (np.pi * 0.098)) / diameters
    uptakes = 2 * np.pi * diameters * 1e-5 * 0.75 * (1 + knudsen) / (knudsen**2 + 1.283 * knudsen + 0.75)
    sink = 1e10 * np.average(uptakes, weights=stats.norm.pdf(deviations))
    assert observed["gas"][0, 0] == pytest.approx(1e-13 * np.exp(-30 * sink), rel=2e-3)
    assert observed["acid"][0, 0] + observed["gas"][0, 0] == pytest.approx(1e-13, rel=1e-5)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The grid moves speed")
def test_a_fit_finds_the_speed_of_evaporation():
    times = [200, 400, 600]
    numbers = [evaporating.survivors(speed=1e-11 * time / 600)[0] for time in times]
    problem = evaporating.shrinking("condensation", grid=8, params={"speed": 0.7e-11, "kelvin": 4e-9})
    fitted = gpucoag.fit(problem, {"time": times, "moment0": numbers})
    assert fitted.params["speed"] == pytest.approx(1e-11, rel=2e-3)


MIXED = {"components": ["core", "coat"], "initial": f"{MODE},core=0.9,coat=0.1", "component": "coat"}


def test_no_typical_composition_stands_in_for_raoults_term():
    model = with_typical_rates(model_of(condensing("1 - coat(x)/x", **MIXED)))
    with pytest.raises(GpucoagError, match="depends on each particle's composition"):
        MeanField.of(System(model, Side(model.params)))


@pytest.mark.parametrize(
    ("rate", "options", "message"),
    [
        ("-coat(x)", MIXED, "depends on each particle's composition.* Use run"),
        ("100*(0.5 - t)", MIXED, r"is negative near t = 0\.5.*no coat left.* Use run"),
        ("1", {"properties": {"age": {"start": 0, "rate": 1}}}, "its own age.* Use run"),
        ("100", {"vapour": "gas", "variables": {"gas": {"start": 50}}}, r"gas has run out by t = 0\.5"),
        ("log(x - 800)", {}, "not finite for particles of size"),
    ],
)
def test_what_the_solver_cannot_follow_is_refused(rate, options, message):
    with pytest.raises(GpucoagError, match=message):
        gpucoag.solve(condensing(rate, **options | {"grid": 2}))
