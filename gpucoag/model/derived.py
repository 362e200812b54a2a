"""Derived observables, which are formulas of one replica's other observables."""

import re
from collections.abc import Mapping
from typing import Any

from gpucoag import checks
from gpucoag.arrays import Floats
from gpucoag.errors import InputError, shorten
from gpucoag.formula.evaluation import evaluate
from gpucoag.formula.node import Node, names_in
from gpucoag.formula.slopes import symbolic_slope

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


def chain_rule(node: Node, values: Mapping[str, Any], slopes: Mapping[str, Any]) -> Floats:
    """Returns a formula's derivative at these values, given the derivative of each name that moves."""
    derivative: Floats = 0 * evaluate(node, values)  # so it has the value's shape, and is NaN where that is
    for name in sorted(names_in(node) & set(slopes)):
        derivative = derivative + evaluate(symbolic_slope(node, name), values) * slopes[name]
    return derivative
