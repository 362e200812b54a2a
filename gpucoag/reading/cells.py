"""The first step: from bytes to rows of cells."""

import bisect
import codecs
import csv
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace

from gpucoag.reading.dates import NAMED_DATE, looks_like_time
from gpucoag.reading.headings import Kind
from gpucoag.reading.options import MAX_VALUES, ReadError

LONGEST_CELL = 10_000  # characters
OTHER_FORMATS = "For any other format, load it in Python and pass a pandas DataFrame in place of the file."

# A number with either decimal mark, NaN or infinity, or a workbook's formula that has no value.
NUMBER_LIKE = re.compile(r"[-+]?[.,]?[0-9][0-9.,' _]*([eEdD][-+]?[0-9]+)?( ?%)?|(?i:[-+]?(nan|inf(inity)?))|=\?")
# A broken cell such as #N/A opens no comment, and nor does the heading "#".
_COMMENT_SIGN = re.compile(r"""\s*["']?(#+(?!N/A|(?<="#)"|[A-Z/0]+[!?])|%(?![,;\t])|//|!|@|&|```)""")
_TRAILING_COMMENT = re.compile(r"(?<=\S)\s+#(\s.*|[a-z].*)?$")
# Between spaces, "5 Mar 2024" and "10:00 AM" are one cell each.
_WORD_OR_TIME = re.compile(rf"(?:{NAMED_DATE.pattern})(?!\S)|\d\d?:[\d:.,]+ [ap]m(?!\S)|\S+", re.IGNORECASE)

# UTF-32 comes first, since its little-endian mark starts with that of UTF-16.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_LOOK_ALIKES = {
    "\u00a0": " ",  # no-break space
    "\u202f": " ",  # narrow no-break space
    "\u2009": " ",  # thin space
    "\u2212": "-",  # minus sign
    "\u2019": "'",  # right quotation mark, which groups thousands in Switzerland
    "\u3000": " ",  # full-width space
    "\ufeff": "",  # byte order mark
    "\u200b": "",  # zero-width space
    "\x1a": "",  # DOS's end of a file
}
_FULL_WIDTH = re.compile("[\uff01-\uff5e]")  # East Asian keyboards type these for brackets, digits and letters

_DELIMITERS = "\t;| ,"  # a line votes for the first of them that fits it
# The delimiter and the headings show at the top of a file, so only that much is examined for them.
_TOP_LINES = 200
_LONGEST_VOTING_LINE = 2000  # characters
# An ICARTT file opens with two numbers and a name. The prose of its long header must not choose the delimiter.
_ICARTT_OPENING = re.compile(r"\d+(?P<delimiter>[,;\t ]) *[1-4][013][012][01]\b.*\n[^\W\d]")


@dataclass(frozen=True, kw_only=True)
class Declaration:
    """What the header of a log in ICARTT's or TOA5's format says, besides the names and units of its columns.

    Attributes:
        format_name: The format's name. A DataFrame has none.
        descriptions: Each column's long name, or nothing.
        kinds: What each column holds, where the format prescribes that.
        remarks: The header's lines of free text.
        warnings: What the user is to be told about flagged values.
    """

    format_name: str
    descriptions: tuple[str, ...]
    kinds: tuple[Kind | None, ...]
    remarks: tuple[str, ...]
    warnings: tuple[str, ...]


@dataclass(frozen=True)
class Sheet:
    """The rows of a file that hold something.

    Attributes:
        rows: The cells of each row, with no spaces around them.
        lines: Each row's line in the file, counted from 1.
        comments: The lines that were comments. Their rows have lost the comment sign.
        delimiter: What separates the cells. A space stands for any run of white space.
        texts: Where spaces separate, the text of each line that does not start with a digit. How a header is spaced
            tells its words from its cells.
        declaration: What the file's format declares. If there is one, the first row is the header, and all others
            are data.
    """

    rows: list[list[str]] = field(default_factory=list)
    lines: list[int] = field(default_factory=list)
    comments: set[int] = field(default_factory=set)
    delimiter: str = ","
    texts: dict[int, str] = field(default_factory=dict)
    declaration: Declaration | None = None

    def rows_with_lines(self, start: int | None = None, stop: int | None = None) -> Iterator[tuple[list[str], int]]:
        """Go through a slice of the rows, each with its line."""
        return zip(self.rows[start:stop], self.lines[start:stop], strict=True)

    def from_line(self, line: int | None) -> "Sheet":
        """Return the sheet without the rows above this line. None keeps all rows."""
        if self.declaration is not None:
            if line is not None and not self.declaration.format_name:
                raise ReadError("its labels are its header. Leave out --header-row.")
            if line is not None and line >= self.lines[1]:
                raise ReadError(
                    f"its {self.declaration.format_name} header ends above this. Leave out --header-row.", line
                )
            return self
        first = bisect.bisect_left(self.lines, line or 0)
        if first == 0:
            return self
        return replace(self, rows=self.rows[first:], lines=self.lines[first:])


def is_number(cell: str) -> bool:
    """Say whether the cell looks like a number, with either decimal mark."""
    return NUMBER_LIKE.fullmatch(cell) is not None


def count_numbers(cells: Iterable[str]) -> int:
    return sum(map(is_number, cells))


def filled_cells(row: Iterable[str]) -> list[str]:
    return [cell for cell in row if cell]


def filled_width(row: Sequence[str]) -> int:
    """Count the cells up to the last one that holds something."""
    return max(index for index, cell in enumerate(row) if cell) + 1


def padded(row: Sequence[str], width: int) -> list[str]:
    """Add blank cells to a row that has fewer than `width`."""
    return list(row) + [""] * (width - len(row))


def check_cell_count(count: int) -> None:
    if count > MAX_VALUES:
        raise ReadError(f"it has more than the limit of {MAX_VALUES:,} cells.")


def read_text(data: bytes) -> Sheet:
    """Split a text file into cells, whatever its encoding and delimiter."""
    numbered_lines = _numbered_lines(decode(data))
    voters = [text for _, text in numbered_lines[: 2 * _TOP_LINES] if not _COMMENT_SIGN.match(text)]
    icartt = _ICARTT_OPENING.match("\n".join(voters[:2]))
    sheet = Sheet(delimiter=icartt["delimiter"] if icartt else _choose_delimiter(voters[:_TOP_LINES]))
    for line, text in numbered_lines:
        starts_with_digit = text[0].isdigit()  # nearly all lines of a large file do, and are spared the patterns
        comment_sign = None if starts_with_digit else _COMMENT_SIGN.match(text)
        if comment_sign:
            text = text[comment_sign.end() :]
            sheet.comments.add(line)
        elif "#" in text and (starts_with_digit or re.match(r'[\s"]*[-+.\d]', text)):
            text = _TRAILING_COMMENT.sub("", text)
        if not starts_with_digit and sheet.delimiter == " ":
            sheet.texts[line] = text
        row = _split(text, sheet.delimiter, line)
        if any(row):
            sheet.rows.append(row)
            sheet.lines.append(line)
    return sheet


def decode(data: bytes) -> str:
    """Decode a text file, and replace the characters that only look like plain ones."""
    for encoding in _likely_encodings(data):
        try:
            text = data.decode(encoding)
        except UnicodeDecodeError:
            continue
        if re.search("[\0-\x08]", text):  # no text has these control characters
            break
        return plain_characters(text)
    raise ReadError(f"it is not a text table or an .xlsx workbook. Save it as one of those. {OTHER_FORMATS}")


def plain_characters(text: str) -> str:
    """Replace the characters that only look like plain ones."""
    for look_alike, plain in _LOOK_ALIKES.items():
        text = text.replace(look_alike, plain)
    return _FULL_WIDTH.sub(lambda match: unicodedata.normalize("NFKC", match[0]), text)


def _likely_encodings(data: bytes) -> list[str]:
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if data.startswith(mark):
            return [encoding]
    if b"\0" in data:
        is_little_endian = data[1::2].count(0) > data[::2].count(0)
        return ["utf-16-le" if is_little_endian else "utf-16-be"]
    # Numbers are ASCII in every code page. A wrong guess can garble a unit, which is then refused by name.
    return ["utf-8", "cp1252", "latin-1"]


def _numbered_lines(text: str) -> list[tuple[int, str]]:
    """Return the lines that are not empty, each after its number."""
    texts = text.replace("\r\n", "\n").replace("\r", "\n").split("\n")
    for index in range(min(len(texts) - 1, _TOP_LINES)):
        _join_quoted_lines(texts, index)
    return [(line, text) for line, text in enumerate(texts, 1) if text]


def _join_quoted_lines(texts: list[str], index: int) -> None:
    """Join a heading that has a line break in it, which a spreadsheet quotes. The lines that it took become empty."""
    while texts[index].count('"') % 2 == 1 and re.search(r'(^|[,;\t])"[^"]*$', texts[index]):
        next_two = range(index + 1, min(index + 3, len(texts)))
        following = next((later for later in next_two if texts[later]), None)
        if following is None or not re.match(r'[^"]*"($|[,;\t])', texts[following]):
            return
        texts[index] += " " + texts[following]
        texts[following] = ""


def _split(text: str, delimiter: str, line: int | None) -> list[str]:
    if '"' in text:
        cells = _split_quoted(text, delimiter, line)
    elif delimiter == " ":
        cells = _split_at_spaces(text)
    else:
        cells = text.split(delimiter)
    if len(text) > LONGEST_CELL and max(map(len, cells), default=0) > LONGEST_CELL:
        raise ReadError(f"a cell is longer than the limit of {LONGEST_CELL:,} characters.", line)
    return [cell.strip() for cell in cells]


def _split_at_spaces(text: str) -> list[str]:
    """Split a line into its words. In a row that opens with a date or a time, the words of each stay together."""
    if ":" in text:
        cells = [match[0] for match in _WORD_OR_TIME.finditer(text)]
        if looks_like_time(cells[0]):
            return cells
    return text.split()


def _split_quoted(text: str, delimiter: str, line: int | None) -> list[str]:
    if delimiter == " ":
        text = " ".join(text.split())
    try:
        return next(csv.reader([text], delimiter=delimiter, skipinitialspace=True))
    except csv.Error:
        raise ReadError("its quotes cannot be read.", line) from None


def _choose_delimiter(texts: list[str]) -> str:
    """Choose the delimiter that most lines of numbers agree on, or else the one that most lines contain."""
    votes = Counter(delimiter for delimiter in map(_delimiter_of_numbers, texts) if delimiter)
    if not votes:
        votes = Counter(map(_delimiter_contained, texts))
    winner = max(votes, key=lambda delimiter: votes[delimiter], default="")
    return winner or ","


def _delimiter_of_numbers(text: str) -> str:
    """Return the delimiter that splits two numbers off this line, or a time and a number; or else nothing."""
    text = _TRAILING_COMMENT.sub("", text[:_LONGEST_VOTING_LINE])
    text = NAMED_DATE.sub("2000-01-01", text)  # "4 Mar 2024" is not two numbers between spaces
    for delimiter in _DELIMITERS:
        cells = _split(text, delimiter, None)
        if delimiter == " " and _has_other_delimiter(text, cells):
            continue
        if count_numbers(cells) >= 2:
            return delimiter
        if delimiter == " " and _is_time_and_number(cells):
            return delimiter
    return ""


def _is_time_and_number(words: list[str]) -> bool:
    """Say whether the words are a time of day and one number, whose decimal comma must not pass for a delimiter."""
    *stamps, last = words or [""]
    if not stamps or ":" not in stamps[-1] or not is_number(last):
        return False
    return all(looks_like_time(stamp) for stamp in stamps)


def _delimiter_contained(text: str) -> str:
    return next((delimiter for delimiter in "\t;|," if delimiter in text), "")


def _has_other_delimiter(text: str, words: list[str]) -> bool:
    """Say whether the words between a line's spaces show that something else separates its cells."""
    for word in words:
        if word != word.strip(",;|") or ",," in word:
            return True
        if word.count(",") > 2 and not is_number(word):
            return True
        if re.search(r"[)\]][,;][^\W\d]", word):  # between headings such as "Size 1 (um),Count 1"
            return True
    # A label such as "Bin 1 cut point" has spaces, where a tab parts it from its value.
    return "\t" in text.strip() and not all(map(is_number, words))
