"""The uncertainties that the user states for the data."""

from typing import Any

import numpy as np

from gpucoag.arrays import Floats
from gpucoag.errors import InputError, shorten
from gpucoag.units.dimension import PURE, Dimension
from gpucoag.units.names import Unit, parse_unit, unit_of
from gpucoag.units.quantity import read_quantity

# A percentage applies to at least this share of the peak, or nearly empty channels would dominate the fit.
_FLOOR_SHARE = 0.01


def stated_uncertainties(
    uncertainty: Any, values: Floats, peaks: Floats | float, dimension: Dimension | None
) -> Floats | None:
    """Return the standard deviation of each of `values`, in SI units.

    Args:
        uncertainty: A percentage, one value, a value for each of the data, or None.
        peaks: The largest magnitudes among the data, which set the floor of a percentage.
        dimension: That of the data, if it is known.
    """
    if uncertainty is None:
        return None
    magnitudes, unit = _magnitudes_and_unit(uncertainty)
    scale = unit.scale if unit else 1
    try:
        deviations = np.broadcast_to(np.asarray(magnitudes, dtype=np.float64) * scale, values.shape)
    except (TypeError, ValueError):
        raise InputError(f"The uncertainties do not fit the data: {shorten(uncertainty)}.") from None
    if unit is None:
        return positive_uncertainties(deviations)
    is_percentage = unit.dimension == PURE and unit.scale != 1
    if is_percentage:
        return positive_uncertainties(deviations * np.maximum(np.abs(values), _FLOOR_SHARE * peaks))
    if unit.dimension != (dimension or PURE):
        wanted = f"{dimension.title}, or a percentage" if dimension else "a bare number or a percentage"
        raise InputError(
            f"The uncertainty must be {wanted}, but {shorten(str(uncertainty))} is {unit.dimension.title}."
        )
    return positive_uncertainties(deviations)


def _magnitudes_and_unit(uncertainty: Any) -> tuple[Any, Unit | None]:
    """Keep the unit apart, since its offset does not apply to a deviation: ±1 °C is ±1 K."""
    if hasattr(uncertainty, "dimensionality"):  # a Pint quantity
        return uncertainty.magnitude, unit_of(uncertainty)
    if not isinstance(uncertainty, str):
        return uncertainty, None
    quantity = read_quantity("The uncertainty", uncertainty)
    if not quantity.typed:
        return quantity.value, None
    unit = parse_unit(quantity.typed)
    return (quantity.value - unit.offset) / unit.scale, unit


def positive_uncertainties(uncertainties: Floats) -> Floats:
    if (uncertainties <= 0).any():
        raise InputError("Uncertainties must be positive. Leave a value blank to leave it out.")
    return uncertainties
