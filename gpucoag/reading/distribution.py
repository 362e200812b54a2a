"""A measured file for use in Python."""

import os
from typing import TYPE_CHECKING, Any

import numpy as np

from gpucoag.arrays import is_xarray
from gpucoag.errors import InputError, warn
from gpucoag.reading.amounts import to_series
from gpucoag.reading.dataset import read_dataset
from gpucoag.reading.files import read_series
from gpucoag.reading.opening import named_in_refusals
from gpucoag.reading.options import OPTION_NAMES, Options
from gpucoag.reading.series import Measure, Series

if TYPE_CHECKING:
    import xarray

_MEASURES: tuple[Measure, ...] = ("diameter", "size", "volume")


def read_distribution(
    path: "str | os.PathLike[str] | xarray.Dataset | xarray.DataArray | Any", **options: Any
) -> "xarray.Dataset":
    """Read a table, a workbook, an instrument's export or an xarray object with CF units as a series of scans.

    A pandas DataFrame is read as the table that it would be in a file, with its labels as the headings.
    The options are those that `Problem` has for reading a file, from `columns` on.

    Returns:
        `number` by `time` and `size` or `diameter`: the particles of each size or channel, per m³ if the file has
        concentrations, and NaN where a channel is blank. `total` is their sum, and `dN_dlogD` is there if the
        channels have edges. All is in SI units, and the attribute `reading` says how the file was read. The diameters
        are the file's own, and `diameter_kind` names their kind if it is known.
    """
    for key in options:
        if key not in OPTION_NAMES:
            raise TypeError(f"read_distribution() got an unexpected keyword argument {key!r}")
    return _to_dataset(any_series(path, Options.of(options)))


def any_series(source: Any, options: Options) -> Series:
    """Read a series of scans from a path, a DataFrame or an xarray object."""
    if not is_xarray(source):
        return read_series(source, options)
    is_dataset = hasattr(source, "data_vars")
    dataset = source if is_dataset else source.to_dataset(name=source.name or "values")
    if not options.columns and _has_numbers_in_si_units(dataset):
        return _from_dataset(dataset)
    with named_in_refusals("The dataset"):
        series = to_series(read_dataset(dataset, options, "an xarray object"), options)
    for warning in series.warnings:
        warn(f"The dataset: {warning}")
    return series


def _to_dataset(series: Series) -> "xarray.Dataset":
    import xarray

    axis = series.measure
    amount_unit = {"units": "m-3"} if series.has_unit else {}
    variables = {
        "number": (("time", axis), series.numbers, amount_unit),
        "total": (("time",), np.nansum(series.numbers, axis=1), amount_unit),
    }
    if series.edges is not None and axis == "diameter":
        low, high = series.edges
        variables["dN_dlogD"] = (("time", axis), series.numbers / np.log10(high / low), amount_unit)
    attributes: dict[str, Any] = {"reading": series.account, "is_concentration": int(series.is_concentration)}
    if series.diameter_kind:
        attributes["diameter_kind"] = series.diameter_kind
    return xarray.Dataset(variables, _coordinates(series), attributes)


def _coordinates(series: Series) -> dict[str, Any]:
    axis = series.measure
    size_unit = {"units": "m"} if axis == "diameter" else {}
    sizes: np.ndarray = series.sizes
    if axis == "size" and (sizes == np.floor(sizes)).all() and sizes[-1] < 2**63:
        sizes = sizes.astype(np.int64)
    scan_count = len(series.numbers)
    coordinates: dict[str, Any] = {axis: (axis, sizes, size_unit), "scan": ("time", np.arange(1, scan_count + 1))}

    times = series.times
    if times is None and scan_count == 1:
        times = np.zeros(1)
    if times is not None:
        coordinates["time"] = ("time", times, {"units": "s"})
        if series.first_date:
            elapsed = (times * 1e6).astype("timedelta64[us]")
            coordinates["date"] = ("time", np.datetime64(series.first_date, "us") + elapsed)
    if series.edges is not None:
        low, high = series.edges
        coordinates["lower_edge"] = (axis, low, size_unit)
        coordinates["upper_edge"] = (axis, high, size_unit)
    return coordinates


def _has_numbers_in_si_units(dataset: "xarray.Dataset") -> bool:
    """Say whether the dataset is as `read_distribution` makes it, and so needs no conversion."""
    if "number" not in dataset:
        return False
    numbers = dataset["number"]
    if numbers.attrs.get("units", "m-3") != "m-3":
        return False
    return all(coordinate.attrs.get("units", "m") in ("m", "s") for coordinate in numbers.coords.values())


def _from_dataset(dataset: "xarray.Dataset") -> Series:
    """Undo `_to_dataset`, also for a selection of the scans or channels."""
    numbers = dataset["number"]
    measure = next((axis for axis in _MEASURES if axis in numbers.dims), None)
    if measure is None or set(numbers.dims) != {"time", measure}:
        raise InputError("A series needs `number` by time and by size or diameter, as read_distribution gives it.")
    edges = None
    if "lower_edge" in dataset.coords:
        edges = dataset["lower_edge"].to_numpy(), dataset["upper_edge"].to_numpy()
    has_unit = "units" in numbers.attrs
    return Series(
        measure=measure,
        sizes=dataset[measure].to_numpy().astype(np.float64),
        edges=edges,
        numbers=numbers.transpose("time", measure).to_numpy().astype(np.float64),
        is_concentration=bool(dataset.attrs.get("is_concentration", has_unit)),
        has_unit=has_unit,
        times=dataset["time"].to_numpy().astype(np.float64) if "time" in dataset.coords else None,
        first_date=None,
        account="a dataset",
        diameter_kind=dataset.attrs.get("diameter_kind"),
    )
