"""Hands the state of replicas at an output time to the collector. See kernels/record.cuh."""

import numpy as np

from gpucoag.arrays import Floats, Ints
from gpucoag.backends.collector import Collector
from gpucoag.backends.declarations import COUNT_LIMIT
from gpucoag.backends.faults import out_of_range
from gpucoag.backends.lockstep.ensemble import Ensemble
from gpucoag.backends.lockstep.records import members_of
from gpucoag.backends.values import HostValues
from gpucoag.planning.scheme import Part


def record_replicas(ensemble: Ensemble, collector: Collector[HostValues], rows: Ints, output: Ints) -> None:
    """`output` is by replica of the batch."""
    plan, observables = ensemble.plan, ensemble.plan.model.observables
    owner, size, counts = ensemble.occupied(rows)
    if counts.max(initial=0) >= COUNT_LIMIT:
        raise out_of_range(plan)
    listed, is_dense = np.column_stack([owner, output[owner], size, counts]), size < plan.dense
    collector.add_dense_rows(listed[is_dense])
    collector.list_large_rows(listed[~is_dense])
    collector.add_listed_rows()

    accounts = ensemble.accounts[rows].reshape(len(rows), plan.labels, -1)
    shared, plus, minus = accounts[:, :1], accounts[:, 1::2], accounts[:, 2::2]
    values = collector.values.array[..., observables.accounts_column : observables.mixing_column]
    values[rows, output[rows]] = np.stack(plan.scheme.parts(shared, plus, minus), axis=2)
    if ensemble.records:
        _record_mixing(ensemble, collector, owner, output[owner], size, counts)
    if observables.largest:
        masses = ensemble.sizes.mass_of(size)
        upper, lower = (_two_largest(rows, owner, masses, counts[:, 0] + counts[:, label]) for label in (1, 2))
        values = collector.values.array[..., observables.sums : observables.sums + 2]
        values[rows, output[rows]] = np.stack([upper - lower, upper, lower], axis=1)[:, None]


def _record_mixing(
    ensemble: Ensemble, collector: Collector[HostValues], rows: Ints, output: Ints, slot: Ints, counts: Ints
) -> None:
    """The arguments are by occupied class. Sums go in the order of the records, and then of the classes."""
    plan, records, sums = ensemble.plan, ensemble.records, []
    assert records
    assert plan.mixing
    for side in range(records.sides):
        index, place = members_of(counts[:, 0] + counts[:, 1 + side])
        amounts = records.read(rows[index], slot[index], place)[:, side]
        quantities = plan.mixing.values(-1, side, 0, [(slot[index], amounts)])
        sums.append(np.array([np.bincount(index, each, len(rows)) for each in quantities]))
    table, observables = plan.mixing_factors, plan.model.observables
    entries, index = table.entries(slot)
    columns = table.columns[entries]
    upper, lower = (
        table.values[entries, 0, part] * own[observables.mixing.quantity_of[columns], index]
        for part, own in ((Part.UPPER, sums[0]), (Part.LOWER, sums[-1]))
    )
    for part, terms in zip(Part, (upper - lower, upper, lower), strict=True):
        np.add.at(
            collector.values.array[:, :, 0, part, observables.mixing_column :],
            (rows[index], output[index], columns),
            terms,
        )


def _two_largest(rows: Ints, owner: Ints, masses: Floats, counts: Ints) -> Floats:
    place, masses = np.searchsorted(rows, owner).repeat(np.minimum(counts, 2)), masses.repeat(np.minimum(counts, 2))
    order = np.lexsort((-masses, place))
    rank = np.arange(len(order)) - np.searchsorted(place[order], place[order])
    largest = np.zeros((len(rows), 2))
    largest[place[order][rank < 2], rank[rank < 2]] = masses[order][rank < 2]
    return largest
