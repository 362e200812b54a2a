"""What the readers of named formats share: a table of scans, as named fields."""

import itertools
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from gpucoag.arrays import Floats
from gpucoag.errors import shorten
from gpucoag.reading.cells import NUMBER_LIKE, Sheet
from gpucoag.reading.headings import split_unit
from gpucoag.reading.numbers import Numbers
from gpucoag.reading.options import MAX_VALUES, Options, ReadError
from gpucoag.reading.times import Times, looks_like_time, read_times

CUT_OFF = " "  # stands for a cell beyond the end of its row; real cells have no spaces around them


class ScanField(NamedTuple):
    name: str
    cells: Sequence[str]  # by scan
    lines: Sequence[int]


@dataclass(frozen=True, eq=False)
class Scans:
    fields: list[ScanField]
    delimiter: str
    options: Options
    warnings: tuple[str, ...] = ()

    @classmethod
    def below(
        cls, sheet: Sheet, header: int, options: Options, names: list[str] | None = None, key: int = 0
    ) -> "Scans":
        """The rows after the one with this index, as far as a number or a date opens their cell `key`."""
        rows, lines, warnings = [], [], []
        for row, line in zip(sheet.rows[header + 1 :], sheet.lines[header + 1 :], strict=True):
            cell = row[key] if key < len(row) else ""
            if line in sheet.comments or not cell or row == sheet.rows[header]:
                continue
            if cell[0].isdigit() or looks_like_time(cell):
                rows.append(row)
                lines.append(line)
            elif cell == sheet.rows[header][key]:
                raise ReadError("a second export with other channels starts here. Keep one in each file.", line)
            elif sum(bool(NUMBER_LIKE.fullmatch(each)) for each in row) > 2:
                warnings.append(f"line {line} has numbers, but is no scan and was left out: {shorten(row)}.")
        return replace(
            cls.in_rows(names or sheet.rows[header], rows, lines, sheet, options), warnings=tuple(warnings[:3])
        )

    @classmethod
    def in_rows(
        cls, names: list[str], rows: list[list[str]], lines: list[int], sheet: Sheet, options: Options
    ) -> "Scans":
        if not rows:
            raise ReadError("it is an instrument's export with no scans.")
        if len(rows) * len(names) > MAX_VALUES:
            raise ReadError(f"it has more than the limit of {MAX_VALUES:,} cells.")
        columns = itertools.chain(
            itertools.zip_longest(*rows, fillvalue=CUT_OFF), itertools.repeat([CUT_OFF] * len(rows))
        )
        return cls([ScanField(*each, lines) for each in zip(names, columns, strict=False)], sheet.delimiter, options)

    def find(self, pattern: str) -> ScanField | None:
        """The first whose name, without its unit and in lower case, starts so."""
        return next((each for each in self.fields if re.match(pattern, split_unit(each.name)[0].strip())), None)

    @cached_property
    def channels(self) -> list[ScanField]:
        """The first run of fields that have numbers for names. Later runs hold raw counts and the like."""
        later = itertools.dropwhile(lambda each: not NUMBER_LIKE.fullmatch(each.name), self.fields)
        run = list(itertools.takewhile(lambda each: NUMBER_LIKE.fullmatch(each.name), later))
        if not run:
            raise ReadError("it is an instrument's export with no channels.")
        return run

    @cached_property
    def numbers(self) -> Numbers:
        samples = ([each.name, *each.cells[:: len(each.cells) // 100 + 1]] for each in self.fields)
        return Numbers(samples, self.delimiter, self.options.decimal)

    def sizes(self, cells: Sequence[str] | None = None) -> Floats:
        """From these cells, or else from the channels' names."""
        cells = [each.name for each in self.channels] if cells is None else cells
        sizes = np.array([self.numbers.one(cell, 0) for cell in cells])
        if not (len(sizes) and (sizes > 0).all() and (np.diff(sizes) > 0).all()):
            raise ReadError("the diameters of its channels do not rise.")
        return sizes

    def values(self, fields: Sequence[ScanField] | None = None) -> Floats:
        """By scan and field; by default of the channels."""
        fields = self.channels if fields is None else fields
        if not fields:
            raise ReadError("it is an instrument's export with no channels.")
        if CUT_OFF in fields[-1].cells:
            line = fields[-1].lines[fields[-1].cells.index(CUT_OFF)]
            raise ReadError("this scan is cut short. Delete the line if the export was interrupted.", line)
        return np.stack([self.numbers.many(each.cells, each.lines) for each in fields], axis=1)

    def stated(self, pattern: str) -> Floats | None:
        """A number that the instrument gives for each scan. It only serves as a check, so a faulty one is passed
        over.
        """
        try:
            found = self.find(pattern)
            return found and self.numbers.many([cell.partition("(")[0].strip() for cell in found.cells], found.lines)
        except ReadError:
            return None

    def times(self, *fields: ScanField | None) -> Times | None:
        """From one field, or from a date and a time."""
        present = [each for each in fields if each]
        if not present:
            return None
        stamps = [" ".join(parts).strip() for parts in zip(*(each.cells for each in present), strict=True)]
        return read_times(stamps, present[0].lines, present[0].name, self.numbers, self.options)
