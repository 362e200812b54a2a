"""The kernel over its majorant, for all pairs of a grid's classes."""

import threading
from typing import NamedTuple

import numpy as np

from gpucoag import stages
from gpucoag.arrays import Floats, Ints
from gpucoag.planning.majorant import SUM_LIMIT, Majorant, pair_tickets
from gpucoag.planning.rounding import MARGIN, round_up
from gpucoag.planning.scheme import Scheme
from gpucoag.planning.triangle import row_start
from gpucoag.planning.weights import Weights
from gpucoag.sizes.grid import Classes

_ROWS_AT_ONCE = 96


class _Rows(NamedTuple):
    """The tables so far. They are replaced as a whole, since they outlast a run that Ctrl-C ends at any line."""

    end: int
    tickets: Ints  # by majorant, slot and basis
    ratio_blocks: tuple[Floats, ...]


class PairTables:
    """Keeps the exact ratios of all pairs up to some class, and extends them on demand.

    The majorants were fitted to a sample. Each class's tickets are raised until they cover its pairs with all
    smaller classes, so they do not depend on how far the tables go, and a rerun takes the same path.
    """

    def __init__(
        self, scheme: Scheme, majorants: tuple[Majorant, ...], classes: Classes, weights: Weights | None
    ) -> None:
        self._scheme = scheme
        self._weights = weights
        self._sizes = classes.sizes
        self._scales = [majorant.scale for majorant in majorants]
        tickets = np.stack([majorant.tickets for majorant in majorants])
        of_slot_zero = np.zeros((1, len(scheme.forms), scheme.kernel_width))
        self._rows = _Rows(1, tickets, (of_slot_zero,))
        self._lock = threading.Lock()

    def up_to(self, slots: int) -> tuple[Ints, Floats]:
        """Returns the tickets by majorant, slot and basis, and the ratios by pair of these slots, form and entry."""
        with self._lock:
            while self._rows.end < slots:
                stages.begin(stages.TABULATING)
                self._rows = self._extended(self._rows, min(self._rows.end + _ROWS_AT_ONCE, slots))
            if len(self._rows.ratio_blocks) > 1:
                self._rows = self._rows._replace(ratio_blocks=(np.concatenate(self._rows.ratio_blocks),))
            return self._rows.tickets, self._rows.ratio_blocks[0][: row_start(slots)]

    def _extended(self, rows: _Rows, end: int) -> _Rows:
        first = rows.end
        all_tickets = rows.tickets.copy()
        scheme = self._scheme
        bounds, entries = self._tabulate(first, end)
        in_triangle = np.arange(end) <= np.arange(first, end)[:, None]
        majorant_of_form = np.array([scheme.majorant_of(form) for form in range(len(scheme.forms))])
        for majorant, scale in enumerate(self._scales):
            is_under = majorant_of_form == majorant
            tickets = all_tickets[majorant]
            _raise_to_cover(tickets, first, needed=bounds[is_under].max(axis=0) * in_triangle / scale)
            entries[is_under] /= scale * pair_tickets(tickets[first:end, None], tickets[:end])
        by_pair = np.moveaxis(entries[:, :, in_triangle], -1, 0)
        return _Rows(end, all_tickets, (*rows.ratio_blocks, np.ascontiguousarray(by_pair)))

    def _tabulate(self, first: int, end: int) -> tuple[Floats, Floats]:
        """Returns the kernel's bounds by form, row and column, and its entries by form, entry, row and column."""
        scheme = self._scheme
        bounds = np.zeros((len(scheme.forms), end - first, end))
        entries = np.zeros((len(scheme.forms), scheme.kernel_width, end - first, end))
        for form, kernel in enumerate(scheme.kernels):
            form_bounds, form_entries = kernel.tabulated(self._sizes[first:end, None], self._sizes[1:end])
            bounds[form, :, 1:] = form_bounds
            entries[form, : kernel.width, :, 1:] = form_entries
        if self._weights:
            factors = self._weights.of_pairs(np.arange(first, end)[:, None], np.arange(end))
            bounds *= factors
            entries *= factors
        return bounds, entries


def _raise_to_cover(tickets: Ints, first: int, needed: Floats) -> None:
    """Raises the tickets of some rows in place, until their pairs have what is needed. The rows begin at `first`."""
    end = first + len(needed)
    falls_short = (needed * MARGIN > pair_tickets(tickets[first:end, None], tickets[:end])).any(axis=1)
    for slot in first + np.flatnonzero(falls_short):
        shortfall = needed[slot - first, : slot + 1] / pair_tickets(tickets[slot], tickets[: slot + 1])
        factor = max(shortfall[:-1].max(), np.sqrt(shortfall[-1]))  # a class's pair with itself gains it twice
        if factor * MARGIN > 1:
            raised = np.ceil(round_up(tickets[slot] * factor * MARGIN))
            tickets[slot] = np.minimum(raised, SUM_LIMIT)  # tickets at the limit stop any replica that reaches them
