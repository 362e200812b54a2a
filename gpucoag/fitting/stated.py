"""The uncertainties that the user states for the data."""

from typing import Any

import numpy as np

from gpucoag.arrays import Floats
from gpucoag.errors import InputError, shorten
from gpucoag.units.dimension import PURE, Dimension
from gpucoag.units.names import parse_unit, unit_of
from gpucoag.units.quantity import read_quantity

_LEAST_SHARE = 0.01  # of a scan's peak, below which a relative uncertainty stays that of this share


def stated_uncertainties(given: Any, values: Floats, peaks: Any, of: Dimension | None) -> Floats | None:
    """From a percentage, or from values: one, or one for each of the data. `of` is the data's dimension, if known."""
    if given is None:
        return None
    numbers, unit = given, None
    if hasattr(given, "dimensionality"):
        numbers, unit = given.magnitude, unit_of(given)
    elif isinstance(given, str):
        read = read_quantity("The uncertainty", given)
        numbers, unit = read.value, None
        if read.typed:
            unit = parse_unit(read.typed)
            numbers = (read.value - unit.offset) / unit.scale
    try:
        array = np.broadcast_to(np.asarray(numbers, dtype=np.float64) * (unit.scale if unit else 1), values.shape)
    except (TypeError, ValueError):
        raise InputError(f"The uncertainties do not fit the data: {shorten(given)}.") from None
    if unit and unit.dimension == PURE and unit.scale != 1:
        array = array * np.maximum(np.abs(values), _LEAST_SHARE * peaks)
    elif unit and unit.dimension not in (of, PURE if of is None else of):
        wanted = f"{of.title}, or a percentage" if of else "a bare number or a percentage"
        raise InputError(f"The uncertainty must be {wanted}, but {shorten(str(given))} is {unit.dimension.title}.")
    return positive_uncertainties(array)


def positive_uncertainties(uncertainties: Floats) -> Floats:
    if (uncertainties <= 0).any():
        raise InputError("Uncertainties must be positive. Leave a value blank to leave it out.")
    return uncertainties
