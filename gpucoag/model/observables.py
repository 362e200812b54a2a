"""Functions f(x) whose sums (f, μ) are estimated replica by replica."""

import itertools
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from gpucoag import checks
from gpucoag.arrays import Floats, Ints
from gpucoag.errors import InputError, shorten
from gpucoag.formula.parse import parse
from gpucoag.formula.tree import Node, evaluate, names_in
from gpucoag.model import limits

MOMENTS = {"moment0": "1", "moment1": "x", "moment2": "x**2"}
LARGEST_VALUE = 1e120  # squared sums over all particles stay finite


def bin_formulas(edges: Sequence[Any]) -> list[str]:
    """Indicators of the half-open bins between these edges; the last edge may be infinite."""
    open_ended = len(edges) > 1 and str(edges[-1]).strip().lower() == "inf"
    values = [checks.finite("A bin edge", edge) for edge in edges[: len(edges) - open_ended]]
    values += [math.inf] * open_ended
    if len(values) == 1 or any(low >= high for low, high in itertools.pairwise(values)):
        raise InputError("Bins need two or more edges in ascending order.")
    return [
        f"x >= {low:.15g}" if high == math.inf else f"{low:.15g} <= x < {high:.15g}"
        for low, high in itertools.pairwise(values)
    ]


def parse_observables(formulas: Sequence[str]) -> dict[str, Node]:
    """The three moments, then each formula under its own text."""
    if len(formulas) > limits.MAX_OBSERVABLES:
        raise InputError(f"There are more than the limit of {limits.MAX_OBSERVABLES:,} observables and bins.")
    parsed = {name: parse(text) for name, text in MOMENTS.items()}
    for text in formulas:
        parsed[text] = parse(text)
        for name in sorted(names_in(parsed[text]) - {"x"}):
            raise InputError(f"The observable {shorten(text)} uses {name!r}; it may depend on x alone.")
    return parsed


def observe(observables: Mapping[str, Node], sizes: Ints) -> Floats:
    """Values by size, then observable; NaN where a value cannot be used."""
    values = np.stack([evaluate(node, {"x": sizes}) for node in observables.values()], axis=1)
    return np.where(np.abs(values) <= LARGEST_VALUE, values, np.nan)


def require_usable(observables: Mapping[str, Node], sizes: Ints, values: Floats) -> None:
    for row, column in np.argwhere(np.isnan(values)):
        raise InputError(
            f"The observable {shorten(list(observables)[column])} is undefined or beyond "
            f"{LARGEST_VALUE:g} at size {sizes[row]}, which occurs."
        )
