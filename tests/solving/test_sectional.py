"""The solver on a grid."""

import numpy as np
import pytest

import gpucoag
from gpucoag import Growth, Loss, Problem, Source
from tests.support.checks import EXAMPLES
from tests.support.exact import SOLVED, difference, golovin_in_channels

KNOWN = {
    "steady": [0.666667, 0.148148, 0.065844],
    "growth": [0.179204, 0.123004, 0.084429],
    "breakup": [0.363833, 0.144374, 0.057290],
}


@pytest.mark.parametrize("name", SOLVED)
def test_exact_solutions_and_their_derivatives(name):
    problem, formula = SOLVED[name]
    solution = gpucoag.solve(problem)
    np.testing.assert_allclose(formula(**problem.params), KNOWN[name], atol=1e-6)
    np.testing.assert_allclose(solution.density[0, :3], KNOWN[name], atol=2e-6)
    for parameter, slope in solution.derivatives.items():
        np.testing.assert_allclose(slope[0, :3], difference(formula, problem.params, parameter, 1e-5), atol=1e-5)


def test_a_source_fills_an_empty_start_and_the_accounts_add_up():
    solution = gpucoag.solve(SOLVED["steady"][0].replace(times=[2]))
    np.testing.assert_allclose(solution.density[0, :3], [0.705378, 0.147124, 0.048370], atol=2e-6)
    solved = solution.observables
    assert solved["source_number"] == solved["source_mass"] == pytest.approx(2)
    assert solved["moment1"] == pytest.approx(2 * -np.expm1(-1), rel=1e-6)
    assert solved["source_mass"] + solved["loss_mass"] == pytest.approx(solved["moment1"], rel=1e-6)


def test_a_pulse_far_shorter_than_the_output_interval():
    pulse = Source(1e4, 1, time_factor="a*exp(-((t - 3.3)/1e-4)**2)")
    solution = gpucoag.solve(Problem("0", [10], params={"a": 1}, initial="empty", processes=[pulse]))
    assert solution.density[0, 0] == pytest.approx(np.sqrt(np.pi), rel=1e-5)
    assert solution.derivatives["a"][0, 0] == pytest.approx(np.sqrt(np.pi), rel=1e-5)


@pytest.mark.parametrize("grid", [None, 32])
def test_a_factor_on_the_kernel_rescales_time(grid):
    solution = gpucoag.solve(Problem("1", [2], params={"r": 0.7}, time_factor="exp(-r*t)", grid=grid))

    def exact(r):
        return gpucoag.reference.constant(np.arange(1, 6), -np.expm1(-2 * r) / r).density

    np.testing.assert_allclose(solution.density[0, :5], exact(0.7), atol=1e-6)
    np.testing.assert_allclose(solution.derivatives["r"][0, :5], difference(exact, {"r": 0.7}, "r", 1e-5), atol=1e-6)


def test_shrinking_counts_what_vanishes():
    problem = Problem("0", [1], initial={2: 1}, processes=[Growth(3, -1), Loss(0)])
    solved = gpucoag.solve(problem).observables
    assert solved["growth_vanished"] == pytest.approx(1 - 4 * np.exp(-3), rel=1e-5)


def test_golovins_closed_form_and_its_derivative_with_an_error_that_falls_with_the_grid():
    problem = Problem.from_file(EXAMPLES / "golovin.toml", times=["20min"], weighting=None)
    errors = []
    for grid in (4, 8, 16):
        solution = gpucoag.solve(problem.replace(grid=grid))
        edges = solution.spectrum.edges
        exact = golovin_in_channels(edges, 1200, 1500)
        slope = difference(lambda b, edges=edges: golovin_in_channels(edges, 1200, b), {"b": 1500}, "b", 0.1)
        pairs = (solution.spectrum.volume[0], exact), (solution.spectrum_derivatives["b"].volume[0], slope)
        errors.append([np.abs(solved - right).sum() / np.abs(right).sum() for solved, right in pairs])
    assert (np.array(errors[:-1]) > 3 * np.array(errors[1:])).all()  # second order would be 4
    assert max(errors[-1]) < 0.01


@pytest.mark.parametrize("name", ["median", "gsd", "df", "prime_radius", "concentration"])
def test_a_parameter_of_the_start_or_the_shape_against_differences(name):
    options = {"initial": "lognormal:median=80nm,gsd=1.5", "concentration": "1e6/cm^3", "shape": "fractal", "grid": 4}
    problem = Problem("fuchs", ["20min"], wrt=[name], channels=[2e-8, 6e-8, 1e-7, 2e-7, 5e-7], **options)
    value = problem.params[name]
    solution = gpucoag.solve(problem)
    upper, lower = (gpucoag.solve(problem.replace(params={name: value * factor})) for factor in (1.001, 0.999))
    for kind in ("number", "volume"):
        slope = (getattr(upper.spectrum, kind) - getattr(lower.spectrum, kind)) / (0.002 * value)
        solved = getattr(solution.spectrum_derivatives[name], kind)
        np.testing.assert_allclose(solved, slope, atol=2e-3 * np.abs(slope).max())


@pytest.mark.slow
@pytest.mark.parametrize(
    ("params", "number", "volume"),
    [({}, 2.952e17, 1.260e-8), ({"condensing": 0, "reacting": 1.93665e22}, 5.16e16, 5.81e-7)],
    ids=["a", "b"],
)
def test_soot_gives_the_sectional_values_of_mops_cases(params, number, volume):
    growth = "reacting" if params else "condensing"
    problem = Problem.from_file(
        EXAMPLES / "soot.toml", params=params, wrt=[growth] if params else ["inception", growth, "temperature"]
    )
    solution = gpucoag.solve(problem, epsilon={name: 0.002 * problem.params[name] for name in problem.wrt})
    assert solution.observables["moment0"] == pytest.approx(number, rel=0.02)
    assert solution.observables["moment1"] == pytest.approx(volume, rel=0.02)
    assert solution.observables["condensation_number"] == solution.observables["reaction_number"] == 0
    for name, slopes in solution.observable_derivatives.items():
        assert slopes["moment1"] == pytest.approx(solution.central_differences[name] @ solution.sizes, rel=0.01)


def test_the_derivative_by_a_kernel_of_zero_in_si_units():
    """Beside a loss at the rate k, the number's slope by K at 0 is -n² exp(-kt) (1 - exp(-kt))/(2k)."""
    start = {"shape": "sphere", "grid": 2, "initial": "lognormal:median=80nm,gsd=1.4", "concentration": 1e12}
    problem = Problem("K", [3600], params={"K": 0, "k": 2e-4}, processes=[Loss("k")], **start)
    left = np.exp(-0.72)
    solved = gpucoag.solve(problem).observable_derivatives["K"]["moment0"]
    assert solved == pytest.approx([-1e24 * left * (1 - left) / 4e-4], rel=1e-5)


@pytest.mark.parametrize("rate", [3, 40, 200, 1e4])
def test_a_loss_that_takes_everything_is_no_lost_mass(rate):
    start = {"shape": "sphere", "grid": 2, "initial": "lognormal:median=80nm,gsd=1.4", "concentration": "1e6/cm^3"}
    solution = gpucoag.solve(Problem("1e-15", [1 / rate, 3600], processes=[Loss(rate)], **start))
    assert solution.trusted.all()
    np.testing.assert_allclose(solution.observables["moment0"], [1e12 / np.e, 0], rtol=1e-3, atol=1e3)


def test_a_loss_that_takes_everything_after_much_coagulation_is_no_gelation():
    start = {"shape": "sphere", "grid": 2, "initial": "lognormal:median=80nm,gsd=1.4", "concentration": "1e6/cm^3"}
    times = np.array([0, 300, 900, 3600])
    solution = gpucoag.solve(Problem("1e-11", times, processes=[Loss(0.02)], **start))
    mass = solution.observables["moment1"]
    assert solution.trusted.all()
    np.testing.assert_allclose(mass / mass[0], np.exp(-0.02 * times), rtol=1e-4, atol=1e-9)
