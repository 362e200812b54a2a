"""The second step: from rows of cells to columns under their headings."""

import itertools
import re
from collections.abc import Sequence
from dataclasses import dataclass

from gpucoag.errors import shorten
from gpucoag.reading.cells import NUMBER_LIKE, Sheet
from gpucoag.reading.dates import looks_like_time
from gpucoag.reading.headings import Heading, Kind, read_heading
from gpucoag.reading.numbers import Numbers
from gpucoag.reading.options import MAX_VALUES, ReadError

_SUMMARY = re.compile(
    r"(grand |sub ?)?(totals?|sums?|summe|gesamt|all|overall|means?|average|avg|median|std|stdev|min|max|σ)\b[^\d]*",
    re.IGNORECASE,
)
_TIME_LINE = re.compile(r"(?:t|time)\s*(?:\((\w+)\))?\s*[=:]\s*([-+.,\deE]+)\s*(\w*)", re.IGNORECASE)
_UNIT_CELL = re.compile(
    r"[(\[].*[)\]]|[-%#]|[nuµμmc]?m|s|min|h|.*(/c?m.?.?|/cc|m\^?-3|m⁻³)|counts?|monomers", re.IGNORECASE
)
_TITLE_WORDS = re.compile(
    r"\b(distributions?|data|results?|vs|versus|against|by|spectrum|histogram|table|run)\b", re.IGNORECASE
)
_SIZES = (Kind.SIZE, Kind.DIAMETER)


@dataclass(frozen=True)
class Column:
    position: int  # counted from 1
    heading: Heading | None
    cells: Sequence[str]

    @property
    def kind(self) -> Kind:
        return self.heading.kind if self.heading else Kind.UNKNOWN

    @property
    def title(self) -> str:
        return shorten(self.heading.text) if self.heading and self.heading.text else f"column {self.position}"


@dataclass(frozen=True)
class Table:
    columns: list[Column]  # those that hold something
    lines: list[int]
    header_line: int | None
    titles: list[str]  # the text above the header
    delimiter: str
    skipped: list[int]  # the lines of totals and other summaries
    warnings: tuple[str, ...]

    @property
    def omissions(self) -> str:
        """For the account of how it was read."""
        lines = ", ".join(map(str, self.skipped[:4])) + " and more" * (len(self.skipped) > 4)
        return f", without line{'s' * (len(self.skipped) > 1)} {lines}" if self.skipped else ""

    def numbers(self, decimal: str | None) -> Numbers:
        headings = [each.heading.text for each in self.columns if each.heading]
        return Numbers([headings, *(each.cells for each in self.columns)], self.delimiter, decimal)


def find_table(sheet: Sheet) -> Table:
    sheet = _upright(sheet)
    first = _first_data_row(sheet)
    width = _filled_width(sheet.rows[first])
    header, header_at = _header(sheet, first, width)
    above = zip(sheet.rows[:first], sheet.lines, strict=False)
    titles = [" ".join(row).strip() for row, line in above if line not in header_at]
    rows, lines, skipped, times = _data_rows(sheet, first, header)
    if len(lines) * max(map(len, rows)) > MAX_VALUES:
        raise ReadError(f"it has more than the limit of {MAX_VALUES:,} cells.")
    cells = list(itertools.zip_longest(*rows, fillvalue=""))
    filled = [index for index, column in enumerate(cells) if any(column)]
    if header is not None:
        header = _aligned(header, rows, lines, filled)
    columns = [
        Column(index + 1, None if header is None else read_heading(header[index]), column)
        for index, column in enumerate(cells)
        if index in filled or (header and index < len(header) and header[index])
    ]
    if times:
        columns.append(Column(len(cells) + 1, read_heading("time"), times))
    footer = {line: row for row, line in zip(sheet.rows[-50:], sheet.lines[-50:], strict=True) if line in skipped}
    warnings = tuple(
        f"line {line} has numbers, but was left out as a footer: {shorten(row)}."
        for line, row in footer.items()
        if any(map(_is_number, row)) and not _SUMMARY.fullmatch(next(filter(None, row)))
    )
    return Table(columns, lines, header_at[0] if header_at else None, titles, sheet.delimiter, skipped, warnings[:3])


def _filled_width(row: list[str]) -> int:
    return max(index for index, cell in enumerate(row) if cell) + 1


def _is_number(cell: str) -> bool:
    return bool(NUMBER_LIKE.fullmatch(cell))


def _is_named(cell: str) -> bool:
    is_value = re.match(r"[-+.]?\d|(?i:#?n[/.]a\.?$)", cell) or looks_like_time(cell)
    return not is_value and read_heading(cell).kind not in (Kind.UNKNOWN, Kind.INDEX, Kind.IGNORED)


def _upright(sheet: Sheet) -> Sheet:
    """Turns a table that has its sizes in one row and its counts in the next."""
    rows = [
        row
        for row in sheet.rows[-3:]
        if len(row) > 1 and _is_named(row[0]) and all(map(_is_number, filter(None, row[1:])))
    ]
    kinds = {read_heading(row[0]).kind for row in rows}
    if (
        len(rows) < 2
        or len(kinds) < 2
        or not kinds & {*_SIZES, Kind.EITHER}
        or any(_is_number(row[0]) for row in sheet.rows)
    ):
        return sheet
    turned = [list(row) for row in itertools.zip_longest(*rows, fillvalue="") if any(row)]
    return Sheet(turned, [sheet.lines[-1]] * len(turned), set(), sheet.delimiter.replace(" ", "\t"), {})


def _first_data_row(sheet: Sheet) -> int:
    """A broken first row must count as data, and be refused, where it could pass for a title."""
    for index, (row, line) in enumerate(zip(sheet.rows, sheet.lines, strict=True)):
        if line in sheet.comments:
            continue
        filled = [cell for cell in row if cell]
        numeric = sum(map(_is_number, filled))
        above = sheet.rows[index - 1] if index else []
        follows_header = len(above) == len(row) > 1 and sum(map(_is_named, above)) > (sheet.delimiter == " ")
        following = sheet.rows[index + 1 : index + 2]
        is_headed = follows_header and all(map(_is_named, above)) and (bool(row[0]) or _differ_in_kind(above))
        if numeric and not is_headed and _heads_series(row, following[0] if following else None):
            continue
        if (
            (numeric and follows_header and not any(map(_is_number, above[1:])))
            or numeric * 2 > len(filled)
            or (len(filled) <= 2 and _is_number(filled[0]))
            or (len(filled) > 1 and all(map(_is_value, filled)))
            or (following and _opens_column(above, row, following[0]))
        ):
            return index
    raise ReadError("it has no rows of numbers.")


def _differ_in_kind(headings: list[str]) -> bool:
    """Then the numbers below them cannot be sizes or times across the top."""
    return len({read_heading(cell).kind for cell in headings[1:]}) > 1


def _is_value(cell: str) -> bool:
    return bool(re.match(r"[-+.]?\d", cell) or looks_like_time(cell))


def _opens_column(above: list[str], row: list[str], below: list[str]) -> bool:
    """Whether its first cell is the first of a column of values, under a row of headings."""
    is_headed = len(above) == len(row) == len(below) > 1 and all(above) and not any(map(_is_value, above))
    return is_headed and _is_value(row[0]) and _is_value(below[0])


def _heads_series(row: list[str], following: list[str] | None) -> bool:
    """Whether these numbers are headings: sizes or times across the top, or the column numbers of pandas."""
    if following is None:
        return False
    if not row[0] and following[0]:
        return len(row) > 2 or row[1:] == ["0"]
    first = next(cell for cell in row if cell)
    below = following[row.index(first)] if row.index(first) < len(following) else ""
    return _is_named(first) and bool(re.match(r"[-+.]?\d|[A-Za-z]{3}[a-z]* \d", below) or _is_named(below))


def _header(sheet: Sheet, first: int, width: int) -> tuple[list[str] | None, list[int]]:
    """The headings, and their lines. A title is no header: it does not name the columns one by one."""
    candidates = []
    for index in range(first - 1, max(first - 30, -1), -1):
        line = sheet.lines[index]
        row = _words_to_cells(sheet, index, first, width) if sheet.delimiter == " " else sheet.rows[index]
        if row is None or (sum(map(bool, row)) < 2 and width > 1 and not (len(row) > 1 and not row[0])):
            if row and len(row) == 1 == width - 1 and line not in sheet.comments and _has_row_names(sheet, first):
                return row, [line]
            continue
        named = sum(map(_is_named, row))
        if line in sheet.comments and (named < min(2, width) or len(row) < width):
            continue
        candidates.append((row, line))
        is_units = all(_UNIT_CELL.fullmatch(cell) for cell in row if cell) and index > 0 and len(candidates) == 1
        if not is_units or not any(map(_is_named, sheet.rows[index - 1])):
            break
    if not candidates:
        return None, []
    (names, _), (units, _) = candidates[-1], candidates[0]
    if len(candidates) > 1:
        pairs = itertools.zip_longest(names, units, fillvalue="")
        names = [f"{name} ({unit.strip('()[]')})" if unit.strip("()[]-") else name for name, unit in pairs]
    return names, [line for _, line in reversed(candidates)]


def _has_row_names(sheet: Sheet, first: int) -> bool:
    """R writes no heading above its row numbers."""
    heading = sheet.rows[first - 1][0]
    is_quoted = sheet.texts.get(sheet.lines[first], "").startswith('"')
    return is_quoted and _is_named(heading)


def _words_to_cells(sheet: Sheet, index: int, first: int, width: int) -> list[str] | None:
    """Where spaces separate, a line is a header only if its words fall into headings that make sense together."""
    row, text = sheet.rows[index], sheet.texts.get(sheet.lines[index], "")
    spaced = re.split(r"\s{2,}|\t", text.strip())
    if '"' in text or (len(spaced) == width and any(map(_is_named, spaced))):
        return row if '"' in text else spaced
    if all(_UNIT_CELL.fullmatch(cell) for cell in row) and len(row) == width:
        return row
    if _TITLE_WORDS.search(text):
        return None
    words = re.findall(r"[^\s(\[]+(?:\s*[(\[][^)\]]*[)\]])*", text)
    if (
        len(words) == width > 2
        or (len(words) == width and read_heading(words[0]).kind is Kind.TIME)
        or (len(words) == width - 1 > 1 and all(map(_is_named, words)))
    ):
        return words if any(map(_is_named, words)) else None
    for cuts in itertools.combinations(range(1, len(words)), width - 1) if len(words) < 9 else ():
        cells = [" ".join(words[begin:end]) for begin, end in itertools.pairwise((0, *cuts, len(words)))]
        kinds = [read_heading(cell).kind for cell in cells]
        if Kind.INDEX in kinds and width == 2 and not re.fullmatch(r"(?i)id|index|idx|row|no\.?|#", cells[0]):
            continue  # "Particle size" is a title
        is_whole = Kind.UNKNOWN not in kinds or Kind.DIAMETER in kinds
        if is_whole and (len(set(kinds)) == width or set(kinds) == {Kind.EITHER}):
            return cells
    return None


def _aligned(header: list[str], rows: list[list[str]], lines: list[int], filled: list[int]) -> list[str]:
    """One heading for each column. A decimal comma in a file of commas shows as a cell too many."""
    lacks_one = len(header) == filled[-1] and all(len(row) == len(header) + 1 for row in rows)
    counts_rows = [row[0] for row in rows] == [str(number + 1) for number in range(len(rows))] if lacks_one else False
    if counts_rows and not any(row[-1].isdigit() and row[-2] == "0" for row in rows):
        return ["", *header]
    for row, line in zip(rows, lines, strict=True) if filled[-1] >= len(header) else ():
        if any(row[len(header) :]):
            raise ReadError(
                f"{shorten(row)} has more cells than the header. Use semicolons or tabs between cells "
                "if the numbers contain commas or spaces.",
                line,
            )
    if len(filled) > 2 and len({len(row) for row in rows}) > 1:
        line, row = next((line, row) for line, row in zip(lines, rows, strict=True) if len(row) != len(rows[0]))
        if max(map(len, rows)) > len(header) or len(filled) < 6:
            raise ReadError(f"it has {len(row)} cells, unlike line {lines[0]}.", line)
    return [*header, *[""] * (max(map(len, rows)) - len(header))]


def _data_rows(
    sheet: Sheet, first: int, header: list[str] | None
) -> tuple[list[list[str]], list[int], list[int], list[str]]:
    """Rows and their lines; the lines of summaries; and each row's time, if lines such as "t = 10" part the rows."""
    rows, lines, skipped = [], [], []
    times: list[str] = []
    opening = (_TIME_LINE.fullmatch(" ".join(row).strip()) for row in reversed(sheet.rows[max(first - 3, 0) : first]))
    time = next((f"{found[2]} {found[1] or found[3]}" for found in opening if found), "")
    last = max(index for index in range(len(sheet.rows) - 1, first - 1, -1)[:50] if _may_be_data(sheet, index, first))
    for index in range(first, len(sheet.rows)):
        row, line = sheet.rows[index], sheet.lines[index]
        if not row[0][:1].isdigit() or line in sheet.comments:
            if found := _TIME_LINE.fullmatch(" ".join(row).strip()):
                time = f"{found[2]} {found[1] or found[3]}"
                continue
            if line in sheet.comments or row == header or row == sheet.rows[first - 1] * bool(first):
                continue
            label = next(cell for cell in row if cell)
            if _SUMMARY.fullmatch(label) or index > last:
                skipped.append(line)
                continue
        rows.append(row)
        lines.append(line)
        times.append(time)
    if not rows:
        raise ReadError("it has no rows of numbers.")
    return rows, lines, skipped, times if len(set(times)) > 1 else []


def _may_be_data(sheet: Sheet, index: int, first: int) -> bool:
    """False for the prose of a footer."""
    row = [cell for cell in sheet.rows[index] if cell]
    is_prose = re.match(r"[^\W\d]{3}", row[0]) and (len(row) == 1 or not any(map(_is_number, row[:2])))
    # A sample's name may open a row, which then has about as many numbers as the first.
    is_prose = is_prose and 2 * sum(map(_is_number, row)) < max(sum(map(_is_number, sheet.rows[first])), 1)
    return index == first or index == len(sheet.rows) - 50 or not is_prose
