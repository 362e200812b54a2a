"""Undoes the smoothing of a first scan that serves as the start.

Spreading its channels evenly, rounding to the grid and reading the channels back each widen it. A fit would make up for
that with its parameters. So the start is the one that, read back at time 0, gives the scan.
"""

from dataclasses import replace

import numpy as np

from gpucoag.arrays import Floats
from gpucoag.fitting.data import Data
from gpucoag.formula.slopes import differenced
from gpucoag.model.model import Model
from gpucoag.sizes.mixture import Mixture
from gpucoag.sizes.modes import Params

_ROUNDS = 4  # each takes the error of a smooth mode down by two orders in the width; more would amplify noise
_NEIGHBOURS = (1, 4, 6, 4, 1)
_MOST_CHANGE = 1.5  # of a channel, in one round


def sharpened(model: Model, data: Data) -> Model:
    if data.start is None or data.mixing is None:
        return model
    mixture = _sharpened_at(model.params, model, data)
    return replace(model, start=replace(model.start, mixture=mixture), spec=replace(model.spec, initial=mixture.modes))


def slopes_of_sharpening(model: Model, data: Data) -> dict[str, Floats]:
    """A parameter that moves the channels over the grid changes the smoothing too, and so the start, by key."""
    if data.start is None or data.mixing is None:
        return {}

    def density(params: Params) -> Floats:
        return replace(model.start, mixture=_sharpened_at(params, model, data)).density(model.start.keys, model.params)

    moving = {*model.start.names, *model.observables.moving_names}
    return {name: differenced(density, model.params, name) for name in model.wrt if name in moving}


def _sharpened_at(params: Params, model: Model, data: Data) -> Mixture:
    table, keys = data.start, model.start.keys
    assert table
    assert data.mixing is not None
    to_channels = np.nan_to_num(model.observables.values(keys, params)) @ data.mixing * data.widths
    counts, mixture = table.counts, model.start.mixture
    for _ in range(_ROUNDS):
        read_back = counts.sum() * mixture.shares(keys, params) @ to_channels
        # The scan's own noise comes and goes from channel to channel, and is better left smoothed.
        wanted, found = (np.convolve(each, _NEIGHBOURS)[2:-2] for each in (table.counts, read_back))
        ratios = np.divide(wanted, found, out=np.ones_like(counts), where=found > 0)
        counts = counts * np.clip(ratios, 1 / _MOST_CHANGE, _MOST_CHANGE)
        mixture = replace(mixture, modes=[replace(table, counts=counts).occupied()])
    return mixture
