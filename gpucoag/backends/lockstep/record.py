"""Hands the state of replicas at an output time to the collector. See kernels/record.cuh."""

import numpy as np

from gpucoag.arrays import Floats, Ints
from gpucoag.backends.collector import Collector
from gpucoag.backends.declarations import COUNT_LIMIT
from gpucoag.backends.faults import out_of_range
from gpucoag.backends.lockstep.ensemble import Ensemble, Occupied
from gpucoag.backends.lockstep.labels import MINUS, PLUS, SHARED, label_of
from gpucoag.backends.lockstep.records import members_of
from gpucoag.backends.values import HostValues
from gpucoag.model.columns import LARGEST
from gpucoag.planning.mixing_tables import QUANTITIES
from gpucoag.planning.scheme import Part


def record_replicas(ensemble: Ensemble, collector: Collector[HostValues], rows: Ints, outputs: Ints) -> None:
    """Records these replicas. `outputs` has the index of the output time for every replica of the batch."""
    plan = ensemble.plan
    observables = plan.model.observables
    occupied = ensemble.occupied(rows)
    if occupied.counts.max(initial=0) >= COUNT_LIMIT:
        raise out_of_range(plan)

    listed = np.column_stack([occupied.rows, outputs[occupied.rows], occupied.size, occupied.counts])
    is_dense = occupied.size < plan.dense
    collector.add_dense_rows(listed[is_dense])
    collector.list_large_rows(listed[~is_dense])
    collector.add_listed_rows()

    values = collector.values.array
    values[rows, outputs[rows], :, :, observables.layout.accounts] = account_columns(ensemble, rows)
    if ensemble.records:
        _record_mixing(ensemble, occupied, outputs, values[:, :, 0, :, observables.layout.mixing])
    if observables.largest:
        upper = _largest_masses(ensemble, rows, occupied, PLUS)
        lower = _largest_masses(ensemble, rows, occupied, MINUS)
        by_part = np.stack([upper - lower, upper, lower], axis=1)
        values[rows, outputs[rows], :, :, observables.layout.largest] = by_part[:, None]


def account_columns(ensemble: Ensemble, rows: Ints) -> Floats:
    """Returns the processes' accounts by row, pair, part and column."""
    plan = ensemble.plan
    by_label = ensemble.accounts[rows].reshape(len(rows), plan.labels, -1)
    pairs = np.arange(plan.pairs)
    shared = by_label[:, [SHARED]]
    plus = by_label[:, label_of(pairs, PLUS)]
    minus = by_label[:, label_of(pairs, MINUS)]
    return np.stack(plan.scheme.parts(shared, plus, minus), axis=2)


def _system_counts(occupied: Occupied, side: int) -> Ints:
    return np.asarray(occupied.counts[:, SHARED] + occupied.counts[:, label_of(0, side)])


def _record_mixing(ensemble: Ensemble, occupied: Occupied, outputs: Ints, values: Floats) -> None:
    """Adds the sums over records to `values`, which is by replica, output, part and column of mixing.

    The sums go in the order of the records, and then of the classes.
    """
    plan = ensemble.plan
    sums_by_side = [_quantity_sums(ensemble, occupied, side) for side in range(len(plan.scheme.sides))]
    factors = plan.mixing_factors
    entries, owner = factors.entries(occupied.size)
    columns = factors.columns[entries]
    quantities = plan.model.observables.mixing.quantity_of[columns]
    upper = factors.values[entries, 0, Part.UPPER] * sums_by_side[0][quantities, owner]
    lower = factors.values[entries, 0, Part.LOWER] * sums_by_side[-1][quantities, owner]

    rows = occupied.rows[owner]
    terms_by_part = {Part.DIFFERENCE: upper - lower, Part.UPPER: upper, Part.LOWER: lower}
    for part, terms in terms_by_part.items():
        np.add.at(values[:, :, part], (rows, outputs[rows], columns), terms)


def _quantity_sums(ensemble: Ensemble, occupied: Occupied, side: int) -> Floats:
    """Sums each quantity over one system's records in each class. The result is by quantity and occupied class."""
    assert ensemble.records
    assert ensemble.plan.mixing
    owner, place = members_of(_system_counts(occupied, side))
    slot = occupied.size[owner]
    amounts = ensemble.records.read(occupied.rows[owner], slot, place)[:, side]
    quantities = ensemble.plan.mixing.values(QUANTITIES, side, time=0, particles=[(slot, amounts)])
    return np.array([np.bincount(owner, quantity, len(occupied.rows)) for quantity in quantities])


def _largest_masses(ensemble: Ensemble, rows: Ints, occupied: Occupied, side: int) -> Floats:
    """Returns the masses of one system's two largest particles, by row and rank. A missing particle has mass 0."""
    ranks = len(LARGEST)
    candidates = np.minimum(_system_counts(occupied, side), ranks)
    masses = ensemble.sizes.mass_of(occupied.size).repeat(candidates)
    owner = np.searchsorted(rows, occupied.rows).repeat(candidates)
    order = np.lexsort((-masses, owner))
    masses, owner = masses[order], owner[order]
    rank = np.arange(len(owner)) - np.searchsorted(owner, owner)
    is_wanted = rank < ranks
    largest = np.zeros((len(rows), ranks))
    largest[owner[is_wanted], rank[is_wanted]] = masses[is_wanted]
    return largest
