"""Hands replicas with exact sizes to the collector at an output time. See kernels/exact/record.cuh.

Every observable looks at each record. Only the counts by size and the percentiles use the classes of the grid.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from gpucoag.arrays import Floats, Ints, Words
from gpucoag.backends.collector import Collector
from gpucoag.backends.lockstep.ensemble import Ensemble
from gpucoag.backends.lockstep.exact.placing import population_of
from gpucoag.backends.lockstep.exact.systems import System
from gpucoag.backends.lockstep.particles import NOTHING
from gpucoag.backends.lockstep.random import evenly_spread
from gpucoag.backends.lockstep.record import account_columns
from gpucoag.backends.values import HostValues
from gpucoag.formula.node import Node
from gpucoag.model.columns import LARGEST, width
from gpucoag.planning.exact.observing import Measures, variable_scales
from gpucoag.planning.exact.records import RecordFormulas
from gpucoag.planning.plan import Plan
from gpucoag.planning.scheme import Part


class _Sample(NamedTuple):
    """The particles of one system in all replicas, in the order of their rows."""

    replicas: int
    rows: Ints
    sizes: Floats
    weights: Floats

    def sums(self, quantities: Floats) -> Floats:
        """Adds up quantities that are by quantity and particle. The result is by replica and quantity."""
        sums = np.zeros((self.replicas, len(quantities)))
        np.add.at(sums, self.rows, (quantities * self.weights).T)
        return sums

    def histogram(self, cells: Ints, count: int, quantity: Floats | float = 1.0) -> Floats:
        """Adds up a quantity by replica and cell. It leaves out the particles beyond so many cells."""
        is_inside = (cells >= 0) & (cells < count)
        sums = np.zeros((self.replicas, count))
        np.add.at(sums, (self.rows[is_inside], cells[is_inside]), (quantity * self.weights)[is_inside])
        return sums

    def between(self, edges: ArrayLike, measures: Floats, quantity: Floats | float = 1.0) -> Floats:
        """Adds up a quantity by replica and by the interval in which a particle's measure lies."""
        return self.histogram(np.searchsorted(edges, measures, "right") - 1, max(np.size(edges) - 1, 0), quantity)

    def largest_sizes(self) -> Floats:
        """Returns them by replica and rank. A missing particle has size 0."""
        sizes = self.sizes[np.lexsort((-self.sizes, self.rows))]
        ranks = np.arange(len(sizes)) - np.searchsorted(self.rows, self.rows)
        is_wanted = ranks < len(LARGEST)
        largest = np.zeros((self.replicas, len(LARGEST)))
        largest[self.rows[is_wanted], ranks[is_wanted]] = sizes[is_wanted]
        return largest


def record_replicas(
    ensemble: Ensemble,
    systems: Sequence[System],
    collector: Collector[HostValues],
    output: int,
    doubling: float,
    phases: Words,
) -> None:
    """Records all replicas of the batch.

    Args:
        ensemble: The particles. Their properties are advanced in a copy, so an output does not alter the path.
        systems: By side.
        collector: Where the values and the counts go.
        output: The place of the output time.
        doubling: A replica's volume over its first. The collector divides every column by it.
        phases: Random bits by replica, which round the sizes to classes.
    """
    plan = ensemble.plan
    assert plan.exact
    layout = plan.model.observables.layout
    replicas = len(phases)
    population = population_of(ensemble)
    roundings = evenly_spread(phases[population.rows], population.places)
    classes = plan.exact.classes
    by_side = []
    counts = np.zeros((len(systems), replicas, classes.slots), dtype=np.int64)
    for system in systems:
        is_present = system.sizes(population.contents[:, system.side]) > 0
        rows = population.rows[is_present]
        records = system.relaxed(rows, population.contents[is_present, system.side], plan.model.times[output])
        sample = _Sample(replicas, rows, system.sizes(records), 1 / system.lightness(records))
        columns = _observed(system, sample, records)
        columns[:, layout.variables] = doubling * system.variables * variable_scales(plan.model, system.params)[output]
        excess = doubling * system.excess.reshape(replicas, -1)
        columns[:, layout.excess][:, : excess.shape[1]] = excess  # drifts have none
        by_side.append(columns)
        below, chance_above = classes.locate(sample.sizes)
        np.add.at(counts[system.side], (rows, below + (roundings[is_present] < chance_above)), 1)

    values = collector.values.array[:, output]
    values[:, 0, Part.UPPER] = by_side[0]
    values[:, 0, Part.LOWER] = by_side[-1]
    values[:, 0, Part.DIFFERENCE] = by_side[0] - by_side[-1]
    values[..., layout.accounts] = account_columns(ensemble, np.arange(replicas))
    _record_counts(plan, collector, output, counts)


def _observed(system: System, sample: _Sample, records: Floats) -> Floats:
    """Returns the columns that come from one system's particles, by replica and column. The others are 0."""
    model = system.plan.model
    observables = model.observables
    mixing = observables.mixing
    layout = observables.layout

    def evaluated(formulas: Sequence[Node]) -> Floats:
        return RecordFormulas(system.dynamics, formulas, system.params)(records, 0.0, {})

    for_bins, for_channels, for_cells = evaluated(Measures.of(observables))
    columns = np.zeros((sample.replicas, layout.count))
    columns[:, layout.formulas] = sample.sums(evaluated(list(observables.formulas.values())))
    columns[:, layout.bins] = sample.between(observables.bins, for_bins)
    decades = np.diff(np.log10(observables.channels))
    columns[:, layout.number_spectrum] = sample.between(observables.channels, for_channels) / decades
    columns[:, layout.volume_spectrum] = sample.between(observables.channels, for_channels, sample.sizes) / decades
    if width(layout.percentile_cells):
        columns[:, layout.percentile_cells] = _percentile_cells(system.plan, sample, for_cells)

    quantities = evaluated(mixing.quantities)
    groups = [sample.sums(quantities[: len(mixing.formulas)])]
    if mixing.band_count:
        widths = np.diff(np.log10(mixing.bands)) if model.space.is_physical else 1.0
        for quantity in mixing.quantity_of[len(mixing.formulas) :: mixing.band_count]:
            groups.append(sample.between(mixing.bands, for_channels, quantities[quantity]) / widths)
    columns[:, layout.mixing] = np.hstack(groups)
    if observables.largest:
        columns[:, layout.largest] = sample.largest_sizes()
    return columns


def _percentile_cells(plan: Plan, sample: _Sample, sizes: Floats) -> Floats:
    """Returns the number and then the mass in each cell, of which either is left out if no percentile needs it."""
    assert plan.exact
    percentiles = plan.model.observables.percentiles
    below, chance_above = plan.exact.classes.grid.locate(sizes)
    count = len(percentiles.keys)
    cells = np.clip(below + (chance_above > 0.5) - percentiles.keys.start, 0, count - 1)
    kinds = sorted({percentile.by_mass for percentile in percentiles.wanted.values()})
    return np.hstack([sample.histogram(cells, count, sample.sizes if by_mass else 1.0) for by_mass in kinds])


def _record_counts(plan: Plan, collector: Collector[HostValues], output: int, counts: Ints) -> None:
    """The counts are by side, replica and class. Particles of one class in both systems count as ⊙."""
    counts[:, :, NOTHING] = 0
    rows, slots = np.nonzero(counts.any(axis=0))
    upper = counts[0, rows, slots]
    lower = counts[-1, rows, slots]
    shared = np.minimum(upper, lower) * plan.scheme.shares_particles
    labels = np.column_stack([shared, upper - shared, lower - shared])
    collector.add_class_counts(rows, output, plan.slots.keys_of(slots), labels)
