import math

import numpy as np
import pytest

import gpucoag
from gpucoag import InputError, Method, Problem
from gpucoag.backends.source import build_source
from gpucoag.formula.interval import bounds
from gpucoag.formula.parse import parse
from gpucoag.formula.symbolic import derivative
from gpucoag.formula.tree import evaluate
from gpucoag.model.catalogue import BUILT_IN
from gpucoag.planning.job import make_job
from tests.support.checks import assert_same_counts


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("1/3", 1 / 3),
        ("2*x^2 + 1", 19),
        ("-x^2", -9),
        ("2^x^2", 512),
        ("x**-2 + x**-0.5 + y**0 + y**5", 1 / 9 + 3**-0.5 + 1 + 8**5),
        ("cbrt(-y) + sqrt(x + 1) + abs(x - y)", 5),
        ("exp(log(x))*pi", 3 * math.pi),
        ("min(x, y, 2) + max(x, y)", 10),
        ("5 if x > y else 7", 7),
        ("where(2 < x <= 3 and not y == 1, 1e1, .5)", 10),
        ("(x >= 4 or y != 8) + pow(x, 2)", 9),
        ("lambda + gamma + E + λ", 10),
    ],
)
def test_values(text, value):
    assert evaluate(parse(text), {"x": 3, "y": 8, "lambda": 1, "gamma": 2, "E": 3, "λ": 4}) == pytest.approx(value)


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ("__import__('os')", "not allowed"),
        ("x.real", "not allowed"),
        ("x[0]", "not allowed"),
        ("x; y", "not allowed"),
        ("2x", "write a product with"),
        ("x, y", "brackets and operators"),
        ("min(*x)", "brackets and operators"),
        ("", "brackets and operators"),
        ("sqr(x)", "Did you mean 'sqrt'"),
        ("sqrt(x, y)", "takes 1"),
        ("exp + 1", "is a function"),
        ("1e999", "outside the range"),
        ("x+" * 2000 + "x", "limit is 2,000"),
        ("(" * 40 + "x" + ")" * 40, "limit of 30"),
        ("-" * 400 + "x", "limit of 300"),
    ],
)
def test_refusals(text, complaint):
    with pytest.raises(InputError, match=complaint):
        parse(text)


@pytest.mark.parametrize(
    "text", ["-" * 298 + "a*x", "a" + "**x" * 299, "+".join(["a*x"] * 150), "(" * 29 + "a*x" + "**16)" * 29]
)
def test_the_largest_formulas_are_handled(text):
    assert evaluate(derivative(parse(text), "a"), {"a": 1, "x": 1}) >= 1


EVERY_OPERATION = (
    "sqrt(a*x + a*y)/cbrt(a*x*y) + exp(-a*abs(x - y)**a) + log(1 + a*x*y)**2 + min(a*x, a*y, 40) - -max(a, 5/(x*y))"
    " + (a**2 if x + y >= 90 and x != y else (x*y)**(1/a)/100) + (x == y) + abs(a - x*y)/(x*y) + (x < 9 or y < 9)"
)


def test_derivative_of_every_operation():
    x = np.arange(1, 80)
    values, root = {"x": x[:, None], "y": x}, parse(EVERY_OPERATION)
    difference = (evaluate(root, values | {"a": 1.3 + 1e-6}) - evaluate(root, values | {"a": 1.3 - 1e-6})) / 2e-6
    np.testing.assert_allclose(evaluate(derivative(root, "a"), values | {"a": 1.3}), difference, rtol=1e-6, atol=1e-6)


def test_compiled_code_of_every_operation_equals_numpy():
    problem = Problem(EVERY_OPERATION, [0.01], params={"a": 1.3}, initial={1: 9, 40: 9, 65: 9, 200: 4})
    assert_same_counts(
        *(gpucoag.run(problem, "tangent", replicas=200, seed=1, compute=each) for each in ("cpu", "numpy"))
    )


@pytest.mark.parametrize(
    "text", [EVERY_OPERATION, "(x - y)**3 - (x - 2*y)**2", "(x - y)/(x - 30.5)", "(x - y)**(a - 0.3)"]
)
def test_interval_bounds_hold(text):
    rng, root = np.random.default_rng(1), parse(text)
    low = rng.integers(1, 90, (2, 4000))
    high = low + rng.integers(0, 9, low.shape)
    least, most = bounds(root, {"x": (low[0], high[0]), "y": (low[1], high[1]), "a": (1.3, 1.3)})
    assert np.isfinite(most).mean() > 0.9
    for _ in range(20):
        x, y = rng.integers(low, high + 1)
        value = evaluate(root, {"x": x, "y": y, "a": 1.3})
        assert not ((value < least - 1e-9) | (value > most + 1e-9)).any()


def test_no_user_text_reaches_the_generated_code():
    problem = Problem("sneaky_name*(x + y)**0.12345", [1], params={"sneaky_name": 1})
    source = build_source(make_job(problem, "tangent", 1).plans[0], "device.cu")
    assert "sneaky" not in source
    assert "12345" not in source


@pytest.mark.parametrize(
    "kernel", [*BUILT_IN, "a*min(x, y)", "a + 99*(x == 1001) + 99*(y == 1001)", "a*(x - y)**2/(x + y)"]
)
def test_automatic_majorants_hold_at_every_pair_and_repeat(kernel):
    problem = Problem(kernel, [1], 1500, params=None if kernel in BUILT_IN else {"a": 1})
    job, x = make_job(problem, "double", 1), np.arange(1, 1500)
    bound = job.majorants[0](x[:, None], x)
    for side in job.plans[0].sides:
        assert (side(x[:, None], x) <= bound)[x[:, None] + x <= 1500].all()
    assert make_job(problem, "double", 2).majorants == job.majorants


@pytest.mark.parametrize("method", ["double", "tangent"])
@pytest.mark.parametrize(("initial", "mean"), [(None, 6), ("lognormal:20,1.5", 60)])
@pytest.mark.parametrize("kernel", [*BUILT_IN, "a*(x - y)**2/(x + y)", "abs(x - y)**a", "a*(x + y > 12)"])
def test_automatic_majorants_stay_tight_where_rates_vanish_at_some_pairs(kernel, initial, mean, method):
    problem = Problem(kernel, [1], 16_384, params=None if kernel in BUILT_IN else {"a": 1}, initial=initial)
    plan, x = make_job(problem, method, 1).plans[0], np.arange(problem._start.sizes[0], 600)
    density = np.exp(-x / mean)
    for index, majorant in enumerate(plan.majorants):
        rates = np.abs(plan.rate(index, 0)(x[:, None], x))
        assert density @ rates @ density > density @ majorant(x[:, None], x) @ density / 3


@pytest.mark.parametrize("kernel", ["soot", "sedimentation", "product"])
def test_sums_of_weights_fit_at_the_largest_mass(kernel):
    small, plan = (make_job(Problem(kernel, [1], initial={1: n, 999: n}), "double", 1).plans[0] for n in (999, 10**9))
    weights, sizes = plan.weights[0, plan.domain.cells].astype(float), plan.domain.low[:, None]
    assert np.minimum((weights / sizes).max(axis=0) * 1e12, weights.max(axis=0) * 2e9).max() < 2**62
    assert plan.majorants[0](1, 999) < 1.1 * small.majorants[0](1, 999), "rounding to integers loosened it"


@pytest.mark.parametrize(
    ("kernel", "majorant", "complaint"),
    [
        ("x + 2*y", None, r"not symmetric.*\(1, 2\)"),
        ("1 + (x == 1001)*(y == 2)", None, "not symmetric"),
        ("5 - x - y", None, r"-1 for the pair of sizes \(1, 5\).*negative"),
        ("1/abs(x - y)", None, r"inf for the pair of sizes \(1, 1\)"),
        ("x*y", "x + y", r"pair of sizes \(2, 3\), above the majorant"),
        ("x + y", "sqrt(x*x + y*y)*2", "must multiply out"),
        ("x + y", "x + y + b", "Unknown name in the majorant 'b'"),
        ("1e-200*(x + y)", None, "double precision"),
    ],
)
def test_kernels_and_majorants_that_are_refused(kernel, majorant, complaint):
    with pytest.raises(InputError, match=complaint):
        make_job(Problem(kernel, [1], 5000), Method("plain", majorant=majorant), 1)


def test_a_kernel_need_only_be_valid_at_sizes_that_can_occur():
    assert gpucoag.run(Problem("1/log(x*y)", [1], initial={2: 30}), seed=1, compute="numpy").sizes.min() == 2


def test_a_parameter_in_a_condition_is_pointed_out():
    with pytest.warns(gpucoag.GpucoagWarning, match="c appears in a condition"):
        make_job(Problem("2 if x + y > c else 1", [1], params={"c": 9.5}), "tangent", 1)
