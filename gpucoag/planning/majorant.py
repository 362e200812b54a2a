"""Separable majorants as tables of integer weights, found automatically or from a user's formula."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from gpucoag.arrays import Floats, Ints
from gpucoag.errors import InputError, unknown_name
from gpucoag.formula.interval import bounds
from gpucoag.formula.parse import parse
from gpucoag.formula.separate import separate
from gpucoag.formula.tree import SIZES, Node, names_in
from gpucoag.model.rate import Rate
from gpucoag.model.start import Start
from gpucoag.planning.bounds import sample, upper_bound
from gpucoag.planning.cells import Domain, cell_of
from gpucoag.planning.fit import fit

MAX_TERMS = 4
_LARGEST_SUM = 2**60  # rounding up may add to it
_NEGLIGIBLE = 2.0**-500  # the scale for a rate that is zero throughout
_KEPT_BITS = 16  # of each weight, so that last-bit differences between machines vanish
_MARGIN = 1 + math.pi * 1e-8  # covers rounding, and keeps round numbers off the edges of those bits


@dataclass(frozen=True, eq=False)
class Majorant:
    """K̂(x, y) = scale × Σ_b w_b(x) w_{b^1}(y), with positive integer weights by cell, then basis."""

    weights: Ints
    scale: float

    @property
    def terms(self) -> int:
        return int(self.weights.shape[1]) // 2

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Majorant) and self.scale == other.scale and np.array_equal(self.weights, other.weights)

    def with_terms(self, terms: int) -> "Majorant":
        """Padded with terms of the least weight."""
        padding = ((0, 0), (0, 2 * (terms - self.terms)))
        return Majorant(np.pad(self.weights, padding, constant_values=1), self.scale)

    def __call__(self, x: ArrayLike, y: ArrayLike) -> Floats:
        first, second = (self.weights[cell_of(np.asarray(size, dtype=np.int64))] for size in (x, y))
        total = np.zeros(np.broadcast_shapes(first.shape, second.shape)[:-1])
        for basis in range(2 * self.terms):
            total += first[..., basis].astype(np.float64) * second[..., basis ^ 1]
        return self.scale * total


def automatic(rates: Sequence[Rate], domain: Domain, start: Start, headroom: int = 1) -> Majorant:
    """A tight bound on all of `rates`. Its sums have room for `headroom` times the start's particles."""
    bound = np.maximum.reduce([upper_bound(rate, domain) for rate in rates])
    peak = float(bound.max())
    if peak == 0:
        return Majorant(np.ones((domain.cells[-1] + 1, 2), dtype=np.int64), _NEGLIGIBLE)
    position = np.searchsorted(domain.cells, cell_of(start.sizes))
    fractions = np.bincount(position, start.counts, len(domain.cells)) / start.particles
    active = bound.any(axis=1)
    with np.errstate(all="ignore"):
        fitted = fit(bound[active][:, active] / peak, domain.low[active], fractions[active], start.mass)
    weights = np.zeros((len(active), fitted.shape[1]))
    weights[active] = fitted
    return _to_integers(weights * math.sqrt(peak), domain, start, headroom)


def from_formula(text: str, rates: Sequence[Rate], domain: Domain, start: Start, headroom: int = 1) -> Majorant:
    """The user's majorant, taken at whichever side's parameters make each factor larger."""
    root = parse(text)
    for name in sorted(names_in(root) - {*SIZES, *rates[0].params}):
        raise unknown_name("name in the majorant", name, [*SIZES, *rates[0].params])

    def tabulate(factor: Node) -> Floats:
        sizes = dict.fromkeys(SIZES, (domain.low, domain.high))
        ends = [bounds(factor, {**{k: (v, v) for k, v in r.params.items()}, **sizes}) for r in rates]
        values = np.maximum.reduce([high for _, high in ends])
        for index in np.flatnonzero(~(np.isfinite(values) & (values >= 0))):
            raise InputError(f"A term of the majorant is negative or not finite at size {domain.low[index]}.")
        return np.asarray(values)

    columns = _symmetric_terms([(tabulate(f), tabulate(g)) for f, g in separate(root)])
    if not 0 < len(columns) <= 2 * MAX_TERMS:
        raise InputError(f"A majorant needs 1 to {MAX_TERMS} non-zero terms, not counting mirror images.")
    majorant = _to_integers(np.stack(columns, axis=1), domain, start, headroom)
    for rate in rates:
        upper_bound(rate, domain)
        for sizes in (domain.low, domain.high):
            limit = majorant(sizes[:, None], sizes)
            for row, column in np.argwhere(sample(rate, domain, sizes, sizes) > limit):
                raise rate.fault(int(sizes[row]), int(sizes[column]), limit[row, column])
    return majorant


def _symmetric_terms(products: list[tuple[Floats, Floats]]) -> list[Floats]:
    """Columns f, g, ... of the symmetric mean of Σ f(x) g(y), with like terms and mirror images joined."""
    terms: list[tuple[Floats, Floats, float]] = []
    for f, g in products:
        if not (f.any() and g.any()):
            continue
        shapes, size = (f / f.max(), g / g.max()), float(f.max() * g.max()) / 2
        for index, (first, second, total) in enumerate(terms):
            if any(np.allclose((first, second), pair, rtol=1e-11, atol=0) for pair in (shapes, shapes[::-1])):
                terms[index] = (first, second, total + size)
                break
        else:
            terms.append((*shapes, size))
    return [shape * math.sqrt(size) for *shapes, size in terms for shape in shapes]


def _to_integers(weights: Floats, domain: Domain, start: Start, headroom: int) -> Majorant:
    """Round up, as finely as the largest possible sum of weights allows."""
    with np.errstate(all="ignore"):
        real = domain.low <= start.mass
        per_mass = (weights / domain.low[:, None])[real].max(axis=0)
        largest_sum = headroom * np.minimum(start.particles * weights[real].max(axis=0), start.mass * per_mass)
        room = np.floor(np.log2(_LARGEST_SUM / np.maximum(largest_sum, weights.max(axis=0)) / _MARGIN))
    shared = (room[::2] + room[1::2]).min()
    if not abs(shared) < 450:
        raise InputError("The rates are too large, too small or too far apart for double precision.")
    # All terms share one scale. Those with room to spare give it up, half from each factor.
    room[::2] -= (room[::2] + room[1::2] - shared) // 2
    room[1::2] = shared - room[::2]
    mantissa, exponent = np.frexp(weights * _MARGIN)
    rounded = np.ldexp(np.ceil(np.ldexp(mantissa, _KEPT_BITS)), exponent - _KEPT_BITS + room.astype(np.int32))
    table = np.ones((domain.cells[-1] + 1, weights.shape[1]), dtype=np.int64)
    table[domain.cells] = np.maximum(np.ceil(rounded), 1)
    return Majorant(table, 2.0 ** -float(shared))
