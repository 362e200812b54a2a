"""The names of an array's entries. Each entry is a parameter of its own, with a name such as w[0]."""

import re
from typing import NamedTuple

_ENTRY = re.compile(r"(?P<array>[^\W\d]\w*)\[(?P<index>0|[1-9][0-9]{0,8})\]")


class Entry(NamedTuple):
    array: str
    position: int

    @property
    def name(self) -> str:
        return f"{self.array}[{self.position}]"


def as_entry(name: object) -> Entry | None:
    """Returns the entry that has this name, or None if the name is not an entry's."""
    match = _ENTRY.fullmatch(name) if isinstance(name, str) else None
    if not match:
        return None
    return Entry(match["array"], int(match["index"]))


def without_index(name: str) -> str:
    """Returns the array's name for an entry's, and any other name as it is."""
    entry = as_entry(name)
    return entry.array if entry else name


def entry_names(array: str, length: int) -> list[str]:
    return [f"{array}[{position}]" for position in range(length)]
