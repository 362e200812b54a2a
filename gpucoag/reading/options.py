"""What a reader is told, and how it complains."""

import dataclasses
import itertools
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal

from gpucoag import checks
from gpucoag.errors import InputError, shorten, unknown_name

MAX_FILE_BYTES = 100_000_000  # also of a workbook once it is unpacked
MAX_VALUES = 50_000_000  # scans × sizes

Sizes = Literal["whole", "grid", "physical", "any"]


class ReadError(Exception):
    """Something about the file's contents. The caller adds the file's name."""

    def __init__(self, cause: str, line: int | None = None) -> None:
        super().__init__(f", line {line}: {cause}" if line else f": {cause}")


DIAMETER_KINDS = ("mobility", "aerodynamic", "optical", "volume")  # the last is that of a sphere of equal volume
_MOST_EDGES = 10_000


@dataclass(frozen=True)
class Options:
    """All but the last two are the user's, and `Problem` explains them."""

    columns: tuple[str, ...] = ()
    decimal: str | None = None
    date_order: str | None = None
    sheet: str | None = None
    size_unit: str | None = None
    diameter_kind: str | None = None
    amounts: str | None = None
    amount_unit: str | None = None
    edges: tuple[float, ...] = ()
    time_unit: str | None = None
    header_row: int | None = None
    first_column: int | None = None
    sizes: Sizes = "any"  # what the problem can use
    density: float = 1000.0  # kg/m³, for mass concentrations in a file that states none

    @classmethod
    def of(cls, given: Mapping[str, Any]) -> "Options":
        """From what the user gave, under the names in `OPTION_NAMES`."""
        own = {name: given[name] for name in OPTION_NAMES if given.get(name) is not None}
        found: dict[str, Any] = {name: str(value) for name, value in own.items()}
        found |= {name: checks.whole(name, own[name], 1, 10**6) for name in {"header_row", "first_column"} & set(own)}
        found |= {"columns": tuple(map(str.strip, _items(own.get("columns"))))}
        found["edges"] = _edges(_items(own.get("edges")))
        return cls(**found)

    def __post_init__(self) -> None:
        if len(self.columns) > 3:
            raise InputError(f"--columns names the size, the amount and the time; not {shorten(self.columns)}.")
        for kind, value, known in (
            ("decimal mark", self.decimal, ("point", "comma")),
            ("date order", self.date_order, ("dmy", "mdy", "ymd")),
            ("kind of diameter", self.diameter_kind, DIAMETER_KINDS),
        ):
            if value not in (None, *known):
                raise unknown_name(kind, value, known)

    @property
    def describes_a_matrix(self) -> bool:
        return any((self.size_unit, self.edges, self.header_row, self.first_column))


OPTION_NAMES = tuple(each.name for each in dataclasses.fields(Options))[:-2]


def _items(given: Any) -> list[str]:
    return given.split(",") if isinstance(given, str) else list(map(str, checks.listed(() if given is None else given)))


def _edges(items: list[str]) -> tuple[float, ...]:
    """A list, or "0, 0.2, ..., 5" for even steps."""
    is_continued = len(items) == 4 and items[2].strip() in ("...", "…")
    edges = [checks.finite("An edge of the file's channels", each) for each in items[: 2 if is_continued else None]]
    if is_continued and edges[1] > edges[0]:
        count = (checks.finite("The last edge", items[3]) - edges[0]) / (edges[1] - edges[0])
        is_whole = 1 <= count < _MOST_EDGES and abs(count - round(count)) < 1e-6
        edges = [edges[0] + (edges[1] - edges[0]) * place for place in range(round(count) + 1 if is_whole else 1)]
    if len(edges) == 1 or any(high <= low or low < 0 for low, high in itertools.pairwise(edges)):
        raise InputError("--edges takes two or more rising numbers from 0 up, such as 0,0.2,0.5 or 0,0.2,...,5.")
    return tuple(edges)
