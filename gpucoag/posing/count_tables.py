"""Reads a distribution that users give as arrays of sizes and counts."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from gpucoag import checks, limits
from gpucoag.arrays import Floats, unmasked_floats
from gpucoag.errors import InputError, shorten, warn
from gpucoag.reading.options import Options
from gpucoag.sizes.modes import Table
from gpucoag.sizes.space import SizeSpace
from gpucoag.units.dimension import CONCENTRATION, LENGTH, PURE, TIME, VOLUME, Dimension
from gpucoag.units.message_units import MessageUnits
from gpucoag.units.names import unit_of
from gpucoag.units.quantity import has_unit, read_quantity
from gpucoag.units.typed_unit import TypedUnit

_TABLE_KEYS = ("sizes", "upper_sizes", "volumes", "upper_volumes", "counts", "concentrations")
_ITEMS_SEARCHED_FOR_UNITS = 100  # a column has units throughout or not at all, and may have millions of items


def table_of_mapping(mapping: Mapping[Any, Any], space: SizeSpace) -> Table:
    """Reads a mapping of size to count, or one with columns under keys such as "sizes" and "counts"."""
    if not any(key in mapping for key in _TABLE_KEYS):
        return table_of_columns(list(mapping), list(mapping.values()), space)
    columns = {key: column for key, column in mapping.items() if key != "diameter_kind"}
    return _keyed_table(columns, space).of_kind(Options.of(mapping).diameter_kind)


def _keyed_table(columns: Mapping[Any, Any], space: SizeSpace) -> Table:
    """Reads the form in which a problem file can hold any table."""
    by_volume = "volumes" in columns
    size_key = "volumes" if by_volume else "sizes"
    upper_key = f"upper_{size_key}"
    count_key = "concentrations" if "concentrations" in columns else "counts"
    is_complete = set(columns) - {upper_key} == {size_key, count_key}
    if not is_complete or (by_volume and not space.is_physical):
        raise InputError(
            "A table has sizes, and counts or concentrations. In a physical problem volumes may stand for sizes. "
            "upper_sizes or upper_volumes make them the lower edges of channels."
        )
    table = table_of_columns(columns[size_key], columns[count_key], space, by_volume)
    if count_key == "concentrations":
        table = replace(table, is_concentration=True)
    if upper_key not in columns:
        return table
    highs = table_of_columns(columns[upper_key], columns[count_key], space, by_volume).sizes
    if (highs <= table.sizes).any():
        raise InputError("Each channel's upper edge must lie above its lower.")
    return replace(table, highs=highs)


def table_of_sequence(sequence: Any, items: list[Any], space: SizeSpace) -> Table:
    """Reads two columns, or (size, count) pairs. `items` are those of the sequence, which may be an iterator."""
    is_tuple = isinstance(sequence, tuple)
    all_have_two = {len(checks.listed(item)) for item in items} == {2}
    is_list_of_tuples = not is_tuple and all(isinstance(item, tuple) for item in items)
    if all_have_two and (len(items) != 2 or is_list_of_tuples):
        return table_of_columns([size for size, _ in items], [count for _, count in items], space)
    if len(items) != 2:
        raise _not_a_start(sequence)
    if all_have_two and not is_tuple:
        warn(f"The start {shorten(items)} is taken as sizes, then counts. For (size, count) pairs, give a mapping.")
    sizes, counts = items
    return table_of_columns(sizes, counts, space)


def table_of_columns(size_column: Any, count_column: Any, space: SizeSpace, by_volume: bool = False) -> Table:
    """Reads sizes and their counts, either of which may have units. With `by_volume`, bare sizes are in m³."""
    try:
        sizes, size_dimension = in_si_units(size_column)
        counts, count_dimension = in_si_units(count_column)
    except InputError:
        raise
    except (TypeError, ValueError, OverflowError):
        raise _not_a_start((size_column, count_column)) from None
    if sizes.ndim != 1 or sizes.shape != counts.shape:
        raise InputError("A start's sizes and counts must be two flat lists of one length.")
    if size_dimension and not space.is_physical:
        raise needs_shape(f"{sizes[0]:g} {size_dimension.unit}")
    if size_dimension not in (None, LENGTH, VOLUME):
        raise InputError(f"A start's sizes must be diameters or volumes, but one is {size_dimension.title}.")
    if count_dimension not in (None, PURE, CONCENTRATION):
        raise InputError(f"A start's counts must be numbers or concentrations, but one is {count_dimension.title}.")
    by_volume = by_volume or size_dimension == VOLUME
    units = MessageUnits(space.is_physical)
    size_unit = units.unit(VOLUME if by_volume else LENGTH)
    _check_values(sizes, counts, size_unit, units.unit(count_dimension or PURE))
    if size_dimension is None and not by_volume and len(sizes):
        read_quantity("A diameter of the start", float(sizes.max()), space.size_role)  # warns if it is implausible
    table = Table(
        sizes=sizes,
        counts=counts,
        by_volume=by_volume,
        is_concentration=count_dimension == CONCENTRATION,
    )
    return occupied_part(table)


def _check_values(sizes: Floats, counts: Floats, size_unit: TypedUnit, count_unit: TypedUnit) -> None:
    is_bad_size = ~(np.isfinite(sizes) & (sizes > 0))
    if is_bad_size.any():
        raise InputError(f"A size of the start must be a positive number, not {size_unit.text(sizes[is_bad_size][0])}.")
    is_bad_count = ~(np.isfinite(counts) & (counts >= 0))
    if is_bad_count.any():
        row = is_bad_count.argmax()
        size = size_unit.text(sizes[row], 15)
        raise InputError(f"The count of size {size} is {count_unit.text(counts[row])}; it must be 0 or more.")


def occupied_part(table: Table) -> Table:
    """Returns the table without its empty rows, and refuses one that has no others or too many."""
    total = sum(table.counts.tolist())  # NumPy's sum would warn of an overflow
    if not 0 < total < np.inf:
        raise InputError("The start's counts must have a positive, finite sum.")
    table = table.occupied()
    if len(table.sizes) > limits.MAX_START_SIZES and len(np.unique(table.sizes)) > limits.MAX_START_SIZES:
        raise InputError(f"The start has more than the limit of {limits.MAX_START_SIZES:,} sizes.")
    return table


def in_si_units(column: Any) -> tuple[np.ndarray, Dimension | None]:
    """Returns a column's numbers in SI units, and their dimension if they had a unit."""
    if hasattr(column, "dimensionality"):
        unit = unit_of(column)
        return unmasked_floats(column.magnitude) * unit.scale + unit.offset, unit.dimension
    if isinstance(column, list | tuple) and any(map(has_unit, column[:_ITEMS_SEARCHED_FOR_UNITS])):
        quantities = [read_quantity("A value of a table", item) for item in column]
        if len({quantity.dimension for quantity in quantities}) > 1:
            raise InputError("The values in one column of a table must all have units of one kind.")
        return np.array([quantity.value for quantity in quantities]), quantities[0].dimension
    kind = getattr(getattr(column, "dtype", None), "kind", "")
    if kind == "M":  # dates count from the earliest, as in a file
        dates = np.asarray(column, dtype="datetime64[us]")
        return (dates - np.nanmin(dates)) / np.timedelta64(1, "s"), TIME
    if kind == "m":
        return np.asarray(column) / np.timedelta64(1, "s"), TIME
    return unmasked_floats(column), None


def needs_shape(size: Any) -> InputError:
    return InputError(
        f"The size {shorten(size)} has a unit, but in this problem a size is a mass in monomers. "
        "Give --shape sphere, or a physical kernel such as fuchs."
    )


def _not_a_start(value: Any) -> InputError:
    return InputError(
        f"A start is a law, a file, a mapping of size to count, or (sizes, counts); not {shorten(value)}."
    )
