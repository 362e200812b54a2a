"""Turns the tables that users give, in files or arrays, into functions for formulas."""

import itertools
import os
import re
from collections.abc import Collection, Mapping
from typing import Any, NamedTuple

import numpy as np

from gpucoag import checks, limits
from gpucoag.arrays import Floats, is_pandas
from gpucoag.errors import InputError, inform, shorten, unknown_name
from gpucoag.formula.lookup import Lookup
from gpucoag.formula.parse import read_head
from gpucoag.formula.steps import SteppedLookup
from gpucoag.posing.count_tables import in_si_units
from gpucoag.posing.table_knots import on_knots
from gpucoag.reading.options import Options
from gpucoag.units.dimension import TIME, Dimension
from gpucoag.units.names import parse_unit

_TIME_OPTIONS = ("date_order", "time_unit")
_FILE_OPTIONS = ("columns", "decimal", "sheet", "header_row", *_TIME_OPTIONS)
_KEYS = ("file", "arguments", "values", "units", "interpolation", *_FILE_OPTIONS)
_INTERPOLATIONS = ("linear", "log", "previous")
_DIAMETER_HEADING = re.compile(r"diam|^d\b", re.IGNORECASE)


class _Rows(NamedTuple):
    """A table as columns of equal length in SI units: one for each argument, and then the values."""

    columns: list[Floats]
    dimensions: list[Dimension | None]
    unix_origin: float = 0.0  # the Unix time that the first column counts from, if its file had such times


def read_tables(
    tables: Mapping[str, Any], taken: Collection[str], clock_at_start: float, notes: list[str]
) -> dict[str, Lookup]:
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
        lookups[head] = (
            table if isinstance(table, Lookup) else _read_table(name, arguments, table, clock_at_start, notes)
        )
    size = sum(lookup.values.size for lookup in lookups.values())
    if size > limits.MAX_TABLE_VALUES:
        raise InputError(
            f"The tables have {size:,} values, above the limit of {limits.MAX_TABLE_VALUES:,}. Thin them out."
        )
    return lookups


def _read_table(name: str, arguments: tuple[str, ...], table: Any, clock_at_start: float, notes: list[str]) -> Lookup:
    settings = _as_settings(table)
    takes_time = arguments[0] == "t"
    _check_keys(name, settings, takes_time)
    interpolation = settings.get("interpolation", "linear")
    if interpolation not in _INTERPOLATIONS:
        raise unknown_name("interpolation", interpolation, _INTERPOLATIONS)
    if interpolation == "previous" and len(arguments) == 2 and not takes_time:
        raise InputError(f'The table {name} has two arguments, so it can be "previous" only if the first is t.')
    units = _stated_units(name, settings, len(arguments))
    if "file" in settings:
        rows = _rows_of_file(name, len(arguments), takes_time, units, settings, notes)
    else:
        rows = _rows_of_arrays(name, len(arguments), units, settings)
    if rows.unix_origin and clock_at_start > rows.unix_origin / 2:  # the problem's own clock is in Unix time
        rows.columns[0] = rows.columns[0] + rows.unix_origin
    if takes_time and rows.dimensions[0] not in (None, TIME):
        raise InputError(f"The first argument of the table {name} is t, so its unit must be one of time.")
    knots, values = on_knots(name, rows.columns, rows.dimensions, may_step=takes_time)
    if interpolation == "log":
        logarithmic_knots = knots[1:] if takes_time else knots
        if any(array.min() <= 0 for array in (*logarithmic_knots, values)):
            raise InputError(
                f"The table {name} is interpolated in logarithms, so its arguments and values must be positive."
            )
    lookup = Lookup(
        name=name,
        knots=tuple(knots),
        values=values,
        dimensions=tuple(rows.dimensions),
        is_logarithmic=interpolation == "log",
        takes_time=takes_time,
    )
    if interpolation == "previous" or (np.diff(knots[0]) == 0).any():
        return SteppedLookup(**vars(lookup), is_held=interpolation == "previous")
    return lookup


def _as_settings(table: Any) -> Mapping[str, Any]:
    """A table is a mapping of `_KEYS`. A path, a DataFrame, or arrays of the arguments and the values stand for one."""
    if isinstance(table, Mapping):
        return {key: value for key, value in table.items() if value is not None}
    if isinstance(table, str | os.PathLike) or is_pandas(table):
        return {"file": table}
    arrays = checks.listed(table)
    return {"arguments": arrays[:-1], "values": arrays[-1] if arrays else ()}


def _check_keys(name: str, settings: Mapping[str, Any], takes_time: bool) -> None:
    """Refuses a key that is unknown, or that would have no effect."""
    reasons: dict[str, str] = {}
    if not takes_time:
        reasons |= dict.fromkeys(_TIME_OPTIONS, "its first argument is not t")
    if "file" not in settings:
        reasons |= dict.fromkeys(_FILE_OPTIONS, "it has no file")
    else:
        reasons["values"] = "its values come from its file"
        if "arguments" in settings:
            reasons |= dict.fromkeys(("columns", *_TIME_OPTIONS), "with the key arguments its file has only values")
    for key in settings:
        if key not in _KEYS:
            raise unknown_name(f"key of the table {name}:", key, _KEYS)
        if key in reasons:
            raise InputError(f"The key {key} of the table {name} would have no effect, since {reasons[key]}.")


def _stated_units(name: str, settings: Mapping[str, Any], arity: int) -> tuple[str, ...]:
    """Returns the user's unit for each argument and for the value. Each may be empty."""
    units = [str(unit or "") for unit in checks.listed(settings.get("units", ()))]
    # In a short list for a file, nothing would show that a unit has gone to the wrong column.
    is_short = 0 < len(units) <= arity and "file" in settings
    if len(units) > arity + 1 or is_short:
        raise InputError(
            f"The table {name} needs {arity + 1} units, one for each argument and then one for the value; not "
            f'{shorten(units)}. "" leaves one out.'
        )
    return (*units, *[""] * (arity + 1 - len(units)))


def _rows_of_file(
    name: str, arity: int, takes_time: bool, units: tuple[str, ...], settings: Mapping[str, Any], notes: list[str]
) -> _Rows:
    from gpucoag.reading.lookup import read_tabulated
    from gpucoag.reading.opening import name_of
    from gpucoag.reading.tabulated import Signature

    source = settings["file"]
    if not (isinstance(source, str | os.PathLike) or is_pandas(source)):
        raise InputError(f"The file of the table {name} is a path or a pandas DataFrame, not {shorten(source)}.")
    axes = _axes(name, arity, units, settings) if "arguments" in settings else _Rows([], [])
    shape = tuple(len(knots) for knots in axes.columns)
    signature = Signature(name=name, argument_count=arity, takes_time=takes_time, units=units, shape=shape)
    tabulated = read_tabulated(source, signature, Options.of(settings))
    note = f"Read {name_of(source)} for {name}: {tabulated.account}."
    notes.append(note)
    inform(note)
    headings = [variable.heading for variable in tabulated.variables[:-1]]
    if name == "efficiency" and any(map(_DIAMETER_HEADING.search, headings)):
        raise InputError(
            "The gravitational kernel looks up efficiency by radii, and this table has diameters. Give it another "
            'name, and define "efficiency(R, r)" = "NAME(2*R, 2*r)".'
        )
    columns = [*_all_pairs(axes.columns), *tabulated.columns]
    return _Rows(columns, [*axes.dimensions, *tabulated.dimensions], tabulated.unix_origin)


def _axes(name: str, arity: int, units: tuple[str, ...], settings: Mapping[str, Any]) -> _Rows:
    """Reads the knots that the user gives to a file of bare values."""
    axes = _in_stated_units(name, checks.listed(settings["arguments"]), units)
    if axes is None or len(axes.columns) != arity or any(knots.ndim != 1 for knots in axes.columns):
        raise InputError(f"The key arguments of the table {name} takes {arity} list(s) of knots, in a list.")
    return axes


def _all_pairs(axes: list[Floats]) -> list[Floats]:
    """Returns the arguments of a matrix's values, row after row."""
    return [array.ravel() for array in np.meshgrid(*axes, indexing="ij")]


def _rows_of_arrays(name: str, arity: int, units: tuple[str, ...], settings: Mapping[str, Any]) -> _Rows:
    """Reads columns of equal length, or two arguments' knots and a matrix."""
    refusal = InputError(
        f"The table {name} is a file, a pandas DataFrame, or {arity} array(s) of arguments and then the values: one "
        "for each row, or a matrix."
    )
    if "arguments" not in settings or "values" not in settings:
        raise refusal
    rows = _in_stated_units(name, [*checks.listed(settings["arguments"]), settings["values"]], units)
    if rows is None or len(rows.columns) != arity + 1:
        raise refusal
    columns = rows.columns
    *axes, values = columns
    if arity == 2 and values.shape == tuple(knots.size for knots in axes):
        columns = [*_all_pairs(axes), values.ravel()]
    if any(column.ndim != 1 or len(column) != len(columns[0]) for column in columns):
        raise refusal
    return _Rows(columns, rows.dimensions)


def _in_stated_units(name: str, arrays: list[Any], units: tuple[str, ...]) -> _Rows | None:
    """Converts arrays to SI units, from their own or from the user's. Returns None if they are not of numbers."""
    rows = _Rows([], [])
    for array, unit_text in itertools.zip_longest(arrays, units[: len(arrays)], fillvalue=""):
        try:
            column, dimension = in_si_units(array)
        except InputError:
            raise
        except (TypeError, ValueError):
            return None
        if unit_text and dimension is not None:
            raise InputError(f"An array of the table {name} has a unit of its own, and also {unit_text} in units.")
        if unit_text:
            unit = parse_unit(unit_text)
            column = column * unit.scale + unit.offset
            dimension = unit.dimension
        rows.columns.append(column)
        rows.dimensions.append(dimension)
    return rows
