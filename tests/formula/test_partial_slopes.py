"""All of a formula's derivatives from one sweep."""

import itertools

import numpy as np
import pytest

from gpucoag.formula.evaluation import evaluate
from gpucoag.formula.lookup import Lookup
from gpucoag.formula.node import ONE, ZERO, Node, apply, nodes_in, number, symbol, total
from gpucoag.formula.operations import OPERATIONS
from gpucoag.formula.parse import parse
from gpucoag.formula.slopes import partial_slopes, symbolic_slope

NAMES = ("a", "b", "x")
# Whole numbers and halves make ties, and zeros under roots.
POINTS = np.array(list(itertools.product([0, 0.5, 1, 2, 3], repeat=4))).T
VALUES = dict(zip(("a", "b", "x", "y"), POINTS, strict=True))


def assert_as_forwards(root):
    slopes = partial_slopes(root, NAMES)
    has_value = np.isfinite(evaluate(root, VALUES))
    for name in NAMES:
        expected = evaluate(symbolic_slope(root, name), VALUES)
        kept = has_value & np.isfinite(expected)
        actual = evaluate(slopes.get(name, ZERO), VALUES)
        np.testing.assert_allclose(actual[kept], expected[kept], rtol=1e-12, atol=1e-12)


@pytest.mark.parametrize("op", OPERATIONS)
def test_every_operation_has_the_slopes_of_the_forward_rule(op):
    count = sum(f"{{{place}}}" in OPERATIONS[op].cpp for place in range(3))
    args = [parse("a*x - b"), parse("b*y + a"), parse("a - x*b")][:count]
    assert_as_forwards(apply("sub", symbol("b"), apply("mul", parse("a + y"), apply(op, *args))))


@pytest.mark.parametrize(
    "text",
    [
        "-max(a, b) - 2*min(a*x, b*y)",
        "max(a, a) + min(a, -a + 2*b) - abs(a - b)*abs(b - a)",
        "abs(min(a, x) - max(b, abs(y - a)))*b",
        "sqrt(a*x - a*y) + cbrt(b*x - b*y) + (a*x - a*y)**0.3",
        "abs(x - y)**a + (a*x - a*y)**b",
        "(log(a*x) if x*a > 0 else b) + (sqrt(b - y) if b > y else -a)",
        "where(a - b, a*b, x)",
        "(a - b)**2 - (a - x)**3 - -a/(1 + b)",
    ],
)
def test_kinks_ties_and_zero_times_infinity(text):
    assert_as_forwards(parse(text))


def test_tables():
    table = Lookup("f", (np.array([0.0, 1, 4]), np.array([0.0, 2])), np.array([[1.0, 2], [4, 3], [0, 7]]), (None,) * 3)
    assert_as_forwards(apply("mul", symbol("a"), table(parse("a*x"), parse("b - a"))))


def test_only_the_names_that_it_has_are_listed():
    slopes = partial_slopes(parse("a + (x > b)"), ("b", "c", "a"))
    assert slopes == {"b": ZERO, "a": ONE}


def test_signs_cost_nothing():
    assert partial_slopes(parse("1 - (y - a*x)"), ("a",))["a"].name == "x"


def test_the_slopes_together_are_about_as_large_as_the_formula():
    names = tuple(f"w{index}" for index in range(1000))
    root = total([apply("mul", symbol(name), number(index)) for index, name in enumerate(names)])
    for _ in range(100):
        root = apply("sin", root)
    slopes = partial_slopes(apply("max", root, ZERO), names)
    assert len(nodes_in(Node("together", tuple(slopes.values())))) < 3 * len(nodes_in(root))
