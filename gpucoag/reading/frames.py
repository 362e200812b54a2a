"""The first step for a pandas DataFrame, which stands in for a file of any format that gpucoag cannot open."""

from typing import Any

from gpucoag.reading.cells import Declaration, Sheet, check_cell_count, plain_characters
from gpucoag.reading.options import ReadError


def frame_sheet(frame: Any) -> Sheet:
    """Write a DataFrame or a Series as rows of cells under its labels. An index that holds data comes first."""
    if frame.ndim == 1:
        frame = frame.to_frame(frame.name or "value")
    if frame.empty:
        raise ReadError("it has no rows of numbers.")
    check_cell_count(frame.size)
    headings = [_heading(label) for label in frame.columns]
    columns = [_cells(frame.iloc[:, position]) for position in range(len(headings))]
    if _index_holds_data(frame):
        levels = [frame.index.get_level_values(level) for level in range(frame.index.nlevels)]
        names = [_index_heading(level) for level in levels]
        if frame.columns.name and _has_numbers_as_labels(frame):  # a matrix, whose corner names both axes
            names[-1] += f" \\ {frame.columns.name}"
        headings = names + headings
        columns = [_cells(level.to_series()) for level in levels] + columns
    declaration = Declaration(
        format_name="", descriptions=("",) * len(headings), kinds=(None,) * len(headings), remarks=(), warnings=()
    )
    rows = [headings, *(list(row) for row in zip(*columns, strict=True) if any(row))]
    if len(rows) == 1:
        raise ReadError("it has no rows of numbers.")
    return Sheet(rows=rows, lines=list(range(1, len(rows) + 1)), declaration=declaration)


def _heading(label: Any) -> str:
    """Write a label. One of two levels, as a header with a row of units gives, becomes "name (unit)"."""
    if not isinstance(label, tuple):
        return plain_characters(str(label)).strip()
    name, *others = (_heading(part) for part in label)
    units = [f"({part.strip('[]')})" for part in others if part and not part.startswith("Unnamed:")]
    return " ".join([name, *units])


def _index_heading(index: Any) -> str:
    if index.name is not None:
        return _heading(index.name)
    return "time" if index.dtype.kind in "mM" else ""


def _has_numbers_as_labels(frame: Any) -> bool:
    return frame.columns.dtype.kind in "if" and list(frame.columns) != list(range(len(frame.columns)))


def _index_holds_data(frame: Any) -> bool:
    """Say whether the index is more than row numbers, which may have gaps where rows were dropped."""
    index = frame.index
    if any(name is not None for name in index.names) or index.dtype.kind != "i":
        return True
    are_row_numbers = list(index) == list(range(len(index)))
    return not are_row_numbers and (len(frame.columns) == 1 or _has_numbers_as_labels(frame))


def _cells(series: Any) -> list[str]:
    """Write a column with all its digits, and with a blank for a missing value."""
    ending = ""
    if series.dtype.kind == "m":
        series = series.dt.total_seconds()
        ending = " s"
    elif series.dtype.kind == "M" and series.dt.tz is not None:
        series = series.dt.tz_convert(None)  # to UTC
    elif series.dtype.kind == "b":
        series = series.astype(float)
    pairs = zip(series.tolist(), series.isna().tolist(), strict=True)
    return ["" if is_missing else f"{value}{ending}".strip() for value, is_missing in pairs]
