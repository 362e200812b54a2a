import mpmath
import numpy as np
import pytest

import gpucoag
from gpucoag import Method, Problem, reference
from gpucoag.solving.whole_operators import DenseOperator, Operators, RootOperator, SeparableOperator
from tests.support.checks import ROOT

FORMULAS = {
    "constant": lambda x, s: (s / 2) ** (x - 1) / (1 + s / 2) ** (x + 1),
    "additive": lambda x, s: (
        mpmath.exp(-s + mpmath.expm1(-s) * x) * (-mpmath.expm1(-s) * x) ** (x - 1) / mpmath.factorial(x)
    ),
    "multiplicative": lambda x, s: mpmath.mpf(x) ** (x - 2) * s ** (x - 1) * mpmath.exp(-s * x) / mpmath.factorial(x),
}


def finite_law(x, s, n):
    p = -mpmath.expm1(-s)
    return mpmath.binomial(n, x) * (p * x / n) ** (x - 1) * (1 - p) * (1 - p * x / n) ** (n - x - 1) / n


def assert_matches(exact, formula, time, lam):
    with mpmath.workdps(60):
        assert exact.density == pytest.approx(float(formula(mpmath.mpf(lam) * time)), rel=1e-9, abs=0)
        assert exact.derivative == pytest.approx(float(mpmath.diff(lambda v: formula(v * time), lam)), rel=1e-8, abs=0)
        assert exact.density > 0


@pytest.mark.parametrize(
    ("kernel", "size", "time"),
    [
        *((kernel, size, 0.6) for kernel in FORMULAS for size in (1, 2, 29, 31, 200)),
        ("constant", 10**6, 1e6),
        ("additive", 10**6, 5),
        ("additive", 10**9, 8),
        ("multiplicative", 10**7, 0.7999),
    ],
)
def test_closed_forms_against_high_precision(kernel, size, time):
    assert_matches(getattr(reference, kernel)(size, time, 1.25), lambda s: FORMULAS[kernel](size, s), time, 1.25)


@pytest.mark.parametrize(("size", "n", "time"), [(1, 1, 1), (3, 10, 1), (9, 10, 2), (10, 10, 2), (10**6, 10**8, 5)])
def test_finite_law_against_high_precision(size, n, time):
    exact = reference.additive_finite(size, time, n, 1.25)
    if n == 1:
        assert exact == (1, 0)
    else:
        assert_matches(exact, lambda s: finite_law(size, s, n), time, 1.25)


def test_finite_law_has_its_known_values_and_equals_the_master_equation():
    known = [0.19761306799, 0.06701377341, 0.01350216675]
    np.testing.assert_allclose(reference.additive_finite([1, 2, 5], 1, 100).density, known, atol=1e-11)
    chain = reference.MasterEquation(Problem("additive", [0, 0.7, 3000], 9))
    np.testing.assert_allclose(
        chain.density, reference.additive_finite(chain.sizes, [[0], [0.7], [3000]], 9).density, atol=1e-9
    )


def test_closed_forms_at_the_start_and_out_of_range():
    assert [each.tolist() for each in reference.additive([1, 2, 3], 0)] == [[1, 0, 0], [0, 0, 0]]
    assert reference.additive([1, 2, 3], 2, lam=0).derivative.tolist() == [-4, 2, 0]
    with pytest.raises(gpucoag.InputError, match="gelation"):
        reference.multiplicative(1, 1.1)
    with pytest.raises(gpucoag.InputError, match="whole numbers"):
        reference.constant(1.5, 1)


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
    a, rates = np.random.default_rng(1).random((2, 600)) * np.exp(-sizes / 80), kernel(sizes[:, None], sizes)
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


@pytest.mark.parametrize(("kernel", "times"), [("multiplicative", [0.3, 2]), ("additive", [0.3, 4])])
def test_solver_says_when_lost_mass_spoils_the_answer(kernel, times):
    with pytest.warns(gpucoag.GpucoagWarning, match=f"Lost mass spoils the solution from t = {times[1]}.*gelation"):
        solution = gpucoag.solve(Problem(kernel, times), max_size=256)
    assert solution.trusted.tolist() == [True, False]


@pytest.mark.parametrize("method", ["single", "double"])
def test_limit_systems_marginals_solve_smoluchowskis_equation(method):
    problem = Problem("soot", [0, 0.4])
    limit = reference.limit_system(problem, Method(method, epsilon=0.5))
    for own, lam in ((limit.plus, 2.35), (limit.minus, 1.85)):
        exact = gpucoag.solve(problem.replace(params={"lam": lam})).density
        np.testing.assert_allclose((own + limit.shared)[:, :30], exact[:, :30], atol=1e-6)
    assert limit.plus[1].sum() > 0.01


@pytest.mark.parametrize("method", ["independent", "single", "double"])
def test_generator_is_one_and_has_the_known_means(method):
    chain = reference.LabelledChain(Problem("soot", [1], 6), method)
    np.testing.assert_allclose(chain.generator.sum(axis=1), 0, atol=1e-12)
    np.testing.assert_allclose(chain.derivative[0, :5], [0.023209, 0.023911, 0.020370, 0.015485, 0.007451], atol=5e-7)


def test_too_large_a_chain_is_refused():
    with pytest.raises(gpucoag.InputError, match="smaller N"):
        reference.LabelledChain(Problem("soot", [1], 1000))


@pytest.mark.parametrize(
    ("kernel", "particles", "method", "source", "monomers"),
    [
        ("additive", 100, "plain", "exact law at this N", 0.19761306799),
        ("soot", 6, "double", "master equation at this N, same ε", 0.023209),
        ("additive", 500, "tangent", "mean-field closed form", -(1 + np.exp(-1)) * np.exp(-2 + np.exp(-1))),
        ("soot", 500, "tangent", "mean-field solver", 0.023130),
    ],
)
@pytest.mark.slow
def test_compare_picks_the_best_reference(kernel, particles, method, source, monomers):
    result = gpucoag.run(Problem(kernel, [1], particles), method, replicas=3000, seed=1)
    (comparison,) = gpucoag.compare(result).values()
    estimate = result.density if method == "plain" else result.sensitivities["lam"].derivative
    assert (comparison.source, comparison.reference[0, 0]) == (source, pytest.approx(monomers, abs=5e-7))
    assert comparison.errors[0, 0] == (estimate.mean - comparison.reference)[0, 0] / estimate.standard_error[0, 0]


def test_references_share_no_code_with_the_engine():
    for path in [*ROOT.glob("gpucoag/reference/*.py"), *ROOT.glob("gpucoag/solving/*.py")]:
        text = path.read_text().replace("gpucoag.planning.steps", "")  # a reference must take the run's own ε
        assert not any(f"gpucoag.{package}" in text for package in ("backends", "planning", "running"))


@pytest.mark.slow
def test_a_smooth_kernel_that_gels_is_not_called_rough_when_the_work_runs_out():
    with pytest.warns(gpucoag.GpucoagWarning, match="That looks like gelation"):
        solution = gpucoag.solve(Problem("multiplicative", [2]))
    assert not solution.trusted.any()
