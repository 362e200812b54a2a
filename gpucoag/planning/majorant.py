"""Separable majorants as tables of integer tickets, and those of whole sizes."""

import contextlib
import math
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from gpucoag.arrays import Floats, Ints
from gpucoag.errors import InputError
from gpucoag.formula.node import Node
from gpucoag.model.kernel import Kernel
from gpucoag.planning.bounds import sample, upper_bound
from gpucoag.planning.cells import Domain, WholeCells
from gpucoag.planning.fit import fit
from gpucoag.planning.rounding import MARGIN, round_up
from gpucoag.planning.stated_majorant import tabulate_bases
from gpucoag.recent import Recent
from gpucoag.reprs import counted
from gpucoag.sizes.grid import Classes

SUM_LIMIT = 2**62  # a sum of tickets that stops a replica
LARGEST_SUM = 2**60  # that is planned for; rounding up may add to it
_MOST_SCALE_BITS = 450  # so that products of a scale with sums of tickets stay within double precision
_MOST_SHARED_MASS = 4096  # up to which similar starts share a majorant, as fitting one would outlast a replica
_NEGLIGIBLE = 2.0**-500  # the scale for a rate that is zero throughout
_WHOLE_CELLS = WholeCells()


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
        if not isinstance(other, Majorant):
            return False
        return self.scale == other.scale and self.cells == other.cells and np.array_equal(self.tickets, other.tickets)

    def with_terms(self, terms: int) -> "Majorant":
        """Pads the majorant to this many terms, with terms of one ticket."""
        padding = ((0, 0), (0, 2 * (terms - self.terms)))
        return replace(self, tickets=np.pad(self.tickets, padding, constant_values=1))

    def __call__(self, x: ArrayLike, y: ArrayLike) -> Floats:
        x_tickets = self.tickets[self.cells.cell_of(x)]
        y_tickets = self.tickets[self.cells.cell_of(y)]
        return self.scale * pair_tickets(x_tickets, y_tickets)

    def __repr__(self) -> str:
        return f"<Majorant of {counted(self.terms, 'term')}>"


def pair_tickets(first: Ints, second: Ints) -> Floats:
    """Returns Σ_b w_b(x) w_{b^1}(y), summed in the engines' order. The basis is the last axis of both arrays."""
    total = np.zeros(np.broadcast_shapes(first.shape, second.shape)[:-1])
    for basis in range(first.shape[-1]):
        total += first[..., basis].astype(np.float64) * second[..., basis ^ 1]
    return total


_shared = Recent[Majorant](64)  # the majorants that similar small starts share


def automatic(kernels: Sequence[Kernel], domain: Domain, headroom: int = 1) -> Majorant:
    """Fits a tight bound on all these kernels. Its sums have room for `headroom` times the start's particles."""
    if domain.mass <= _MOST_SHARED_MASS and domain.low[0] == domain.stride:
        coarse = domain.coarse()
        key = _sharing_key(kernels, coarse, headroom)
        with contextlib.suppress(InputError):  # the rate may be bad only at sizes that cannot occur
            shared = _shared.get(key, lambda: _fitted(kernels, coarse, headroom))
            return replace(shared, tickets=shared.tickets[: domain.cells[-1] + 1])
    return _fitted(kernels, domain, headroom)


def _sharing_key(kernels: Sequence[Kernel], coarse: Domain, headroom: int) -> Hashable:
    """Returns all that decides the majorant of a coarse domain."""
    formulas = tuple((kernel.node, kernel.signed, tuple(kernel.params.items())) for kernel in kernels)
    start_cell = int(coarse.fractions.argmax())
    return formulas, headroom, coarse.stride, coarse.mass, coarse.largest, coarse.particles, start_cell


def _fitted(kernels: Sequence[Kernel], domain: Domain, headroom: int) -> Majorant:
    bound = np.maximum.reduce([upper_bound(kernel, domain) for kernel in kernels])
    return covering(bound, domain, headroom)


def covering(bound: Floats, domain: Domain, headroom: int = 1) -> Majorant:
    """Fits a majorant to a bound by pair of cells."""
    peak = float(bound.max())
    if peak == 0:
        return Majorant(np.ones((domain.cells[-1] + 1, 2), dtype=np.int64), _NEGLIGIBLE)
    can_merge = np.asarray(bound.any(axis=1))
    relative_bound = bound[can_merge][:, can_merge] / peak
    with np.errstate(all="ignore"):
        fitted = fit(relative_bound, domain.low[can_merge], domain.fractions[can_merge], domain.mass)
    tickets = np.zeros((len(can_merge), fitted.shape[1]))
    tickets[can_merge] = fitted
    return _on_cells(tickets * math.sqrt(peak), domain, headroom)


def from_formula(formula: Node, kernels: Sequence[Kernel], domain: Domain, headroom: int = 1) -> Majorant:
    """Tabulates the user's majorant, and checks it against the kernels at the ends of the cells."""
    majorant = _on_cells(tabulate_bases(formula, kernels, domain.low, domain.high), domain, headroom)
    for kernel in kernels:
        upper_bound(kernel, domain)  # which refuses a negative, undefined or asymmetric kernel
        for sizes in (domain.low, domain.high):
            limit = majorant(sizes[:, None], sizes)
            is_exceeded = sample(kernel, domain, sizes, sizes) > limit
            if is_exceeded.any():
                row, column = np.argwhere(is_exceeded)[0]
                raise kernel.fault(int(sizes[row]), int(sizes[column]), limit[row, column])
    return majorant


def _on_cells(tickets: Floats, domain: Domain, headroom: int) -> Majorant:
    """Makes a majorant of real tickets, which are by cell of the domain and then by basis."""
    # Both the number of particles and their mass limit a sum. Only signed particles exceed the mass.
    is_within_mass = domain.low <= domain.mass
    with np.errstate(all="ignore"):
        limit_by_number = domain.particles * tickets[is_within_mass].max(axis=0)
        limit_by_mass = domain.mass * (tickets / domain.low[:, None])[is_within_mass].max(axis=0)
        largest_sum = headroom * np.minimum(limit_by_number, limit_by_mass)
    integers, scale = to_integers(tickets, np.maximum(largest_sum, tickets.max(axis=0)))
    table = np.ones((domain.cells[-1] + 1, tickets.shape[1]), dtype=np.int64)
    table[domain.cells] = integers
    return Majorant(table, scale)


def to_integers(tickets: Floats, largest_sum: Floats) -> tuple[Ints, float]:
    """Rounds tickets up, as finely as the largest sum of each basis allows. Returns the integers and their scale."""
    with np.errstate(all="ignore"):
        shifts = np.floor(np.log2(LARGEST_SUM / largest_sum / MARGIN))  # bits, by basis
    term_shifts = shifts[::2] + shifts[1::2]
    common_shift = term_shifts.min()
    if not abs(common_shift) < _MOST_SCALE_BITS:
        raise InputError("The rates are too large, too small or too far apart for double precision.")
    # All terms share one scale. Those with bits to spare give them up, half from each basis.
    shifts[::2] -= (term_shifts - common_shift) // 2
    shifts[1::2] = common_shift - shifts[::2]
    rounded = np.ceil(np.ldexp(round_up(tickets), shifts.astype(np.int32)))
    return np.clip(rounded, 1, SUM_LIMIT).astype(np.int64), 2.0 ** -float(common_shift)
