"""From the tables that users give, in files or arrays, to functions for formulas."""

import math
import os
import re
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from gpucoag import checks, limits
from gpucoag.arrays import Floats
from gpucoag.errors import InputError, inform, shorten, unknown_name, warn
from gpucoag.formula.lookup import Lookup
from gpucoag.formula.parse import read_definitions
from gpucoag.posing.initial import in_si_units
from gpucoag.reading.options import Options
from gpucoag.units.dimension import Dimension
from gpucoag.units.names import parse_unit

_KEYS = (
    "file",
    "arguments",
    "values",
    "units",
    "interpolation",
    "columns",
    "decimal",
    "date_order",
    "sheet",
    "time_unit",
    "header_row",
)
_INTERPOLATIONS = ("linear", "log")


def read_tables(given: Mapping[str, Any], taken: Collection[str], notes: list[str]) -> dict[str, Lookup]:
    """By head, such as "logged(t)". `taken` are the names of the parameters and the user's definitions."""
    found: dict[str, Lookup] = {}
    for head, own in given.items():
        ((name, definition),) = read_definitions({head: ""}).items()
        if not 1 <= len(definition.arguments) <= 2:
            raise InputError(f"A table takes one or two arguments, as in {name}(t); not {shorten(head)}.")
        if name in taken or name in [each.name for each in found.values()]:
            raise InputError(f"The table {name} needs another name, since {name} is in use already.")
        found[head] = own if isinstance(own, Lookup) else _read_table(name, definition.arguments, own, notes)
    if (size := sum(each.values.size for each in found.values())) > limits.MAX_TABLE_VALUES:
        raise InputError(
            f"The tables have {size:,} values, above the limit of {limits.MAX_TABLE_VALUES:,}. Thin them out."
        )
    return found


def _read_table(name: str, arguments: tuple[str, ...], given: Any, notes: list[str]) -> Lookup:
    if isinstance(given, str | os.PathLike):
        given = {"file": given}
    elif not isinstance(given, Mapping):
        *knots, values = checks.listed(given) or [()]
        given = {"arguments": knots, "values": values}
    for key in (key for key in given if key not in _KEYS):
        raise unknown_name(f"key of the table {name}:", key, _KEYS)
    if (interpolation := given.get("interpolation", "linear")) not in _INTERPOLATIONS:
        raise unknown_name("interpolation", interpolation, _INTERPOLATIONS)
    takes_time = arguments[0] == "t"
    if "file" in given:
        from gpucoag.reading.lookup import read_tabulated

        rows = read_tabulated(given["file"], len(arguments), takes_time, Options.of(given))
        notes.append(f"Read {os.fspath(given['file'])} for {name}: {rows.account}.")
        inform(notes[-1])
        if name == "efficiency" and any(re.search(r"diam|^d\b", each, re.IGNORECASE) for each in rows.headings[:-1]):
            raise InputError(
                "The gravitational kernel looks up efficiency by radii, and this table has diameters. Give it another "
                'name, and define "efficiency(R, r)" = "NAME(2*R, 2*r)".'
            )
        columns, dimensions = rows.columns, rows.dimensions
    else:
        columns, dimensions = _from_arrays(name, len(arguments), given)
    knots, values = _on_knots(name, columns)
    if interpolation == "log" and min(each.min() for each in (*knots[takes_time:], values)) <= 0:
        raise InputError(
            f"The table {name} is interpolated in logarithms, so its arguments and values must be positive."
        )
    return Lookup(name, tuple(knots), values, tuple(dimensions), interpolation == "log", takes_time)


def _from_arrays(name: str, count: int, given: Mapping[str, Any]) -> tuple[list[Floats], list[Dimension | None]]:
    """Each argument's knots and a matrix, or rows of equal length."""
    refusal = InputError(
        f"The table {name} is a file, or {count} array(s) of arguments and then the values: one for each row, or a "
        f"matrix."
    )
    try:
        found = [in_si_units(each) for each in (*checks.listed(given["arguments"]), given["values"])]
    except InputError:
        raise
    except (KeyError, TypeError, ValueError):
        raise refusal from None
    arrays, dimensions = [each for each, _ in found], [each for _, each in found]
    for place, text in enumerate(checks.listed(given.get("units", ()))[: len(arrays)]):
        if text:
            unit = parse_unit(str(text))
            arrays[place], dimensions[place] = arrays[place] * unit.scale + unit.offset, unit.dimension
    if count == 2 == len(arrays) - 1 and arrays[2].shape == (arrays[0].size, arrays[1].size):
        arrays = [each.ravel() for each in (*np.meshgrid(*arrays[:2], indexing="ij"), arrays[2])]
    if len(arrays) != count + 1 or any(each.ndim != 1 or len(each) != len(arrays[0]) for each in arrays):
        raise refusal
    return arrays, dimensions


def _on_knots(name: str, columns: list[Floats]) -> tuple[list[Floats], Floats]:
    """Rows in any order. Those with one argument may have gaps, and a symmetric table may give only one half."""
    is_whole = np.isfinite(columns).all(axis=0)
    if len(columns) == 2 and not is_whole.all():
        warn(f"The table {name} lacks a value in {(~is_whole).sum():,} of its rows, and is interpolated across them.")
    *arguments, given = (each[is_whole] for each in columns)
    knots = [np.unique(each) for each in arguments]
    if min(map(len, knots)) < 2:
        raise InputError(f"The table {name} needs two or more different values of each argument.")
    if math.prod(map(len, knots)) > limits.MAX_TABLE_VALUES:
        raise InputError(
            f"The table {name} spans {math.prod(map(len, knots)):,} values, above the limit of "
            f"{limits.MAX_TABLE_VALUES:,}. Thin it out."
        )
    places, values = tuple(map(np.searchsorted, knots, arguments)), np.full(list(map(len, knots)), np.nan)
    values[places] = given
    for row in np.flatnonzero(values[places] != given)[:1]:
        raise InputError(f"The table {name} has two values at {', '.join(f'{each[row]:g}' for each in arguments)}.")
    if (
        len(knots) == 2
        and np.array_equal(knots[0], knots[1])
        and (np.isnan(values) != np.isnan(values.T))[np.triu_indices(len(values), 1)].all()
    ):
        inform(f"The table {name} has one half of its values, and is taken to be symmetric.")
        values = np.where(np.isnan(values), values.T, values)
    for gap in np.argwhere(np.isnan(values))[:1]:
        at = ", ".join(f"{own[place]:g}" for own, place in zip(knots, gap, strict=True))
        raise InputError(f"The table {name} has no value at ({at}). It needs one for every pair of its arguments.")
    return knots, values
