"""Which row heads a table's columns, and how its cells line up with them."""

import itertools
import re
from typing import NamedTuple

from gpucoag.errors import shorten
from gpucoag.reading.cells import Sheet, filled_cells, filled_width, padded
from gpucoag.reading.clock_times import is_clock_format
from gpucoag.reading.column_units import is_plain_unit, states_unit
from gpucoag.reading.dates import looks_like_time
from gpucoag.reading.headings import Kind, read_heading
from gpucoag.reading.options import ReadError

_FURTHEST_HEADER = 29  # rows above the data
_MOST_WORDS_TO_GROUP = 8  # every way to group them into headings is tried
_WIDE_TABLE = 6  # from this many columns on, a short row has lost blank channels at its end, and is no fault

_UNIT_CELL = re.compile(
    r"[(\[].*[)\]]|[-%#]|[nuµμmc]?m|s|min|h|.*(/c?m.?.?|/cc|m\^?-3|m⁻³)|counts?|monomers", re.IGNORECASE
)
_TITLE_WORDS = re.compile(
    r"\b(distributions?|data|results?|vs|versus|against|by|spectrum|histogram|table|run)\b", re.IGNORECASE
)
_WORD_WITH_BRACKETS = re.compile(r"[^\s(\[]+(?:\s*[(\[][^)\]]*[)\]])*")
_WORDS_UP_TO_BRACKETS = re.compile(r"[^(\[]+(?:[(\[][^)\]]*[)\]])?")
_TIME_HEADING = re.compile(r"(t|(elapsed|date)?[ _/]?time(stamp)?|date)(\s*[(\[].*[)\]]|[ _](s|min|h))?", re.IGNORECASE)
_PLAIN_INDEX = re.compile(r"id|index|idx|row|no\.?|#", re.IGNORECASE)


class Header(NamedTuple):
    cells: list[str]
    lines: list[int]  # two, if the units have a row of their own


def is_value(cell: str) -> bool:
    """Say whether the cell starts as a number or a time does."""
    return bool(re.match(r"[-+.]?\d", cell)) or looks_like_time(cell)


def is_heading(cell: str) -> bool:
    """Say whether the cell names something that a reader could use, such as a size, an amount or a time."""
    if is_value(cell) or re.match(r"(?i)#?n[/.]a\.?$", cell):
        return False
    return read_heading(cell).kind not in (Kind.UNKNOWN, Kind.INDEX, Kind.IGNORED)


def is_label(cell: str) -> bool:
    """Say whether the cell is a heading as `is_heading` knows them, or the name of any quantity with its unit."""
    return is_heading(cell) or (not is_value(cell) and states_unit(cell))


def _is_unit(cell: str) -> bool:
    return bool(_UNIT_CELL.fullmatch(cell)) or is_plain_unit(cell) or is_clock_format(cell.lower())


def find_header(sheet: Sheet, first: int) -> Header | None:
    """Search upwards from the row with the index `first`, where the data start.

    A title is no header: it does not name the columns one by one.
    """
    width = filled_width(sheet.rows[first])
    units = None
    for index in reversed(range(max(first - _FURTHEST_HEADER, 0), first)):
        cells = _words_to_cells(sheet, index, width) if sheet.delimiter == " " else sheet.rows[index]
        if cells is None:
            continue
        line = sheet.lines[index]
        is_comment = line in sheet.comments
        header = Header(cells, [line])
        if _is_title(cells, width):
            if len(cells) == 1 and width == 2 and not is_comment and _has_row_names(sheet, first):
                return header
            continue
        if is_comment and not _names_columns(cells, width):
            continue
        if units is not None:
            return _with_units(header, units)
        if _is_row_of_units(cells, sheet, index):
            units = header
        elif not _is_row_of_remarks(cells, sheet, index):
            return header
    return units


def _is_title(cells: list[str], width: int) -> bool:
    """Say whether one lone cell stands above several columns. After a blank corner, it is a heading."""
    has_blank_corner = len(cells) > 1 and not cells[0]
    return len(filled_cells(cells)) < 2 and width > 1 and not has_blank_corner


def _has_row_names(sheet: Sheet, first: int) -> bool:
    """Say whether the table is as R writes it, with quoted row numbers that have no heading."""
    is_quoted = sheet.texts.get(sheet.lines[first], "").startswith('"')
    return is_quoted and is_heading(sheet.rows[first - 1][0])


def _names_columns(cells: list[str], width: int) -> bool:
    """Say whether a comment is enough like a header to be one."""
    is_log = len(cells) == width and _TIME_HEADING.fullmatch(cells[0]) is not None
    return len(cells) >= width and (is_log or sum(map(is_label, cells)) >= min(2, width))


def _is_row_of_units(cells: list[str], sheet: Sheet, index: int) -> bool:
    """Say whether these cells are all units, and the row above them has names."""
    if index == 0:
        return False
    names = sheet.rows[index - 1]
    units = filled_cells(cells)
    if all(map(_UNIT_CELL.fullmatch, units)) and any(map(is_heading, names)):
        return True
    if len(filled_cells(names)) < max(len(units), 2) or any(map(is_value, names)):
        return False
    # Under the names of a log, a unit that is not known must not make its row pass for the header.
    is_log = bool(_TIME_HEADING.fullmatch(names[0])) and not _TIME_HEADING.fullmatch(cells[0])
    is_known = [_is_unit(unit) for unit in units]
    return all(is_known) or (is_log and any(is_known))


def _is_row_of_remarks(cells: list[str], sheet: Sheet, index: int) -> bool:
    """Say whether these cells stand below a row of names and one of units, as Origin's comments do."""
    if index < 2 or any(map(states_unit, cells)) or all(map(is_heading, cells)):
        return False
    names, units = sheet.rows[index - 2 : index]
    return len(names) == len(units) >= len(cells) and _is_row_of_units(units, sheet, index - 1)


def _with_units(names: Header, units: Header) -> Header:
    cells = []
    for name, unit in itertools.zip_longest(names.cells, units.cells, fillvalue=""):
        if unit.strip("()[]-"):
            in_brackets = re.fullmatch(r"[(\[](.*)[)\]]", unit)
            cells.append(f"{name} ({in_brackets[1] if in_brackets else unit})")
        else:
            cells.append(name)
    return Header(cells, names.lines + units.lines)


def _words_to_cells(sheet: Sheet, index: int, width: int) -> list[str] | None:
    """Where spaces separate, group a row's words into headings. Return None if they make no sense as a header."""
    row = sheet.rows[index]
    text = sheet.texts.get(sheet.lines[index], "")
    if '"' in text:
        return row
    between_gaps = re.split(r"\s{2,}|\t", text.strip())
    if len(between_gaps) == width and any(map(is_label, between_gaps)):
        return between_gaps
    if len(row) == width and all(map(_is_unit, row)):
        return row
    words = _WORD_WITH_BRACKETS.findall(text)
    up_to_units = [cell.strip() for cell in _WORDS_UP_TO_BRACKETS.findall(text)]
    if len(up_to_units) == width > 1 and all(map(states_unit, up_to_units)):
        return up_to_units
    with_units = _with_unit_words_joined(words)
    if len(with_units) == width < len(words) and _TIME_HEADING.fullmatch(with_units[0]):
        return with_units
    if _TITLE_WORDS.search(text):
        return None
    if _is_one_word_per_column(words, width):
        return words if any(map(is_label, words)) else None
    return _group_words(words, width)


def _with_unit_words_joined(words: list[str]) -> list[str]:
    """Join each word that is a unit to the name before it, as in "flow L/min" or "T deg C"."""
    cells = words[:1]
    for word in words[1:]:
        if is_plain_unit(word) or word.lower() == "deg":
            cells[-1] += f" {word}"
        else:
            cells.append(word)
    return cells


def _is_one_word_per_column(words: list[str], width: int) -> bool:
    if len(words) == width:
        # Two words could as well be a title.
        return width > 2 or read_heading(words[0]).kind is Kind.TIME or all(map(states_unit, words))
    lacks_one = len(words) == width - 1  # a column of row numbers may have no heading
    return lacks_one and len(words) > 1 and all(map(is_heading, words))


def _group_words(words: list[str], width: int) -> list[str] | None:
    """Return the first way to cut the words into `width` headings that make sense together, or None."""
    if len(words) > _MOST_WORDS_TO_GROUP:
        return None
    for cuts in itertools.combinations(range(1, len(words)), width - 1):
        spans = itertools.pairwise((0, *cuts, len(words)))
        cells = [" ".join(words[start:stop]) for start, stop in spans]
        if _make_sense_together(cells):
            return cells
    return None


def _make_sense_together(cells: list[str]) -> bool:
    kinds = [read_heading(cell).kind for cell in cells]
    if len(cells) == 2 and Kind.INDEX in kinds and not _PLAIN_INDEX.fullmatch(cells[0]):
        return False  # "Particle size" is a title
    if Kind.UNKNOWN in kinds and Kind.DIAMETER not in kinds:
        return False
    are_all_different = len(set(kinds)) == len(kinds)
    return are_all_different or set(kinds) == {Kind.EITHER}


def align_header(header: list[str], rows: list[list[str]], lines: list[int], filled_columns: list[int]) -> list[str]:
    """Return one heading for each column, and refuse rows that do not fit under the header.

    `filled_columns` has the indices of the columns that hold something.
    """
    if filled_columns[-1] == len(header) and _starts_with_row_numbers(rows, len(header) + 1):
        return ["", *header]
    if filled_columns[-1] >= len(header):
        _refuse_cells_beyond(len(header), rows, lines)
    longest = max(map(len, rows))
    is_narrow = len(filled_columns) < _WIDE_TABLE
    if len(filled_columns) > 2 and (is_narrow or longest > len(header)):
        _refuse_ragged_rows(rows, lines)
    return padded(header, longest)


def _starts_with_row_numbers(rows: list[list[str]], width: int) -> bool:
    """Say whether all rows have this width, and their first cells count them from 1."""
    for number, row in enumerate(rows, 1):
        if len(row) != width or row[0] != str(number):
            return False
        if row[-2] == "0" and row[-1].isdigit():  # the cell too many comes from a decimal comma, as in 0,5
            return False
    return True


def _refuse_cells_beyond(width: int, rows: list[list[str]], lines: list[int]) -> None:
    for row, line in zip(rows, lines, strict=True):
        if any(row[width:]) and any(map(is_label, row)) and not any(map(is_value, row)):
            raise ReadError(f"{shorten(row)} looks like headings, below other numbers. Give --header-row {line}.", line)
        if any(row[width:]):
            raise ReadError(
                f"{shorten(row)} has more cells than the header. Use semicolons or tabs between cells "
                "if the numbers contain commas or spaces.",
                line,
            )


def _refuse_ragged_rows(rows: list[list[str]], lines: list[int]) -> None:
    width = len(rows[0])
    for row, line in zip(rows, lines, strict=True):
        if len(row) != width:
            raise ReadError(f"it has {len(row)} cells, unlike line {lines[0]}.", line)
