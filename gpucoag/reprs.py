"""The parts of a short `repr`. Settings look like the call that makes them, and answers like "<Solution of ...>"."""

import dataclasses
import itertools
from collections.abc import Mapping
from typing import Any

_MOST_ITEMS = 6  # of a list or a mapping
_LONGEST_VALUE = 70  # characters


def call_repr(settings: Any) -> str:
    """Return the call that makes a dataclass, without the arguments that have their defaults."""
    arguments = []
    for field in dataclasses.fields(settings):
        value = getattr(settings, field.name)
        is_default = type(value) is type(field.default) and value == field.default
        is_first = field is dataclasses.fields(settings)[0]  # it says the most, as in Method(name='double')
        if not is_default or (is_first and value is not None):
            arguments.append(f"{field.name}={brief(value)}")
    return f"{type(settings).__name__}({', '.join(arguments)})"


def brief(value: Any) -> str:
    """Return a value's `repr` on one line. Of a long collection it has the first items, and of a table the type."""
    if isinstance(value, dict):
        return "{" + _first_items(value) + "}"
    if isinstance(value, list):
        return f"[{_first_items(value)}]"
    text = repr(value)
    if "\n" in text:
        return f"<{type(value).__name__}>"
    if len(text) > _LONGEST_VALUE:
        half = _LONGEST_VALUE // 2
        return f"{text[:half]}...{text[-half:]}"
    return text


def counted(count: int, noun: str) -> str:
    """Return a text such as "1 time" or "1,200 sizes"."""
    return f"1 {noun}" if count == 1 else f"{count:,} {noun}s"


def _first_items(collection: Mapping[Any, Any] | list[Any]) -> str:
    texts = []
    for item in itertools.islice(collection, _MOST_ITEMS):
        if isinstance(collection, Mapping):
            texts.append(f"{brief(item)}: {brief(collection[item])}")
        else:
            texts.append(brief(item))
    if len(collection) > _MOST_ITEMS:
        texts.append(f"... {len(collection) - _MOST_ITEMS:,} more")
    return ", ".join(texts)
