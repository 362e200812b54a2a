"""Columns whose headings differ only in their numbers, such as Bin1, Bin2 and Bin3: one for each channel."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gpucoag.arrays import Floats
from gpucoag.errors import shorten
from gpucoag.reading.cells import is_number
from gpucoag.reading.headings import Heading, Kind, read_heading, split_unit
from gpucoag.reading.tables import clues
from gpucoag.reading.tables.reader import TableReader
from gpucoag.reading.tables.table import Column

_NUMBER = re.compile(r"\d+(?:[.,]\d+)?")
_WORDS_OF_CHANNELS = re.compile(r"(?<![a-z])(bin|ch|chan|channel|class|stage|diff|differential|raw)(?![a-z])")
_MASS_BELOW_CUT = re.compile(r"(?<![a-z])pm[\s_]*\d", re.IGNORECASE)  # PM1 and PM10 are summaries, and no channels
_SIZES_OF_CHANNELS = re.compile(r"\d[\s_]*[nuµμ]m(?![a-z])")


@dataclass(frozen=True, eq=False)
class Family:
    """Two or more such columns, in the order of those numbers."""

    columns: list[Column]

    def values(self, reader: TableReader) -> Floats:
        """Read the columns into an array by scan and channel."""
        return np.stack([reader.values(column) for column in self.columns], axis=1)

    @property
    def heading(self) -> Heading:
        """What the first column's heading says."""
        return self.columns[0].heading or read_heading("")

    @property
    def title(self) -> str:
        return f"{shorten(self.columns[0].text)} to {shorten(self.columns[-1].text)}"

    @property
    def names_sizes(self) -> bool:
        """Whether the headings are themselves sizes with a unit, as in "N_20-40nm"."""
        return bool(_SIZES_OF_CHANNELS.search(self.heading.text.lower())) and not self.is_numbered

    @property
    def is_numbered(self) -> bool:
        """Whether the headings count the channels from 0 or 1, or are all the same."""
        numbers = [_NUMBER.findall(column.text)[:1] for column in self.columns]
        counted = [[str(number)] for number in range(len(numbers) + 1)]
        plain = [[number.lstrip("0") or "0" for number in first] for first in numbers]
        is_repeated = len({column.text for column in self.columns}) == 1
        return is_repeated or (plain in (counted[:-1], counted[1:]) and not is_number(self.heading.text[:1]))

    @property
    def holds_sizes(self) -> bool:
        is_size = self.heading.kind is Kind.DIAMETER or (self.heading.kind is Kind.SIZE and not self.is_weight)
        return is_size and not self.names_sizes

    @property
    def is_weight(self) -> bool:
        """Whether the headings speak of a mass or a volume, which here is an amount and no size."""
        return self.heading.kind is Kind.SIZE and bool(re.search("mass|vol", self.heading.text.lower()))

    @property
    def could_hold_amounts(self) -> bool:
        if self.holds_sizes or self.heading.kind is Kind.IGNORED or _MASS_BELOW_CUT.search(self.heading.text):
            return False
        if self.heading.kind in (Kind.AMOUNT, Kind.EITHER) or self.names_sizes or self.is_weight:
            return True
        return bool(_WORDS_OF_CHANNELS.search(split_unit(self.heading.text)[0]))


def _numbers_in_heading(column: Column) -> list[float]:
    return [float(number.replace(",", ".")) for number in _NUMBER.findall(column.text)]


def find_families(columns: Sequence[Column]) -> list[Family]:
    """Group the columns of numbers by their headings without the numbers. Headings such as "scan 2" make no family."""
    members: dict[str, list[Column]] = {}
    for column in columns:
        is_other = not column.text or clues.is_headed_by_scan(column) or clues.holds_times(column)
        if not is_other and (clues.holds_numbers(column) or not any(column.cells)):
            members.setdefault(_NUMBER.sub("#", column.text.lower()), []).append(column)
    return [Family(sorted(group, key=_numbers_in_heading)) for group in members.values() if len(group) > 1]
