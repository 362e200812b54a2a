"""The closed forms, the exact chains and the limit system."""

import mpmath
import numpy as np
import pytest

import gpucoag
from gpucoag import Method, Problem, reference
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
    assert [part.tolist() for part in reference.additive([1, 2, 3], 0)] == [[1, 0, 0], [0, 0, 0]]
    assert reference.additive([1, 2, 3], 2, lam=0).derivative.tolist() == [-4, 2, 0]
    with pytest.raises(gpucoag.InputError, match="gelation"):
        reference.multiplicative(1, 1.1)
    with pytest.raises(gpucoag.InputError, match="whole numbers"):
        reference.constant(1.5, 1)


@pytest.mark.parametrize("method", ["single", "double"])
def test_limit_systems_marginals_solve_smoluchowskis_equation(method):
    problem = Problem("soot", [0, 0.4])
    limit = reference.limit_system(problem, Method(method, epsilon=0.5))
    for signed, lam in ((limit.plus, 2.35), (limit.minus, 1.85)):
        exact = gpucoag.solve(problem.replace(params={"lam": lam})).density
        np.testing.assert_allclose((signed + limit.shared)[:, :30], exact[:, :30], atol=1e-6)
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
