"""A size distribution in an xarray object with CF units."""

import re
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from gpucoag.arrays import Floats
from gpucoag.errors import shorten
from gpucoag.reading.headings import LENGTH_UNIT, Heading, Kind, diameter_kind_in, read_heading
from gpucoag.reading.options import MAX_VALUES, Options, ReadError
from gpucoag.reading.series import Edges, Readings
from gpucoag.reading.times import Times
from gpucoag.units import quantity
from gpucoag.units.quantity import read_quantity

if TYPE_CHECKING:
    import xarray

_MOST_LISTED = 8  # variables that a refusal names
_AUXILIARY_NAME = re.compile("^qc_|bounds?$|bnds$")  # of quality flags and of edges
_LOG_DENSITY_NAME = re.compile(r"dn_?dlog.*", re.IGNORECASE)


def read_dataset(dataset: "xarray.Dataset", options: Options, title: str) -> Readings:
    """Read the dataset's one size distribution. `title` opens the account of how it was read."""
    name, axis = _choose_distribution(dataset, options)
    if dataset[name].size > MAX_VALUES:
        raise ReadError(f"it has more than the limit of {MAX_VALUES:,} values.")
    dataset = dataset.sortby(axis)
    variable = dataset[name].transpose(..., axis)
    sizes = dataset[axis]
    edges = _edges(dataset, axis)
    amount = _amount(variable, options)
    has_times = variable.ndim == 2 and variable.dims[0] in dataset.coords
    size_words = _axis_words(sizes).replace("_", " ")
    return Readings(
        size=Heading(axis, Kind.DIAMETER, _unit(sizes).lower(), is_radius="radi" in size_words),
        amount=amount,
        sizes=_floats(sizes),
        values=np.atleast_2d(_floats(variable)),
        account=f"{title}, {shorten(name)} in {_unit(variable)} along {shorten(axis)}",
        edges=edges,
        times=_times(dataset[variable.dims[0]], options) if has_times else None,
        diameter_kind=diameter_kind_in(size_words),
        totals=_stated_totals(dataset, variable),
    )


def _unit(variable: "xarray.DataArray") -> str:
    return str(variable.attrs.get("units", "")).strip()


def _floats(variable: "xarray.DataArray") -> Floats:
    return variable.to_numpy().astype(np.float64)


def _axis_words(axis: "xarray.DataArray") -> str:
    return f"{axis.name} {axis.attrs.get('long_name', '')}".lower()


def _choose_distribution(dataset: "xarray.Dataset", options: Options) -> tuple[str, str]:
    """Return the names of the variable to read and of its axis of sizes. A distribution by number is preferred."""
    axis_by_name = _distributions(dataset, options)
    if options.columns:
        name = options.columns[-1]
        if name not in axis_by_name:
            raise ReadError(f"it has no distribution {shorten(name)}, only {shorten(list(axis_by_name))}.")
        return name, axis_by_name[name]
    by_number = [name for name in axis_by_name if re.search("dn_?/?d|number|conc", name.lower())]
    names = by_number or list(axis_by_name)
    if not names:
        raise ReadError("it is not a gpucoag result, and has no variable along diameters with a unit of length.")
    if len(names) > 1:
        raise ReadError(f"it has several distributions. Give --columns with one of {', '.join(names[:_MOST_LISTED])}.")
    return names[0], axis_by_name[names[0]]


def _distributions(dataset: "xarray.Dataset", options: Options) -> dict[str, str]:
    """Map the name of each variable that could be a size distribution to that of its axis of sizes."""
    bounds = {variable.attrs.get("bounds") for variable in dataset.variables.values()}
    axis_by_name = {}
    for name, variable in dataset.data_vars.items():
        if variable.ndim > 2 or name in bounds or _AUXILIARY_NAME.search(str(name)):
            continue
        if axis := _size_axis(variable, options):
            axis_by_name[str(name)] = axis
    return axis_by_name


def _size_axis(variable: "xarray.DataArray", options: Options) -> str | None:
    """Return the name of the variable's axis that is named as a size and has a unit of length."""
    for name in map(str, variable.dims):
        if name not in variable.coords:
            continue
        axis = variable[name]
        has_length = options.size_unit or LENGTH_UNIT.fullmatch(_unit(axis).lower())
        if has_length and re.search(r"diam|radi|size|bin|\bdp?\b", _axis_words(axis)):
            return name
    return None


def _edges(dataset: "xarray.Dataset", axis: str) -> Edges | None:
    """Read the channels' edges from the variable that the axis names as its bounds."""
    sizes = dataset[axis]
    name = sizes.attrs.get("bounds") or sizes.encoding.get("bounds")
    if name not in dataset.variables:
        return None
    bounds = dataset[name]
    if _unit(bounds) not in ("", _unit(sizes)):
        raise ReadError(f"{shorten(name)} has another unit than {shorten(axis)}.")
    low, high = np.sort(_floats(bounds.transpose(axis, ...)), axis=1).T
    return low, high


def _amount(variable: "xarray.DataArray", options: Options) -> Heading:
    """Say what the variable holds, from its name and its descriptions."""
    name = str(variable.name)
    descriptions = [str(variable.attrs.get(key, "")) for key in ("long_name", "comment", "description")]
    heading = _telling_heading([name, *descriptions])
    if heading is None:
        if not options.amounts:
            raise ReadError(
                f"{shorten(variable.name)} does not say what it holds. Give --amounts dN/dlogDp or --amounts number."
            )
        heading = Heading(name, Kind.AMOUNT)  # the user's option will replace it
    if not (_unit(variable) or options.amount_unit):
        raise ReadError(f"{shorten(variable.name)} has no units. Give --amount-unit, such as 1/cm3.")
    return replace(heading, text=name, unit=_unit(variable), is_concentration=True)


def _telling_heading(texts: list[str]) -> Heading | None:
    """Read the first text that names a density, or else the first that names a plain amount."""
    headings = [read_heading(text.replace("_", " ")) for text in texts]
    for heading in headings:
        if heading.per:
            return heading
    if re.search("distribution|spectr", " ".join(texts).lower()):  # a "number distribution" could be a density
        return None
    for heading in headings:
        if heading.kind is Kind.AMOUNT:
            return heading
    return None


def _times(axis: "xarray.DataArray", options: Options) -> Times:
    """Read an axis of dates, of durations, or of numbers with a unit such as "minutes since 2025-01-01"."""
    values = axis.to_numpy()
    second = np.timedelta64(1, "s")
    if np.issubdtype(values.dtype, np.datetime64):
        first = values.min()
        return Times((values - first) / second, note=f"time 0 is {first.astype('datetime64[s]')}")
    if np.issubdtype(values.dtype, np.timedelta64):
        return Times(values / second)
    unit, since, _ = (options.time_unit or _unit(axis)).partition(" since ")
    if not unit:
        raise ReadError(f"its axis {shorten(axis.name)} has no unit of time. Give --time-unit, such as s.")
    seconds = values * read_quantity("The unit of time", f"1 {unit}", quantity.TIME).value
    if since:
        return Times(seconds - seconds.min(), note="the earliest scan at time 0", unit=unit)
    return Times(seconds, unit=unit)


def _stated_totals(dataset: "xarray.Dataset", variable: "xarray.DataArray") -> Floats | None:
    """Return each scan's total, which the ARM archive keeps as total_N_conc beside dN_dlogDp."""
    name = str(variable.name)
    if not _LOG_DENSITY_NAME.search(name):
        return None
    totals = dataset.get(_LOG_DENSITY_NAME.sub("total_N_conc", name))
    if totals is None or totals.dims != variable.dims[:-1] or _unit(totals) != _unit(variable):
        return None
    return np.atleast_1d(_floats(totals))
