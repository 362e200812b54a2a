"""A size distribution in an xarray object with CF units."""

import re
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from gpucoag.errors import shorten
from gpucoag.reading.headings import LENGTH_UNIT, Heading, Kind, diameter_kind_in, read_heading
from gpucoag.reading.options import MAX_VALUES, Options, ReadError
from gpucoag.reading.series import Readings
from gpucoag.reading.times import Times
from gpucoag.units import quantity
from gpucoag.units.quantity import read_quantity

if TYPE_CHECKING:
    import xarray


def _unit(variable: "xarray.DataArray") -> str:
    return str(variable.attrs.get("units", "")).strip()


def _size_axis(variable: "xarray.DataArray", options: Options) -> str | None:
    for axis in map(str, variable.dims):
        words = f"{axis} {variable[axis].attrs.get('long_name', '')}".lower()
        has_length = LENGTH_UNIT.fullmatch(_unit(variable[axis]).lower()) or options.size_unit
        if axis in variable.coords and has_length and re.search(r"diam|radi|size|bin|\bdp?\b", words):
            return axis
    return None


def _chosen(data: "xarray.Dataset", options: Options) -> tuple[str, str]:
    """The names of the variable and of its axis of sizes."""
    bounds = {each.attrs.get("bounds") for each in data.variables.values()}
    found = {
        str(name): axis
        for name, each in data.data_vars.items()
        if each.ndim <= 2 and name not in bounds and not re.search("^qc_|bounds?$|bnds$", str(name))
        if (axis := _size_axis(each, options))
    }
    if options.columns:
        if options.columns[-1] not in found:
            raise ReadError(f"it has no distribution {shorten(options.columns[-1])}, only {shorten(list(found))}.")
        return options.columns[-1], found[options.columns[-1]]
    numbers = [name for name in found if re.search("dn_?/?d|number|conc", name.lower())] or list(found)
    if not numbers:
        raise ReadError("it is not a gpucoag result, and has no variable along diameters with a unit of length.")
    if len(numbers) > 1:
        raise ReadError(f"it has several distributions. Give --columns with one of {', '.join(numbers[:8])}.")
    return numbers[0], found[numbers[0]]


def _amount(variable: "xarray.DataArray", options: Options) -> Heading:
    texts = [str(variable.name), *(str(variable.attrs.get(key, "")) for key in ("long_name", "comment", "description"))]
    headings = [read_heading(text.replace("_", " ")) for text in texts]
    found = next((each for each in headings if each.per), None)
    is_plain = not re.search("distribution|spectr", " ".join(texts).lower())
    found = found or next((each for each in headings if each.kind is Kind.AMOUNT and is_plain), None)
    if not (found or options.amounts):
        raise ReadError(
            f"{shorten(variable.name)} does not say what it holds. Give --amounts dN/dlogDp or --amounts number."
        )
    if not (_unit(variable) or options.amount_unit):
        raise ReadError(f"{shorten(variable.name)} has no units. Give --amount-unit, such as 1/cm3.")
    return replace(found or headings[0], text=str(variable.name), unit=_unit(variable), is_concentration=True)


def _times(axis: "xarray.DataArray", options: Options) -> Times:
    values = axis.to_numpy()
    if values.dtype.kind in "Mm":
        seconds = (values - (values.min() if values.dtype.kind == "M" else 0)) / np.timedelta64(1, "s")
        return Times(seconds, note=f"time 0 is {values.min().astype('datetime64[s]')}" * (values.dtype.kind == "M"))
    unit, since, _ = (options.time_unit or _unit(axis)).partition(" since ")
    if not unit:
        raise ReadError(f"its axis {shorten(axis.name)} has no unit of time. Give --time-unit, such as s.")
    seconds = values * read_quantity("The unit of time", f"1 {unit}", quantity.TIME).value
    return Times(seconds - seconds.min(), note="the earliest scan at time 0") if since else Times(seconds)


def read_dataset(data: "xarray.Dataset", options: Options, title: str) -> Readings:
    name, axis = _chosen(data, options)
    if data[name].size > MAX_VALUES:
        raise ReadError(f"it has more than the limit of {MAX_VALUES:,} values.")
    data = data.sortby(axis)
    variable, sizes = data[name].transpose(..., axis), data[axis]
    others, bounds, edges = variable.dims[:-1], sizes.attrs.get("bounds") or sizes.encoding.get("bounds"), None
    if bounds in data.variables:
        if _unit(data[bounds]) not in ("", _unit(sizes)):
            raise ReadError(f"{shorten(bounds)} has another unit than {shorten(axis)}.")
        low, high = np.sort(data[bounds].transpose(axis, ...).to_numpy().astype(np.float64), axis=1).T
        edges = low, high
    words = f"{axis} {sizes.attrs.get('long_name', '')}".replace("_", " ")
    total = data.get(re.sub(r"(?i)dn_?dlog.*", "total_N_conc", name)) if re.search(r"(?i)dn_?dlog", name) else None
    has_total = total is not None and total.dims == others and _unit(total) == _unit(variable)
    return Readings(
        Heading(axis, Kind.DIAMETER, _unit(sizes).lower(), is_radius="radi" in words.lower()),
        _amount(variable, options),
        sizes.to_numpy().astype(np.float64),
        np.atleast_2d(variable.to_numpy()).astype(np.float64),
        f"{title}, {shorten(name)} in {_unit(variable)} along {shorten(axis)}",
        edges,
        times=_times(data[others[0]], options) if others and others[0] in data.coords else None,
        diameter_kind=diameter_kind_in(words),
        totals=np.atleast_1d(total.to_numpy()).astype(np.float64) if total is not None and has_total else None,
    )
