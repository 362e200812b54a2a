"""What a reader is told, and how it complains."""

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


@dataclass(frozen=True)
class Options:
    """Each of the first four settles what a file can leave open."""

    columns: tuple[str, ...] = ()  # of the size, the amount and the time, by heading or by number from 1
    decimal: str | None = None
    date_order: str | None = None
    sheet: str | None = None
    sizes: Sizes = "any"  # what the problem can use
    density: float = 1000.0  # kg/m³, for mass concentrations in a file that states none

    @classmethod
    def of(cls, columns: Any, decimal: str | None, date_order: str | None, sheet: str | None) -> "Options":
        names = columns.split(",") if isinstance(columns, str) else checks.listed(() if columns is None else columns)
        return cls(
            tuple(str(name).strip() for name in names), decimal, date_order, None if sheet is None else str(sheet)
        )

    def __post_init__(self) -> None:
        if len(self.columns) > 3:
            raise InputError(f"--columns names the size, the amount and the time; not {shorten(self.columns)}.")
        if self.decimal not in (None, "point", "comma"):
            raise unknown_name("decimal mark", self.decimal, ("point", "comma"))
        if self.date_order not in (None, "dmy", "mdy", "ymd"):
            raise unknown_name("date order", self.date_order, ("dmy", "mdy", "ymd"))
