"""The second step: from a sheet's rows to a table."""

import itertools
from dataclasses import replace

from gpucoag.reading.cells import Declaration, Sheet, check_cell_count, filled_cells, is_number
from gpucoag.reading.headings import SIZE_KINDS, Kind, read_heading
from gpucoag.reading.tables.body import Body, find_body, first_data_row
from gpucoag.reading.tables.header import align_header, find_header, is_heading
from gpucoag.reading.tables.table import Column, Table

_MOST_TRANSPOSED_ROWS = 3  # a size and one or two amounts


def find_table(sheet: Sheet) -> Table:
    """Sort a sheet's rows into titles, header, data and summaries, and make columns of the data."""
    if sheet.declaration is not None:
        return _declared_table(sheet, sheet.declaration)
    sheet = _upright(sheet)
    first = first_data_row(sheet)
    header = find_header(sheet, first)
    header_lines = header.lines if header else []
    headings = header.cells if header else None
    body = find_body(sheet, first, headings)
    titles = [" ".join(row).strip() for row, line in sheet.rows_with_lines(stop=first) if line not in header_lines]
    return Table(
        columns=_columns(body, headings),
        lines=body.lines,
        header_line=header_lines[0] if header_lines else None,
        titles=titles,
        delimiter=sheet.delimiter,
        skipped_lines=body.skipped_lines,
        warnings=body.warnings,
    )


def _declared_table(sheet: Sheet, declaration: Declaration) -> Table:
    """Make the table of a log whose format leaves nothing to be found out."""
    columns = []
    for index, (text, *cells) in enumerate(zip(*sheet.rows, strict=True)):
        heading = read_heading(text)
        heading = replace(heading, kind=declaration.kinds[index] or heading.kind)
        columns.append(Column(index + 1, heading, cells, declaration.descriptions[index]))
    return Table(
        columns=columns,
        lines=sheet.lines[1:],
        header_line=sheet.lines[0],
        titles=[],
        delimiter=sheet.delimiter,
        skipped_lines=[],
        warnings=declaration.warnings,
        format_name=declaration.format_name,
    )


def _upright(sheet: Sheet) -> Sheet:
    """Transpose a table that has its sizes in one row and its counts in the next. Any other stays as it is."""
    rows = [row for row in sheet.rows[-_MOST_TRANSPOSED_ROWS:] if _is_headed_row(row)]
    kinds = {read_heading(row[0]).kind for row in rows}
    has_sizes = bool(kinds & {*SIZE_KINDS, Kind.EITHER})
    if len(kinds) < 2 or not has_sizes or any(is_number(row[0]) for row in sheet.rows):
        return sheet
    transposed = [list(row) for row in itertools.zip_longest(*rows, fillvalue="") if any(row)]
    # The cells are split already, so a header's words must not be regrouped as they are between spaces.
    delimiter = "\t" if sheet.delimiter == " " else sheet.delimiter
    return Sheet(rows=transposed, lines=[sheet.lines[-1]] * len(transposed), delimiter=delimiter)


def _is_headed_row(row: list[str]) -> bool:
    """Say whether the row is a heading and then only numbers."""
    return len(row) > 1 and is_heading(row[0]) and all(map(is_number, filled_cells(row[1:])))


def _columns(body: Body, headings: list[str] | None) -> list[Column]:
    """Make the columns that have a heading or hold something."""
    check_cell_count(len(body.rows) * max(map(len, body.rows)))
    cells_by_column = list(itertools.zip_longest(*body.rows, fillvalue=""))
    if headings is not None:
        filled_columns = [index for index, cells in enumerate(cells_by_column) if any(cells)]
        headings = align_header(headings, body.rows, body.lines, filled_columns)
    columns = []
    for index, cells in enumerate(cells_by_column):
        heading = None if headings is None else read_heading(headings[index])
        column = Column(position=index + 1, heading=heading, cells=cells)
        if column.text or any(cells):
            columns.append(column)
    if body.block_times:
        columns.append(Column(position=len(cells_by_column) + 1, heading=read_heading("time"), cells=body.block_times))
    return columns
