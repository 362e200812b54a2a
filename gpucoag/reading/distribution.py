"""A measured file for use in Python."""

import os
from typing import TYPE_CHECKING, Any

import numpy as np

from gpucoag.arrays import is_xarray
from gpucoag.errors import InputError, warn
from gpucoag.reading.amounts import to_series
from gpucoag.reading.dataset import read_dataset
from gpucoag.reading.files import named_in_refusals, read_series
from gpucoag.reading.options import OPTION_NAMES, Options
from gpucoag.reading.series import Series

if TYPE_CHECKING:
    import xarray


def read_distribution(
    path: "str | os.PathLike[str] | xarray.Dataset | xarray.DataArray", **options: Any
) -> "xarray.Dataset":
    """Read a table, a workbook, an instrument's export or an xarray object with CF units as a series of scans.

    The options are those that `Problem` has for reading a file, from `columns` on.

    Returns:
        `number` by `time` and `size` or `diameter`: the particles of each size or channel, per m³ if the file has
        concentrations, and NaN where a channel is blank. `total` is their sum, and `dN_dlogD` is there if the
        channels have edges. All is in SI units, and the attribute `reading` says how the file was read. The diameters
        are the file's own, and `diameter_kind` names their kind if it is known.
    """
    import xarray

    for key in set(options) - set(OPTION_NAMES):
        raise TypeError(f"read_distribution() got an unexpected keyword argument {key!r}")
    series = any_series(path, Options.of(options))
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
    attributes = {"reading": series.account, "is_concentration": int(series.is_concentration)}
    kind = {"diameter_kind": series.diameter_kind} if series.diameter_kind else {}
    return xarray.Dataset(variables, coordinates, attributes | kind)


def any_series(given: Any, options: Options) -> Series:
    """From a file or an xarray object."""
    if not is_xarray(given):
        return read_series(given, options)
    data = given if hasattr(given, "data_vars") else given.to_dataset(name=given.name or "values")
    is_ours = "number" in data and not options.columns
    if (
        is_ours
        and data["number"].attrs.get("units", "m-3") == "m-3"
        and all(each.attrs.get("units", "m") in ("m", "s") for each in data["number"].coords.values())
    ):
        return _series_of(data)
    with named_in_refusals("The dataset"):
        series = to_series(read_dataset(data, options, "an xarray object"), options)
    for doubt in series.warnings:
        warn(f"The dataset: {doubt}")
    return series


def _series_of(data: "xarray.Dataset") -> Series:
    """The inverse of `read_distribution`, also for a selection of the scans or channels."""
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
        diameter_kind=data.attrs.get("diameter_kind"),
    )
