"""Hands the state of replicas at an output time to the collector. See kernels/record.cuh."""

import numpy as np

from gpucoag.arrays import Floats, Ints
from gpucoag.backends.collector import Collector
from gpucoag.backends.declarations import COUNT_LIMIT
from gpucoag.backends.faults import out_of_range
from gpucoag.backends.lockstep.ensemble import Ensemble


def record_replicas(ensemble: Ensemble, collector: Collector, rows: Ints, output: Ints) -> None:
    """`output` is by replica of the batch."""
    plan, observables = ensemble.plan, ensemble.plan.model.observables
    owner, size, counts = ensemble.occupied(rows)
    if counts.max(initial=0) >= COUNT_LIMIT:
        raise out_of_range(plan)
    listed, is_dense = np.column_stack([owner, output[owner], size, counts]), size < plan.dense
    collector.add_dense_rows(listed[is_dense])
    collector.add_large_rows(listed[~is_dense])

    accounts = ensemble.accounts[rows].reshape(len(rows), plan.labels, -1)
    shared, plus, minus = accounts[:, :1], accounts[:, 1::2], accounts[:, 2::2]
    values = collector.dense_values[..., observables.accounts_column : observables.sums]
    values[rows, output[rows]] = np.stack(plan.scheme.parts(shared, plus, minus), axis=2)
    if observables.largest:
        masses = ensemble.sizes.mass_of(size)
        upper, lower = (_two_largest(rows, owner, masses, counts[:, 0] + counts[:, label]) for label in (1, 2))
        values = collector.dense_values[..., observables.sums : observables.sums + 2]
        values[rows, output[rows]] = np.stack([upper - lower, upper, lower], axis=1)[:, None]


def _two_largest(rows: Ints, owner: Ints, masses: Floats, counts: Ints) -> Floats:
    place, masses = np.searchsorted(rows, owner).repeat(np.minimum(counts, 2)), masses.repeat(np.minimum(counts, 2))
    order = np.lexsort((-masses, place))
    rank = np.arange(len(order)) - np.searchsorted(place[order], place[order])
    largest = np.zeros((len(rows), 2))
    largest[place[order][rank < 2], rank[rank < 2]] = masses[order][rank < 2]
    return largest
