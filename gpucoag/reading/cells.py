"""The first step: from bytes to rows of cells."""

import codecs
import csv
import re
from collections import Counter
from dataclasses import dataclass

from gpucoag.reading.options import ReadError
from gpucoag.reading.times import NAMED_DATE

NUMBER_LIKE = re.compile(r"[-+]?[.,]?[0-9][0-9.,' _]*([eEdD][-+]?[0-9]+)?( ?%)?|(?i:[-+]?(nan|inf(inity)?))|=\?")
_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
_COMMENT = re.compile(r"""\s*["']?(#+(?!N/A|[A-Z/0]+[!?])|%(?![,;\t])|//|!|@|&|```)""")  # #N/A is a broken cell
_REMARK = re.compile(r"(?<=\S)\s+#(\s.*|[a-z].*)?$")
_LOOK_ALIKES = {"\u00a0": " ", "\u202f": " ", "\u2009": " ", "\u2212": "-", "\u2019": "'"}
_LOOK_ALIKES |= {"\uff08": "(", "\uff09": ")"}
_LOOK_ALIKES |= dict.fromkeys("\ufeff\u200b\x1a", "")
_LONGEST_CELL = 10_000
_DELIMITERS = "\t;| ,"


@dataclass(frozen=True)
class Sheet:
    """Rows that hold something, with their line numbers."""

    rows: list[list[str]]
    lines: list[int]
    comments: set[int]  # the lines that were comments, whose rows have lost the comment sign
    delimiter: str
    texts: dict[int, str]  # by line, where spaces separate: how a heading is spaced tells its words from its cells


def read_text(data: bytes) -> Sheet:
    numbered = _lines(decode(data))
    delimiter = _delimiter([line for _, line in numbered[:400] if not _COMMENT.match(line)][:200])
    sheet = Sheet([], [], set(), delimiter, {})
    for number, line in numbered:
        if line[0].isdigit():
            line = _REMARK.sub("", line) if "#" in line else line
        else:
            if comment := _COMMENT.match(line):
                line = line[comment.end() :]
                sheet.comments.add(number)
            elif "#" in line and re.match(r'[\s"]*[-+.\d]', line):
                line = _REMARK.sub("", line)
            if delimiter == " ":
                sheet.texts[number] = line
        row = _split(line, delimiter, number)
        if any(row):
            sheet.rows.append(row)
            sheet.lines.append(number)
    return sheet


def decode(data: bytes) -> str:
    encodings = [encoding for mark, encoding in _MARKS if data.startswith(mark)][:1]
    if not encodings and b"\0" in data:
        encodings = ["utf-16-le" if data[1::2].count(0) > data[::2].count(0) else "utf-16-be"]
    # Numbers are ASCII in every code page. A wrong guess can garble a unit, which is then refused by name.
    for encoding in encodings or ["utf-8", "cp1252", "latin-1"]:
        try:
            text = data.decode(encoding)
        except UnicodeDecodeError:
            continue
        if re.search("[\0-\x08]", text):
            break
        for look_alike, plain in _LOOK_ALIKES.items():
            text = text.replace(look_alike, plain)
        return text
    raise ReadError("it is not a text table or an .xlsx workbook. Save it as one of those.")


def _lines(text: str) -> list[tuple[int, str]]:
    lines = text.replace("\r\n", "\n").replace("\r", "\n").split("\n")
    for index in range(min(len(lines) - 1, 200)):  # a spreadsheet quotes a heading that has a line break in it
        while lines[index].count('"') % 2 and re.search(r'(^|[,;\t])"[^"]*$', lines[index]):
            rest = next((i for i in range(index + 1, min(index + 3, len(lines))) if lines[i]), None)
            if rest is None or not re.match(r'[^"]*"($|[,;\t])', lines[rest]):
                break
            lines[index], lines[rest] = f"{lines[index]} {lines[rest]}", ""
    return [(number, line) for number, line in enumerate(lines, 1) if line]


def _split(line: str, delimiter: str, number: int) -> list[str]:
    if '"' in line:
        try:
            text = " ".join(line.split()) if delimiter == " " else line
            cells = next(csv.reader([text], delimiter=delimiter, skipinitialspace=True))
        except csv.Error:
            raise ReadError("its quotes cannot be read.", number) from None
    else:
        cells = line.split(None if delimiter == " " else delimiter)
    if len(line) > _LONGEST_CELL and max(map(len, cells), default=0) > _LONGEST_CELL:
        raise ReadError(f"a cell is longer than the limit of {_LONGEST_CELL:,} characters.", number)
    return [cell.strip() for cell in cells]


def _delimiter(lines: list[str]) -> str:
    """The one that most lines of numbers agree on."""
    votes: Counter[str] = Counter()
    for line in lines:
        line = NAMED_DATE.sub("date", _REMARK.sub("", line[:2000]))
        for delimiter in _DELIMITERS:
            cells = _split(line, delimiter, 0)
            is_stray = delimiter == " " and any(cell != cell.strip(",;|") or _holds_cells(cell) for cell in cells)
            # A label such as "Bin 1 cut point" has spaces, where a tab parts it from its value.
            is_stray |= delimiter == " " and "\t" in line.strip() and not all(map(NUMBER_LIKE.fullmatch, cells))
            if sum(bool(NUMBER_LIKE.fullmatch(cell)) for cell in cells) >= 2 and not is_stray:
                votes[delimiter] += 1
                break
    if not votes:
        votes.update(next((each for each in "\t;|," if each in line), "") for line in lines)
    return max(votes, key=votes.__getitem__, default="") or ","


def _holds_cells(word: str) -> bool:
    return ",," in word or (word.count(",") > 2 and not NUMBER_LIKE.fullmatch(word))
