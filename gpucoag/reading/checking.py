"""Checks of a file's numbers: for values that are no measurements, and against what the file itself says."""

import numpy as np

from gpucoag.arrays import Flags, Floats
from gpucoag.reading.numbers import are_fill_values
from gpucoag.reading.options import ReadError
from gpucoag.reading.series import Readings

_TOLERANCE = 0.03  # the share by which a scan's total or mean may differ from the one that the file states
_NOISE = 0.05  # the share of the largest value by which a measured one may be below 0
_NEGLIGIBLE = 1e-3  # below this share of the largest total, a total has too few digits to check against


def measured_values(values: Floats) -> tuple[Floats, list[str]]:
    """Replace fill values by NaN, and noise below 0 by 0. Return the values, and warnings of what was replaced."""
    warnings = []
    is_fill = are_fill_values(values)
    if is_fill.any():
        warnings.append(fill_values_text(values[is_fill]))
        values = np.where(is_fill, np.nan, values)
    is_negative = values < 0
    if is_negative.any():
        least = np.nanmin(values)
        if least < -_NOISE * np.nanmax(values):
            raise ReadError(f"the amount {least:g} is negative. Leave its cell blank to leave it out.")
        warnings.append(f"{is_negative.sum():,} value(s) a little below 0, down to {least:g}, are taken as 0.")
        values = np.where(is_negative, 0, values)
    return values, warnings


def fill_values_text(fill_values: Floats) -> str:
    return f"{len(fill_values):,} value(s) of {fill_values[0]:g} are taken as fill values, and left out."


def disagreements(readings: Readings, amounts: Floats) -> list[str]:
    """Compare each scan's total and mean size with those that the file states, and return warnings.

    `amounts` is what each channel holds, by scan and size, in the file's unit and weighting.
    """
    totals = np.nansum(amounts, axis=1)
    negligible = _NEGLIGIBLE * totals.max()
    warnings = []
    if readings.totals is not None and totals.max() > 0:
        differs = _differs(totals, readings.totals, margin=negligible)
        if differs.any():
            warnings.append(_disagreement("total", totals, readings.totals, differs))
    if readings.means is not None:
        means = np.nansum(amounts * readings.sizes, axis=1) / totals
        differs = _differs(means, readings.means, margin=0) & (totals > negligible)
        if differs.any():
            warnings.append(_disagreement("mean", means, readings.means, differs))
    return warnings


def _differs(computed: Floats, stated: Floats, margin: float) -> Flags:
    """Mark the scans that differ by more than the tolerance and an absolute margin. Fill values are passed over."""
    return (np.abs(computed - stated) > _TOLERANCE * stated + margin) & (stated >= 0)


def _disagreement(what: str, computed: Floats, stated: Floats, differs: Flags) -> str:
    scan = int(differs.argmax())
    return (
        f"the channels of scan {scan + 1} give a {what} of {computed[scan]:.5g}, but the file says "
        f"{stated[scan]:.5g}. They differ in {differs.sum():,} of {len(differs):,} scans, so it may be misread."
    )
