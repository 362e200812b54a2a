"""What logs of observables and tabulated functions share: columns of any quantity, mostly against time."""

import itertools
import re
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gpucoag.arrays import Floats
from gpucoag.errors import shorten
from gpucoag.reading.cells import Sheet, filled_cells, filled_width, is_number
from gpucoag.reading.checking import fill_values_text
from gpucoag.reading.column_units import (
    ColumnUnit,
    is_plain_unit,
    read_unit,
    split_heading,
    unit_of_column,
    warnings_of_factor,
)
from gpucoag.reading.dates import looks_like_time
from gpucoag.reading.headings import Kind, read_heading
from gpucoag.reading.numbers import MISSING, Numbers, are_fill_values
from gpucoag.reading.options import Options, ReadError
from gpucoag.reading.tables import clues
from gpucoag.reading.tables.header import is_value
from gpucoag.reading.tables.reader import TableReader
from gpucoag.reading.tables.table import Column, Table
from gpucoag.reading.times import Times, is_elapsed, join_date_and_clock, read_times
from gpucoag.units.dimension import TIME, Dimension

_SAMPLED_CELLS = 200  # enough to tell numbers from remarks
_UNIX_HEADING = re.compile(r"epoch|unix|posix", re.IGNORECASE)
# Units that are no words, and so count wherever they stand in a title.
_UNIT_IN_PROSE = re.compile(
    r"°\s?[CF]|℃|\bdeg ?[CF]\b|\bcelsius\b|\b[hk]Pa\b|\bmbar\b|\bm?L/min\b|\bs?lpm\b|\b[nuµ]m\b", re.I
)


class Variable(NamedTuple):
    """One quantity of a log or a table, in SI units and with NaN for a missing value.

    Attributes:
        unit_text: Its unit in the file as that was understood, or nothing.
        is_on_scale: Whether that unit has a zero of its own, as °C has.
    """

    heading: str
    values: Floats
    dimension: Dimension | None
    unit_text: str = ""
    is_on_scale: bool = False
    warnings: tuple[str, ...] = ()

    @property
    def unit_clause(self) -> str:
        """What the account of a reading says of the unit."""
        return f"as {self.unit_text}" if self.unit_text else "with no unit"


def in_si_units(heading: str, values: Floats, unit: ColumnUnit | None) -> Variable:
    """Convert values as they are written, and leave out the fill values among them."""
    warnings = warnings_of_factor(heading)
    is_fill = are_fill_values(values)
    if is_fill.any():
        warnings.append(f"in {shorten(heading or 'the values')}, {fill_values_text(values[is_fill])}")
        values = np.where(is_fill, np.nan, values)
    if unit is None:
        return Variable(heading, values, dimension=None, warnings=tuple(warnings))
    if unit.caution:
        warnings.append(unit.caution)
    dimension, scale, offset = unit.unit
    return Variable(heading, values * scale + offset, dimension, unit.text, bool(offset), tuple(warnings))


def read_variable(heading: str, cells: Sequence[str], lines: Sequence[int], numbers: Numbers, stated: str) -> Variable:
    """Read cells in the unit of their heading, or in the one that the user has `stated`."""
    return in_si_units(heading, numbers.many(cells, lines), unit_of_column(heading, cells, stated))


def open_log(sheet: Sheet, options: Options) -> TableReader:
    """Find the table of a log, which may have its quantities in rows, and their units above its header."""
    sheet = sheet.from_line(options.header_row)
    reader = TableReader.of(_upright(sheet), replace(options, header_row=None))
    columns = [_with_unit_from_titles(column, reader.table.titles) for column in reader.table.columns]
    return TableReader(replace(reader.table, columns=columns), options)


def _upright(sheet: Sheet) -> Sheet:
    """Transpose a profile that has a row for each quantity, as PartMC's have. Any other sheet stays as it is."""
    if sheet.declaration is not None:
        return sheet
    rows = []
    lines = []
    titles = []
    for row, line in sheet.rows_with_lines():
        name_and_values = None if line in sheet.comments else _name_and_values(row, sheet.delimiter)
        if name_and_values:
            rows.append(name_and_values)
            lines.append(line)
        elif line not in sheet.comments and any(map(is_value, row if rows else filled_cells(row)[:1])):
            return sheet
        else:
            titles.append((row, line))
    has_header_above = rows and any(len(row) == len(rows[0]) and line not in sheet.comments for row, line in titles)
    if len(rows) < 2 or (has_header_above and read_heading(rows[0][0]).kind is not Kind.TIME):
        return sheet
    for row, line in zip(rows, lines, strict=True):
        if len(row) != len(rows[0]):
            raise ReadError(f"it has {len(row) - 1} values, and line {lines[0]} has {len(rows[0]) - 1}.", line)

    names, *transposed = (list(cells) for cells in zip(*rows, strict=True))
    title_lines = [line for _, line in titles]
    # The cells are split already, so a header's words must not be regrouped as they are between spaces.
    return Sheet(
        rows=[*([" ".join(row)] for row, _ in titles), names, *transposed],
        lines=[*title_lines, lines[0], *[lines[-1]] * len(transposed)],
        comments=set(title_lines),
        delimiter="\t" if sheet.delimiter == " " else sheet.delimiter,
    )


def _name_and_values(row: list[str], delimiter: str) -> list[str] | None:
    """Return a row that is a name and then two or more values, with the name in one cell. Return None for any other."""
    words = list(itertools.takewhile(lambda cell: not is_value(cell), row))
    values = row[len(words) : filled_width(row)]
    name = filled_cells(words)
    if len(values) < 2 or not name or (len(name) > 1 and delimiter != " "):
        return None
    if not all(is_number(cell) or looks_like_time(cell) or cell.lower() in MISSING for cell in values):
        return None
    return [" ".join(name), *values]


def _with_unit_from_titles(column: Column, titles: list[str]) -> Column:
    """Give a heading such as "temp" the unit of a line above, such as "temp (K)" or "temp: degC"."""
    if not column.text or split_heading(column.text)[1]:
        return column
    name = re.escape(column.text)
    for title in titles:
        stated = re.fullmatch(
            rf"{name}\s*(?:[(\[](?P<in_brackets>.*)[)\]]|(?::|=|\sin\s)\s*(?P<after>.*))", title, re.I
        )
        if stated and (stated["in_brackets"] or is_plain_unit(stated["after"] or "")):
            unit = stated["in_brackets"] or stated["after"]
            return replace(column, heading=read_heading(f"{column.text} ({unit})"))
    return column


def unit_warnings(variables: Sequence[Variable], titles: list[str]) -> list[str]:
    """Gather the variables' warnings. Add one if a variable has no unit, though a title mentions one."""
    warnings = [warning for variable in variables for warning in variable.warnings]
    bare = [variable for variable in variables if variable.dimension is None]
    mentions = [title for title in titles if is_plain_unit(title)]
    mentions += [match[0] for match in map(_UNIT_IN_PROSE.search, titles) if match]
    if bare and mentions:
        warnings.append(
            f"{shorten(bare[-1].heading or 'the value')} has no unit and is taken to be in SI units, though a line "
            f"above it mentions {shorten(mentions[0])}. Write the unit in its heading, or (-) if it has none."
        )
    return warnings


def holds_times(column: Column) -> bool:
    """Say whether a column could give the rows' times. One such as "T (degC)" cannot."""
    if not clues.holds_times(column):
        return False
    _, text = split_heading(column.text)
    if looks_like_time(column.cells[0]) or not is_plain_unit(text):
        return True
    try:
        unit = read_unit(text)
    except ReadError:
        return False
    return unit is None or unit.unit.dimension == TIME


def holds_values(column: Column) -> bool:
    """Say whether the column has numbers, and is not the unheaded column of row numbers that pandas writes."""
    is_index = column.position == 1 and column.heading is not None and not column.text and counts_rows(column)
    return not is_index and any(map(is_number, column.cells))


def counts_rows(column: Column) -> bool:
    """Say whether the column has rising whole numbers, under no heading or one such as "record"."""
    cells = column.cells[:_SAMPLED_CELLS]
    is_named_so = column.kind is Kind.INDEX or column.text.lower() in ("record", "rec", "sample", "scan")
    if not is_named_so or not all(cell.isdecimal() for cell in cells):
        return False
    return all(int(before) < int(after) for before, after in itertools.pairwise(cells))


def time_columns(columns: Sequence[Column]) -> list[Column]:
    """Pick the columns that give each row's time. A bare "T" is the time only if nothing else is."""
    candidates = [_from_first_filled(column) for column in columns]
    candidates = [column for column in candidates if holds_times(column)]
    if not candidates:
        return [column for column in columns if _UNIX_HEADING.match(column.text)][:1]
    surer = [column for column in candidates if not re.match(r"T(?![a-zA-Z])", column.text)]
    positions = [column.position for column in clues.time_columns(surer or candidates)]
    return [column for position in positions for column in columns if column.position == position]


def other_times_before(table: Table, times: Column, values: Column) -> Column | None:
    """Find the nearest column between these two that is headed as the times are, if it has other times.

    Spreadsheets often hold logs side by side, each with its own times.
    """
    name = _name_of_times(times)
    if not name:
        return None
    between = [column for column in table.columns if times.position < column.position < values.position]
    after_first_values = list(itertools.dropwhile(holds_times, between))  # one log may state its times twice
    for column in reversed(after_first_values):
        if _name_of_times(column) == name and holds_times(column):
            return column if list(column.cells) != list(times.cells) else None
    return None


def _name_of_times(column: Column) -> str:
    """Drop the unit, and the number that tells a second column of times from the first."""
    name, _ = split_heading(column.text)
    return name.rstrip(" _.0123456789")


def _from_first_filled(column: Column) -> Column:
    """Leave out the blanks at a column's top, since its first cell is taken to show what it holds."""
    first = next((row for row, cell in enumerate(column.cells) if cell.lower() not in MISSING), 0)
    return replace(column, cells=column.cells[first:]) if first else column


def read_row_times(reader: TableReader, columns: Sequence[Column], stated: str = "") -> Times:
    """Read each row's time. It is NaN, with a warning, in a row that has none."""
    stamps = join_date_and_clock(column.cells for column in columns)
    return read_stamps(stamps, reader.table.lines, columns[0].text, reader.numbers, reader.options, stated)


def read_stamps(
    stamps: Sequence[str], lines: Sequence[int], heading: str, numbers: Numbers, options: Options, stated: str
) -> Times:
    """Read times of which some may be missing. `stated` is the unit that the user gives them, or nothing."""
    rows = [row for row, stamp in enumerate(stamps) if stamp.lower() not in MISSING]
    if not rows:
        raise ReadError(f"it has no times in {shorten(heading)}.")
    filled = [stamps[row] for row in rows]
    heading = _with_stated_unit(heading, stated, are_numbers=all(map(is_elapsed, filled)))
    times = read_times(filled, [lines[row] for row in rows], heading, numbers, options)
    _refuse_idle_options(times, options, filled[0])
    if len(rows) == len(stamps):
        return times
    seconds = np.full(len(stamps), np.nan)
    seconds[rows] = times.seconds
    first_line = lines[int(np.isnan(seconds).argmax())]
    warning = f"{len(stamps) - len(rows):,} row(s) have no time, and are left out. The first is line {first_line}."
    return times._replace(seconds=seconds, warnings=(*times.warnings, warning))


def _with_stated_unit(heading: str, stated: str, are_numbers: bool) -> str:
    """Put the user's unit into a heading of times. Dates and times on the clock become seconds, and need none."""
    name, _ = split_heading(heading)
    if ":" in stated:
        return f"{name} ({stated})"
    if not stated or (stated == "s" and not are_numbers):
        return heading
    if not are_numbers:
        raise ReadError(f"its times are no plain numbers, so they cannot be in {stated}. Leave that unit empty.")
    unit = unit_of_column(heading, (), stated)
    return f"{name} ({unit.text})" if unit else heading


def _refuse_idle_options(times: Times, options: Options, example: str) -> None:
    is_unit_used = times.form == "elapsed" or is_number(example) or (times.form == "clock" and example.count(":") == 1)
    if options.time_unit and not is_unit_used:
        raise ReadError(f"times such as {shorten(example)} need no unit. Leave out --time-unit.")
    if options.date_order and times.form != "dates":
        raise ReadError("it has no dates. Leave out --date-order.")


def times_clause(columns: Sequence[Column], times: Times) -> str:
    """Say where the times are, and their unit as it was understood."""
    clause = f"times in {' and '.join(column.title for column in columns)}"
    return f"{clause} as {times.unit}" if times.unit else clause


def column_named(table: Table, name: str) -> Column:
    """Find a column by its position, or by its heading with or without the unit. Its own letter case comes first."""
    for spell in (str, str.lower):
        matches = []
        for column in table.columns:
            without_unit, _ = split_heading(column.text)
            if spell(name) in (str(column.position), spell(column.text), spell(without_unit)):
                matches.append(column)
        if len(matches) > 1:
            positions = " and ".join(str(column.position) for column in matches)
            raise ReadError(f"{shorten(name)} could be the columns {positions}. Name one by its number.")
        if matches:
            return matches[0]
    raise ReadError(f"it has no column {shorten(name)}, only {', '.join(column.title for column in table.columns)}.")
