"""Where a field's values lie among the columns that the engines and the solver sum over particles."""

import numpy as np

from gpucoag.arrays import Flags, Floats, Ints
from gpucoag.fields.field import COMPONENT_MASS, FRACTION_MAP, NUMBER_SPECTRUM, PROPERTY_TOTAL, VOLUME_SPECTRUM, Key
from gpucoag.model.observables import Observables

Columns = int | slice | Ints


def occupied_channels(is_occupied: Flags) -> slice:
    """Return the channels from the first that is occupied to the last. If none is, the first channel stands in."""
    occupied = np.flatnonzero(is_occupied)
    if not len(occupied):
        return slice(0, 1)
    return slice(int(occupied[0]), int(occupied[-1]) + 1)


def channel_edges(observables: Observables, channels: slice) -> Floats:
    """Return the edges of some of a spectrum's channels, in m. A problem that is not physical has none."""
    return observables.channels[channels.start : channels.stop + 1].copy()  # later runs use the model's own


def columns_of(key: Key, observables: Observables, channels: slice) -> Columns:
    """Return the index of a spectrum's or a composition's columns, with the axes that its field has after time.

    Args:
        channels: The channels of a physical problem that the answer keeps.
    """
    layout = observables.layout
    if key.family == NUMBER_SPECTRUM:
        return _within(layout.number_spectrum, channels)
    if key.family == VOLUME_SPECTRUM:
        return _within(layout.volume_spectrum, channels)
    bands = channels if observables.space.is_physical else slice(None)
    if key.family == COMPONENT_MASS:
        component = observables.space.components.names.index(key.member)
        return layout.mass_columns[component, bands]
    if key.family == PROPERTY_TOTAL:
        return layout.total_columns[observables.mixing.totalled.index(key.member), bands]
    assert key.family == FRACTION_MAP
    return layout.map_columns[bands]


def _within(block: slice, part: slice) -> slice:
    return slice(block.start + part.start, block.start + part.stop)
