"""A curve as an operation of formulas: its value, slopes, bounds and nodes in time."""

import pickle

import numpy as np
import pytest

from gpucoag.formula.curve_times import times_at_nodes
from gpucoag.formula.curves import Curve
from gpucoag.formula.evaluation import evaluate
from gpucoag.formula.interval import bounds
from gpucoag.formula.node import nodes_in
from gpucoag.formula.operations import operation_of
from gpucoag.formula.parse import Scope
from gpucoag.formula.slopes import partial_slopes, symbolic_slope

OF_SIZE = Curve(name="f", argument="x", over=(1.0, 16.0), count=5, is_in_time=False, dimension=None)
IN_TIME = Curve(name="g", argument="t", over=(1.0, 4.0), count=4, is_in_time=True, dimension=None)
VALUES = [3.0, 0.5, 2.0, 8.0, 1.0]
PARAMS = {"a": 1.3, **dict(zip(OF_SIZE.parameters, VALUES, strict=True)), **dict.fromkeys(IN_TIME.parameters, 0.7)}
SIZES = np.geomspace(0.31, 41, 60)


def parse(text):
    return Scope(curves=(OF_SIZE, IN_TIME)).parse(text)


def at(node, sizes=SIZES, params=PARAMS):
    return evaluate(node, {**params, "x": sizes})


def test_the_logarithm_is_linear_between_the_nodes_and_constant_beyond():
    expected = np.exp(np.interp(np.log(SIZES), np.log([1, 2, 4, 8, 16]), np.log(VALUES)))
    np.testing.assert_allclose(at(parse("f(x)")), expected, rtol=1e-14)
    np.testing.assert_equal(at(parse("f(x)"), [0, 1, np.inf, -1]), [3, 3, 1, np.nan])
    assert (at(parse("g(x)")) == 0.7).all()


def test_a_value_that_is_not_positive_gives_no_number_beside_its_node():
    values = at(parse("f(x)"), [1.5, 3, 6], PARAMS | {"f[0]": -1.0, "f[1]": -2.0})
    np.testing.assert_allclose(values, [np.nan, np.nan, 2 * 1.5**2])


def test_values_may_be_arrays():
    values = at(parse("f(x)"), [[1.0], [2**0.5]], PARAMS | {"f[0]": np.array([2.0, 8.0])})
    np.testing.assert_allclose(values, [[2, 8], [1, 2]])


@pytest.mark.parametrize("by_first", [None, "a", "f[2]"])
def test_slopes_match_differences(by_first):
    node = parse("x*f(a*x)**2 + f(2)")
    if by_first:
        node = symbolic_slope(node, by_first)
    names = ("a", *OF_SIZE.parameters)
    together = partial_slopes(node, names)
    for name in names:
        above, below = (at(node, params=PARAMS | {name: PARAMS[name] + step}) for step in (1e-6, -1e-6))
        for slope in (symbolic_slope(node, name), together[name]):
            np.testing.assert_allclose(at(slope), (above - below) / 2e-6, rtol=1e-6, atol=1e-5)


def test_the_expanded_formulas_have_the_same_values_also_on_the_nodes():
    sizes = np.append(SIZES, OF_SIZE.nodes)
    expandable = [node for node in nodes_in(symbolic_slope(parse("f(x)"), "x")) if node.op.startswith("curve")]
    assert len(expandable) == 2
    for node in expandable:
        np.testing.assert_allclose(at(operation_of(node).expanded(node), sizes), at(node, sizes), atol=1e-14)


@pytest.mark.parametrize("name", [None, "x", "f[0]", "f[3]"])
def test_bounds_hold_and_those_of_the_value_are_tight(name):
    node = symbolic_slope(parse("f(x)"), name) if name else parse("f(x)")
    lows, highs = np.sort(np.random.default_rng(1).choice(SIZES, (2, 200)), axis=0)
    least, most = bounds(node, PARAMS, {"x": (lows, highs)})
    samples = at(node, np.geomspace(lows, highs, 1000))
    assert (least <= samples + 1e-12).all()
    assert (samples - 1e-12 <= most).all()
    if name is None:
        np.testing.assert_allclose([least, most], [samples.min(axis=0), samples.max(axis=0)], rtol=0.015)


@pytest.mark.parametrize(
    ("formula", "expected"),
    [
        ("g(t)", [1, 2, 3, 4]),
        ("x*g(7 - t/a)", [3.9, 5.2]),
        ("g(mod(t, 2.5))", [1, 2, 2.5, 3.5, 4.5, 5]),
        ("f(t**2)", [1, 2**0.5, 2, 8**0.5, 4]),
        ("g(t*x) + f(x)", []),
    ],
)
def test_the_times_at_the_nodes_are_found_though_the_curve_is_flat(formula, expected):
    np.testing.assert_allclose(times_at_nodes([parse(formula)], PARAMS, 5.5), expected, rtol=1e-11)


def test_the_slopes_of_a_long_curve_grow_with_its_nodes_and_can_be_pickled():
    curve = Curve(name="f", argument="x", over=(1.0, 16.0), count=1000, is_in_time=False, dimension=None)
    node = Scope(curves=(curve,)).parse("f(x)")
    slopes = partial_slopes(node, tuple(curve.parameters))
    assert all(slope.args[1].args[0] is node for slope in slopes.values())  # they share the curve's one evaluation
    params = dict.fromkeys(curve.parameters, 2.0)
    assert at(pickle.loads(pickle.dumps(slopes["f[999]"])), 20, params) == 1
