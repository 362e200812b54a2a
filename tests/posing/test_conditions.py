"""Tables as users save them, what cannot be posed, and the smaller parts of a problem's language."""

import math
import warnings

import numpy as np
import pytest
from scipy import integrate, optimize, stats

import gpucoag
from gpucoag import GpucoagWarning, Growth, InputError, Loss, Method, Problem
from gpucoag.formula.evaluation import evaluate
from gpucoag.model.forms import kernel_at
from gpucoag.posing.problem import model_of
from tests.support.checks import assert_within_errors

SMOKE = {"initial": "lognormal:median=100nm,gsd=1.6", "concentration": "1e4/cm^3"}


def looked_up(head, table, *at):
    name = head.partition("(")[0]
    model = model_of(Problem("1", [1], tables={head: table}))
    arguments = "xy"[: len(at)]
    return evaluate(model.scope.parse(f"{name}({', '.join(arguments)})"), dict(zip(arguments, at, strict=True)))


@pytest.mark.parametrize(
    "text",
    [
        "time (min),temperature (°C)\n0,20\n2,30\n",
        "time [s];T [K]\r\n0;293,15\r\n120;303,15\r\n",
        "# logger 4\nDate,Time,Temp_C\n2025-03-01,23:59:00,20\n2025-03-02,00:01:00,30\n",
        "time (s),T (K),remark\n0,293.15,start\n120,303.15,ok\n",
        "time (h),RH (%),T (degF)\n0.03333333333333,40,86\n0,41,68\n",
    ],
)
def test_a_log_is_read_with_its_units(tmp_path, text):
    path = tmp_path / "log.csv"
    path.write_text(text)
    np.testing.assert_allclose(looked_up("logged(t)", path, [0, 30, 120]), [293.15, 295.65, 303.15])


def test_a_first_row_that_lacks_its_value_is_no_header(tmp_path):
    rows = "".join(f"2025-03-14 10:0{minute}:00,{value}\n" for minute, value in enumerate(["n/a", 20, 22]))
    path = tmp_path / "log.csv"
    path.write_text(f"timestamp,T (degC)\n{rows}")
    with pytest.warns(GpucoagWarning, match="lacks a value in 1"):
        assert looked_up("logged(t)", path, 90) == pytest.approx(294.15)


def test_a_gap_in_a_log_is_bridged_with_a_warning(tmp_path):
    path = tmp_path / "log.csv"
    path.write_text("t (s),T (K)\n0,290\n1,-9999\n2,\n4,294\n")
    with pytest.warns(GpucoagWarning, match="lacks a value in 2"):
        assert looked_up("logged(t)", path, 1) == pytest.approx(291)


@pytest.mark.parametrize(
    "text",
    [
        "R (um),r (um),E\n10,1,0.1\n10,3,0.3\n30,1,0.5\n30,3,0.9\n",
        "R (um) \\ r (nm) \\ E (%),1000,3000\n10,10,30\n30,50,90\n",
    ],
)
def test_two_arguments_are_read_in_long_form_or_as_a_matrix(tmp_path, text):
    path = tmp_path / "hall.csv"
    path.write_text(text)
    efficiencies = looked_up("e(a, b)", path, [10e-6, 20e-6, 25e-6, 1], [3e-6, 2e-6, 1e-6, 0])
    np.testing.assert_allclose(efficiencies, [0.3, 0.45, 0.4, 0.5])


def test_interpolation_in_logarithms_follows_a_power_law():
    table = {"arguments": [[1, 100]], "values": [2, 20], "interpolation": "log"}
    assert looked_up("root(a)", table, 25) == pytest.approx(10)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"kernel": "f(t)", "tables": {"f(t)": ([0, 0.5], [1, 2])}}, "needs the table f at 1, but it covers only 0 to"),
        ({"tables": {"f(t)": ([0, 1, 1, 1], [1, 2, 3, 4])}}, "two values at 1"),
        ({"tables": {"f(a, b)": ([0, 0, 1], [2, 3, 2], [1, 2, 3])}}, r"no value at \(1, 3\)"),
        ({"tables": {"f(t)": (np.arange(200_001), np.ones(200_001))}}, "limit of 200,000"),
        ({"kernel": "x + y + moment1"}, "cannot be posed.*moment1 only in a factor"),
        ({"kernel": "2*largest"}, "cannot be posed"),
        ({"observe": ["x/moment1"]}, "cannot be posed: only rates"),
        ({"processes": [Growth(1, "1 + t")]}, "cannot be posed"),
        ({"variables": {"x": {"start": 1, "rate": 0}}}, "name of its own"),
        ({"variables": {"v": {"start": "1/cm^3", "rate": "2K"}}}, "The rate of v must be"),
        ({"times": "0,3,...,10"}, "even steps that end on the last"),
    ],
)
def test_refusals_name_the_cause(options, message):
    with pytest.raises(InputError, match=message):
        Problem(**{"kernel": "1", "times": [1]} | options)


def test_a_table_is_not_looked_up_at_another_kind_of_quantity():
    table = {"arguments": [[10, 1000]], "values": [1, 2], "units": ["nm", "1/h"]}
    with pytest.raises(InputError, match="that column of its table is a length"):
        Problem("fuchs", [1], tables={"wall(d)": table}, processes=[Loss("wall(x)")], **SMOKE)


def test_sizes_beyond_a_table_are_warned_of_only_if_they_matter():
    def solved(largest):
        table = {"arguments": [[1, largest]], "values": [1, 2], "units": ["nm", "1/h"]}
        loss = [Loss("wall(diameter(x))")]
        return gpucoag.solve(
            Problem("0", [60], shape="sphere", grid=2, tables={"wall(d)": table}, processes=loss, **SMOKE)
        )

    with pytest.warns(GpucoagWarning, match="beyond the table wall"):
        solved(100)
    with warnings.catch_warnings(record=True, action="always") as caught:
        solved(2000)
    assert not caught


def test_starts_and_observables_take_their_values_at_time_0():
    problem = Problem("0", [5], define={"scale": "2 + t"}, initial="monodisperse:size=scale", observe=["s = scale*x"])
    assert gpucoag.solve(problem).observables["s"] == pytest.approx(4)


def test_a_cooling_rate_inside_a_built_in_kernel_has_its_derivative():
    """While few particles have merged, the number falls by the kernel's integral over time."""

    def lost(cooling):
        def rate(time):
            steady = Problem("fuchs", [1], params={"temperature": 2000 - cooling * time}, **start)
            return float(kernel_at(model_of(steady))(*[np.pi / 6 * 1e-21] * 2))

        return integrate.fixed_quad(np.vectorize(rate), 0, 10, n=6)[0] * 1e20 / 2

    start = {"initial": "monodisperse:size=100nm", "concentration": 1e10, "grid": 2}
    problem = Problem("fuchs", [10], params={"c": 170}, wrt=["c"], define={"temperature": "2000 - c*t"}, **start)
    solution = gpucoag.solve(problem)
    assert 1e10 - solution.observables["moment0"] == pytest.approx(lost(170), rel=1e-3)
    assert solution.observable_derivatives["c"]["moment0"] == pytest.approx((lost(169) - lost(171)) / 2, rel=2e-3)


def test_the_kernel_in_a_liquid_is_smoluchowski_s():
    kernel = kernel_at(model_of(Problem("liquid", [1], params={"temperature": 300, "liquid_viscosity": 2e-3}, **SMOKE)))
    assert kernel(1e-21, 8e-21) == pytest.approx(2 * 1.380649e-23 * 300 / (3 * 2e-3) * 3 * 1.5)


def test_the_gravitational_kernel_has_fall_speeds_and_a_tabulated_efficiency():
    table = {"arguments": [[5, 500], [5, 500]], "values": [[0, 0], [0.99, 0.99]], "units": ["um", "um", ""]}
    options = {"params": {"density": 1000, "temperature": 293.15}, "tables": {"efficiency(R, r)": table}}
    model = model_of(Problem("gravitational", [1], initial="lognormal:median=20um,gsd=1.3", **options))
    volumes = 4 * np.pi / 3 * np.array([10e-6, 100e-6, 500e-6]) ** 3
    speeds = evaluate(model.scope.parse("fall_speed(x)"), {**model.params, "x": volumes})
    # Stokes's law, and Gunn and Kinzer's (1949) measurements.
    np.testing.assert_allclose(speeds, [0.0121, 0.72, 4.03], rtol=0.07)
    swept = np.pi * 110e-6**2 * (speeds[1] - speeds[0])
    assert kernel_at(model)(volumes[0], volumes[1]) == pytest.approx(0.19 * swept)


def test_a_power_law_start_has_its_moments():
    start = "powerlaw:exponent=4,low=0.1um,high=10um,number=1/cm^3"
    moments = gpucoag.solve(Problem("0", [1], shape="sphere", initial=start)).observables
    assert moments["moment1"] == pytest.approx(1e6 * np.pi / 6 * 3e-21 * np.log(100) / (1 - 1e-6), rel=1e-4)


def test_percentiles_and_their_derivatives_are_the_law_s():
    observe = ["median", "d90 = percentile(90)", "mass_median"]
    start = {"initial": "lognormal:median=100nm,gsd=g", "params": {"g": 1.6}, "wrt": ["g"]}
    problem = Problem("0", [1], 10**5, shape="sphere", concentration="1/cm^3", observe=observe, **start)
    score = stats.norm.ppf(0.9)
    width = np.log(1.6)
    sizes = 1e-7 * np.exp([0, score * width, 3 * width**2])
    slopes = sizes * [0, score, 6 * width] / 1.6
    solution = gpucoag.solve(problem)
    names = ["median", "d90", "mass_median"]
    np.testing.assert_allclose([solution.observables[name][0] for name in names], sizes, rtol=1e-3)
    np.testing.assert_allclose([solution.observable_derivatives["g"][name][0] for name in names], slopes, 5e-3, 2e-10)
    sides = [gpucoag.solve(problem.replace(params={"g": g})).observables for g in (1.65, 1.55)]
    differences = {name: (sides[0][name] - sides[1][name]) / 0.1 for name in names}
    for method, right in ((Method(epsilon=0.1), differences), ("tangent", solution.observable_derivatives["g"])):
        observables = gpucoag.run(problem, method, replicas=40, seed=1).sensitivities["g"].observables
        estimates = [observables[name].derivative for name in names[:2]]
        assert_within_errors(
            np.array([estimate.mean for estimate in estimates]),
            np.array([right[name] for name in names[:2]]),
            np.array([estimate.standard_error for estimate in estimates]),
        )


@pytest.mark.parametrize(
    ("formula", "right"),
    [
        ("log10(k)", math.log10),
        ("erf(k/9)", lambda k: math.erf(k / 9)),
        ("floor(k)*k", lambda k: 7 * k),
        ("mod(3*k, k + 1)", lambda k: 3 * k % (k + 1)),
    ],
)
def test_functions_have_their_values_and_slopes(formula, right):
    def number(k):
        return 2 / (2 + right(k[0]))

    solution = gpucoag.solve(Problem(formula, [1], params={"k": 7.5}, grid=2))
    np.testing.assert_allclose(solution.observables["moment0"], [number([7.5])], 1e-4)
    slope = optimize.approx_fprime([7.5], number)
    np.testing.assert_allclose(solution.observable_derivatives["k"]["moment0"], slope, 1e-4)


def test_moles_are_counted_and_times_may_be_a_range():
    problem = Problem("liquid", "0,10min,...,1h", initial=SMOKE["initial"], concentration="2e-9 mol/L")
    assert problem.concentration == pytest.approx(2e-6 * 6.02214076e23)
    assert list(problem.times) == list(range(0, 3601, 600))
