"""Parameters that are arrays. Users give each one whole, and a model has a parameter for each of its entries."""

from collections.abc import Mapping
from typing import Any

from gpucoag.errors import InputError, shorten
from gpucoag.formula.entries import Entry, as_entry, entry_names
from gpucoag.model.spec import ParameterValue
from gpucoag.units.quantity import Quantity

MAX_ENTRIES = 10_000  # of one array; data that long belong in a table


def with_arrays_as_lists(params: Mapping[str, Any]) -> dict[str, Any]:
    """Returns the user's parameters with each array as a list. A key such as "w[1]" sets that entry of w."""
    whole = {}
    entries = {}
    for name, value in params.items():
        entry = as_entry(name)
        if entry:
            entries[entry] = value
        else:
            whole[name] = as_list(name, value) if is_array(value) else value
    given_whole = set(whole)
    for entry in sorted(entries):
        if entry.array in given_whole:
            require_entry(entry, whole[entry.array], f"A value is given for {entry.name}")
            whole[entry.array][entry.position] = entries[entry]
        else:
            _append(whole.setdefault(entry.array, []), entry, entries[entry])
    return whole


def is_array(value: Any) -> bool:
    """Whether a value is a list, an array of NumPy's or Pint's, or text such as "[1, 2, 3]"."""
    if isinstance(value, str):
        return value.strip().startswith("[") and value.strip().endswith("]")
    magnitude = getattr(value, "magnitude", value)
    return isinstance(magnitude, list | tuple | range) or getattr(magnitude, "ndim", 0) > 0


def as_list(name: str, array: Any) -> list[Any]:
    if isinstance(array, str):
        inside = array.strip()[1:-1]
        array = [item.strip() for item in inside.split(",")] if inside.strip() else []
    if not 0 < len(array) <= MAX_ENTRIES:
        raise InputError(f"The array {shorten(name)} must have from 1 to {MAX_ENTRIES:,} entries, not {len(array):,}.")
    return list(array)


def _append(array: list[Any], entry: Entry, value: Any) -> None:
    """Builds an array that is given entry by entry, as `Problem.params` lists it."""
    if entry.position != len(array):
        missing = Entry(entry.array, len(array))
        raise InputError(
            f"A value is given for {entry.name}, but none for {missing.name}. Give {entry.array} as a list."
        )
    array.append(value)


def require_entry(entry: Entry, value: Any, context: str) -> None:
    """Refuses an entry that this value of its array does not have. `context` begins the message."""
    if not isinstance(value, list):
        raise InputError(f"{context}, but {entry.array} is a single number, and not an array.")
    if entry.position >= len(value):
        last = Entry(entry.array, len(value) - 1)
        raise InputError(f"{context}, but the last entry of {entry.array} is {last.name}. Indices start at 0.")


def by_entry(params: Mapping[str, Any]) -> dict[str, Any]:
    """Returns the parameters with each array, which is a list, replaced by its entries."""
    flat: dict[str, Any] = {}
    for name, value in params.items():
        if isinstance(value, list):
            flat.update(zip(entry_names(name, len(value)), value, strict=True))
        else:
            flat[name] = value
    return flat


def by_array(quantities: Mapping[str, Quantity]) -> dict[str, ParameterValue]:
    """Undoes `by_entry`. Each array's entries must be complete and in order."""
    grouped: dict[str, Any] = {}
    for name, quantity in quantities.items():
        entry = as_entry(name)
        if entry:
            grouped.setdefault(entry.array, []).append(quantity)
        else:
            grouped[name] = quantity
    return grouped
