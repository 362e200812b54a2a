"""Cells to numbers, with one decimal mark for the whole table."""

import re
from collections.abc import Iterable, Sequence

import numpy as np

from gpucoag.arrays import Flags, Floats
from gpucoag.errors import shorten
from gpucoag.reading.options import ReadError

MISSING = {"", "nan", "na", "n/a", "null", "none", "-", "--"}
UNCOMPUTED = "=?"  # stands for a formula in a workbook that no spreadsheet has computed
_PLAIN = re.compile(r"[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?")
# A number in which the mark cannot be grouping thousands, or in which the other mark must be.
_PROOF = {
    mark: re.compile(
        rf"^[-+]?(?:(?![1-9]\d{{0,2}}\{mark}\d{{3}}(?: ?%)?$)[\d '_{other}]*\{mark}\d*(?:[eEdD][-+]?\d+)?"
        rf"|[1-9]\d{{0,2}}(?:\{other}\d{{3}}){{2,}})(?: ?%)?$",
        re.MULTILINE,
    )
    for mark, other in (".,", ",.")
}


def _value(cell: str, mark: str) -> float | None:
    """The cell's value if `mark` is the decimal mark, and any other mark groups thousands."""
    group = "[ '_" + ("," if mark == "." else ".") + "]"
    cell = cell.removesuffix("%").rstrip()
    if re.match(rf"[-+]?[1-9][0-9]{{0,2}}({group}[0-9]{{3}})+($|{re.escape(mark)})", cell):
        whole, point, rest = cell.partition(mark)
        cell = re.sub(group, "", whole) + point + rest
    if mark == "," and "." in cell:
        return None
    cell = cell.replace(mark, ".").lower().replace("d", "e")
    return float(cell) if _PLAIN.fullmatch(cell) else None


class Numbers:
    """Reads the numbers of one table. Its decimal mark is None if no number shows it."""

    def __init__(self, cells: Iterable[Sequence[str]], delimiter: str, decimal: str | None) -> None:
        text = "\n".join("\n".join(part) for part in cells)
        has_comma = bool(re.search(r"^[-+\d. ']*,\d", text, re.MULTILINE)) if "," in text else False
        # The earliest proof counts, so that a stray number is the one that gets the blame.
        proofs = {
            found.start(): mark for mark in ".," if (mark == "." or has_comma) and (found := _PROOF[mark].search(text))
        }
        self.mark = proofs[min(proofs)] if proofs else None
        if decimal or (delimiter == "," and not has_comma):
            self.mark = "," if decimal == "comma" else "."

    def one(self, cell: str, line: int) -> float:
        """NaN for a missing value."""
        if cell.lower() in MISSING:
            return np.nan
        if cell == UNCOMPUTED:
            raise ReadError(
                "a formula has no stored value. Open the workbook in a spreadsheet, and save it again.", line
            )
        readings = {mark: _value(cell, mark) for mark in ".,"}
        values = {value for mark, value in readings.items() if value is not None and self.mark in (None, mark)}
        if len(values) > 1:
            raise ReadError(
                f"{cell} could mean {min(values):.15g} or {max(values):.15g}. Give --decimal point or --decimal comma.",
                line,
            )
        if not values and any(value is not None for value in readings.values()):
            raise ReadError(f"{shorten(cell)} has another decimal mark than the other numbers.", line)
        if not values or not np.isfinite(value := values.pop()):
            raise ReadError(f"{shorten(cell)} is not a finite number.", line)
        return value

    def many(self, cells: Sequence[str], lines: Sequence[int]) -> Floats:
        text = "\n".join(cells)
        if not re.search(rf"[^-+0-9eE\n{self.mark or ''}]", text):
            try:
                values = np.array([float(cell or "nan") for cell in text.replace(",", ".").split("\n")])
                if len(values) == len(cells) and not np.isinf(values).any():
                    return values
            except ValueError:
                pass  # the slow way names the line
        known: dict[str, float] = {}
        for cell, line in zip(cells, lines, strict=True):
            if cell not in known:
                known[cell] = self.one(cell, line)
        return np.array([known[cell] for cell in cells])


def are_fill_values(values: Floats) -> Flags:
    """What loggers write where they have no value: -999, -9999.9 and the like, and NetCDF's 9.97e36."""
    nines = np.isin(np.floor(-values), [999, 9999, 99_999, 999_999, 9_999_999]) | np.isin(values, [-99.9, -99.99])
    return np.asarray(nines | (np.abs(values / 9.96921e36 - 1) < 1e-3) | (values <= -1e30))
