"""Undoes the smoothing of a first scan that serves as the start.

Rounding to the grid and reading the channels back each widen it. A fit would make up for that with its parameters. So
the start is the one that, read back at time 0, gives the scan. Spreading a channel evenly would widen it too, which no
reading back can show, so each leans as its neighbours do.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from gpucoag.arrays import Floats
from gpucoag.fitting.data import Data
from gpucoag.formula.slopes import differenced
from gpucoag.model.model import Model
from gpucoag.sizes.modes import Params, Table
from gpucoag.sizes.start import Start

_ROUNDS = 4  # each takes the error of a smooth mode down by two orders in the width; more would amplify noise
_NEIGHBOURS = (1, 4, 6, 4, 1)
_MOST_CHANGE = 1.5  # of a channel, in one round
_PARTS = 4  # of a channel


def sharpened(model: Model, data: Data) -> Model:
    if not (start_at := _sharpener(model, data)):
        return model
    start = start_at(model.params)
    return replace(model, start=start, spec=replace(model.spec, initial=start.mixture.modes))


def slopes_of_sharpening(model: Model, data: Data) -> dict[str, Floats]:
    """A parameter that moves the channels over the grid changes the smoothing too, and so the start, by key."""
    if not (start_at := _sharpener(model, data)):
        return {}
    moving = {*model.start.names, *model.observables.moving_names}
    return {
        name: differenced(lambda params: start_at(params).density(model.start.keys, model.params), model.params, name)
        for name in model.wrt
        if name in moving
    }


def _sharpener(model: Model, data: Data) -> Callable[[Params], Start] | None:
    """The start for any parameters; None unless it is a scan in channels."""
    table, mixing, keys = data.start, data.mixing, model.start.keys
    if table is None or mixing is None:
        return None

    def start_at(params: Params) -> Start:
        to_channels = np.nan_to_num(model.observables.values(keys, params)) @ mixing * data.widths
        counts, mixture = table.counts, replace(model.start.mixture, modes=[_leaning(table).occupied()])
        for _ in range(_ROUNDS):
            read_back = counts.sum() * mixture.shares(keys, params) @ to_channels
            # The scan's own noise comes and goes from channel to channel, and is better left smoothed.
            wanted, found = (np.convolve(each, _NEIGHBOURS)[2:-2] for each in (table.counts, read_back))
            ratios = np.divide(wanted, found, out=np.ones_like(counts), where=found > 0)
            counts = counts * np.clip(ratios, 1 / _MOST_CHANGE, _MOST_CHANGE)
            mixture = replace(mixture, modes=[_leaning(replace(table, counts=counts)).occupied()])
        return replace(model.start, mixture=mixture)

    return start_at


def _leaning(table: Table) -> Table:
    """With each channel in parts that follow the slope between its neighbours, as far as none becomes negative."""
    if table.highs is None or len(table.counts) < 3:
        return table
    widths = np.log(table.highs / table.sizes)
    slopes = np.gradient(table.counts / widths, np.log(table.sizes) + widths / 2) * widths**2
    slopes = np.clip(slopes, -2 * table.counts, 2 * table.counts)
    counts = (table.counts[:, None] + np.outer(slopes, (np.arange(_PARTS) + 0.5) / _PARTS - 0.5)) / _PARTS
    edges = np.geomspace(table.sizes, table.highs, _PARTS + 1, axis=1)
    return replace(table, sizes=edges[:, :-1].ravel(), highs=edges[:, 1:].ravel(), counts=counts.ravel())
