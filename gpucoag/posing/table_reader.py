"""Turns the tables that users give, in files or arrays, into functions for formulas."""

import math
import os
import re
from collections.abc import Collection, Mapping
from typing import Any, NamedTuple

import numpy as np

from gpucoag import checks, limits
from gpucoag.arrays import Floats
from gpucoag.errors import InputError, inform, shorten, unknown_name, warn
from gpucoag.formula.lookup import Lookup
from gpucoag.formula.parse import read_head
from gpucoag.posing.count_tables import in_si_units
from gpucoag.reading.options import Options
from gpucoag.units.dimension import Dimension
from gpucoag.units.names import parse_unit

_FILE_OPTIONS = ("columns", "decimal", "date_order", "sheet", "time_unit", "header_row")
_KEYS = ("file", "arguments", "values", "units", "interpolation", *_FILE_OPTIONS)
_INTERPOLATIONS = ("linear", "log")
_DIAMETER_HEADING = re.compile(r"diam|^d\b", re.IGNORECASE)


class _Rows(NamedTuple):
    """A table as columns of equal length in SI units: one for each argument, and then the values."""

    columns: list[Floats]
    dimensions: list[Dimension | None]


def read_tables(tables: Mapping[str, Any], taken: Collection[str], notes: list[str]) -> dict[str, Lookup]:
    """Reads the tables under heads such as "logged(t)", and adds a line to `notes` for each file.

    `taken` are the names of the parameters and of the user's definitions.
    """
    lookups: dict[str, Lookup] = {}
    for head, table in tables.items():
        name, arguments = read_head(head)
        if not 1 <= len(arguments) <= 2:
            raise InputError(f"A table takes one or two arguments, as in {name}(t); not {shorten(head)}.")
        if name in taken or any(lookup.name == name for lookup in lookups.values()):
            raise InputError(f"The table {name} needs another name, since {name} is in use already.")
        lookups[head] = table if isinstance(table, Lookup) else _read_table(name, arguments, table, notes)
    size = sum(lookup.values.size for lookup in lookups.values())
    if size > limits.MAX_TABLE_VALUES:
        raise InputError(
            f"The tables have {size:,} values, above the limit of {limits.MAX_TABLE_VALUES:,}. Thin them out."
        )
    return lookups


def _read_table(name: str, arguments: tuple[str, ...], table: Any, notes: list[str]) -> Lookup:
    settings = _as_settings(table)
    for key in settings:
        if key not in _KEYS:
            raise unknown_name(f"key of the table {name}:", key, _KEYS)
    interpolation = settings.get("interpolation", "linear")
    if interpolation not in _INTERPOLATIONS:
        raise unknown_name("interpolation", interpolation, _INTERPOLATIONS)
    takes_time = arguments[0] == "t"
    if "file" in settings:
        rows = _rows_of_file(name, len(arguments), takes_time, settings, notes)
    else:
        rows = _rows_of_arrays(name, len(arguments), settings)
    knots, values = _on_knots(name, rows.columns)
    if interpolation == "log":
        logarithmic_knots = knots[1:] if takes_time else knots
        if any(array.min() <= 0 for array in (*logarithmic_knots, values)):
            raise InputError(
                f"The table {name} is interpolated in logarithms, so its arguments and values must be positive."
            )
    return Lookup(
        name=name,
        knots=tuple(knots),
        values=values,
        dimensions=tuple(rows.dimensions),
        is_logarithmic=interpolation == "log",
        takes_time=takes_time,
    )


def _as_settings(table: Any) -> Mapping[str, Any]:
    """A table is a mapping of `_KEYS`. A path, or arrays of the arguments and the values, stand for one."""
    if isinstance(table, Mapping):
        return table
    if isinstance(table, str | os.PathLike):
        return {"file": table}
    arrays = checks.listed(table)
    return {"arguments": arrays[:-1], "values": arrays[-1] if arrays else ()}


def _rows_of_file(name: str, arity: int, takes_time: bool, settings: Mapping[str, Any], notes: list[str]) -> _Rows:
    from gpucoag.reading.lookup import read_tabulated

    tabulated = read_tabulated(settings["file"], arity, takes_time, Options.of(settings))
    note = f"Read {os.fspath(settings['file'])} for {name}: {tabulated.account}."
    notes.append(note)
    inform(note)
    if name == "efficiency" and any(_DIAMETER_HEADING.search(heading) for heading in tabulated.headings[:-1]):
        raise InputError(
            "The gravitational kernel looks up efficiency by radii, and this table has diameters. Give it another "
            'name, and define "efficiency(R, r)" = "NAME(2*R, 2*r)".'
        )
    return _Rows(tabulated.columns, tabulated.dimensions)


def _rows_of_arrays(name: str, arity: int, settings: Mapping[str, Any]) -> _Rows:
    """Reads columns of equal length, or two arguments' knots and a matrix."""
    refusal = InputError(
        f"The table {name} is a file, or {arity} array(s) of arguments and then the values: one for each row, or a "
        "matrix."
    )
    try:
        converted = [in_si_units(array) for array in (*checks.listed(settings["arguments"]), settings["values"])]
    except InputError:
        raise
    except (KeyError, TypeError, ValueError):
        raise refusal from None
    columns = [column for column, _ in converted]
    dimensions = [dimension for _, dimension in converted]
    for index, unit_text in enumerate(checks.listed(settings.get("units", ()))[: len(columns)]):
        if unit_text:
            unit = parse_unit(str(unit_text))
            columns[index] = columns[index] * unit.scale + unit.offset
            dimensions[index] = unit.dimension
    if len(columns) != arity + 1:
        raise refusal
    if arity == 2:
        first, second, values = columns
        if values.shape == (first.size, second.size):
            columns = [array.ravel() for array in (*np.meshgrid(first, second, indexing="ij"), values)]
    if any(column.ndim != 1 or len(column) != len(columns[0]) for column in columns):
        raise refusal
    return _Rows(columns, dimensions)


def _on_knots(name: str, columns: list[Floats]) -> tuple[list[Floats], Floats]:
    """Returns each argument's ascending knots, and the values with an axis for each argument.

    The rows may come in any order. Those of one argument may have gaps, and a symmetric table may give only one half.
    """
    is_complete = np.isfinite(columns).all(axis=0)
    arguments = [column[is_complete] for column in columns[:-1]]
    row_values = columns[-1][is_complete]
    if len(arguments) == 1 and not is_complete.all():
        gaps = (~is_complete).sum()
        warn(f"The table {name} lacks a value in {gaps:,} of its rows, and is interpolated across them.")
    knots = [np.unique(argument) for argument in arguments]
    shape = [len(axis) for axis in knots]
    _check_shape(name, shape)

    cells = tuple(np.searchsorted(axis, argument) for axis, argument in zip(knots, arguments, strict=True))
    values = np.full(shape, np.nan)
    values[cells] = row_values
    is_overwritten = values[cells] != row_values
    if is_overwritten.any():
        where = ", ".join(f"{argument[is_overwritten][0]:g}" for argument in arguments)
        raise InputError(f"The table {name} has two values at {where}.")
    if _is_one_half(knots, values):
        inform(f"The table {name} has one half of its values, and is taken to be symmetric.")
        values = np.where(np.isnan(values), values.T, values)
    if np.isnan(values).any():
        gap = np.argwhere(np.isnan(values))[0]
        where = ", ".join(f"{axis[index]:g}" for axis, index in zip(knots, gap, strict=True))
        raise InputError(f"The table {name} has no value at ({where}). It needs one for every pair of its arguments.")
    return knots, values


def _check_shape(name: str, shape: list[int]) -> None:
    if min(shape) < 2:
        raise InputError(f"The table {name} needs two or more different values of each argument.")
    if math.prod(shape) > limits.MAX_TABLE_VALUES:
        raise InputError(
            f"The table {name} spans {math.prod(shape):,} values, above the limit of "
            f"{limits.MAX_TABLE_VALUES:,}. Thin it out."
        )


def _is_one_half(knots: list[Floats], values: Floats) -> bool:
    """Whether the table is square, and has exactly one of every two values that mirror each other."""
    if len(knots) != 2 or not np.array_equal(knots[0], knots[1]):
        return False
    has_one = np.isnan(values) != np.isnan(values.T)
    return bool(has_one[np.triu_indices(len(values), 1)].all())
