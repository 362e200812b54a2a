"""Formulas of one replica's observables."""

import re
from collections.abc import Mapping
from typing import Any

from gpucoag import checks
from gpucoag.arrays import Floats
from gpucoag.errors import InputError, shorten
from gpucoag.formula.evaluation import evaluate, names_in_conditions
from gpucoag.formula.node import Node, names_in
from gpucoag.formula.slopes import symbolic_slope
from gpucoag.model.columns import LARGEST as LARGEST  # BRIDGE: use gpucoag.model.columns.LARGEST

_ASSIGNMENT = re.compile(r"\s*([^\W\d]\w*)\s*=(?!=)(.*)", re.DOTALL)


def split_name(text: Any) -> tuple[str | None, Any]:
    """From "NAME=FORMULA", or from a formula alone."""
    found = _ASSIGNMENT.fullmatch(text) if isinstance(text, str) else None
    return (found[1], found[2].strip()) if found else (None, text)


def read_derived(given: Any) -> dict[str, str]:
    items = (
        [f"{name}={text}" for name, text in given.items()] if isinstance(given, Mapping) else checks.listed(given or ())
    )
    found: dict[str, str] = {}
    for item in items:
        name, text = split_name(item)
        if name is None:
            raise InputError(f"Write a derived observable as NAME=FORMULA, not {shorten(item)}.")
        if found.setdefault(name, text) != text:
            raise InputError(f"The derived observable {name} has two formulas.")
    return found


def require_smooth(derived: Mapping[str, Node], named: list[str], who: str) -> None:
    """Tangent and the solver know the response of sums over particles, and so of smooth functions of them."""
    remedy = "Use --method double, or plain for its value alone."
    for name in sorted(set(LARGEST) & set(named)):
        raise InputError(
            f"{who} cannot take {name}: it is no sum over particles, and has no mean-field limit. {remedy}"
        )
    for name, node in derived.items():
        if names_in_conditions(node) & set(named):
            raise InputError(
                f"{who} cannot take {name}: its condition makes it a probability, which only the fluctuations "
                f"between replicas give. {remedy}"
            )


def finite_only(derived: Mapping[str, Node], named: list[str]) -> list[str]:
    """The observables that have no mean field: the largest particles, and probabilities."""
    probabilities = [name for name, node in derived.items() if names_in_conditions(node) & set(named)]
    return [*(name for name in LARGEST if name in named), *probabilities]


def chain_rule(node: Node, values: Mapping[str, Any], slopes: Mapping[str, Any]) -> Floats:
    """`slopes` has the derivative of each name that moves."""
    total: Floats = 0 * evaluate(node, values)
    for name in sorted(names_in(node) & set(slopes)):
        total = total + evaluate(symbolic_slope(node, name), values) * slopes[name]
    return total
