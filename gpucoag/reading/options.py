"""The options that say how to read a file, and the error by which a reader refuses one."""

import dataclasses
import itertools
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal

from gpucoag import checks
from gpucoag.errors import InputError, shorten, unknown_name

MAX_FILE_BYTES = 100_000_000  # also of a workbook once it is unpacked
MAX_VALUES = 50_000_000  # scans × sizes
DIAMETER_KINDS = ("mobility", "aerodynamic", "optical", "volume")  # the last is that of a sphere of equal volume

_MOST_EDGES = 10_000
_MOST_COLUMNS = 3  # the size, the amount and the time
_LARGEST_POSITION = {"scan": 10**9, "header_row": 10**6, "first_column": 10**6}  # beyond any file of allowed size
_STEP_TOLERANCE = 1e-6  # by which the count of steps in a range may miss a whole number through rounding

Sizes = Literal["whole", "grid", "physical", "any"]


class ReadError(Exception):
    """A file's contents cannot be read. The caller puts the file's name before the message."""

    def __init__(self, cause: str, line: int | None = None) -> None:
        super().__init__(f", line {line}: {cause}" if line else f": {cause}")
        self.cause = cause
        self.line = line


@dataclass(frozen=True)
class Options:
    """The checked options for reading one file. A problem, a fit and the command line all pass them on in this form.

    The user gives those in `READING_KEYS`, which `Problem` explains. The problem or the fit supplies the others.

    Attributes:
        sizes: The kind of size that the problem can use.
        density: The particles' density in kg/m³, for mass concentrations in a file that states none.
        keeps_unix_times: Whether Unix times stay as they are, because time 0 is given as one too.
    """

    scan: int | None = None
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
    sizes: Sizes = "any"
    density: float = 1000.0
    keeps_unix_times: bool = False

    @classmethod
    def of(cls, values: Mapping[str, Any]) -> "Options":
        """Checks the values under `READING_KEYS`. It ignores other keys, and takes None for an option left out."""
        stated = [key for key in READING_KEYS if values.get(key) is not None]
        return cls(**{key: _checked(key, values[key]) for key in stated})

    def __post_init__(self) -> None:
        if len(self.columns) > _MOST_COLUMNS:
            raise InputError(f"--columns names the size, the amount and the time; not {shorten(self.columns)}.")
        _require_choice("decimal mark", self.decimal, ("point", "comma"))
        _require_choice("date order", self.date_order, ("dmy", "mdy", "ymd"))
        _require_choice("kind of diameter", self.diameter_kind, DIAMETER_KINDS)

    @property
    def stated(self) -> dict[str, Any]:
        """The options that the user gave, as keyword arguments."""
        values = {key: getattr(self, key) for key in READING_KEYS}
        return {key: value for key, value in values.items() if value not in (None, ())}

    @property
    def describes_a_matrix(self) -> bool:
        return any((self.size_unit, self.edges, self.header_row, self.first_column))


_SUPPLIED_KEYS = ("sizes", "density", "keeps_unix_times")
READING_KEYS = tuple(field.name for field in dataclasses.fields(Options) if field.name not in _SUPPLIED_KEYS)
OPTION_NAMES = tuple(key for key in READING_KEYS if key != "scan")  # these apply where all scans are read


def _checked(key: str, value: Any) -> Any:
    if key == "columns":
        return tuple(item.strip() for item in _items(value))
    if key == "edges":
        return _read_edges(_items(value))
    if key in _LARGEST_POSITION:
        title = "The scan" if key == "scan" else key
        return checks.whole(title, value, 1, _LARGEST_POSITION[key])
    return str(value)


def _require_choice(kind: str, value: str | None, choices: tuple[str, ...]) -> None:
    if value is not None and value not in choices:
        raise unknown_name(kind, value, choices)


def _items(value: Any) -> list[str]:
    """Returns the items of a list, or of a text that has commas between them."""
    if isinstance(value, str):
        return value.split(",")
    return [str(item) for item in checks.listed(value)]


def _read_edges(items: list[str]) -> tuple[float, ...]:
    """Reads a list of edges, or a range such as "0, 0.2, ..., 5"."""
    if len(items) == 4 and items[2].strip() in ("...", "…"):
        edges = _even_edges(items[0], items[1], items[3])
    else:
        edges = [_read_edge(item) for item in items]
    if len(edges) == 1 or any(high <= low or low < 0 for low, high in itertools.pairwise(edges)):
        raise _unusable_edges()
    return tuple(edges)


def _even_edges(first_text: str, second_text: str, last_text: str) -> list[float]:
    first = _read_edge(first_text)
    step = _read_edge(second_text) - first
    if step <= 0:
        raise _unusable_edges()
    steps = (checks.finite("The last edge", last_text) - first) / step
    if not (1 <= steps < _MOST_EDGES and abs(steps - round(steps)) < _STEP_TOLERANCE):
        raise _unusable_edges()
    return [first + step * index for index in range(round(steps) + 1)]


def _read_edge(text: str) -> float:
    return checks.finite("An edge of the file's channels", text)


def _unusable_edges() -> InputError:
    return InputError("--edges takes two or more rising numbers from 0 up, such as 0,0.2,0.5 or 0,0.2,...,5.")
