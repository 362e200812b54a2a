"""The solver on whole sizes."""

import numpy as np
import pytest

import gpucoag
from gpucoag import Problem, reference
from gpucoag.solving.whole_operators import DenseOperator, Operators, RootOperator, SeparableOperator


@pytest.mark.parametrize(
    ("kernel", "times"),
    [("constant", [0, 1, 50]), pytest.param("additive", [0.5, 3], marks=pytest.mark.slow), ("multiplicative", [0.8])],
)
def test_solver_against_closed_forms(kernel, times):
    solution = gpucoag.solve(Problem(kernel, times))
    exact = getattr(reference, kernel)(solution.sizes, solution.times[:, None])
    np.testing.assert_allclose(solution.density, exact.density, rtol=0, atol=1e-8)
    np.testing.assert_allclose(solution.derivatives["lam"], exact.derivative, rtol=0, atol=1e-8)
    assert solution.trusted.all()


def test_ripples_of_the_stepper_do_not_grow_in_the_tail():
    """They would pass for mass, and drive the truncation far beyond the distribution."""
    solution = gpucoag.solve(Problem("additive", [3]))
    exact = reference.additive(solution.sizes, 3).density
    half = len(exact) // 2
    assert exact[half:] @ solution.sizes[half:] > 1e-12
    np.testing.assert_allclose(solution.density[0, half:], exact[half:], rtol=1e-3, atol=1e-15)


def test_solver_on_soot_and_its_central_difference():
    solution = gpucoag.solve(Problem("soot", [0.5, 1, 7]), epsilon=1e-3)
    known = [[0.027324, 0.027524, 0.017534, 0.010127, 0.005314], [0.023130, 0.019940, 0.015585, 0.012077, 0.009366]]
    np.testing.assert_allclose(solution.derivatives["lam"][:2, :5], known, rtol=0, atol=5e-7)
    np.testing.assert_allclose(solution.central_differences["lam"], solution.derivatives["lam"], rtol=0, atol=1e-7)
    np.testing.assert_allclose(solution.observables["moment1"], 1, atol=1e-8)


@pytest.mark.parametrize(
    ("kernel", "kind"),
    [
        (lambda x, y: np.sqrt(1 / x + 1 / y) * (x**0.48 + y**0.48) ** 2, RootOperator),
        (lambda x, y: np.sqrt(x + y) * (np.log(x * y) - 3), RootOperator),
        (lambda x, y: 0.0 * x * y, RootOperator),
        (lambda x, y: np.cbrt(1 / x + 1 / y) * (x**0.48 + y**0.48) ** 2, SeparableOperator),
        (lambda x, y: 1.0 * (x + y), SeparableOperator),
        (lambda x, y: 1.0 * np.minimum(x, y), DenseOperator),
        (lambda x, y: 1.0 + (x == 333) * (y == 401) + (y == 333) * (x == 401), DenseOperator),
        (lambda x, y: np.sqrt(x + y) + (x == 333) * (y == 401) + (y == 333) * (x == 401), DenseOperator),
    ],
)
def test_each_operator_gives_the_plain_sums(kernel, kind):
    sizes = np.arange(1, 601)
    a = np.random.default_rng(1).random((2, 600)) * np.exp(-sizes / 80)
    rates = kernel(sizes[:, None], sizes)
    births = [np.bincount(np.add.outer(sizes, sizes).ravel(), (rates * np.outer(a[0], row)).ravel()) for row in a]
    operator = Operators(kernel, 2**16).up_to(600)
    assert isinstance(operator, kind)
    np.testing.assert_allclose(operator.partners(a), a @ rates, rtol=1e-9)
    np.testing.assert_allclose(operator.births(a, 1200), np.array(births)[:, 1:601], rtol=1e-9, atol=1e-10)


def test_solver_in_physical_units_from_a_start_of_large_sizes():
    problem = Problem("constant", [2000], params={"lam": 1e-15}, initial={10**6: 1}, concentration=1e12)
    solution = gpucoag.solve(problem)
    exact = reference.constant(solution.sizes // 10**6, 2)
    np.testing.assert_allclose(solution.density[0] / 1e12, exact.density, atol=1e-8)
    np.testing.assert_allclose(solution.derivatives["lam"][0] / 1e27, exact.derivative, atol=1e-8)


@pytest.mark.parametrize(
    ("kernel", "times", "gels"), [("multiplicative", [0.3, 2], True), ("additive", [0.3, 4], False)]
)
def test_solver_says_when_lost_mass_spoils_the_answer(kernel, times, gels):
    with pytest.warns(gpucoag.GpucoagWarning, match=f"Lost mass spoils the solution from t = {times[1]}") as warned:
        solution = gpucoag.solve(Problem(kernel, times), max_size=256)
    assert ("gelation" in str(warned[0].message)) == gels
    assert solution.trusted.tolist() == [True, False]


@pytest.mark.slow
def test_a_smooth_kernel_that_gels_is_not_called_rough_when_the_work_runs_out():
    with pytest.warns(gpucoag.GpucoagWarning, match="That looks like gelation"):
        solution = gpucoag.solve(Problem("multiplicative", [2]))
    assert not solution.trusted.any()
