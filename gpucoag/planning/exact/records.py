"""Arrays of records with exact sizes, by record and then by field, and formulas on them."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from gpucoag.arrays import Floats
from gpucoag.formula.evaluation import prepared
from gpucoag.formula.node import Node
from gpucoag.model.processes.process import Pieces
from gpucoag.planning.exact.dynamics import Dynamics, RecordFields
from gpucoag.sizes.modes import Params
from gpucoag.sizes.shape import sphere_areas

FeedbackValues = Mapping[str, ArrayLike]  # of the variables and the sums by name: one for all records, or one for each

_SUM_ROUNDING = 1e-12  # relative, of amounts that many merges have added up


def sizes_of(fields: RecordFields, records: Floats) -> Floats:
    """Returns each record's size, which is 0 for one that is gone."""
    sizes = np.asarray(records[..., : fields.amounts].sum(axis=-1))
    if not fields.snaps_sizes:
        return sizes
    whole = np.floor(sizes + 0.5)
    return np.where(np.abs(sizes - whole) <= _SUM_ROUNDING * sizes, whole, sizes)


def with_amounts(fields: RecordFields, records: Floats, places: Sequence[int], amounts: Floats) -> Floats:
    """Returns the records with these amounts, which are by place and record. An aggregate keeps its primaries."""
    changed = records.copy()
    changed[:, places] = amounts.T
    if fields.area is not None:
        changed[:, fields.area] *= np.cbrt(sizes_of(fields, changed) / sizes_of(fields, records)) ** 2
    return changed


def broken(
    fields: RecordFields, records: Floats, pieces: Pieces, unit: float, fractions: Floats
) -> tuple[Floats, Floats]:
    """Returns the two pieces of each record. Each bond is equally likely to break, and a whole size has whole pieces.

    Args:
        unit: The size of a monomer.
        fractions: By record, a uniform number that chooses the bond.
    """
    sizes = sizes_of(fields, records)
    units = sizes / unit
    if pieces == Pieces.HALVES:
        first_units = np.where(units == np.floor(units), np.floor(units / 2), units / 2)
    else:
        first_units = np.floor(fractions * (units - 1)) + 1
    first_sizes = first_units * unit
    return _piece(fields, records, first_sizes), _piece(fields, records, sizes - first_sizes)


def _piece(fields: RecordFields, records: Floats, sizes: Floats) -> Floats:
    """A piece has its share of every amount and property, but at least the area of a sphere."""
    pieces = records / sizes_of(fields, records)[:, None] * sizes[:, None]
    if fields.updated is not None:
        pieces[:, fields.updated] = records[:, fields.updated]
    if fields.area is not None:
        pieces[:, fields.area] = np.maximum(pieces[:, fields.area], sphere_areas(sizes))
    return np.asarray(pieces)


def feedback_values(dynamics: Dynamics, variables: Floats, sums: Floats) -> dict[str, Floats]:
    """Names the variables and the sums, which are the last axes of these arrays."""
    feedback = dynamics.model.feedback
    values = {name: variables[..., place] for place, name in enumerate(feedback.variables)}
    return values | {name: sums[..., place] for place, name in enumerate(feedback.sums)}


def without_deficits(dynamics: Dynamics, feedback: FeedbackValues) -> dict[str, ArrayLike]:
    """Returns the feedback as rates see it. A pass may leave a vapour that has run out just below 0."""
    values = dict(feedback)
    for name in dynamics.model.feedback.vapours & values.keys():
        values[name] = np.maximum(values[name], 0.0)
    return values


class RecordFormulas:
    """Formulas of `Dynamics` at one set of parameters, prepared for many evaluations."""

    def __init__(self, dynamics: Dynamics, formulas: Sequence[Node], params: Params) -> None:
        self._dynamics = dynamics
        self._fields = dynamics.fields
        self._evaluate = prepared(formulas, params)

    def __call__(
        self, records: Floats, time: ArrayLike, feedback: FeedbackValues, partners: Floats | None = None
    ) -> Floats:
        """Returns the values by formula and then by record. The caller checks for NaN and infinity.

        Args:
            records: The particles x. They may have any axes before that of the fields.
            time: One for all records, or one for each.
            feedback: The values of those variables and sums that the formulas use.
            partners: The particles y, for the kernel. They are broadcast against the records.
        """
        inputs: dict[str, Any] = {**without_deficits(self._dynamics, feedback), "t": time, **self._named(records, "x")}
        shape = records.shape[:-1]
        if partners is not None:
            inputs |= self._named(partners, "y")
            shape = np.broadcast_shapes(shape, partners.shape[:-1])
        with np.errstate(all="ignore"):
            results = self._evaluate(inputs)
        values = np.empty((len(results), *shape))
        for place, result in enumerate(results):
            values[place] = result
        return values

    def _named(self, records: Floats, particle: str) -> dict[str, Floats]:
        names = self._fields.names
        values = {name.removesuffix("x") + particle: records[..., place] for place, name in enumerate(names)}
        return values | {particle: sizes_of(self._fields, records)}


def fresh_records(
    dynamics: Dynamics,
    params: Params,
    sizes: Floats,
    shares: Floats | None = None,
    modes: ArrayLike = 0,
    time: ArrayLike = 0.0,
) -> Floats:
    """Returns the records of particles that start or enter. Their `delay` is 0.

    Args:
        dynamics: The problem.
        params: The values of its parameters.
        sizes: By record.
        shares: Each component's share of the size, for all records or by record. Without components it is not used.
        modes: The mode that they come from, as `Dynamics.property_starts` counts them: one for all, or one for each.
        time: When they enter: one for all records, or one for each.
    """
    fields = dynamics.fields
    records = np.zeros((len(sizes), fields.count))
    if shares is not None and dynamics.model.space.components.names:
        records[:, : fields.amounts] = sizes[:, None] * shares
    else:
        records[:, 0] = sizes
    mode_of_record = np.broadcast_to(modes, len(sizes))
    times = np.broadcast_to(time, len(sizes))
    for mode in np.unique(mode_of_record):
        rows = mode_of_record == mode
        starts = RecordFormulas(dynamics, dynamics.property_starts[mode], params)
        records[rows, fields.amounts : len(fields.names)] = starts(records[rows], times[rows], {}).T
    if fields.updated is not None:
        records[:, fields.updated] = time
    return records
