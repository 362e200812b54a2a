"""Cells to numbers, with one decimal mark for the whole table."""

import re
from collections.abc import Iterable, Sequence

import numpy as np

from gpucoag.arrays import Flags, Floats
from gpucoag.errors import shorten
from gpucoag.reading.options import ReadError

MISSING = {"", "nan", "na", "n/a", "null", "none", "-", "--"}
UNCOMPUTED = "=?"  # stands for a formula in a workbook that no spreadsheet has computed

_OTHER_MARK = {".": ",", ",": "."}
_PLAIN_NUMBER = re.compile(r"[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?")
_NUMBER_WITH_COMMA = re.compile(r"^[-+\d. ']*,\d", re.MULTILINE)

# What loggers write where they have no value.
_FILL_NINES = (999, 6999, 7999, 9999, 99_999, 999_999, 9_999_999)  # below 0, and with any decimals
_SMALL_FILL_VALUES = (-99.9, -99.99)
_NETCDF_FILL_VALUE = 9.96921e36
_OVERLOAD_VALUES = (9.9e37, 9.91e37)  # what SCPI instruments write for infinity and for no number
_HUGE_FILL_VALUE = -1e30  # or anything below it


def _proof_pattern(mark: str) -> re.Pattern[str]:
    """Make the pattern of a number that proves this to be the decimal mark."""
    other = _OTHER_MARK[mark]
    could_group_thousands = rf"[1-9]\d{{0,2}}\{mark}\d{{3}}(?: ?%)?$"
    has_mark = rf"[\d '_{other}]*\{mark}\d*(?:[eEdD][-+]?\d+)?"
    has_other_twice = rf"[1-9]\d{{0,2}}(?:\{other}\d{{3}}){{2,}}"
    return re.compile(rf"^[-+]?(?:(?!{could_group_thousands}){has_mark}|{has_other_twice})(?: ?%)?$", re.MULTILINE)


_PROOFS = {mark: _proof_pattern(mark) for mark in ".,"}


class Numbers:
    """Reads the numbers of one table.

    Attributes:
        mark: The decimal mark, or None if no number shows it. A cell such as 1.234 is then refused.
    """

    def __init__(self, cells: Iterable[Sequence[str]], delimiter: str, decimal: str | None) -> None:
        """Find the decimal mark from the rows or columns in `cells`, unless the user names it as `decimal`."""
        self.mark: str | None
        if decimal:
            self.mark = "," if decimal == "comma" else "."
        else:
            self.mark = _decimal_mark("\n".join(map("\n".join, cells)), delimiter)

    def one(self, cell: str, line: int) -> float:
        """Read a cell. A missing value is NaN."""
        if cell.lower() in MISSING:
            return np.nan
        if cell == UNCOMPUTED:
            raise ReadError(
                "a formula has no stored value. Open the workbook in a spreadsheet, and save it again.", line
            )
        by_mark = {mark: _value(cell, mark) for mark in ".,"}
        values = {value for mark, value in by_mark.items() if value is not None and self.mark in (None, mark)}
        if len(values) > 1:
            raise ReadError(
                f"{cell} could mean {min(values):.15g} or {max(values):.15g}. Give --decimal point or --decimal comma.",
                line,
            )
        if not values and any(value is not None for value in by_mark.values()):
            raise ReadError(f"{shorten(cell)} has another decimal mark than the other numbers.", line)
        value = values.pop() if values else np.nan
        if not np.isfinite(value):
            raise ReadError(f"{shorten(cell)} is not a finite number.", line)
        return value

    def many(self, cells: Sequence[str], lines: Sequence[int]) -> Floats:
        """Read cells, each with its line in the file. A missing value is NaN."""
        values = self._many_if_plain(cells)
        if values is not None:
            return values
        by_cell: dict[str, float] = {}
        for cell, line in zip(cells, lines, strict=True):
            if cell not in by_cell:
                by_cell[cell] = self.one(cell, line)
        return np.array([by_cell[cell] for cell in cells])

    def _many_if_plain(self, cells: Sequence[str]) -> Floats | None:
        """Read plain numbers quickly. Return None if any cell needs a closer look, which can also name its line."""
        text = "\n".join(cells)
        if re.search(rf"[^-+0-9eE\n{self.mark or ''}]", text):
            return None
        try:
            values = np.array([float(cell or "nan") for cell in text.replace(",", ".").split("\n")])
        except ValueError:
            return None
        if len(values) != len(cells) or np.isinf(values).any():
            return None
        return values


def _decimal_mark(text: str, delimiter: str) -> str | None:
    """Find the decimal mark of a text that has one cell on each line."""
    has_comma = "," in text and bool(_NUMBER_WITH_COMMA.search(text))
    if delimiter == "," and not has_comma:
        return "."
    candidates = ".," if has_comma else "."
    mark_by_position = {}
    for mark in candidates:
        if proof := _PROOFS[mark].search(text):
            mark_by_position[proof.start()] = mark
    if not mark_by_position:
        return None
    # The earliest proof counts, so that a stray number is the one that gets the blame.
    return mark_by_position[min(mark_by_position)]


def _value(cell: str, mark: str) -> float | None:
    """Return the cell's value if `mark` is the decimal mark and any other mark groups thousands, or else None."""
    separator = f"[ '_{_OTHER_MARK[mark]}]"
    cell = cell.removesuffix("%").rstrip()
    if re.match(rf"[-+]?[1-9][0-9]{{0,2}}({separator}[0-9]{{3}})+($|{re.escape(mark)})", cell):
        whole, point, decimals = cell.partition(mark)
        cell = re.sub(separator, "", whole) + point + decimals
    if mark == "," and "." in cell:
        return None
    cell = cell.replace(mark, ".").lower().replace("d", "e")  # Fortran writes 1d3
    return float(cell) if _PLAIN_NUMBER.fullmatch(cell) else None


def are_fill_values(values: Floats) -> Flags:
    """Mark what loggers write where they have no value: -999, -9999.9 and the like, NetCDF's 9.97e36, and 9.9e37."""
    is_nines = np.isin(np.floor(-values), _FILL_NINES) | np.isin(values, _SMALL_FILL_VALUES)
    is_netcdf = np.abs(values / _NETCDF_FILL_VALUE - 1) < 1e-3  # it may be written with few digits
    return np.asarray(is_nines | is_netcdf | np.isin(values, _OVERLOAD_VALUES) | (values <= _HUGE_FILL_VALUE))
