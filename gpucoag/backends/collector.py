"""Turns what an engine recorded in one batch into tallies."""

import numpy as np

from gpucoag.arrays import Floats, Ints
from gpucoag.model.observables import observe, require_usable
from gpucoag.planning.plan import Plan
from gpucoag.results.exact_sums import column_sums
from gpucoag.results.tally import (
    CARRIES,
    COLUMNS,
    HALF_BITS,
    LOW_HALF,
    OUTPUT_BITS,
    SQUARES,
    Column,
    Event,
    SizeSums,
    Tally,
)

LISTED_COUNTS = 3  # a listed row is replica, output, size, then a count for each label


class Collector:
    """Observables are summed in slot order, dense and large sizes apart, so all engines round alike."""

    def __init__(self, plan: Plan, replicas: int) -> None:
        self._plan = plan
        self.events = np.zeros((len(plan.problem.times), len(Event)), dtype=np.int64)
        self.dense_values = np.zeros((replicas, *plan.value_shape))
        self._large_values: Floats | None = None
        self._by_size: list[list[SizeSums]] = [[] for _ in range(plan.pairs)]

    def add_dense_sums(self, sums: Ints) -> None:
        """Sums by output, pair, size and column, as the compiled code keeps them."""
        for pair, parts in enumerate(self._by_size):
            outputs, sizes = np.nonzero(sums[:, pair, :, : Column.NONZERO].any(axis=2))
            require_usable(self._plan.problem._observables, sizes, self._plan.observed[sizes])
            parts.append(SizeSums(sizes << OUTPUT_BITS | outputs, sums[outputs, pair, sizes]))

    def add_dense_rows(self, rows: Ints) -> None:
        self._add_rows(rows, self._plan.observed[rows[:, 2]], self.dense_values)

    def add_large_rows(self, rows: Ints) -> None:
        rows = rows[rows[:, 2] > 0]
        if len(rows):
            if self._large_values is None:
                self._large_values = np.zeros_like(self.dense_values)
            self._add_rows(rows, observe(self._plan.problem._observables, rows[:, 2]), self._large_values)

    def _add_rows(self, rows: Ints, observed: Floats, values: Floats) -> None:
        replica, output, size, shared = rows[:, : LISTED_COUNTS + 1].T
        require_usable(self._plan.problem._observables, size, observed)
        for pair, parts in enumerate(self._by_size):
            plus, minus = rows[:, LISTED_COUNTS + 1 + 2 * pair :][:, :2].T
            real = self._plan.method != "tangent"
            counts = np.stack([plus - minus, shared + real * plus, shared + real * minus], axis=1)
            terms = counts[:, :, None] * observed[:, None, :]
            first = np.ravel_multi_index((replica, output, pair, 0, 0), values.shape)
            places = first[:, None] + np.arange(3 * observed.shape[1])
            np.add.at(values.reshape(-1), places.ravel(), terms.ravel())

            sums = np.empty((len(rows), COLUMNS), dtype=np.int64)
            sums[:, : Column.NONZERO] = np.stack([shared, plus, minus], axis=1)
            sums[:, Column.NONZERO] = counts[:, self._main] != 0
            sums[:, SQUARES], sums[:, CARRIES] = counts**2 & LOW_HALF, counts**2 >> HALF_BITS
            seen = (shared | plus | minus) != 0
            parts.append(SizeSums((size << OUTPUT_BITS | output)[seen], sums[seen]))
            if sum(len(part.keys) for part in parts[1:]) > len(parts[0].keys) + 2**16:
                parts[:] = [SizeSums.combine(parts)]

    @property
    def _main(self) -> int:
        """Whose non-zero values are counted: the difference's, or in a plain run the count's."""
        return int(self._plan.method == "plain")

    def tallies(self, keep: bool) -> list[Tally]:
        values = self.dense_values
        if self._large_values is not None:
            values += self._large_values
        sums, squares = (part.reshape(values.shape[1:]) for part in column_sums(values.reshape(len(values), -1)))
        nonzero = np.count_nonzero(values[:, :, :, self._main], axis=0)
        return [
            Tally(
                len(values),
                SizeSums.combine(parts),
                self.events,
                sums[:, pair],
                squares[:, pair],
                nonzero[:, pair],
                values[:, :, pair].copy() if keep else None,
            )
            for pair, parts in enumerate(self._by_size)
        ]
