"""The tables of a problem's Python functions, as the variables of a result file."""

from collections.abc import Mapping

import numpy as np

from gpucoag.fields.answer import Variable, Variables
from gpucoag.formula.function_table import FunctionTable, Tables

_PREFIX = "function_"
_AXES = {"sizes": ("class",), "points": ("row", "argument"), "places": ("row",), "values": ("row", "entry")}


def store_tables(tables: Tables) -> Variables:
    variables = {}
    for key, table in tables.items():
        for name, array in table.arrays().items():
            axes = tuple(f"{_PREFIX}{key}_{axis}" for axis in _AXES[name])
            variables[f"{_PREFIX}{key}_{name}"] = Variable(axes, array)
    return variables


def stored_tables(arrays: Mapping[str, np.ndarray]) -> Tables:
    """Read back what `store_tables` gave."""
    names = [name for name in arrays if name.startswith(_PREFIX) and name.endswith("_places")]
    keys = [name.removeprefix(_PREFIX).removesuffix("_places") for name in names]
    return {key: FunctionTable.of_arrays(arrays, f"{_PREFIX}{key}_") for key in keys}
