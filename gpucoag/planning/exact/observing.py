"""What every engine needs to observe records with exact sizes, beside the observables' own formulas."""

import math
from typing import NamedTuple

import numpy as np

from gpucoag.arrays import Floats
from gpucoag.formula.node import Node, apply, number, symbol
from gpucoag.formula.syntax import power
from gpucoag.model.model import Model
from gpucoag.model.observables import Observables
from gpucoag.sizes.modes import Params
from gpucoag.sizes.physical_space import PhysicalSpace
from gpucoag.sizes.space import SizeSpace


class Measures(NamedTuple):
    """The formulas by which a particle falls into a bin, a channel or band, and a percentile's cell."""

    for_bins: Node
    for_channels: Node
    for_cells: Node

    @classmethod
    def of(cls, observables: Observables) -> "Measures":
        channel_space = observables.channel_space
        cell_size = symbol("x")
        if isinstance(channel_space, PhysicalSpace) and channel_space.shape.of_record:
            cell_size = apply("mul", number(math.pi / 6), power(channel_space.shape.of_record, number(3)))
        return cls(_measure(observables.space), _measure(channel_space), cell_size)


def _measure(space: SizeSpace) -> Node:
    """Returns what the edges of this space's bins are in: a diameter, or else the size."""
    if isinstance(space, PhysicalSpace):
        return space.shape.of_record or space.shape.diameter
    return symbol("x")


def variable_scales(model: Model, params: Params) -> Floats:
    """Returns by output time and variable what turns a variable into its column.

    Results take the column for an amount in the replica's first volume, and multiply it by the gas's compression.
    """
    scales = np.full((len(model.times), len(model.feedback.variables)), model.space.volume)
    if model.gas:
        compressions = model.gas.compressions(params, model.times)
        for place, name in enumerate(model.feedback.variables):
            if name not in model.feedback.vapours:
                scales[:, place] /= compressions
    return scales
