import math

import numpy as np
import pytest

import gpucoag
from gpucoag import InputError, Problem
from gpucoag.backends.assembly import assemble
from gpucoag.backends.layout import Layout
from gpucoag.formula.evaluation import evaluate, is_plainly_symmetric
from gpucoag.formula.interval import bounds
from gpucoag.formula.parse import parse
from gpucoag.formula.slopes import names_on_kinks, symbolic_slope
from tests.support.checks import assert_same_counts, job_for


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
        pytest.param("x+" * 2000 + "x", "limit of 2,000 terms", id="terms"),
        pytest.param("x*" * 20_001 + "x", "limit of 20,000 operations", id="operations"),
        pytest.param("x*" * 19_000 + "x", "nest", id="factors"),
        pytest.param("x" * 200_001, "limit is 200,000", id="characters"),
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
    assert evaluate(symbolic_slope(parse(text), "a"), {"a": 1, "x": 1}) >= 1


EVERY_OPERATION = (
    "sqrt(a*x + a*y)/cbrt(a*x*y) + exp(-a*abs(x - y)**a) + log(1 + a*x*y)**2 + min(a*x, a*y, 40) - -max(a, 5/(x*y))"
    " + (a**2 if x + y >= 90 and x != y else (x*y)**(1/a)/100) + (x == y) + abs(a - x*y)/(x*y) + (x < 9 or y < 9)"
    " + (2 + sin(a*(x + y)/9) + cos(a/(x + y))*tanh(a/(x*y)))"
)


def test_derivative_of_every_operation():
    x = np.arange(1, 80)
    values = {"x": x[:, None], "y": x}
    root = parse(EVERY_OPERATION)
    difference = (evaluate(root, values | {"a": 1.3 + 1e-6}) - evaluate(root, values | {"a": 1.3 - 1e-6})) / 2e-6
    np.testing.assert_allclose(
        evaluate(symbolic_slope(root, "a"), values | {"a": 1.3}), difference, rtol=1e-6, atol=1e-6
    )


@pytest.mark.parametrize(
    ("text", "at", "above", "below"),
    [("max(0, a*x)", 0, 3, 0), ("min(3, 6/a)*x", 2, -4.5, 0), ("abs(1 - a)*x", 1, 3, -3), ("max(a, x) + a", 2, 1, 1)],
)
def test_a_kink_is_found_and_has_its_slope_from_above(text, at, above, below):
    values = {"a": at, "x": 3}
    assert evaluate(symbolic_slope(parse(text), "a"), values) == above
    assert names_on_kinks(parse(text), {"a"}, values) == ({"a"} if above != below else set())


@pytest.mark.slow
def test_compiled_code_of_every_operation_equals_numpy():
    problem = Problem(EVERY_OPERATION, [0.01], params={"a": 1.3}, initial={1: 9, 40: 9, 65: 9, 200: 4})
    assert_same_counts(
        *(gpucoag.run(problem, "tangent", replicas=200, seed=1, compute=backend) for backend in ("cpu", "numpy"))
    )


@pytest.mark.parametrize(
    "text", [EVERY_OPERATION, "(x - y)**3 - (x - 2*y)**2", "(x - y)/(x - 30.5)", "(x - y)**(a - 0.3)"]
)
def test_interval_bounds_hold(text):
    rng = np.random.default_rng(1)
    root = parse(text)
    low = rng.integers(1, 90, (2, 4000))
    high = low + rng.integers(0, 9, low.shape)
    least, most = bounds(root, {"a": 1.3}, {"x": (low[0], high[0]), "y": (low[1], high[1])})
    assert np.isfinite(most).mean() > 0.9
    for _ in range(20):
        x, y = rng.integers(low, high + 1)
        value = evaluate(root, {"x": x, "y": y, "a": 1.3})
        assert not ((value < least - 1e-9) | (value > most + 1e-9)).any()


def test_no_user_text_reaches_the_generated_code():
    problem = Problem("sneaky_name*(x + y)**0.12345", [1], params={"sneaky_name": 1})
    source = assemble(Layout(job_for(problem, "tangent").plans[0], "warp"))
    assert "sneaky" not in source
    assert "12345" not in source


@pytest.mark.parametrize(
    ("text", "is_plain"),
    [
        ("sqrt(1/x + 1/y)*(x**a + y**a)**2", True),
        ("exp(-(x*y)) + a", True),
        ("x + 2*y", False),
        ("x**y", False),
        ("x/y + a", False),
        ("a + x + y", False),  # its rounding depends on the order
        ("(x < 2)*(y < 3)", False),
    ],
)
def test_symmetry_that_needs_no_check(text, is_plain):
    node = parse(text)
    sizes = np.geomspace(1, 9, 30)
    values = evaluate(node, {"a": 0.3, "x": sizes[:, None], "y": sizes})
    assert is_plainly_symmetric(node) == is_plain == np.array_equal(values, values.T)
