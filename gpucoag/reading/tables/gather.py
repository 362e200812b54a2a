"""Collects the chosen columns of a table by scan and size."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from gpucoag.arrays import Floats, Ints
from gpucoag.errors import shorten
from gpucoag.reading.dates import looks_like_time
from gpucoag.reading.headings import LENGTH_UNIT, Heading, Kind, diameter_kind_in, read_heading
from gpucoag.reading.numbers import Numbers, are_fill_values
from gpucoag.reading.options import MAX_VALUES, Options, ReadError
from gpucoag.reading.series import TOP_ROW, Readings
from gpucoag.reading.tables.roles import RANGE, SIZE_ACROSS, Roles, find_roles
from gpucoag.reading.tables.table import Column, Table
from gpucoag.reading.times import Times, is_elapsed, read_times

LARGEST_WHOLE_SIZE = 10**12
_COUNT = Heading("count", Kind.AMOUNT)


def gather(table: Table, options: Options) -> Readings:
    numbers = table.numbers(options.decimal)
    roles = find_roles(table, numbers, options)
    values = np.ones((1, len(table.lines)))
    if roles.amounts:
        values = _amounts(table, roles.amounts, numbers)
    scan, times = _scans_of_rows(table, roles, numbers, options)
    lines = np.broadcast_to(table.lines, values.shape)
    if not roles.sizes:  # a row for each scan
        if scan.max() + 1 < len(scan):  # rows of one time are replicates
            times, scan = times and times._replace(seconds=times.seconds[scan]), np.arange(len(scan))
        size, amount, low, high = _sizes_across(table, roles, numbers)
        low, high = low[:, None], high[:, None]
        account = f"{len(low)} sizes across the top, with {shorten(amount.text)} below"
    else:
        size, low, high = _sizes_down(table, roles, numbers)
        amount = _as_amount(roles.amounts[0], table, len(roles.amounts) > 1) if roles.amounts else _COUNT
        held = f"amounts in {roles.amounts[0].title}" if roles.amounts else "one row for each particle"
        if len(roles.amounts) > 1:  # a column for each scan
            scan, times = np.arange(len(values))[:, None], _times_across(table, roles, numbers, options)
            held = f"a column of {shorten(amount.text)} for each scan"
        account = f"sizes in {' to '.join(each.title for each in roles.sizes)}, {held}"
    entries = [np.broadcast_to(each, values.shape).ravel() for each in (scan, low, high, values, lines)]
    size = replace(size, kind=Kind.DIAMETER) if options.size_unit and size.kind is not Kind.SIZE else size
    found = _by_scan_and_size(size, amount, account + table.omissions, times, options, *entries)
    context = " ".join([size.text, *table.titles * (not roles.sizes)])
    return replace(found, diameter_kind=diameter_kind_in(context), warnings=table.warnings)


def _amounts(table: Table, columns: list[Column], numbers: Numbers) -> Floats:
    """By column and row. A concentration may be a little below 0 by noise, but a count may not."""
    values = np.stack([numbers.many(each.cells, table.lines) for each in columns])
    is_measured = len(columns) > 1 or any(each.heading and (each.heading.per or each.heading.unit) for each in columns)
    for column, row in np.argwhere((values < 0) & ~are_fill_values(values) & (not is_measured))[:1]:
        raise ReadError(f"the count {shorten(columns[column].cells[row])} is negative.", table.lines[row])
    return values


def _as_amount(column: Column, table: Table, is_series: bool) -> Heading:
    heading = column.heading or _COUNT
    if heading.kind is Kind.SIZE and (weight := re.search("mass|volume", heading.text.lower())):
        return Heading(heading.text, Kind.AMOUNT, heading.unit, weight=weight.group())
    if heading.kind is Kind.AMOUNT:
        return heading
    return _amount_in_titles(table) if is_series else replace(_COUNT, text=heading.text)


def _amount_in_titles(table: Table) -> Heading:
    """A wide table can only say what it holds above its header, or in its corner."""
    corner = [each.heading.text for each in table.columns[:1] if each.heading]
    for text in reversed([*table.titles, *corner]):
        for part in re.split(r"\\|[;,:] | by ", text):
            heading = read_heading(part)
            if heading.kind is Kind.AMOUNT and (heading.per or heading.unit or heading.weight != "number"):
                return heading
    return _COUNT


def _ends(cells: Sequence[str], lines: Sequence[int], numbers: Numbers) -> tuple[Floats, Floats]:
    """Both ends of each range such as "10-20"; a plain size is both."""
    if not RANGE.fullmatch(cells[0]):
        return (numbers.many(cells, lines),) * 2
    ranges = [found.groups() if (found := RANGE.fullmatch(cell)) else (cell, cell) for cell in cells]
    low, high = zip(*ranges, strict=True)
    return numbers.many(low, lines), numbers.many(high, lines)


def _sizes_down(table: Table, roles: Roles, numbers: Numbers) -> tuple[Heading, Floats, Floats]:
    first, last = roles.sizes[0], roles.sizes[-1]
    headings = [each.heading or Heading("", Kind.SIZE) for each in roles.sizes]
    if len({each.unit for each in headings if each.unit}) > 1:
        raise ReadError(f"{first.title} and {last.title} have different units.", table.header_line)
    heading = max(headings, key=lambda each: (each.kind is Kind.DIAMETER, bool(each.unit)))
    low, high = _ends(first.cells, table.lines, numbers)
    if last is not first:
        heading, high = replace(heading, edge=""), numbers.many(last.cells, table.lines)
    return heading, low, high


def _sizes_across(table: Table, roles: Roles, numbers: Numbers) -> tuple[Heading, Heading, Floats, Floats]:
    found = [match for each in roles.amounts if each.heading and (match := SIZE_ACROSS.fullmatch(each.heading.text))]
    low, high = _ends([each["size"] for each in found], [table.header_line or 0] * len(found), numbers)
    units = {(each["unit"] or "").lower() for each in found}
    context = " ".join([found[0]["name"], *table.titles, *(each.title for each in roles.times)]).lower()
    if units == {""}:
        units = {unit for unit in re.findall(r"[(\[](\w+)[)\]]", context) if LENGTH_UNIT.fullmatch(unit)} or units
    if len(units) > 1:
        raise ReadError("the sizes across its top have different units.", table.header_line)
    unit, is_radius = units.pop(), bool(re.search(r"^r\b|radi", context))
    is_diameter = unit or is_radius or re.search(r"^d[pm]?\b|diam", context)
    size = Heading(TOP_ROW, Kind.DIAMETER if is_diameter else Kind.SIZE, unit, is_radius)
    return size, _amount_in_titles(table), low, high


def _scans_of_rows(table: Table, roles: Roles, numbers: Numbers, options: Options) -> tuple[Ints, Times | None]:
    """Each row's scan, numbered in the order of the file."""
    columns = [*roles.times, *filter(None, [roles.scan])]
    if not columns:
        return np.zeros(len(table.lines), dtype=np.int64), None
    known: dict[tuple[str, ...], tuple[int, int]] = {}
    scans, previous = [], (0, 0)
    for key, line in zip(zip(*(each.cells for each in columns), strict=True), table.lines, strict=True):
        if any(key) or not known:  # a spreadsheet may give the time on a scan's first row only
            previous = known.setdefault(key, (len(known), line))
        scans.append(previous[0])
    if not roles.times:
        return np.array(scans), None
    stamps = [" ".join(key[: len(roles.times)]).strip() for key in known]
    lines, heading = [line for _, line in known.values()], roles.times[0].heading
    times = read_times(stamps, lines, heading.text if heading else "", numbers, options)
    if roles.scan:
        return np.array(scans), times
    seconds, place = np.unique(times.seconds, return_inverse=True)  # "1" and "1.0" are one time
    return place[scans], times._replace(seconds=seconds)


def _times_across(table: Table, roles: Roles, numbers: Numbers, options: Options) -> Times | None:
    texts = [each.heading.text for each in roles.amounts if each.heading]
    stamps = [
        found[1] if (found := re.search(r"(?i)\b(?:t|time)\s*=\s*([\d.,]+\s*[a-z]*)", text)) else text for text in texts
    ]
    if not all(is_elapsed(stamp) or looks_like_time(stamp) for stamp in stamps):
        return None
    stated = re.search(r"(?i)\btimes?\s*[(\[](\w+)[)\]]", " ".join([*table.titles, roles.sizes[0].title]))
    lines = [table.header_line or 0] * len(stamps)
    return read_times(stamps, lines, stated[0] if stated else "", numbers, options)


def _by_scan_and_size(
    size: Heading,
    amount: Heading,
    account: str,
    times: Times | None,
    options: Options,
    *entries: np.ndarray,
) -> Readings:
    scan, low, high, values, lines = entries
    scans, has_channels = (
        int(scan.max()) + 1,
        size.kind is Kind.DIAMETER or options.sizes == "physical" or bool(options.size_unit),
    )
    is_total = np.isnan(low) & np.isclose(2 * values, np.nansum(values), rtol=1e-3)
    keep = ~is_total & ~((high == 0) & (values == 0)) & ~(np.isnan(low) & np.isnan(values))
    scan, low, high, values, lines = (each[keep] for each in entries)
    if not len(low):
        raise ReadError("it has no rows of numbers.")
    for row in np.flatnonzero(np.isnan(low + high) | (np.isnan(values) & (not has_channels and scans == 1)))[:1]:
        raise ReadError("expected a size and a count, but one of them is missing or not a finite number.", lines[row])
    _require_sizes(low, high, lines, None if has_channels else options)

    sizes, first, place = np.unique(np.where(low == high, low, np.sqrt(low) * np.sqrt(high)), True, True)
    if scans * len(sizes) > MAX_VALUES:
        raise ReadError(f"its {scans:,} scans of {len(sizes):,} sizes exceed the limit of {MAX_VALUES:,} values.")
    cell, is_given = scan * len(sizes) + place, ~np.isnan(values)
    given = np.bincount(cell[is_given], minlength=scans * len(sizes))
    if given.max(initial=0) > 1 and (amount.per or amount.is_cumulative):
        row = np.flatnonzero(cell == given.argmax())[-1]
        column = "'replicate'" if times else "'time'"
        raise ReadError(
            f"this size occurs twice in one scan. If these are two scans, add a column {column}.", lines[row]
        )
    table = np.bincount(cell[is_given], values[is_given], scans * len(sizes)).astype(np.float64)
    if has_channels and amount is not _COUNT:
        table[given == 0] = np.nan
    table[np.setdiff1d(cell[~is_given], cell[is_given])] = np.nan
    order = np.arange(scans) if times is None else np.argsort(times.seconds, kind="stable")
    return Readings(
        size,
        amount,
        sizes,
        table.reshape(scans, -1)[order],
        account + ", repeated sizes added up" * bool(given.max(initial=0) > 1 and "each particle" not in account),
        (low[first], high[first]) if (low < high).any() else None,
        times=times and times._replace(seconds=times.seconds[order]),
    )


def _require_sizes(low: Floats, high: Floats, lines: Ints, masses: Options | None) -> None:
    """`masses` has the options if the sizes are masses in monomers."""
    faults = {"negative": low < 0, "invalid": (low == 0) | (high < low) | ((low == high) & (low < high).any())}
    rule = "A size must be above 0, and a channel's upper edge above its lower."
    if masses and masses.sizes == "whole":
        faults |= {"fractional": low != np.floor(low), "a range": low < high, "too large": high > LARGEST_WHOLE_SIZE}
        rule = (
            f"A size is a whole number of monomers, from 1 to {LARGEST_WHOLE_SIZE:.0e}; --grid 32 takes any from 1 up."
        )
    for cause, is_faulty in faults.items():
        for row in np.flatnonzero(is_faulty)[:1]:
            raise ReadError(f"the size '{low[row]:.15g}' is {cause}. {rule}", lines[row])
