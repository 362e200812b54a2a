"""Turns the formula that a user states as a majorant into a table of its bases."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gpucoag.arrays import Floats
from gpucoag.errors import InputError, unknown_name
from gpucoag.formula.interval import bounds
from gpucoag.formula.node import SIZES, Node, names_in
from gpucoag.formula.separate import separate
from gpucoag.model.kernel import Kernel

MAX_TERMS = 4
_SHAPE_TOLERANCE = 1e-11  # relative; like terms differ by rounding alone


@dataclass
class _Term:
    """Stands for coefficient × (first(x) second(y) + second(x) first(y)). Both shapes have a maximum of 1."""

    first: Floats
    second: Floats
    coefficient: float

    def is_like(self, other: "_Term") -> bool:
        """Says whether the other term has the same two shapes, in either order."""
        shapes = (self.first, self.second)
        if np.allclose(shapes, (other.first, other.second), rtol=_SHAPE_TOLERANCE, atol=0):
            return True
        return np.allclose(shapes, (other.second, other.first), rtol=_SHAPE_TOLERANCE, atol=0)


def tabulate_bases(formula: Node, kernels: Sequence[Kernel], low: np.ndarray, high: np.ndarray) -> Floats:
    """Returns real tickets by range of sizes and basis, at whichever kernel's parameters make each basis largest."""
    allowed_names = [*SIZES, *kernels[0].params]
    unknown_names = names_in(formula) - set(allowed_names)
    if unknown_names:
        raise unknown_name("name in the majorant", min(unknown_names), allowed_names)

    products = []
    for of_x, of_y in separate(formula):
        products.append((_tabulate(of_x, kernels, low, high), _tabulate(of_y, kernels, low, high)))
    terms = _symmetric_terms(products)
    if not 1 <= len(terms) <= MAX_TERMS:
        raise InputError(f"A majorant needs 1 to {MAX_TERMS} non-zero terms, not counting mirror images.")

    bases = []
    for term in terms:
        root = math.sqrt(term.coefficient)
        bases += [term.first * root, term.second * root]
    return np.stack(bases, axis=1)


def _tabulate(factor: Node, kernels: Sequence[Kernel], low: np.ndarray, high: np.ndarray) -> Floats:
    """Returns the greatest value that a formula in one size takes on each range."""
    ranges = dict.fromkeys(SIZES, (low, high))
    values = np.maximum.reduce([bounds(factor, kernel.params, ranges)[1] for kernel in kernels])
    is_usable = np.isfinite(values) & (values >= 0)
    if not is_usable.all():
        size = low[np.flatnonzero(~is_usable)[0]]
        raise InputError(f"A term of the majorant is negative or not finite at size {size:.15g}.")
    return np.asarray(values)


def _symmetric_terms(products: list[tuple[Floats, Floats]]) -> list[_Term]:
    """Returns the terms of the symmetric mean of Σ f(x) g(y), with like terms and mirror images joined."""
    terms: list[_Term] = []
    for f, g in products:
        if not (f.any() and g.any()):
            continue
        new_term = _Term(first=f / f.max(), second=g / g.max(), coefficient=float(f.max() * g.max()) / 2)
        like_terms = [term for term in terms if term.is_like(new_term)]
        if like_terms:
            like_terms[0].coefficient += new_term.coefficient
        else:
            terms.append(new_term)
    return terms
