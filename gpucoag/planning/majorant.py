"""Separable majorants as tables of integer tickets, found automatically or from a user's formula."""

import contextlib
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from gpucoag.arrays import Floats, Ints
from gpucoag.errors import InputError, unknown_name
from gpucoag.formula.interval import bounds
from gpucoag.formula.node import SIZES, Node, names_in
from gpucoag.formula.separate import separate
from gpucoag.model.kernel import Kernel
from gpucoag.planning.bounds import sample, upper_bound
from gpucoag.planning.cells import Domain, WholeCells
from gpucoag.planning.fit import fit
from gpucoag.planning.recent import Recent
from gpucoag.planning.rounding import MARGIN, round_up
from gpucoag.sizes.grid import Classes

_WHOLE_CELLS = WholeCells()
MAX_TERMS = 4
SUM_LIMIT = 2**62
LARGEST_SUM = 2**60  # that is planned for; rounding up may add to it
_MOST_SHARED_MASS = 4096  # up to which similar starts share a majorant, as fitting one would outlast a replica
_NEGLIGIBLE = 2.0**-500  # the scale for a rate that is zero throughout


@dataclass(frozen=True, eq=False)
class Majorant:
    """K̂(x, y) = scale × Σ_b w_b(x) w_{b^1}(y), with positive integer tickets by cell or class, then basis."""

    tickets: Ints
    scale: float
    cells: Classes | WholeCells = _WHOLE_CELLS

    @property
    def terms(self) -> int:
        return int(self.tickets.shape[1]) // 2

    @property
    def weights(self) -> Ints:
        """The released name of `tickets`."""
        return self.tickets

    def __eq__(self, other: object) -> bool:
        is_alike = isinstance(other, Majorant) and (self.scale, self.cells) == (other.scale, other.cells)
        return is_alike and np.array_equal(self.tickets, getattr(other, "tickets", ()))

    def with_terms(self, terms: int) -> "Majorant":
        """Padded with terms of one ticket."""
        padding = ((0, 0), (0, 2 * (terms - self.terms)))
        return replace(self, tickets=np.pad(self.tickets, padding, constant_values=1))

    def __call__(self, x: ArrayLike, y: ArrayLike) -> Floats:
        first, second = (self.tickets[self.cells.cell_of(size)] for size in (x, y))
        total = np.zeros(np.broadcast_shapes(first.shape, second.shape)[:-1])
        for basis in range(2 * self.terms):
            total += first[..., basis].astype(np.float64) * second[..., basis ^ 1]
        return self.scale * total


def automatic(kernels: Sequence[Kernel], domain: Domain, headroom: int = 1) -> Majorant:
    """A tight bound on all of `kernels`. Its sums have room for `headroom` times the start's particles."""
    if domain.mass <= _MOST_SHARED_MASS and domain.low[0] == domain.stride:
        wide = domain.coarse()
        formulas = tuple((kernel.node, kernel.signed, tuple(kernel.params.items())) for kernel in kernels)
        key = formulas, headroom, wide.stride, wide.mass, wide.largest, wide.particles, int(wide.fractions.argmax())
        with contextlib.suppress(InputError):  # the rate may be bad only at sizes that cannot occur
            shared = _shared.get(key, lambda: _fitted(kernels, wide, headroom))
            return replace(shared, tickets=shared.tickets[: domain.cells[-1] + 1])
    return _fitted(kernels, domain, headroom)


_shared = Recent[Majorant](64)


def _fitted(kernels: Sequence[Kernel], domain: Domain, headroom: int) -> Majorant:
    return covering(np.maximum.reduce([upper_bound(kernel, domain) for kernel in kernels]), domain, headroom)


def covering(bound: Floats, domain: Domain, headroom: int = 1) -> Majorant:
    """For a bound by pair of cells."""
    peak = float(bound.max())
    if peak == 0:
        return Majorant(np.ones((domain.cells[-1] + 1, 2), dtype=np.int64), _NEGLIGIBLE)
    active = np.asarray(bound.any(axis=1))
    with np.errstate(all="ignore"):
        fitted = fit(bound[active][:, active] / peak, domain.low[active], domain.fractions[active], domain.mass)
    tickets = np.zeros((len(active), fitted.shape[1]))
    tickets[active] = fitted
    return _on_cells(tickets * math.sqrt(peak), domain, headroom)


def from_formula(root: Node, kernels: Sequence[Kernel], domain: Domain, headroom: int = 1) -> Majorant:
    majorant = _on_cells(formula_columns(root, kernels, domain.low, domain.high), domain, headroom)
    for kernel in kernels:
        upper_bound(kernel, domain)
        for sizes in (domain.low, domain.high):
            limit = majorant(sizes[:, None], sizes)
            for row, column in np.argwhere(sample(kernel, domain, sizes, sizes) > limit):
                raise kernel.fault(int(sizes[row]), int(sizes[column]), limit[row, column])
    return majorant


def formula_columns(root: Node, kernels: Sequence[Kernel], low: np.ndarray, high: np.ndarray) -> Floats:
    """The user's majorant on these ranges of sizes, at whichever side's parameters make each basis larger."""
    for name in sorted(names_in(root) - {*SIZES, *kernels[0].params}):
        raise unknown_name("name in the majorant", name, [*SIZES, *kernels[0].params])

    def tabulate(basis: Node) -> Floats:
        sizes = dict.fromkeys(SIZES, (low, high))
        ends = [bounds(basis, kernel.params, sizes) for kernel in kernels]
        values = np.maximum.reduce([most for _, most in ends])
        for index in np.flatnonzero(~(np.isfinite(values) & (values >= 0))):
            raise InputError(f"A term of the majorant is negative or not finite at size {low[index]:.15g}.")
        return np.asarray(values)

    columns = _symmetric_terms([(tabulate(f), tabulate(g)) for f, g in separate(root)])
    if not 0 < len(columns) <= 2 * MAX_TERMS:
        raise InputError(f"A majorant needs 1 to {MAX_TERMS} non-zero terms, not counting mirror images.")
    return np.stack(columns, axis=1)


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


def _on_cells(tickets: Floats, domain: Domain, headroom: int) -> Majorant:
    with np.errstate(all="ignore"):
        real = domain.low <= domain.mass
        per_mass = (tickets / domain.low[:, None])[real].max(axis=0)
        largest_sum = headroom * np.minimum(domain.particles * tickets[real].max(axis=0), domain.mass * per_mass)
    table = np.ones((domain.cells[-1] + 1, tickets.shape[1]), dtype=np.int64)
    table[domain.cells], scale = to_integers(tickets, np.maximum(largest_sum, tickets.max(axis=0)))
    return Majorant(table, scale)


def to_integers(tickets: Floats, largest_sum: Floats) -> tuple[Ints, float]:
    """Round up, as finely as the largest sum of each basis allows. Returns the tickets and their scale."""
    with np.errstate(all="ignore"):
        room = np.floor(np.log2(LARGEST_SUM / largest_sum / MARGIN))
    shared = (room[::2] + room[1::2]).min()
    if not abs(shared) < 450:
        raise InputError("The rates are too large, too small or too far apart for double precision.")
    # All terms share one scale. Those with room to spare give it up, half from each basis.
    room[::2] -= (room[::2] + room[1::2] - shared) // 2
    room[1::2] = shared - room[::2]
    rounded = np.ceil(np.ldexp(round_up(tickets), room.astype(np.int32)))
    return np.clip(rounded, 1, SUM_LIMIT).astype(np.int64), 2.0 ** -float(shared)
