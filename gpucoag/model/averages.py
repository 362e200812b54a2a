"""Built-in averages over the particles, such as their mean diameter. Each is a derived observable of hidden sums."""

from dataclasses import replace
from typing import NamedTuple

from gpucoag.formula.node import ONE, ZERO, Node, apply, number, symbol
from gpucoag.model.observables import hidden_name
from gpucoag.units.dimension import LENGTH, PURE, Dimension

# Logarithms are of the diameter over this. It keeps them positive, and so small that their variance hardly cancels.
_REFERENCE_DIAMETER = number(1e-10, LENGTH)
_ROUNDED_VARIANCE = number(1e-10)  # of those logarithms; a smaller one is what rounding leaves of equal diameters


class Average(NamedTuple):
    sums: dict[str, Node]  # by hidden name, what one particle adds to each
    formula: Node  # of those sums


def ratio_of_sums(name: str, numerator: Node, denominator: Node, dimension: Dimension) -> Average:
    """Returns one sum over the particles divided by another, which is 0 if there are none."""
    above = hidden_name(name, "numerator")
    below = hidden_name(name, "denominator")
    ratio = _unless_empty(symbol(below), apply("div", symbol(above), symbol(below)), ZERO)
    return Average({above: numerator, below: denominator}, replace(ratio, dimension=dimension))


def moment_ratio_diameter(name: str, diameter: Node, upper: int, lower: int) -> Average:
    """Returns D[p,q] = (Σ dᵖ/Σ d^q)^(1/(p − q)), with p = `upper` and q = `lower`. It is 0 without particles."""
    sums, ratio = ratio_of_sums(name, _power(diameter, upper), _power(diameter, lower), LENGTH ** (upper - lower))
    if upper - lower == 1:
        return Average(sums, ratio)
    root = _unless_empty(ratio, apply("pow", ratio, number(1 / (upper - lower))), ZERO)
    return Average(sums, replace(root, dimension=LENGTH))


def geometric_standard_deviation(name: str, diameter: Node) -> Average:
    """Returns the exponential of the standard deviation of ln d, by number. It is 1 without particles."""
    logarithm = apply("log", apply("div", diameter, _REFERENCE_DIAMETER))
    sums = {hidden_name(name, f"moment{order}"): _power(logarithm, order) for order in range(3)}
    count, first, second = map(symbol, sums)
    variance = apply("sub", apply("div", second, count), _power(apply("div", first, count), 2))
    # The square root has no slope at 0, where a start of one size begins.
    is_one_size = apply("lt", variance, _ROUNDED_VARIANCE)
    deviation = apply("where", is_one_size, ONE, apply("exp", apply("sqrt", variance)))
    return Average(sums, replace(_unless_empty(count, deviation, ONE), dimension=PURE))


def _power(base: Node, exponent: int) -> Node:
    """Multiplies the power out, since machines differ in the last bits of their `pow`."""
    if exponent == 0:
        return ONE
    product = base
    for _ in range(exponent - 1):
        product = apply("mul", product, base)
    return product


def _unless_empty(total: Node, formula: Node, if_empty: Node) -> Node:
    """A total that is NaN, as at a time that the solver has not reached, leaves the formula NaN too."""
    return apply("where", apply("eq", total, ZERO), if_empty, formula)
