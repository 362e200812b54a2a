"""Makes the reading of a table account for the whole file: its sizes pair up, and no row of data is left over."""

import re
from dataclasses import replace

import numpy as np

from gpucoag.reading.cells import Sheet, filled_cells
from gpucoag.reading.headings import Kind, read_heading
from gpucoag.reading.options import ReadError
from gpucoag.reading.series import TOP_ROW, Readings
from gpucoag.reading.size_lists import (
    EDGE_WORDS,
    LEAST_LISTED,
    MOST_TITLES,
    Channels,
    left_over_rows,
    lists_above,
    with_listed_edges,
)
from gpucoag.reading.tables import clues
from gpucoag.reading.tables.reader import TableReader
from gpucoag.reading.tables.table import Column, Table

_TITLE_OF_EDGES = re.compile(r"(?<![a-z])(edges|bounds|boundaries)(?![a-z])", re.IGNORECASE)


def with_whole_header(reader: TableReader, sheet: Sheet) -> TableReader:
    """Add a blank column for each size across the top that stands beyond the end of all rows."""
    table = reader.table
    last = table.columns[-1]
    if table.header_line not in sheet.lines[:MOST_TITLES] or not clues.is_headed_by_size(last):
        return reader
    header = sheet.rows[sheet.lines.index(table.header_line)]
    if header[last.position - 1 : last.position] != [last.text]:  # the table's headings are not simply these cells
        return reader
    blanks = ("",) * len(table.lines)
    beyond = enumerate(filled_cells(header[last.position :]), last.position + 1)
    columns = [Column(position, read_heading(text), blanks) for position, text in beyond]
    return replace(reader, table=replace(table, columns=table.columns + columns))


def accounted_for(readings: Readings, reader: TableReader, sheet: Sheet) -> Readings:
    """Pair the sizes with the amounts, take edges from a list above the table, and warn of rows that are left over."""
    table = reader.table
    readings = _paired(readings, reader, sheet)
    made = Channels(readings.size, readings.sizes, readings.edges, readings.account)
    above = _rows_above(table, sheet)
    if readings.size.text != TOP_ROW and not _is_transposed(table):  # its sizes run down, so no row looks like its data
        above = [(row, line) for row, line in above if _TITLE_OF_EDGES.search(" ".join(row))]
    has_monomers = reader.options.sizes in ("whole", "grid")
    if not has_monomers and not readings.amount.is_cumulative:
        lists = [listed for listed in lists_above(sheet, table.lines[0]) if listed.line != table.header_line]
        made = with_listed_edges(made, lists, reader.numbers)
        if made.lines and made.size.text == TOP_ROW:  # only an instrument's channels have such lists
            made = made._replace(size=replace(made.size, kind=Kind.DIAMETER))
    return replace(
        readings,
        size=made.size,
        sizes=made.sizes,
        edges=made.edges,
        account=made.origin,
        warnings=(*readings.warnings, *left_over_rows(above, made, reader.numbers)),
    )


def _is_transposed(table: Table) -> bool:
    return len(table.lines) > 1 and table.lines[0] == table.lines[-1]


def _rows_above(table: Table, sheet: Sheet) -> list[tuple[list[str], int]]:
    """Return the sheet's rows that stand above the table, with their lines."""
    if not _is_transposed(table):
        first_line = table.header_line or table.lines[0]
        return [(row, line) for row, line in sheet.rows_with_lines(stop=MOST_TITLES) if line < first_line]
    rows = list(sheet.rows_with_lines(-MOST_TITLES))
    for column in table.columns:
        used = [pair for pair in rows if pair[0][0] == column.text]
        if used:
            rows.remove(used[-1])
    return rows


def _paired(readings: Readings, reader: TableReader, sheet: Sheet) -> Readings:
    """Take the sizes for edges, where they are one more than the amounts and the file shows that they are edges."""
    sizes = readings.sizes
    is_physical = readings.size.kind is Kind.DIAMETER or reader.options.size_unit or reader.options.sizes == "physical"
    if readings.edges is not None or readings.amount.is_cumulative or len(sizes) < LEAST_LISTED or not is_physical:
        return readings
    table = reader.table
    heading = table.columns[0].text if readings.size.text == TOP_ROW else readings.size.text
    is_headed_as_edges = bool(EDGE_WORDS.search(heading))
    blank = np.flatnonzero(np.isnan(readings.values).all(axis=0)).tolist()
    if blank not in ([0], [len(sizes) - 1]):
        if is_headed_as_edges and not readings.size.edge:
            raise ReadError(
                f"its {len(sizes)} edges do not pair up with its {len(sizes) - len(blank)} amounts. Add the missing "
                "edge, or head them as lower or as upper edges.",
                table.header_line,
            )
        if _is_transposed(table) and len(sizes) - 1 in blank:
            warning = f"its {len(sizes)} sizes have {len(sizes) - len(blank)} amounts, so the others are read as blank."
            return replace(readings, warnings=(*readings.warnings, warning))
        return readings

    is_last_blank = blank != [0]
    lacks_cell = is_last_blank and _lacks_last_cell(table, sheet)
    if lacks_cell or is_headed_as_edges or any(map(_TITLE_OF_EDGES.search, table.titles)):
        made = Channels.between(readings.size, (sizes[:-1], sizes[1:]), "")
        return replace(
            readings,
            sizes=made.sizes,
            edges=made.edges,
            values=np.delete(readings.values, blank, axis=1),
            account=f"{readings.account}, the {len(sizes)} sizes as the edges of {len(sizes) - 1} channels",
        )
    if not is_last_blank or readings.size.edge:
        return readings
    warning = (
        f"it has {len(sizes)} sizes for {len(sizes) - 1} amounts, so they are read as midpoints, with the last channel "
        "blank. If they are edges, say so in their heading or in a first line such as '# edges'."
    )
    return replace(readings, warnings=(*readings.warnings, warning))


def _lacks_last_cell(table: Table, sheet: Sheet) -> bool:
    """Say whether the last size has no cell for an amount at all, where a blank channel would have an empty one."""
    if _is_transposed(table):
        return True
    last = table.columns[-1]
    if not clues.is_headed_by_size(last):
        return False
    lines = set(table.lines)
    return all(len(row) < last.position for row, line in sheet.rows_with_lines() if line in lines)
