"""Prints JSON piece by piece, since a large array takes many times its own memory as Python numbers."""

import json
import sys
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from gpucoag.arrays import Floats

_NUMBERS_AT_ONCE = 2**16


def print_json(document: dict[str, Any]) -> None:
    """NaN and infinity become null, since JSON has no such numbers. A function stands for what it returns."""
    sys.stdout.writelines(_pieces(document))
    print()


def _pieces(value: Any) -> Iterator[str]:
    is_array = isinstance(value, np.ndarray)
    if callable(value):
        yield from _pieces(value())
    elif isinstance(value, dict):
        yield from _object_pieces(value)
    elif is_array and value.ndim == 2 and value.dtype == np.float64 and value.size:
        yield from _list_pieces([f"[{row}]"] for row in _row_texts(value))
    elif isinstance(value, list | tuple) or (is_array and value.ndim > 1):
        yield from _list_pieces(_pieces(item) for item in value)
    elif isinstance(value, np.ndarray | np.generic | float):
        yield json.dumps(_with_nulls(np.asarray(value)), allow_nan=False)
    else:
        yield json.dumps(value, allow_nan=False)


def _object_pieces(mapping: dict[str, Any]) -> Iterator[str]:
    yield "{"
    for index, (key, item) in enumerate(mapping.items()):
        if index > 0:
            yield ", "
        yield f"{json.dumps(key)}: "
        yield from _pieces(item)
    yield "}"


def _list_pieces(items: Iterable[Iterable[str]]) -> Iterator[str]:
    yield "["
    for index, pieces in enumerate(items):
        if index > 0:
            yield ", "
        yield from pieces
    yield "]"


def _with_nulls(array: np.ndarray) -> Any:
    """Return Python's own numbers or lists, with None for each number that is not finite."""
    if array.dtype.kind == "f" and not np.isfinite(array).all():
        array = np.where(np.isfinite(array), array.astype(object), np.array(None))
    return array.tolist()


def _row_texts(table: Floats) -> Iterator[str]:
    """Counts repeat, and formatting their numbers is most of the work. So each is formatted once for many rows."""
    rows_at_once = max(_NUMBERS_AT_ONCE // table.shape[1], 1)
    for first in range(0, len(table), rows_at_once):
        bits = np.ascontiguousarray(table[first : first + rows_at_once]).view(np.int64)  # which tell -0.0 from 0.0
        distinct_bits, places = np.unique(bits, return_inverse=True)
        numbers = distinct_bits.view(np.float64)
        texts = np.array([repr(number) for number in numbers.tolist()], dtype=object)
        texts[~np.isfinite(numbers)] = "null"
        for row in texts[places.reshape(bits.shape)].tolist():
            yield ", ".join(row)
