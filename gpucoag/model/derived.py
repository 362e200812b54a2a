"""Derived observables, which are formulas of one replica's other observables."""

import re
from collections.abc import Mapping
from typing import Any

from gpucoag import checks
from gpucoag.arrays import Floats
from gpucoag.errors import InputError, shorten
from gpucoag.formula.evaluation import evaluate, names_in_conditions
from gpucoag.formula.node import Node, names_in
from gpucoag.formula.slopes import symbolic_slope
from gpucoag.model.columns import LARGEST

_ASSIGNMENT = re.compile(r"\s*(?P<name>[^\W\d]\w*)\s*=(?!=)(?P<formula>.*)", re.DOTALL)


def split_name(text: Any) -> tuple[str | None, Any]:
    """Splits "NAME=FORMULA" in two. Anything else comes back as it is, with None for the name."""
    match = _ASSIGNMENT.fullmatch(text) if isinstance(text, str) else None
    if match is None:
        return None, text
    return match["name"], match["formula"].strip()


def read_derived(derive: Any) -> dict[str, str]:
    """Returns the formulas by name, from a mapping or from texts of the form NAME=FORMULA."""
    if isinstance(derive, Mapping):
        assignments = [f"{name}={formula}" for name, formula in derive.items()]
    else:
        assignments = checks.listed(derive or ())
    formulas: dict[str, str] = {}
    for assignment in assignments:
        name, formula = split_name(assignment)
        if name is None:
            raise InputError(f"Write a derived observable as NAME=FORMULA, not {shorten(assignment)}.")
        if name in formulas and formulas[name] != formula:
            raise InputError(f"The derived observable {name} has two formulas.")
        formulas[name] = formula
    return formulas


def finite_only(derived: Mapping[str, Node], named: list[str]) -> list[str]:
    """Returns the observables that only a finite system has: the largest particles, and then the probabilities."""
    largest = [name for name in LARGEST if name in named]
    probabilities = [name for name, node in derived.items() if not names_in_conditions(node).isdisjoint(named)]
    return largest + probabilities


def require_smooth(derived: Mapping[str, Node], named: list[str], who: str) -> None:
    """Refuses the observables of `finite_only`, on behalf of `who`.

    The tangent method and the solver know the response of sums over particles, and so of smooth functions of them.
    """
    unsmooth = finite_only(derived, named)
    if not unsmooth:
        return
    name = unsmooth[0]
    if name in LARGEST:
        reason = "it is no sum over particles, and has no mean-field limit"
    else:
        reason = "its condition makes it a probability, which only the fluctuations between replicas give"
    raise InputError(f"{who} cannot take {name}: {reason}. Use --method double, or plain for its value alone.")


def chain_rule(node: Node, values: Mapping[str, Any], slopes: Mapping[str, Any]) -> Floats:
    """Returns a formula's derivative at these values, given the derivative of each name that moves."""
    derivative: Floats = 0 * evaluate(node, values)  # so it has the value's shape, and is NaN where that is
    for name in sorted(names_in(node) & set(slopes)):
        derivative = derivative + evaluate(symbolic_slope(node, name), values) * slopes[name]
    return derivative
