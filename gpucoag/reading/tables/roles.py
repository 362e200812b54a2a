"""The third step: whether a table of scans is long or wide, and which columns hold sizes, amounts and times."""

from dataclasses import dataclass, field

from gpucoag.errors import shorten, suggestion
from gpucoag.reading.headings import SIZE_KINDS, Kind
from gpucoag.reading.options import ReadError
from gpucoag.reading.size_lists import LEAST_LISTED
from gpucoag.reading.tables import clues
from gpucoag.reading.tables.reader import TableReader
from gpucoag.reading.tables.size_and_amount import choose_sizes, find_size_and_amount, order_by_values
from gpucoag.reading.tables.table import Column, Table


@dataclass(frozen=True, kw_only=True)
class Roles:
    """The columns of a table that a series of scans is read from.

    Attributes:
        sizes: The column of sizes, or those of a channel's lower and upper edge. If there is none, the headings of
            the amounts are the sizes.
        amounts: The column of amounts, or several in a wide table. If there is none, each row is one particle.
        times: The column of times, or those of a date and a time on the clock.
        scan: The column that numbers or names the scans.
    """

    sizes: list[Column]
    amounts: list[Column]
    times: list[Column] = field(default_factory=list)
    scan: Column | None = None


def find_roles(reader: TableReader) -> Roles:
    """Take the columns that the user names, or else decide from the headings and the values."""
    table = reader.table
    times = clues.time_columns(table.columns)
    scan = _scan_column(table)
    if reader.options.columns:
        return _roles_as_named(table, reader.options.columns, times, scan)

    others = [column for column in table.columns if not clues.holds_times(column) and column is not scan]
    sizes = [column for column in others if column.kind in SIZE_KINDS and not clues.is_headed_by_size(column)]
    one_per_size = [column for column in others if clues.is_headed_by_size(column)]
    # Beside many channels and a time for each row, a lone size is a summary or an open channel.
    has_row_for_each_time = len(one_per_size) >= LEAST_LISTED and bool(times) and not times[-1].has_repeats
    if has_row_for_each_time or (one_per_size and not sizes and (times or scan)):
        return Roles(sizes=[], amounts=one_per_size, times=times, scan=scan)

    numeric = [column for column in others if clues.holds_numbers(column)]
    one_per_scan = [column for column in numeric if clues.is_headed_by_scan(column)]
    if len(one_per_scan) > 1:
        if not sizes and numeric[0].kind is Kind.EITHER:
            sizes = [numeric[0]]
        if not sizes:
            return _roles_under_bare_numbers(reader, numeric, one_per_scan)
        if not times:
            return Roles(sizes=choose_sizes(sizes, reader.options), amounts=one_per_scan)

    sizes, amounts = find_size_and_amount(reader, [column for column in numeric if column.kind is not Kind.IGNORED])
    has_timed_amounts = bool(amounts and times)
    if scan and not scan.has_repeats and not has_timed_amounts:
        scan = None  # it only numbers the rows
    return Roles(sizes=sizes, amounts=amounts, times=times, scan=scan)


def _scan_column(table: Table) -> Column | None:
    for column in table.columns:
        if column.kind is Kind.SCAN and not clues.is_headed_by_scan(column):
            return column
    return None


def _roles_as_named(table: Table, names: tuple[str, ...], times: list[Column], scan: Column | None) -> Roles:
    """Take the size, the amount and the time from the names, in that order. The last two may be left out."""
    named = [column_named(table, name) for name in names]
    if len(set(named)) < len(named):
        raise ReadError("--columns names one column twice.")
    other_times = [column for column in times if column not in named]
    return Roles(
        sizes=named[:1],
        amounts=named[1:2],
        times=named[2:] or other_times,
        scan=None if scan in named else scan,
    )


def column_named(table: Table, name: str) -> Column:
    """Find a column by its position, or else by its heading in any letter case."""
    by_position = {str(column.position): column for column in table.columns}
    if name in by_position:
        return by_position[name]
    by_heading = {column.text.lower(): column for column in table.columns if column.heading}
    if name.lower() in by_heading:
        return by_heading[name.lower()]
    raise ReadError(f"it has no column {shorten(name)}.{suggestion(name, by_heading)} Columns count from 1.")


def _roles_under_bare_numbers(reader: TableReader, numeric: list[Column], numbered: list[Column]) -> Roles:
    """Read a table with numbers for headings and no word for its sizes. Only an unnamed frame of pandas is clear."""
    is_pandas = len(numeric) == 3 and [column.text for column in numbered] == ["0", "1"]
    if not is_pandas:
        raise ReadError(
            "the numbers across its top could be sizes or times. Head the first column 'time' or 'size'.",
            reader.table.header_line,
        )
    size, amount = order_by_values(reader, numbered[0], numbered[1])
    return Roles(sizes=[size], amounts=[amount])
