"""Lists of sizes above a file's data, such as "edges = [20, 40, 80]", and the channels that they make."""

import itertools
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

import numpy as np

from gpucoag.arrays import Floats
from gpucoag.errors import shorten
from gpucoag.reading import channels
from gpucoag.reading.cells import Sheet, count_numbers, filled_cells, filled_width
from gpucoag.reading.headings import Heading, Kind, read_heading
from gpucoag.reading.numbers import Numbers
from gpucoag.reading.options import ReadError
from gpucoag.reading.series import TOP_ROW, Edges
from gpucoag.reading.tables.header import is_heading, is_value

LEAST_LISTED = 3  # numbers in a row; fewer are settings or a date's parts
MOST_TITLES = 200  # rows above the data
EDGE_WORDS = re.compile(r"(?<![a-z])(edges?|bounds?|boundar(y|ies)|limits?|borders?|cut.?points?)(?![a-z])", re.I)
LENGTH_WORD = r"(?<![a-z/])(?:[nuµμm]m|microns?|(?:nano|micro)met(?:er|re)s?)(?![a-z0-9^²³])"

_MOST_WARNINGS = 3
_ROUNDING = 0.01  # relative; a list and a header may give the same sizes with different digits
_NUMBER = re.compile(r"(\d+[.,]?\d*|\.\d+)([eE][-+]?\d+)?")
_BETWEEN_WORDS = re.compile(r"[\s;=:()\[\]{}]+|,(?!\d)|(?<!\d),")
_UNIT_IN_LABEL = re.compile(rf"{LENGTH_WORD}|(?<=[(\[])m(?=[)\]])", re.IGNORECASE)
_ASSIGNMENT = re.compile(r"[=:\[{][\s\[({]*\.?\d")

Role = Literal["low", "high", "edges", "midpoints", "numbering", ""]
_ROLE_WORDS: dict[Role, re.Pattern[str]] = {
    "low": re.compile(r"(?<![a-z])(lower|low|lb|left|d_?p?_?min)(?![a-z])", re.IGNORECASE),
    "high": re.compile(r"(?<![a-z])(upper|high|ub|right|d_?p?_?max)(?![a-z])", re.IGNORECASE),
    "edges": EDGE_WORDS,
    "midpoints": re.compile(r"mid|cent(er|re)|diam|size|radi|(?<![a-z])dp(?![a-z])", re.IGNORECASE),
}


@dataclass(frozen=True, eq=False)
class SizeList:
    """A row of rising numbers.

    Attributes:
        cells: The numbers as they are written.
        label: The row's other words.
        line: Its line in the file, or None for a remark in an ICARTT header.
        is_assigned: Whether it is written as a setting, as in "sizes = [10, 20, 40]", and so heads no columns.
    """

    cells: list[str]
    label: str
    line: int | None
    is_assigned: bool

    @property
    def role(self) -> Role:
        """What the label says of the numbers, or nothing."""
        for role, words in _ROLE_WORDS.items():
            if words.search(self.label):
                return role
        counts_up = self.cells[:LEAST_LISTED] in (["0", "1", "2"], ["1", "2", "3"])
        return "numbering" if counts_up and re.search("bin|channel", self.label, re.IGNORECASE) else ""

    @property
    def heading(self) -> Heading:
        unit = _UNIT_IN_LABEL.search(self.label)
        return Heading(TOP_ROW, Kind.DIAMETER, unit[0].lower() if unit else "", is_radius="radi" in self.label.lower())

    @property
    def place(self) -> str:
        return f"line {self.line}" if self.line else "its header"

    def values(self, numbers: Numbers) -> Floats:
        """Read the sizes with the data's decimal mark, or else with their own: a program may have written the list."""
        try:
            return numbers.many(self.cells, [self.line or 0] * len(self.cells))
        except ReadError:
            return _plain_values(self.cells)


class Channels(NamedTuple):
    """Sizes in the file's own unit. `origin` says where they are from, and `lines` are those of the lists used."""

    size: Heading
    sizes: Floats
    edges: Edges | None
    origin: str
    lines: tuple[int | None, ...] = ()

    @classmethod
    def between(cls, size: Heading, edges: Edges, origin: str, lines: tuple[int | None, ...] = ()) -> "Channels":
        """Make channels whose midpoints are geometric, unless the first starts at 0."""
        low, high = edges
        sizes = channels.geometric_midpoints(low, high) if low[0] > 0 else (low + high) / 2
        return cls(size, sizes, edges, origin, lines)

    @classmethod
    def given(cls, edges: Sequence[float]) -> "Channels":
        """Make channels from the user's edges alone. They are often even steps, so the midpoints are arithmetic."""
        low = np.array(edges[:-1])
        high = np.array(edges[1:])
        return cls(Heading(TOP_ROW, Kind.DIAMETER), (low + high) / 2, (low, high), "edges from --edges")


def size_list(row: Sequence[str], line: int | None) -> SizeList | None:
    """Return the longest run of numbers in a row, if they rise."""
    words = []
    for word in filled_cells(_BETWEEN_WORDS.split(" ".join(row))):
        words += word.split(",") if word.count(",") > 1 else [word]
    runs = [list(run) for is_numeric, run in itertools.groupby(words, key=_is_plain_number) if is_numeric]
    cells = max(runs, key=len, default=[])
    if len(cells) < LEAST_LISTED or not (np.diff(_plain_values(cells)) > 0).all():
        return None
    text = " ".join(row)
    return SizeList(cells, _NUMBER.sub("", text), line, is_assigned=bool(_ASSIGNMENT.search(text)))


def _is_plain_number(word: str) -> bool:
    return _NUMBER.fullmatch(word) is not None


def _plain_values(cells: Sequence[str]) -> Floats:
    return np.array([float(cell.replace(",", ".")) for cell in cells])


def first_row_of_values(sheet: Sheet) -> int | None:
    """Return the index of the first row that opens with a number or a time, as a scan does, if one is near the top."""
    top = sheet.rows[:MOST_TITLES]
    margin = min((row.index(filled_cells(row)[0]) for row in top), default=0)
    for index, row in enumerate(top):
        is_comment = sheet.lines[index] in sheet.comments
        if not is_comment and is_value(row[margin]) and len(filled_cells(row)) > 1:
            return index
    return None


def with_lists_as_comments(sheet: Sheet) -> Sheet:
    """Mark the lists that stand above the header, so that none is taken for the header or for a scan."""
    first = first_row_of_values(sheet)
    if not first:
        return sheet
    lists = [listed for row, line in sheet.rows_with_lines(stop=first) if (listed := size_list(row, line))]
    has_header_of_words = _is_header_of_words(sheet.rows[first - 1], sheet.rows[first])
    width = filled_width(sheet.rows[first])
    lines = set()
    for listed in lists:
        assert listed.line is not None
        row = sheet.rows[sheet.lines.index(listed.line)]
        is_corner = read_heading(row[0]).kind in (Kind.TIME, Kind.SCAN)
        is_numbering = listed.role == "numbering" and len(lists) > 1
        could_head = len(lists) == 1 and row is sheet.rows[first - 1] and filled_width(row) == width
        is_no_header = (listed.role in ("low", "high", "edges") and not could_head) or is_numbering
        if has_header_of_words or ((listed.is_assigned or is_no_header) and not is_corner):
            lines.add(listed.line)
    return replace(sheet, comments=sheet.comments | lines)


def _is_header_of_words(row: list[str], first_scan: list[str]) -> bool:
    """Say whether a row names the columns below it, and is no row of sizes or of units."""
    names = filled_cells(row)
    if len(names) < len(filled_cells(first_scan)) or any(map(is_value, names)):
        return False
    return sum(is_heading(name) or bool(re.match(r"[A-Za-z]{2}[A-Za-z_ ]*\d", name)) for name in names) >= 2


def lists_above(sheet: Sheet, line: int) -> list[SizeList]:
    """Return the lists above this line."""
    rows: list[tuple[list[str], int | None]] = []
    if sheet.declaration is not None:
        rows += [([remark], None) for remark in sheet.declaration.remarks]
    rows += [(row, row_line) for row, row_line in sheet.rows_with_lines(stop=MOST_TITLES) if row_line < line]
    return [listed for row, row_line in rows if (listed := size_list(row, row_line))]


def listed_channels(lists: Sequence[SizeList], count: int, numbers: Numbers) -> Channels | None:
    """Return the channels of the lists that are labelled as sizes and pair up with `count` amounts, or None."""
    by_role = {listed.role: listed for listed in lists if len(listed.cells) == count}
    low = by_role.get("low")
    high = by_role.get("high")
    middle = by_role.get("midpoints")
    if low and high:
        edges = low.values(numbers), high.values(numbers)
        made = Channels.between(low.heading, edges, f"edges from {low.place} and {high.place}", (low.line, high.line))
        return _with_midpoints(made, middle, numbers)
    for listed in lists:
        if len(listed.cells) == count + 1 and listed.role in ("edges", "midpoints", "low"):
            values = listed.values(numbers)
            origin = f"edges from {listed.place}"
            made = Channels.between(listed.heading, (values[:-1], values[1:]), origin, (listed.line,))
            return _with_midpoints(made, middle, numbers)
    if middle:
        return Channels(middle.heading, middle.values(numbers), None, f"midpoints from {middle.place}", (middle.line,))
    if one_side := low or high:
        edges = channels.other_edges(one_side.values(numbers), one_side.role)
        origin = f"{'lower' if low else 'upper'} edges from {one_side.place}"
        return Channels.between(one_side.heading, edges, origin, (one_side.line,))
    return None


def _with_midpoints(made: Channels, middle: SizeList | None, numbers: Numbers) -> Channels:
    if middle is None or not are_sizes_of(middle.values(numbers), made):
        return made
    size = made.size if made.size.unit else middle.heading
    return made._replace(size=size, sizes=middle.values(numbers), lines=(*made.lines, middle.line))


def are_sizes_of(sizes: Floats, made: Channels) -> bool:
    """Say whether these sizes could name those channels: by a midpoint, by one edge of each, or by all edges."""
    low, high = made.edges or (made.sizes, made.sizes)
    if len(sizes) == len(low) + 1:
        return bool(np.allclose(sizes, np.append(low, high[-1]), rtol=_ROUNDING, atol=0))
    return len(sizes) == len(low) and bool(((low * (1 - _ROUNDING) <= sizes) & (sizes <= high * (1 + _ROUNDING))).all())


def with_listed_edges(made: Channels, lists: Sequence[SizeList], numbers: Numbers) -> Channels:
    """Give sizes the edges that a list has around them, if there is such a list."""
    listed = listed_channels(lists, len(made.sizes), numbers)
    if listed is None or not are_sizes_of(made.sizes, listed):
        return made
    if made.edges is not None or listed.edges is None:
        return made._replace(lines=made.lines + listed.lines)
    low, high = listed.edges
    are_midpoints = ((low < made.sizes) & (made.sizes < high)).all()
    return Channels(
        size=made.size if made.size.unit or not listed.size.unit else listed.size,
        sizes=made.sizes if are_midpoints else listed.sizes,
        edges=listed.edges,
        origin=f"{made.origin}, with {listed.origin}",
        lines=made.lines + listed.lines,
    )


def left_over_rows(rows: Sequence[tuple[list[str], int]], made: Channels, numbers: Numbers) -> list[str]:
    """Warn of the unused rows that have a number for each channel, or that list other edges."""
    warnings = []
    for row, line in rows:
        listed = size_list(row, line)
        if line in made.lines or (
            listed and (listed.role == "numbering" or are_sizes_of(listed.values(numbers), made))
        ):
            continue
        count = len(listed.cells) if listed else count_numbers(row)
        lists_edges = listed is not None and listed.role == "edges"
        if lists_edges or count >= max(len(made.sizes), LEAST_LISTED):
            warnings.append(
                f"line {line} has {count} numbers beside its {len(made.sizes)} channels, but was left out, so the "
                f"file may be misread: {shorten(row)}."
            )
    return warnings[:_MOST_WARNINGS]
