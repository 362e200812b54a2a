"""Undoes the smoothing of a first scan that serves as the start, by iterative deconvolution.

Rounding to the grid widens the scan, and so does reading the channels back. A fit would make up for that with its
parameters. So the start is the one that, read back at time 0, gives the scan. Spreading a channel's particles evenly
would widen it too, which no reading back can show, so they follow the slope between the channel's neighbours.
"""

from dataclasses import replace
from typing import TypeGuard

import numpy as np

from gpucoag.arrays import Floats
from gpucoag.fitting.data import Data, ScanData
from gpucoag.formula.slopes import differenced
from gpucoag.model.model import Model
from gpucoag.sizes.mixture import Mixture
from gpucoag.sizes.modes import Params, Table
from gpucoag.sizes.start import Start

_ITERATIONS = 4  # each lowers the error of a smooth mode by two orders in the width; more would amplify noise
_BINOMIAL_FILTER = (1, 4, 6, 4, 1)
_LARGEST_CORRECTION = 1.5  # the factor by which one iteration may change a channel
_PARTS_OF_CHANNEL = 4


def sharpened(model: Model, data: Data) -> Model:
    """Return the model with the sharpened start, if its start is a scan on a grid."""
    if not _needs_sharpening(data):
        return model
    start = _sharpened_start(model, data, model.params)
    return replace(model, start=start, spec=replace(model.spec, initial=start.mixture.modes))


def sharpening_derivatives(model: Model, data: Data) -> dict[str, Floats]:
    """Return how the sharpened start's density, by size class, moves with the fitted parameters that affect it.

    Those are the parameters that move the channels over the grid, since that changes the smoothing.
    """
    if not _needs_sharpening(data):
        return {}

    def density(params: Params) -> Floats:
        return _sharpened_start(model, data, params).density(model.start.keys, model.params)

    moving = {*model.start.names, *model.observables.names_in_shares}
    return {name: differenced(density, model.params, name) for name in model.wrt if name in moving}


def _needs_sharpening(data: Data) -> TypeGuard[ScanData]:
    return isinstance(data, ScanData) and data.first_scan is not None and data.rebinning is not None


def _sharpened_start(model: Model, data: ScanData, params: Params) -> Start:
    scan = data.first_scan
    assert scan is not None
    assert data.rebinning is not None
    keys = model.start.keys
    in_intervals = np.nan_to_num(model.observables.values(keys, params)[:, data.interval_columns])
    class_to_channel = in_intervals @ data.rebinning * data.widths

    def mixture_of(counts: Floats) -> Mixture:
        table = _with_sloping_channels(replace(scan, counts=counts))
        return replace(model.start.mixture, modes=[table.occupied()])

    # The scan's noise differs from channel to channel, and filtering keeps it from being sharpened too.
    target = _filtered(scan.counts)
    counts = scan.counts
    for _ in range(_ITERATIONS):
        read_back = _filtered(counts.sum() * mixture_of(counts).shares(keys, params) @ class_to_channel)
        corrections = np.divide(target, read_back, out=np.ones_like(counts), where=read_back > 0)
        counts = counts * np.clip(corrections, 1 / _LARGEST_CORRECTION, _LARGEST_CORRECTION)
    return replace(model.start, mixture=mixture_of(counts))


def _filtered(counts: Floats) -> Floats:
    margin = len(_BINOMIAL_FILTER) // 2
    return np.convolve(counts, _BINOMIAL_FILTER)[margin:-margin]


def _with_sloping_channels(table: Table) -> Table:
    """Split each channel into parts whose counts follow the slope between its neighbours."""
    if table.highs is None or len(table.counts) < 3:
        return table
    log_widths = np.log(table.highs / table.sizes)
    log_centres = np.log(table.sizes) + log_widths / 2
    rises = np.gradient(table.counts / log_widths, log_centres) * log_widths**2  # in counts, across one channel
    rises = np.clip(rises, -2 * table.counts, 2 * table.counts)  # so that neither end becomes negative
    part_centres = (np.arange(_PARTS_OF_CHANNEL) + 0.5) / _PARTS_OF_CHANNEL - 0.5
    counts = (table.counts[:, None] + np.outer(rises, part_centres)) / _PARTS_OF_CHANNEL
    edges = np.geomspace(table.sizes, table.highs, _PARTS_OF_CHANNEL + 1, axis=1)
    return replace(table, sizes=edges[:, :-1].ravel(), highs=edges[:, 1:].ravel(), counts=counts.ravel())
