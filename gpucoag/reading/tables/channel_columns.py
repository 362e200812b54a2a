"""Reads a table with a row for each scan and numbered columns for its channels, as counters and loggers write it."""

import re
from dataclasses import dataclass, replace

import numpy as np

from gpucoag.arrays import Floats
from gpucoag.errors import shorten
from gpucoag.reading.cells import Sheet
from gpucoag.reading.heading_units import means_proportions, unit_or_none, with_amount_unit_from_name
from gpucoag.reading.headings import LENGTH_UNIT, SIZE_KINDS, Heading, Kind, diameter_kind_in, read_heading, split_unit
from gpucoag.reading.options import ReadError
from gpucoag.reading.series import Readings
from gpucoag.reading.size_lists import (
    LEAST_LISTED,
    Channels,
    left_over_rows,
    listed_channels,
    lists_above,
    with_listed_edges,
)
from gpucoag.reading.tables import channel_sizes, clues
from gpucoag.reading.tables.families import Family, find_families
from gpucoag.reading.tables.reader import TableReader
from gpucoag.reading.tables.roles import column_named
from gpucoag.reading.tables.table import Column
from gpucoag.units import dimension

_SAYS_NUMBER = re.compile(r"(?<![a-z])(n|num|number|counts?|particles|diff|differential|cumul\w*)(?![a-z])|^#$")
_HINTS_AT_DENSITY = re.compile(r"d[nsvm][\s_/]*d(log|ln)", re.IGNORECASE)
_SAMPLED_VOLUME = re.compile(r"(sampled?|air)?[\s_]*vol(ume|\.)?[\s_]*(sampled)?")


@dataclass(frozen=True, eq=False)
class ChannelColumns:
    """Such a table.

    Attributes:
        sizes: The families of columns that repeat the channels' sizes in each row. There may be none.
        candidates: The families that could hold the amounts.
    """

    sheet: Sheet
    reader: TableReader
    sizes: list[Family]
    candidates: list[Family]
    times: list[Column]

    @classmethod
    def find(cls, sheet: Sheet, reader: TableReader) -> "ChannelColumns | None":
        """Return None if the table has another layout."""
        table = reader.table
        families = find_families(table.columns)
        candidates = [family for family in families if family.could_hold_amounts]
        if not candidates:
            return None
        times = clues.time_columns(table.columns)
        sizes = [family for family in families if family.holds_sizes and family.is_numbered]
        if sizes:
            are_steady = all(channel_sizes.are_channels(one.values(reader)) for one in sizes)
            return cls(sheet, reader, sizes, candidates, times) if are_steady else None

        in_families = {column for family in families for column in family.columns}
        has_lone_size = any(column.kind in SIZE_KINDS for column in table.columns_besides(in_families))
        has_row_for_each_time = bool(times) and times[-1].cells[0] not in times[-1].cells[1:2]
        if has_lone_size and not has_row_for_each_time:
            return None
        layout = cls(sheet, reader, [], candidates, times)
        return layout if any(map(layout._holds_channels, candidates)) else None

    def _holds_channels(self, family: Family) -> bool:
        """Say whether a family is this reader's. Headings such as "10 nm" or "n1" are simply the sizes."""
        options = self.reader.options
        if options.edges or (family.is_numbered and self._listed(family)):
            return True
        if all(map(clues.is_headed_by_size, family.columns)) and not family.columns[0].description:
            volume = self._volume_column()
            return volume is not None and volume.kind is Kind.SIZE  # any other reader would take it for the sizes
        if channel_sizes.described_channels(self.reader, family):
            return True
        return len(family.columns) >= LEAST_LISTED and bool(self.times) and len(options.columns) < 2

    def _listed(self, family: Family) -> Channels | None:
        lists = lists_above(self.sheet, self.reader.table.lines[0])
        return listed_channels(lists, len(family.columns), self.reader.numbers)

    def read(self) -> Readings:
        reader = self.reader
        table = reader.table
        family = self._choose_amounts()
        made, warnings = self._channels(family)
        amount = self._amount(family)
        values = family.values(reader)
        parts = [f"{len(made.sizes)} channels in {family.title}", made.origin]
        used = [*self.times, *(column for one in [*self.sizes, family] for column in one.columns)]

        volume = self._volume_column()
        if volume and amount.weight == "number" and means_proportions(amount.unit) and not reader.options.amount_unit:
            values = values / self._volumes(volume)[:, None]
            amount = replace(amount, unit="1/m3", is_concentration=True)
            parts.append(f"divided by {volume.title}")
            used.append(volume)
        times = reader.row_times(self.times) if self.times else None
        if times is not None:
            order = np.argsort(times.seconds, kind="stable")
            values = values[order]
            times = times.take(order)

        above = [(row, line) for row, line in self.sheet.rows_with_lines() if line < (table.header_line or 0)]
        if not reader.options.edges:
            warnings += left_over_rows(above, made, reader.numbers)
        return Readings(
            size=made.size,
            amount=amount,
            sizes=made.sizes,
            values=values,
            account=table.account(parts, table.columns_besides(set(used))),
            edges=made.edges,
            times=times,
            diameter_kind=diameter_kind_in(f"{made.size.text} {family.columns[0].description}"),
            warnings=(*table.warnings, *warnings),
        )

    def _choose_amounts(self) -> Family:
        """Take the family that the user names, or else of the fullest ones that which needs the least conversion."""
        options = self.reader.options
        named = {column_named(self.reader.table, name) for name in options.columns}
        families = [family for family in self.candidates if not named.isdisjoint(family.columns)]
        if named and not families:
            raise ReadError(
                f"--columns names none of its channels, which are in {self.candidates[0].title}. Leave it out."
            )
        families = families or self.candidates
        if options.edges:
            families = [family for family in families if len(family.columns) == len(options.edges) - 1] or families
        elif not self.sizes:
            families = [family for family in families if self._holds_channels(family)] or families
        most_channels = max(len(family.columns) for family in families)
        families = [family for family in families if len(family.columns) >= most_channels - 1]
        least = min(map(_conversions_needed, families))
        plainest = [family for family in families if _conversions_needed(family) == least]
        if len(plainest) > 1:
            one, other = plainest[:2]
            raise ReadError(
                f"its amounts could be in {one.title} or in {other.title}. "
                f"Give --columns {one.columns[0].position} or --columns {other.columns[0].position}."
            )
        return plainest[0]

    def _channels(self, family: Family) -> tuple[Channels, list[str]]:
        """Find the sizes of a family's channels. Return them with any warning."""
        reader = self.reader
        count = len(family.columns)
        warnings: list[str] = []
        if self.sizes:
            made: Channels | None
            made, warnings = channel_sizes.channels_in_columns(reader, self.sizes, count, self._counts_above_sizes())
        else:
            made = channel_sizes.described_channels(reader, family) or self._listed(family)
        edges = np.array(reader.options.edges)
        if len(edges) == count + 1:
            if made is None:
                return Channels.given(reader.options.edges), []
            return Channels.between(made.size, (edges[:-1], edges[1:]), "edges from --edges"), []
        if made is None or len(edges) > 0:
            fault = f"{len(edges)} edges do not pair up with" if len(edges) else "nothing in it gives the sizes of"
            raise ReadError(f"{fault} its {count} channels, {family.title}. Give --edges ({count + 1} numbers).")
        return with_listed_edges(made, lists_above(self.sheet, reader.table.lines[0]), reader.numbers), warnings

    def _counts_above_sizes(self) -> bool:
        """Say whether it has cumulative counts that fall with the size, which is then each channel's lower edge."""
        for family in self.candidates:
            if family.heading.is_cumulative:
                steps = np.diff(family.values(self.reader), axis=1)
                return bool((steps < 0).any() and not (steps > 0).any())
        return False

    def _amount(self, family: Family) -> Heading:
        """Say what a family holds. Loggers call both dN and dN/dlogDp a concentration, so that word settles nothing."""
        options = self.reader.options
        amount = _amount_heading(family)
        words = f"{split_unit(amount.text)[0]} {family.columns[0].description.lower()}"
        remarks = self.sheet.declaration.remarks if self.sheet.declaration else ()
        context = " ".join([*self.reader.table.titles, *remarks])
        is_plain = _SAYS_NUMBER.search(words) or _SAYS_NUMBER.search(amount.unit) or amount.is_cumulative
        could_be_density = _HINTS_AT_DENSITY.search(context) or "distribution" in words
        is_stated = amount.per or ((is_plain or amount.weight != "number") and not could_be_density)
        if not is_stated and not options.amounts:
            raise ReadError(
                f"{family.title} could hold each channel's amount, or a density. "
                "Give --amounts, such as dN/dlogDp or number."
            )
        if amount.is_concentration and not amount.unit and not options.amount_unit:
            raise ReadError(f"{family.title} have no unit. Give --amount-unit, such as 1/cm3.")
        return amount

    def _volume_column(self) -> Column | None:
        """Return the column that has each sample's volume of air, with a unit."""
        for column in self.reader.table.columns:
            name, unit = split_unit(column.text)
            if unit and _SAMPLED_VOLUME.fullmatch(name.strip()):
                return column
        return None

    def _volumes(self, column: Column) -> Floats:
        """Read the samples' volumes in m³."""
        unit_text = split_unit(column.text)[1]
        unit = unit_or_none(unit_text)
        if unit is None or unit.dimension != dimension.VOLUME:
            raise ReadError(f"{column.title} has the unit {shorten(unit_text)}, which is no known unit of volume.")
        volumes = self.reader.values(column)
        if not (volumes > 0).all():
            line = self.reader.table.lines[int(np.argmin(volumes > 0))]
            raise ReadError("this sample has no volume, so its counts give no concentration.", line)
        return volumes * unit.scale


def _amount_heading(family: Family) -> Heading:
    """Read a family's heading as that of amounts. A long name may say more than the heading does."""
    heading = with_amount_unit_from_name(family.heading)
    described = read_heading(family.columns[0].description.replace("_", " "))
    unit = "" if LENGTH_UNIT.fullmatch(heading.unit) else heading.unit
    is_cumulative = heading.is_cumulative or channel_sizes.counts_all_beyond(family)
    if described.per:
        heading = replace(described, text=heading.text)
    elif weight := re.search("mass|surface|volume", f"{heading.text} {family.columns[0].description}".lower()):
        heading = heading if heading.per else replace(heading, weight=weight[0])
    return replace(heading, kind=Kind.AMOUNT, unit=unit, edge="", is_cumulative=is_cumulative)


def _conversions_needed(family: Family) -> tuple[bool, bool, bool, bool]:
    """Rank a family. A weighting counts most against it, then being cumulative, then being no concentration."""
    amount = _amount_heading(family)
    return amount.weight != "number", amount.is_cumulative, means_proportions(amount.unit), bool(amount.per)
