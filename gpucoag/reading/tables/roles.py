"""The third step: which column is the size, which the amount, and which the time, decided from evidence."""

import re
from dataclasses import dataclass, field

import numpy as np

from gpucoag.arrays import Floats
from gpucoag.errors import shorten, suggestion
from gpucoag.reading.cells import NUMBER_LIKE
from gpucoag.reading.dates import looks_like_time
from gpucoag.reading.headings import Kind
from gpucoag.reading.numbers import Numbers
from gpucoag.reading.options import Options, ReadError
from gpucoag.reading.tables.table import Column, Table
from gpucoag.reading.times import is_elapsed

RANGE = re.compile(r"([\d.,]+(?:e[-+]?\d+)?)\s*(?:-|–|to|\.\.)\s*([\d.,]+(?:e[-+]?\d+)?)", re.IGNORECASE)
SIZE_ACROSS = re.compile(
    r"(?P<name>[^\W\d_]*)[\s_=]*(?P<size>\d[\d.,]*(?:e[-+]?\d+)?(?:\s*(?:-|–|to)\s*\d[\d.,]*)?)[\s_]*\(?(?P<unit>[nuµμm]?m)?\)?",
    re.IGNORECASE,
)
_TELLING_TITLE = re.compile(r"diam|radi(us|i)|d[nvms]/d|cumul|(mass|volume|weight) fraction|\b[nuµμ]m\b", re.IGNORECASE)
_SIZES = (Kind.SIZE, Kind.DIAMETER)


@dataclass(frozen=True)
class Roles:
    """With no amount, each row is one particle. With no size, the amounts' headings are the sizes."""

    sizes: list[Column]  # one; or a channel's lower and upper edge
    amounts: list[Column]  # several in a wide series
    times: list[Column] = field(default_factory=list)  # a date and a clock time are joined
    scan: Column | None = None


def time_columns(table: Table) -> list[Column]:
    """A date and a time on the clock, in that order; or else the one best column of times."""
    every = [each for each in table.columns if _is_time(each)]
    clocks = [each for each in every if ":" in each.cells[0]][:1]
    dates = [each for each in every if ":" not in each.cells[0] and _is_date(each)][:1]
    if clocks and not re.match(r"\d+:", clocks[0].cells[0]):  # it has its date in it
        return clocks
    return dates + clocks or every[:1]


def _is_date(column: Column) -> bool:
    is_day_number = bool(re.fullmatch(r"\d{5}", column.cells[0]) and re.search("(?i)date", column.title))
    return is_day_number or not is_elapsed(column.cells[0])


def find_roles(table: Table, numbers: Numbers, options: Options) -> Roles:
    times = time_columns(table)
    scan = next((each for each in table.columns if each.kind is Kind.SCAN and not _heads_scan(each)), None)
    if options.columns:
        named = [_named(table, name) for name in options.columns]
        if len(set(map(id, named))) < len(named):
            raise ReadError("--columns names one column twice.")
        times = named[2:] or [each for each in times if each not in named]
        return Roles(named[:1], named[1:2], times, None if scan in named else scan)

    rest = [each for each in table.columns if not _is_time(each) and each is not scan]
    sizes = [each for each in rest if each.kind in _SIZES and not heads_size(each)]
    if not sizes and (times or scan) and (across := [each for each in rest if heads_size(each)]):
        return Roles([], across, times, scan)
    rest = [each for each in rest if _holds_numbers(each)]
    snapshots = [each for each in rest if _heads_scan(each)]
    if not sizes and len(snapshots) > 1:
        first = rest[0]
        if first.kind is Kind.EITHER:
            sizes = [first]
        elif [each.heading and each.heading.text for each in snapshots] != ["0", "1"] or len(rest) != 3:
            raise ReadError(
                "the numbers across its top could be sizes or times. Head the first column 'time' or 'size'.",
                table.header_line,
            )
        else:  # a frame of pandas with no names
            return Roles(*_by_evidence(table, snapshots[0], snapshots[1], numbers))
    if sizes and len(snapshots) > 1 and not times:
        return Roles(_choose_size(sizes, options), snapshots)
    size, amount = _size_and_amount(table, [each for each in rest if each.kind is not Kind.IGNORED], numbers, options)
    if scan and not times and amount and len(set(scan.cells)) == len(scan.cells):
        scan = None  # it only numbers the rows
    return Roles(
        size, amount, times, scan if amount or len(set(scan.cells if scan else "")) < len(table.lines) else None
    )


def _named(table: Table, name: str) -> Column:
    by_heading = {each.heading.text.lower(): each for each in table.columns if each.heading}
    by_position = {str(each.position): each for each in table.columns}
    if column := by_position.get(name) or by_heading.get(name.lower()):
        return column
    raise ReadError(f"it has no column {shorten(name)}.{suggestion(name, by_heading)} Columns count from 1.")


def _is_time(column: Column) -> bool:
    return looks_like_time(column.cells[0]) or (
        column.kind is Kind.TIME and not _heads_scan(column) and any(column.cells)
    )


def _heads_scan(column: Column) -> bool:
    """Whether the heading is a time or a scan's number."""
    text = column.heading.text if column.heading else ""
    named = re.search(r"(?i)(\b(t|time)\s*=\s*|\b(scan|sample|snapshot|frame)[\s_#]*)\d", text)
    return bool(is_elapsed(text) or looks_like_time(text) or named)


def heads_size(column: Column) -> bool:
    found = SIZE_ACROSS.fullmatch(column.heading.text) if column.heading else None
    return bool(found and re.fullmatch(r"|[xnkcdr]|d[pm]|size|diameter|radius|mass", found["name"].lower()))


def _holds_numbers(column: Column) -> bool:
    """A column with a fitting heading counts whatever it holds, so that its faults are named."""
    sample = [cell for cell in column.cells[:200] if cell]
    numeric = sum(bool(NUMBER_LIKE.fullmatch(cell) or RANGE.fullmatch(cell)) for cell in sample)
    return column.kind in (*_SIZES, Kind.AMOUNT, Kind.EITHER) or 0 < len(sample) <= 2 * numeric


def _two_readings(what: str, one: Column, other: Column, remedies: tuple[str, str]) -> ReadError:
    return ReadError(
        f"the {what} could be in {one.title} or in {other.title}. "
        f"Give --columns {remedies[0]} or --columns {remedies[1]}, with the sizes' column first."
    )


def _either_order(one: Column, other: Column) -> ReadError:
    return _two_readings("sizes", one, other, (f"{one.position},{other.position}", f"{other.position},{one.position}"))


def _choose_size(sizes: list[Column], options: Options) -> list[Column]:
    edges = [[each for each in sizes if each.heading and each.heading.edge == edge] for edge in ("low", "high")]
    if len(edges[0]) == len(edges[1]) == 1:
        return [edges[0][0], edges[1][0]]
    wanted = Kind.SIZE if options.sizes in ("whole", "grid") else Kind.DIAMETER
    sizes = [each for each in sizes if each.kind is wanted] or sizes
    sizes = [each for each in sizes if each.heading and not each.heading.edge] or sizes
    if len(sizes) > 1:
        raise _two_readings("sizes", sizes[0], sizes[1], (f"{sizes[0].position},AMOUNT", f"{sizes[1].position},AMOUNT"))
    return sizes


def _choose_amount(table: Table, amounts: list[Column], size: Column, numbers: Numbers) -> Column:
    """The plainest. Others of its form must say the same."""

    def form(column: Column) -> tuple[bool, bool, bool]:
        assert column.heading
        return column.heading.is_cumulative, column.heading.weight != "number", bool(column.heading.per)

    alike = [each for each in amounts if form(each) == min(map(form, amounts))]
    alike.sort(key=lambda each: not (each.heading and (each.heading.is_concentration or "/" in each.heading.unit)))
    for other in alike[1:]:
        first, second = (np.nan_to_num(numbers.many(each.cells, table.lines)) for each in (alike[0], other))
        if not np.allclose(
            first * second.sum(), second * first.sum(), rtol=0.01, atol=1e-3 * first.max() * second.sum()
        ):
            remedies = (f"{size.position},{alike[0].position}", f"{size.position},{other.position}")
            raise _two_readings("amounts", alike[0], other, remedies)
    return alike[0]


def _size_and_amount(
    table: Table, columns: list[Column], numbers: Numbers, options: Options
) -> tuple[list[Column], list[Column]]:
    sizes, amounts, either, unknown, indexes = (
        [each for each in columns if each.kind in kinds]
        for kinds in (_SIZES, [Kind.AMOUNT], [Kind.EITHER], [Kind.UNKNOWN], [Kind.INDEX])
    )
    # Pandas heads the values of a series with a 0.
    unnamed = [each for each in indexes if each.heading and each.heading.text[:1].isdigit()]
    unknown, indexes = unknown + unnamed, [each for each in indexes if each not in unnamed]
    if sizes:
        chosen = _choose_size(sizes, options)
        if amounts:
            return chosen, [_choose_amount(table, amounts, chosen[0], numbers)]
        others = (
            either
            or unknown
            or [each for each in sizes if each not in chosen and not (each.heading and each.heading.edge)]
        )
        return chosen, _amount_beside(table, chosen[0], others, numbers)

    open_columns = either or (unknown if amounts else [])
    if amounts and len(open_columns or indexes) == 1:
        (size,), amount = open_columns or indexes, _choose_amount(table, amounts, (open_columns or indexes)[0], numbers)
        if size.kind is not Kind.EITHER and size.position > amount.position:
            own, other = (_values(table, each, numbers) for each in (size, amount))
            if not _rises(own) and _rises(other) and _is_whole(other):
                raise _either_order(size, amount)
        return [size], [amount]
    unsettled = sorted(
        [*either, *unknown, *(indexes if len(either + unknown) == 1 else [])], key=lambda each: each.position
    )
    if len(unsettled) == 2 and not amounts:
        return _by_evidence(table, unsettled[0], unsettled[1], numbers)
    if len(columns) == 1 and not amounts:
        raise ReadError(
            f"expected a size and a count, but found only {columns[0].title}. "
            f"If each row is one particle's size, head it 'size' or give --columns {columns[0].position}."
        )
    row = max(range(len(table.lines))[:1000], key=lambda row: sum(bool(each.cells[row]) for each in table.columns))
    raise ReadError(
        f"{shorten([each.cells[row] for each in table.columns])} is not just a size and a count. Head two columns "
        "'size' and 'count', or give --columns SIZE,COUNT. Use semicolons or tabs if numbers contain commas or spaces.",
        table.lines[row],
    )


def _amount_beside(table: Table, size: Column, others: list[Column], numbers: Numbers) -> list[Column]:
    """A column that no heading calls an amount is one only if the rows cannot be single particles."""
    if len(others) > 1:
        remedies = (f"{size.position},{others[0].position}", f"{size.position},{others[1].position}")
        raise _two_readings("amounts", others[0], others[1], remedies)
    for other in others:
        values = _values(table, other, numbers)
        counts_rows = len(values) > 2 and values[0] in (0, 1) and (np.diff(values) == 1).all()
        repeats = (
            other.kind is not Kind.EITHER and len(set(size.cells)) < len(size.cells) and other.position < size.position
        )
        is_property = other.kind in _SIZES or (
            other.kind is Kind.UNKNOWN and 2 * len(set(size.cells)) <= len(size.cells)
        )
        has_times = any(map(_is_time, table.columns))
        if (counts_rows and other.position < size.position) or is_property or (repeats and not has_times):
            raise ReadError(
                f"{other.title} could count the particles of each size, or each row could be one particle. "
                f"Give --columns {size.position},{other.position} or --columns {size.position}."
            )
    return others


def _by_evidence(table: Table, first: Column, second: Column, numbers: Numbers) -> tuple[list[Column], list[Column]]:
    """No heading tells. Sizes are whole, and mostly rise; with no header they come first, as a rule."""
    for title in table.titles if table.header_line is None else ():
        if found := _TELLING_TITLE.search(title):
            raise ReadError(
                f"a title mentions {shorten(found.group())}, but no header says what the columns hold. Add one, "
                "such as 'diameter (nm), dN/dlogDp'; for sizes and counts give --columns "
                f"{first.position},{second.position}."
            )
    one, other = (_values(table, each, numbers) for each in (first, second))
    if first.kind is Kind.INDEX and len(one) > 1 and (np.diff(one) == 1).all() and one[0] == 0 and other[0] != 0:
        raise ReadError(
            f"{first.title} numbers the rows, so {second.title} could hold counts of unknown sizes, or one size for "
            f"each particle. Add a column of sizes, or give --columns {second.position}."
        )
    if _rises(one) or not _is_whole(other) or (other < 1).any():
        return [first], [second]
    named = Kind.EITHER in (first.kind, second.kind)
    if _rises(other) and (not _is_whole(one) or (named and not _rises(one[::-1]))):
        return [second], [first]
    if (_rises(other) and other.min() < one.min()) or (first.kind is Kind.EITHER and not _rises(one[::-1])):
        raise _either_order(first, second)
    return [first], [second]


def _values(table: Table, column: Column, numbers: Numbers) -> Floats:
    cells = [found[1] if (found := RANGE.fullmatch(cell)) else cell for cell in column.cells[:10_000]]
    values = numbers.many(cells, table.lines[:10_000])
    return values[~np.isnan(values)] if not np.isnan(values).all() else np.zeros(1)


def _rises(values: Floats) -> bool:
    """Strictly, or in runs that each start again from the bottom, as the scans of a series do."""
    return bool(((np.diff(values) > 0) | ((values[1:] == values[0]) & (np.diff(values) < 0) & (len(values) > 3))).all())


def _is_whole(values: Floats) -> bool:
    return bool((values == np.floor(values)).all())
