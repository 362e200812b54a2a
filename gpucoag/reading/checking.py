"""Checks of a file's numbers: for values that are no measurements, and against what the file itself says."""

import numpy as np

from gpucoag.arrays import Floats
from gpucoag.reading.numbers import are_fill_values
from gpucoag.reading.options import ReadError
from gpucoag.reading.series import Readings

_TOLERANCE = 0.03
_NOISE = 0.05  # of the largest value, by which a measured one may be below 0
_SLIGHT = 1e-3  # of the largest total, below which a total has too few digits to check against


def measured_values(values: Floats) -> tuple[Floats, list[str]]:
    """With NaN for fill values, and 0 for noise below 0; and what is to be said about that."""
    is_fill, warnings = are_fill_values(values), []
    if is_fill.any():
        warnings.append(fill_values_text(values[is_fill]))
        values = np.where(is_fill, np.nan, values)
    if (is_negative := values < 0).any():
        if np.nanmin(values) < -_NOISE * np.nanmax(values):
            raise ReadError(f"the amount {np.nanmin(values):g} is negative. Leave its cell blank to leave it out.")
        warnings.append(
            f"{is_negative.sum():,} value(s) a little below 0, down to {np.nanmin(values):g}, are taken as 0."
        )
        values = np.where(is_negative, 0, values)
    return values, warnings


def fill_values_text(found: Floats) -> str:
    return f"{len(found):,} value(s) of {found[0]:g} are taken as fill values, and left out."


def disagreements(readings: Readings, amounts: Floats) -> list[str]:
    """`amounts` is what each channel holds, in the file's unit and weighting."""
    totals, texts = np.nansum(amounts, axis=1), []
    matters = totals > _SLIGHT * totals.max()
    means = np.nansum(amounts * readings.sizes, axis=1) / totals
    for what, found, stated, checked in (
        ("total", totals, readings.totals, totals.max() > 0),
        ("mean", means, readings.means, matters),
    ):
        if stated is None:
            continue
        slack = _TOLERANCE * stated + (what == "total") * _SLIGHT * totals.max()
        differs = (np.abs(found - stated) > slack) & checked & (stated >= 0)
        for scan in np.flatnonzero(differs)[:1]:
            texts.append(
                f"the channels of scan {scan + 1} give a {what} of {found[scan]:.5g}, but the file says "
                f"{stated[scan]:.5g}. They differ in {differs.sum():,} of {len(differs):,} scans, so it may be misread."
            )
    return texts
