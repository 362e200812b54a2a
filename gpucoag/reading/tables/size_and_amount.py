"""Which column of a long table is the size and which the amount. What could be read in two ways is refused."""

import re

import numpy as np

from gpucoag.arrays import Floats
from gpucoag.errors import shorten
from gpucoag.reading.cells import OTHER_FORMATS, filled_cells
from gpucoag.reading.headings import SIZE_KINDS, Kind
from gpucoag.reading.options import Options, ReadError
from gpucoag.reading.tables import clues
from gpucoag.reading.tables.reader import TableReader
from gpucoag.reading.tables.table import Column, Table

_TITLE_OF_OTHER_DATA = re.compile(
    r"diam|radi(us|i)|d[nvms]/d|cumul|(mass|volume|weight) fraction|\b[nuµμ]m\b", re.IGNORECASE
)
# Two columns of amounts say the same if they are proportional, to within the rounding of a printed table.
_RELATIVE_ROUNDING = 0.01
_ABSOLUTE_ROUNDING = 1e-3  # as a share of the largest amount
# Large tables are judged by their first rows.
_SAMPLED_VALUES = 10_000
_ROWS_TO_QUOTE_FROM = 1000


def find_size_and_amount(reader: TableReader, columns: list[Column]) -> tuple[list[Column], list[Column]]:
    """Choose among columns of numbers. Return the sizes and the amounts, as `Roles` has them."""
    sizes = _of_kind(columns, *SIZE_KINDS)
    amounts = _of_kind(columns, Kind.AMOUNT)
    either = _of_kind(columns, Kind.EITHER)
    unknown = _of_kind(columns, Kind.UNKNOWN)
    indices = []
    for column in _of_kind(columns, Kind.INDEX):
        if column.text[:1].isdigit():  # pandas heads the values of a series with a 0
            unknown.append(column)
        else:
            indices.append(column)

    if sizes:
        chosen = choose_sizes(sizes, reader.options)
        if amounts:
            return chosen, [_choose_amount(reader, amounts, chosen[0])]
        other_sizes = [column for column in sizes if column not in chosen and not column.edge]
        return chosen, _unnamed_amount(reader, chosen[0], either or unknown or other_sizes)

    if amounts:
        candidates = either or unknown or indices
        if len(candidates) != 1:
            raise _not_size_and_count(reader.table)
        amount = _choose_amount(reader, amounts, candidates[0])
        _check_unnamed_size(reader, candidates[0], amount)
        return candidates, [amount]

    candidates = either + unknown
    if len(candidates) == 1:
        candidates += indices
    if len(candidates) == 2:
        first, second = sorted(candidates, key=lambda column: column.position)
        size, amount = order_by_values(reader, first, second)
        return [size], [amount]
    if len(columns) == 1:
        raise ReadError(
            f"expected a size and a count, but found only {columns[0].title}. "
            f"If each row is one particle's size, head it 'size' or give --columns {columns[0].position}."
        )
    raise _not_size_and_count(reader.table)


def _of_kind(columns: list[Column], *kinds: Kind) -> list[Column]:
    return [column for column in columns if column.kind in kinds]


def choose_sizes(columns: list[Column], options: Options) -> list[Column]:
    """Choose among columns that are headed as sizes: a pair of edges, or the one that suits the problem."""
    lows = [column for column in columns if column.edge == "low"]
    highs = [column for column in columns if column.edge == "high"]
    if len(lows) == len(highs) == 1:
        return lows + highs
    suitable = _of_kind(columns, Kind.SIZE if options.sizes in ("whole", "grid") else Kind.DIAMETER)
    if suitable:
        columns = suitable
    midpoints = [column for column in columns if not column.edge]
    if midpoints:
        columns = midpoints
    if len(columns) > 1:
        one, other = columns[:2]
        raise _two_readings("sizes", one, other, f"{one.position},AMOUNT", f"{other.position},AMOUNT")
    return columns


def _choose_amount(reader: TableReader, columns: list[Column], size: Column) -> Column:
    """Choose the column that needs the least conversion. Others of its form must be proportional to it."""
    least_conversion = min(map(_conversions_needed, columns))
    plainest = [column for column in columns if _conversions_needed(column) == least_conversion]
    chosen = next(filter(_is_concentration, plainest), plainest[0])
    for other in plainest:
        if other is not chosen and not _are_proportional(reader.values(chosen), reader.values(other)):
            raise _two_amounts(size, chosen, other)
    return chosen


def _conversions_needed(column: Column) -> tuple[bool, bool, bool]:
    """Rank a column of amounts. Being cumulative counts most against it, then a weighting, then being a density."""
    heading = column.heading
    assert heading
    return heading.is_cumulative, heading.weight != "number", bool(heading.per)


def _is_concentration(column: Column) -> bool:
    assert column.heading
    return column.heading.is_concentration or "/" in column.heading.unit


def _are_proportional(first: Floats, second: Floats) -> bool:
    first = np.nan_to_num(first)
    second = np.nan_to_num(second)
    margin = _ABSOLUTE_ROUNDING * first.max() * second.sum()
    return np.allclose(first * second.sum(), second * first.sum(), rtol=_RELATIVE_ROUNDING, atol=margin)


def _unnamed_amount(reader: TableReader, size: Column, candidates: list[Column]) -> list[Column]:
    """Accept a column that no heading calls an amount, if there is one and the rows cannot be single particles."""
    if not candidates:
        return []
    if len(candidates) > 1:
        raise _two_amounts(size, candidates[0], candidates[1])
    amount = candidates[0]
    if _could_list_particles(reader, size, amount):
        raise ReadError(
            f"{amount.title} could count the particles of each size, or each row could be one particle. "
            f"Give --columns {size.position},{amount.position} or --columns {size.position}."
        )
    return [amount]


def _could_list_particles(reader: TableReader, size: Column, other: Column) -> bool:
    """Say whether each row could be one particle, with its label or another of its properties in `other`."""
    values = _sample_values(reader, other)
    if other.kind in SIZE_KINDS:
        return True
    are_sizes_often_repeated = 2 * len(set(size.cells)) <= len(size.cells)
    if other.kind is Kind.UNKNOWN and are_sizes_often_repeated:
        return True
    if other.position > size.position:  # a label would come first
        return False
    if len(values) > 2 and values[0] in (0, 1) and _steps_by_one(values):
        return True
    has_times = any(map(clues.holds_times, reader.table.columns))  # sizes also repeat from scan to scan
    return other.kind is not Kind.EITHER and size.has_repeats and not has_times


def _check_unnamed_size(reader: TableReader, size: Column, amount: Column) -> None:
    """Refuse a column that no heading calls a size, if it comes second and the amounts look more like sizes."""
    if size.kind is Kind.EITHER or size.position < amount.position:
        return
    sizes = _sample_values(reader, size)
    amounts = _sample_values(reader, amount)
    if not _rises(sizes) and _rises(amounts) and _are_whole(amounts):
        raise _either_order(size, amount)


def order_by_values(reader: TableReader, first: Column, second: Column) -> tuple[Column, Column]:
    """Return the size and the amount, where no heading tells which is which.

    Sizes are whole and mostly rise, and as a rule they come first.
    """
    _refuse_title_of_other_data(reader.table, first, second)
    firsts = _sample_values(reader, first)
    seconds = _sample_values(reader, second)
    numbers_rows_from_zero = len(firsts) > 1 and firsts[0] == 0 and _steps_by_one(firsts)
    if first.kind is Kind.INDEX and numbers_rows_from_zero and seconds[0] != 0:
        raise ReadError(
            f"{first.title} numbers the rows, so {second.title} could hold counts of unknown sizes, or one size for "
            f"each particle. Add a column of sizes, or give --columns {second.position}."
        )
    could_second_be_sizes = _are_whole(seconds) and (seconds >= 1).all()
    if _rises(firsts) or not could_second_be_sizes:
        return first, second

    first_falls = _rises(firsts[::-1])
    if _rises(seconds):
        has_word_for_number = Kind.EITHER in (first.kind, second.kind)
        if not _are_whole(firsts) or (has_word_for_number and not first_falls):
            return second, first
        if seconds.min() < firsts.min():
            raise _either_order(first, second)
    if first.kind is Kind.EITHER and not first_falls:
        raise _either_order(first, second)
    return first, second


def _refuse_title_of_other_data(table: Table, first: Column, second: Column) -> None:
    """Refuse a table with no header, if a title suggests that it holds something else than sizes and counts."""
    if table.header_line is not None:
        return
    for title in table.titles:
        if mention := _TITLE_OF_OTHER_DATA.search(title):
            raise ReadError(
                f"a title mentions {shorten(mention.group())}, but no header says what the columns hold. Add one, "
                "such as 'diameter (nm), dN/dlogDp'; for sizes and counts give --columns "
                f"{first.position},{second.position}."
            )


def _sample_values(reader: TableReader, column: Column) -> Floats:
    """Read a column's first values, without blanks. A range gives its lower end, and a blank column a lone 0."""
    cells = [clues.range_ends(cell)[0] for cell in column.cells[:_SAMPLED_VALUES]]
    values = reader.numbers.many(cells, reader.table.lines[:_SAMPLED_VALUES])
    values = values[~np.isnan(values)]
    return values if len(values) > 0 else np.zeros(1)


def _rises(values: Floats) -> bool:
    """Say whether the values rise strictly, or in runs that start again from the first, as a series of scans does."""
    steps = np.diff(values)
    is_in_order = steps > 0
    if len(values) > 3:  # two runs need two values each
        is_in_order |= (steps < 0) & (values[1:] == values[0])
    return bool(is_in_order.all())


def _steps_by_one(values: Floats) -> bool:
    return bool((np.diff(values) == 1).all())


def _are_whole(values: Floats) -> bool:
    return bool((values == np.floor(values)).all())


def _two_readings(what: str, one: Column, other: Column, one_remedy: str, other_remedy: str) -> ReadError:
    return ReadError(
        f"the {what} could be in {one.title} or in {other.title}. "
        f"Give --columns {one_remedy} or --columns {other_remedy}, with the sizes' column first."
    )


def _either_order(one: Column, other: Column) -> ReadError:
    return _two_readings("sizes", one, other, f"{one.position},{other.position}", f"{other.position},{one.position}")


def _two_amounts(size: Column, one: Column, other: Column) -> ReadError:
    return _two_readings("amounts", one, other, f"{size.position},{one.position}", f"{size.position},{other.position}")


def _not_size_and_count(table: Table) -> ReadError:
    """Make the refusal that quotes the fullest row, which is where a stray delimiter shows."""
    row_count = min(len(table.lines), _ROWS_TO_QUOTE_FROM)
    rows = [[column.cells[index] for column in table.columns] for index in range(row_count)]
    fullest = int(np.argmax([len(filled_cells(row)) for row in rows]))
    return ReadError(
        f"{shorten(rows[fullest])} is not just a size and a count. Head two columns "
        "'size' and 'count', or give --columns SIZE,COUNT. Use semicolons or tabs if numbers contain commas or spaces. "
        f"{OTHER_FORMATS}",
        table.lines[fullest],
    )
