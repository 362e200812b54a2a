"""Undoes the smoothing of a first scan that serves as the start.

Spreading its channels evenly, rounding to the grid and reading the channels back each widen it. A fit would make up for
that with its parameters. So the start is the one that, read back at time 0, gives the scan.
"""

from dataclasses import replace

import numpy as np

from gpucoag.fitting.data import Data
from gpucoag.model.model import Model

_ROUNDS = 4  # each takes the error of a smooth mode down by two orders in the width; more would amplify noise
_NEIGHBOURS = (1, 4, 6, 4, 1)
_MOST_CHANGE = 1.5  # of a channel, in one round


def sharpened(model: Model, data: Data) -> Model:
    table, observables = data.start, model.observables
    if table is None or data.mixing is None:
        return model
    keys = model.start.keys
    to_channels = np.nan_to_num(observables.values(keys, model.params)) @ data.mixing * data.widths
    counts, mixture = table.counts, model.start.mixture
    for _ in range(_ROUNDS):
        read_back = counts.sum() * mixture.shares(keys, model.params) @ to_channels
        # The scan's own noise comes and goes from channel to channel, and is better left smoothed.
        wanted, found = (np.convolve(each, _NEIGHBOURS)[2:-2] for each in (table.counts, read_back))
        ratios = np.divide(wanted, found, out=np.ones_like(counts), where=found > 0)
        counts = counts * np.clip(ratios, 1 / _MOST_CHANGE, _MOST_CHANGE)
        mixture = replace(mixture, modes=[replace(table, counts=counts).occupied()])
    return replace(model, start=replace(model.start, mixture=mixture), spec=replace(model.spec, initial=mixture.modes))
