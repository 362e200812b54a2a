"""Reads a series of scans from a table in any of its layouts: long, a row for each scan, or a column for each."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from gpucoag.arrays import Floats, Ints
from gpucoag.errors import shorten
from gpucoag.reading.dates import looks_like_time
from gpucoag.reading.heading_units import with_amount_unit_from_name
from gpucoag.reading.headings import LENGTH_UNIT, PLAIN_COUNT, Heading, Kind, diameter_kind_in, read_heading
from gpucoag.reading.numbers import Numbers, are_fill_values
from gpucoag.reading.options import ReadError
from gpucoag.reading.series import TOP_ROW, Edges, Readings
from gpucoag.reading.size_lists import EDGE_WORDS
from gpucoag.reading.tables import clues
from gpucoag.reading.tables.entries import Entries, tabulate
from gpucoag.reading.tables.reader import TableReader
from gpucoag.reading.tables.roles import Roles, find_roles
from gpucoag.reading.tables.table import Column, Table
from gpucoag.reading.times import Times, is_elapsed, join_date_and_clock

_TIME_IN_HEADING = re.compile(r"\b(?:t|time)\s*=\s*([\d.,]+\s*[a-z]*)", re.IGNORECASE)
_SETTING = re.compile(r"[\s=:]\d[\d.,]*(?![\d/])")  # a title such as "density 1.2 g/cm3" heads nothing
_TIME_WITH_UNIT = re.compile(r"\btimes?\s*[(\[]\w+[)\]]", re.IGNORECASE)


@dataclass(frozen=True, kw_only=True)
class _Contents:
    """What a table holds, whatever its layout.

    Attributes:
        amount: The heading of the amounts, or None if nothing says what they are. They are then plain counts.
        times: The time of each scan, in the order of the file.
        description: What the account says of the layout.
    """

    size: Heading
    amount: Heading | None
    entries: Entries
    times: Times | None
    description: str


def gather(reader: TableReader) -> Readings:
    """Read a table's amounts by scan and size, with the scans in the order of their times."""
    table = reader.table
    options = reader.options
    roles = find_roles(reader)
    if roles.sizes:
        contents = _read_with_sizes_down(reader, roles)
        text_about_sizes = contents.size.text
    else:
        contents = _read_with_sizes_across(reader, roles)
        text_about_sizes = " ".join(table.titles)

    size = contents.size
    has_one_edge_more = EDGE_WORDS.search(size.text) and np.isnan(contents.entries.values[-1])
    if (options.size_unit and size.kind is not Kind.SIZE) or has_one_edge_more:
        size = replace(size, kind=Kind.DIAMETER)
    has_channels = size.kind is Kind.DIAMETER or options.sizes == "physical" or bool(options.size_unit)
    spectra = tabulate(
        contents.entries,
        contents.amount,
        has_channels=has_channels,
        has_whole_sizes=options.sizes == "whole" and not has_channels,
        has_times=contents.times is not None,
    )
    values = spectra.values
    times = contents.times
    if times is not None:
        order = np.argsort(times.seconds, kind="stable")
        values = values[order]
        times = times.take(order)

    if spectra.has_repeated_sizes and not roles.sizes:
        raise ReadError(
            "a size occurs twice across its top, so its columns hold two sets of amounts. Keep one of them.",
            table.header_line,
        )
    used = {*roles.sizes, *roles.amounts, *roles.times, roles.scan}
    unused = [column for column in table.columns if column not in used and clues.holds_numbers(column)]
    account = table.account([contents.description], unused)
    if spectra.has_repeated_sizes and roles.amounts:
        account += ", repeated sizes added up"
    return Readings(
        size=size,
        amount=contents.amount or PLAIN_COUNT,
        sizes=spectra.sizes,
        values=values,
        account=account,
        edges=spectra.edges,
        times=times,
        diameter_kind=diameter_kind_in(text_about_sizes),
        warnings=(*table.warnings, *_warnings_of_unheaded(reader, roles, unused)),
    )


def _warnings_of_unheaded(reader: TableReader, roles: Roles, unused: list[Column]) -> list[str]:
    """Warn of columns of numbers among or after those that are used, where no heading and no option explains them."""
    first = min(column.position for column in [*roles.sizes, *roles.amounts, *roles.times])
    unheaded = [column for column in unused if clues.could_be_lost_size(column.text) and column.position > first]
    if not unheaded or reader.options.columns:
        return []
    position = unheaded[0].position
    return [f"{len(unheaded)} column(s) of numbers, from column {position} on, have no heading and were left out."]


def _read_with_sizes_down(reader: TableReader, roles: Roles) -> _Contents:
    """Read a table with a column of sizes. It has no column of amounts, or one, or one for each scan."""
    table = reader.table
    values = _read_amounts(reader, roles.amounts)
    scans, times = _scans_of_rows(reader, roles)
    size, (low, high) = _sizes_down(reader, roles.sizes)
    if not roles.amounts:
        amount = None
        amounts_text = "one row for each particle"
    elif len(roles.amounts) == 1:
        amount = _amount_in_heading(roles.amounts[0]) or _count_under(roles.amounts[0])
        amounts_text = f"amounts in {roles.amounts[0].title}"
    else:
        amount = _amount_in_heading(roles.amounts[0]) or _amount_in_titles(table)
        amounts_text = f"a column of {shorten((amount or PLAIN_COUNT).text)} for each scan"
        scans = np.arange(len(roles.amounts))[:, None]
        times = _times_across(reader, roles)
    sizes_text = " to ".join(column.title for column in roles.sizes)
    return _Contents(
        size=size,
        amount=amount,
        entries=Entries.broadcast(values, scans=scans, low=low, high=high, lines=table.lines),
        times=times,
        description=f"sizes in {sizes_text}, {amounts_text}",
    )


def _read_with_sizes_across(reader: TableReader, roles: Roles) -> _Contents:
    """Read a table with a row for each scan, whose headings are the sizes."""
    table = reader.table
    values = _read_amounts(reader, roles.amounts)
    scans, times = _scans_of_rows(reader, roles)
    if scans.max() + 1 < len(scans):  # rows of one time are replicates, and stay apart
        if times is not None:
            times = times.take(scans)
        scans = np.arange(len(scans))
    size, (low, high) = _sizes_across(reader, roles)
    amount = _amount_in_titles(table)
    return _Contents(
        size=size,
        amount=amount,
        entries=Entries.broadcast(values, scans=scans, low=low[:, None], high=high[:, None], lines=table.lines),
        times=times,
        description=f"{len(low)} sizes across the top, with {shorten((amount or PLAIN_COUNT).text)} below",
    )


def _read_amounts(reader: TableReader, columns: list[Column]) -> Floats:
    """Read the amounts by column and row. With no column, each row counts one particle."""
    lines = reader.table.lines
    if not columns:
        return np.ones((1, len(lines)))
    values = np.stack([reader.values(column) for column in columns])
    # A measured concentration may be a little below 0 by noise, but a count may not.
    if len(columns) == 1 and not _is_measured(columns[0]):
        is_negative = (values[0] < 0) & ~are_fill_values(values[0])
        if is_negative.any():
            row = int(is_negative.argmax())
            raise ReadError(f"the count {shorten(columns[0].cells[row])} is negative.", lines[row])
    return values


def _is_measured(column: Column) -> bool:
    return column.heading is not None and bool(column.heading.per or column.heading.unit)


def _amount_in_heading(column: Column) -> Heading | None:
    """Return what a column's heading says of its amounts, if anything. "Mass" or "volume" is then a weighting."""
    heading = column.heading
    if heading is None:
        return None
    if heading.kind is Kind.AMOUNT:
        return heading
    weight = re.search("mass|volume", heading.text.lower())
    if heading.kind is Kind.SIZE and weight:
        return Heading(heading.text, Kind.AMOUNT, heading.unit, weight=weight.group())
    return None


def _count_under(column: Column) -> Heading | None:
    """Take any other heading for the name of a count."""
    if column.heading is None:
        return None
    return Heading(column.text, Kind.AMOUNT, column.heading.unit)


def _amount_in_titles(table: Table) -> Heading | None:
    """Find what a wide table holds. It can only say so in its corner, or above its header."""
    for text in [table.columns[0].text, *reversed(table.titles)]:
        for phrase in re.split(r"\\|[;,:] | by ", text):
            heading = read_heading(phrase)
            if not _SETTING.search(phrase):
                heading = with_amount_unit_from_name(heading)
            is_specific = heading.per or heading.unit or heading.weight != "number"
            is_number_per_something = heading.kind is Kind.EITHER and re.search("/|per |-3|⁻³", heading.unit)
            if (heading.kind is Kind.AMOUNT and is_specific) or is_number_per_something:
                return replace(heading, kind=Kind.AMOUNT)
    return None


def _read_ranges(cells: Sequence[str], lines: Sequence[int], numbers: Numbers) -> Edges:
    """Read both ends of each range such as "10-20". A plain size is both its ends."""
    if not clues.is_range(cells[0]):
        sizes = numbers.many(cells, lines)
        return sizes, sizes
    lows, highs = zip(*map(clues.range_ends, cells), strict=True)
    return numbers.many(lows, lines), numbers.many(highs, lines)


def _sizes_down(reader: TableReader, columns: list[Column]) -> tuple[Heading, Edges]:
    """Read each row's size from one column, or from those of a lower and an upper edge."""
    table = reader.table
    if len(columns) == 1:
        heading = columns[0].heading or Heading("", Kind.SIZE)
        return heading, _read_ranges(columns[0].cells, table.lines, reader.numbers)
    lower, upper = columns
    headings = [column.heading for column in columns if column.heading]
    if len({heading.unit for heading in headings if heading.unit}) > 1:
        raise ReadError(f"{lower.title} and {upper.title} have different units.", table.header_line)
    most_telling = max(headings, key=lambda heading: (heading.kind is Kind.DIAMETER, bool(heading.unit)))
    low, _ = _read_ranges(lower.cells, table.lines, reader.numbers)
    return replace(most_telling, edge=""), (low, reader.values(upper))


def _sizes_across(reader: TableReader, roles: Roles) -> tuple[Heading, Edges]:
    """Read each column's size from its heading. The titles and the corner may say what the sizes are."""
    table = reader.table
    matches = [match for match in map(clues.size_in_heading, roles.amounts) if match]
    lines = [table.header_line or 0] * len(matches)
    cells = [match["size"] for match in matches]
    # A spreadsheet changes the decimal mark of its numbers, and not that within a text such as "20.5 nm".
    own_numbers = Numbers([cells], delimiter=";", decimal=None)
    edges = _read_ranges(cells, lines, own_numbers if own_numbers.mark else reader.numbers)

    corners = [column.title for column in roles.times]
    context = " ".join([matches[0]["name"], *table.titles, *corners]).lower()
    units = {(match["unit"] or "").lower() for match in matches}
    if units == {""}:
        units = {word for word in re.findall(r"[(\[](\w+)[)\]]", context) if LENGTH_UNIT.fullmatch(word)}
    if len(units) > 1:
        raise ReadError("the sizes across its top have different units.", table.header_line)
    unit = units.pop() if units else ""
    is_radius = bool(re.search(r"^r\b|radi", context))
    is_length = unit or is_radius or re.search(r"^d[pm]?\b|diam", context)
    _, _, across = table.columns[0].text.partition("\\")
    kind = Kind.DIAMETER if is_length else Kind.SIZE
    return Heading(TOP_ROW, kind, unit, is_radius=is_radius, edge=read_heading(across).edge), edges


def _scans_of_rows(reader: TableReader, roles: Roles) -> tuple[Ints, Times | None]:
    """Return the scan that each row belongs to, counted from 0, and the time of each scan."""
    lines = reader.table.lines
    key_columns = list(roles.times)
    if roles.scan:
        key_columns.append(roles.scan)
    if not key_columns:
        return np.zeros(len(lines), dtype=np.int64), None
    scans, first_rows = _group_rows(key_columns)
    if roles.times and not roles.scan:
        scans, first_rows = _with_repeated_times_apart(scans, first_rows)
    if not roles.times:
        return scans, None

    cells_by_column = [[column.cells[row] for row in first_rows] for column in roles.times]
    first_lines = [lines[row] for row in first_rows]
    heading, _, _ = roles.times[0].text.partition("\\")  # a corner goes on to name the sizes
    times = reader.times(join_date_and_clock(cells_by_column), first_lines, heading)
    if roles.scan:
        return scans, times
    seconds, merged_scans = np.unique(times.seconds, return_inverse=True)  # "1" and "1.0" are one time
    return merged_scans[scans], times._replace(seconds=seconds)


def _group_rows(key_columns: list[Column]) -> tuple[Ints, list[int]]:
    """Group the rows that are equal in these columns. Return each row's group, and each group's first row."""
    group_by_key: dict[tuple[str, ...], int] = {}
    first_rows = []
    groups: list[int] = []
    for row, key in enumerate(zip(*(column.cells for column in key_columns), strict=True)):
        if row > 0 and not any(key):  # a spreadsheet may give the time on a scan's first row only
            groups.append(groups[-1])
            continue
        if key not in group_by_key:
            group_by_key[key] = len(group_by_key)
            first_rows.append(row)
        groups.append(group_by_key[key])
    return np.array(groups), first_rows


def _with_repeated_times_apart(groups: Ints, first_rows: list[int]) -> tuple[Ints, list[int]]:
    """Group only neighbouring rows if the times go back just once, as they do where summer time ends."""
    steps = np.diff(groups, prepend=-1)
    starts = np.flatnonzero(steps)
    has_all_times_twice = len(starts) >= 2 * len(first_rows)  # as a table has that is sorted by size
    if (steps < 0).sum() != 1 or has_all_times_twice:
        return groups, first_rows
    return np.cumsum(steps != 0) - 1, starts.tolist()


def _times_across(reader: TableReader, roles: Roles) -> Times | None:
    """Read each column's time from its heading. Return None if the headings only number the scans."""
    table = reader.table
    stamps = []
    for column in roles.amounts:
        labelled = _TIME_IN_HEADING.search(column.text)
        stamps.append(labelled[1] if labelled else column.text)
    if not all(is_elapsed(stamp) or looks_like_time(stamp) for stamp in stamps):
        return None
    heading = _TIME_WITH_UNIT.search(" ".join([*table.titles, roles.sizes[0].title]))
    lines = [table.header_line or 0] * len(stamps)
    return reader.times(stamps, lines, heading.group() if heading else "")
