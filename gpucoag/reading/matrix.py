"""A matrix with a row for each scan, whose numbers the user describes."""

import numpy as np

from gpucoag.arrays import Floats
from gpucoag.errors import shorten
from gpucoag.reading.cells import Sheet, count_numbers, is_number
from gpucoag.reading.dates import SECONDS_PER_DAY, looks_like_time
from gpucoag.reading.headings import PLAIN_COUNT, Kind, read_heading
from gpucoag.reading.matrix_layout import YEARS, MatrixLayout
from gpucoag.reading.options import Options, ReadError
from gpucoag.reading.scans import ScanField, Scans
from gpucoag.reading.series import Readings
from gpucoag.reading.size_lists import LEAST_LISTED, left_over_rows
from gpucoag.reading.tables.clues import could_be_lost_size
from gpucoag.reading.times import Times, since_first

_SAMPLED_ROWS = 3  # the very last may be a footer, or have blank channels
_DAYS_PER_PART = np.array([1, 1 / 24, 1 / 1440, 1 / SECONDS_PER_DAY])  # in a day, an hour, a minute and a second


def looks_like_matrix(sheet: Sheet) -> bool:
    """Say whether one of the last rows has enough cells for a time or a name, and a few channels."""
    for row in sheet.rows[-_SAMPLED_ROWS:]:
        values = [cell for cell in row if is_number(cell) or looks_like_time(cell)]
        if len(values) >= LEAST_LISTED and len(row) > LEAST_LISTED:
            return True
    return False


def is_laid_out_as_matrix(sheet: Sheet, options: Options) -> bool:
    """Say whether the user has said where a matrix's sizes are. A header of words is that of an ordinary table."""
    if options.edges or options.first_column:
        return True
    if options.header_row is None or options.header_row not in sheet.lines:
        return False
    header = sheet.rows[sheet.lines.index(options.header_row)]
    return count_numbers(header) >= 2


def read_matrix(sheet: Sheet, options: Options) -> Readings:
    """Read the numbers alone. What they mean is left to the user's options."""
    layout = MatrixLayout.of(sheet, options)
    first, made, warnings = layout.channels()
    end = first + len(made.sizes)
    headings = layout.headings()
    _refuse_other_quantities(headings, first, end)
    scans = Scans.in_rows([""] * max(end, layout.width), layout.rows, layout.lines, sheet.delimiter, options)
    values = scans.values(scans.fields[first:end])
    times, time_columns = _times(scans, scans.fields[:first], options)

    account = f"a matrix of {len(made.sizes)} channels, {made.origin}, in columns {first + 1} to {end}"
    unused = [index for index in range(layout.width) if index not in time_columns and not first <= index < end]
    if unused:
        account += f", without {_columns_text(unused)}"
    unheaded = [index for index in unused if could_be_lost_size(headings[index])]
    unexplained = [index for index in unheaded if is_number(scans.fields[index].cells[0])]
    is_placed_by_user = options.edges and options.first_column
    if unexplained and not is_placed_by_user:
        warnings.append(
            f"the numbers in {_columns_text(unexplained)} have no heading and were left out, so the sizes may be "
            f"paired with the wrong amounts. These are read from columns {first + 1} to {end}."
        )
    return Readings(
        size=made.size,
        amount=PLAIN_COUNT,
        sizes=made.sizes,
        values=values,
        account=account,
        edges=made.edges,
        times=times,
        warnings=(*warnings, *left_over_rows(layout.other_rows, made, layout.numbers)),
    )


def _columns_text(indices: list[int]) -> str:
    """Name columns by their positions, which count from 1."""
    if len(indices) == 1:
        return f"column {indices[0] + 1}"
    if indices[-1] - indices[0] == len(indices) - 1:
        return f"columns {indices[0] + 1} to {indices[-1] + 1}"
    return "columns " + ", ".join(str(index + 1) for index in indices)


def _refuse_other_quantities(headings: list[str], first: int, end: int) -> None:
    """Refuse to take a column for a channel, if its heading names something else, such as a humidity."""
    for index, heading in enumerate(headings[first:end], first):
        if not is_number(heading) and read_heading(heading).kind in (Kind.IGNORED, Kind.TIME, Kind.SCAN):
            raise ReadError(
                f"its column {index + 1}, {shorten(heading)}, would be read as one of {end - first} channels. "
                "--first-column says where the amounts start."
            )


def _times(scans: Scans, leading: list[ScanField], options: Options) -> tuple[Times | None, list[int]]:
    """Read the times from the columns before the amounts, if they hold any. Also return those columns' indices."""
    dated = [index for index, field in enumerate(leading) if looks_like_time(field.cells[0])]
    if dated:
        has_clock = ":" in leading[dated[0]].cells[0]
        used = dated[:1] if has_clock else dated[:2]  # a date alone may be followed by a time on the clock
        return scans.times(*(leading[index] for index in used)), used
    if not leading or not all(is_number(field.cells[0]) for field in leading):
        return None, []
    if options.time_unit:
        return scans.times(leading[0]), [0]
    return _times_from_parts(scans.values(leading), options), list(range(len(leading)))


def _times_from_parts(parts: Floats, options: Options) -> Times:
    """Read dates by scan and part: a year, a day of the year or a month and a day, then hours, minutes and seconds."""
    part_count = parts.shape[1]
    years = parts[:, 0]
    are_in_range = (years > YEARS[0]).all() and (parts >= 0).all() and (parts < YEARS[1]).all()
    if part_count not in (4, 5, 6) or not are_in_range:
        or_amounts = "" if options.edges or options.first_column else " If they are amounts, give --first-column 1."
        raise ReadError(
            f"its first column holds numbers with no unit. Give --time-unit, such as s, min or d.{or_amounts}"
        )
    months = (years - 1970).astype(np.int64).astype("datetime64[Y]").astype("datetime64[M]")
    if part_count == 4:
        day_and_time = parts[:, 1:]
        order = "year, day of the year, hour, minute"
    else:
        months = months + (parts[:, 1].astype(np.int64) - 1)
        day_and_time = parts[:, 2:]
        order = "year, month, day, hour, minute"
    first_days = months.astype("datetime64[D]").astype(np.int64)
    days = first_days + day_and_time @ _DAYS_PER_PART[: day_and_time.shape[1]]
    return since_first(days, f"its first columns taken as {order}, with the earliest scan at time 0")
