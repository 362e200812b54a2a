"""A measured file for use in Python."""

import os
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from gpucoag.errors import InputError
from gpucoag.reading.files import read_series
from gpucoag.reading.options import Options
from gpucoag.reading.series import Series

if TYPE_CHECKING:
    import xarray


def read_distribution(
    path: str | os.PathLike[str],
    *,
    columns: str | Sequence[str | int] | None = None,
    decimal: str | None = None,
    date_order: str | None = None,
    sheet: str | None = None,
) -> "xarray.Dataset":
    """Read a table, a workbook or a sizer's export as a series of scans. The options are those of `Problem`.

    Returns:
        `number` by `time` and `size` or `diameter`: the particles of each size or channel, per m³ if the file has
        concentrations, and NaN where a channel is blank. `total` is their sum, and `dN_dlogD` is there if the
        channels have edges. All is in SI units, and the attribute `reading` says how the file was read.
    """
    import xarray

    series = read_series(path, Options.of(columns, decimal, date_order, sheet))
    axis, scans = series.measure, len(series.numbers)
    length = {"units": "m"} if axis == "diameter" else {}
    amount = {"units": "m-3"} if series.has_unit else {}
    is_whole = axis == "size" and (series.sizes == np.floor(series.sizes)).all() and series.sizes[-1] < 2**63
    coordinates: dict[str, Any] = {
        axis: (axis, series.sizes.astype(np.int64) if is_whole else series.sizes, length),
        "scan": ("time", np.arange(1, scans + 1)),
    }
    if series.times is not None or scans == 1:
        times = np.zeros(1) if series.times is None else series.times
        coordinates["time"] = ("time", times, {"units": "s"})
        if series.first_date:
            coordinates["date"] = (
                "time",
                np.datetime64(series.first_date, "us") + (times * 1e6).astype("timedelta64[us]"),
            )
    variables = {
        "number": (("time", axis), series.numbers, amount),
        "total": (("time",), np.nansum(series.numbers, axis=1), amount),
    }
    if series.edges is not None:
        coordinates |= {
            f"{end}_edge": (axis, edges, length) for end, edges in zip(("lower", "upper"), series.edges, strict=True)
        }
        if axis == "diameter":
            variables["dN_dlogD"] = (
                ("time", axis),
                series.numbers / np.log10(series.edges[1] / series.edges[0]),
                amount,
            )
    return xarray.Dataset(
        variables, coordinates, {"reading": series.account, "is_concentration": int(series.is_concentration)}
    )


def series_of(data: "xarray.Dataset") -> Series:
    """The inverse, also for a selection of the scans or channels."""
    measure: Any = next((axis for axis in ("diameter", "size", "volume") if axis in data["number"].dims), None)
    if measure is None or set(data["number"].dims) != {"time", measure}:
        raise InputError("A series needs `number` by time and by size or diameter, as read_distribution gives it.")
    has_unit = "units" in data["number"].attrs
    return Series(
        measure,
        data[measure].to_numpy().astype(np.float64),
        (data["lower_edge"].to_numpy(), data["upper_edge"].to_numpy()) if "lower_edge" in data.coords else None,
        data["number"].transpose("time", measure).to_numpy().astype(np.float64),
        bool(data.attrs.get("is_concentration", has_unit)),
        has_unit,
        data["time"].to_numpy().astype(np.float64) if "time" in data.coords else None,
        None,
        "a dataset",
    )
