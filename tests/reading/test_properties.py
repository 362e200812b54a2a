"""Whatever the dialect, a file reads as what was written, or is refused."""

import contextlib

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from gpucoag import InputError
from gpucoag.reading.files import read_series
from gpucoag.reading.options import Options
from tests.support import instruments
from tests.support.measurements import sizer_rows

pytestmark = pytest.mark.filterwarnings("ignore::gpucoag.GpucoagWarning")
many = settings(max_examples=4 * settings().max_examples, suppress_health_check=[HealthCheck.function_scoped_fixture])
distributions = st.dictionaries(
    st.integers(1, 5000), st.integers(1, 10**6) | st.floats(1e-3, 1e9).map(lambda x: float(f"{x:.5g}")), min_size=1
)


@st.composite
def files(draw):
    def pick(*options):
        return draw(st.sampled_from(options))

    start, separator = draw(distributions), pick(",", ";", "\t", " ", ", ")
    decimal, quote = pick(".", "." if "," in separator else ","), pick("{}", "{}", '"{}"')
    rows = [[str(size), str(count).replace(".", decimal)] for size, count in pick(sorted, list)(start.items())]
    if is_headed := pick(True, True, False):
        rows.insert(0, [pick("size", "Mass", "k", "x", "SIZE"), pick("count", "Number", "N", "frequency", "weight")])
        if pick(True, False):
            rows.append(["Total", str(sum(start.values())).replace(".", decimal)])
        elif pick(True, False):
            rows = [row[::-1] for row in rows]
        if pick(True, False):
            rows = [[str(number) if number else "index", *row] for number, row in enumerate(rows)]
    lines = [separator.join(map(quote.format, row)) for row in rows]
    lines = pick([], ["# a comment"], ["Number distribution", ""], ["Size and count of run 3"]) + lines + pick([], [""])
    data = pick("\n", "\r\n", "\r").join(lines).encode(pick("utf-8", "utf-8-sig", "utf-16", "cp1252"))
    return (
        start,
        data,
        is_headed and decimal == "." and rows[0][0].lower() in ("size", "mass") and rows[0][1] == "count",
    )


@many
@given(files())
def test_a_file_reads_as_what_was_written_or_is_refused(tmp_path, written):
    start, data, is_plain = written
    (tmp_path / "table").write_bytes(data)
    try:
        series = read_series(tmp_path / "table", Options())
    except InputError:
        assert not is_plain
        return
    assert dict(zip(series.sizes.tolist(), series.numbers[0].tolist(), strict=True)) == start


SAMPLES = [
    *("\n".join(map(",".join, sizer_rows(layout, "Mass"))) for layout in ("rows", "columns")),
    *("\n".join(map(",".join, export()[0])) for export in instruments.EXPORTS),
    "time (min),Dp (nm),dN/dlogDp (1/cm3)\n0,10,5\n0,20,6\n0,40,1\n7,10,4\n7,20,6\n7,40,2\n",
    "date;10 nm;20 nm\n2025-01-01 23:00;1,5;2\n2025-01-02 01:00;3;4\n",
    "lower (um),upper (um),cumulative volume (%)\n1,2,10\n2,4,60\n4,8,100\n",
]
PIECES = [*',;\t\n"# -.:/()%0', "", "1e999", "1e-320", "nan", "9" * 30, "\x00", "µ", "²", "total", "time", "1,5"]


@many
@given(st.sampled_from(SAMPLES), st.lists(st.tuples(st.floats(0, 1), st.integers(0, 12), st.sampled_from(PIECES))))
def test_a_mangled_file_gives_usable_numbers_or_a_refusal(tmp_path, text, edits):
    for share, length, piece in edits:
        text = text[: int(share * len(text))] + piece + text[int(share * len(text)) + length :]
    (tmp_path / "table").write_text(text, encoding="utf-8")
    with contextlib.suppress(InputError):
        series = read_series(tmp_path / "table", Options())
        assert (np.isfinite(series.sizes) & (series.sizes > 0)).all()
        assert not (np.isinf(series.numbers) | (series.numbers < 0)).any()


@many
@given(st.sampled_from(instruments.EXPORTS), st.data())
def test_an_export_in_any_dialect_reads_as_what_was_written_or_is_refused(tmp_path, export, data):
    def pick(*options):
        return data.draw(st.sampled_from(options))

    (rows, sizes, _), separator, case = export(), pick(",", ";", "\t"), pick(str, str.lower, str.upper)
    mark, quote, margin = pick(".", "." if separator == "," else ","), pick("{}", '"{}"'), pick([], [], [""])
    width = pick(0, max(map(len, rows)))  # a spreadsheet pads every row
    rows = [[*margin, *(case(cell).replace(".", mark) for cell in row), *[""] * (width - len(row))] for row in rows]
    lines = pick([], ["Run 3", ""], ["# a comment"]) + [separator.join(map(quote.format, row)) for row in rows]
    text = pick("\n", "\r\n", "\n\n").join(lines + pick([], [""], ["End of file"]))
    (tmp_path / "table").write_bytes(text.encode(pick("utf-8", "utf-8-sig", "utf-16")))
    with contextlib.suppress(InputError):
        series = read_series(tmp_path / "table", Options())
        np.testing.assert_allclose(series.sizes, sizes, rtol=1e-5)
        totals = series.numbers.sum(axis=1, keepdims=True) if series.is_relative else 1e6 * instruments.TOTALS[:, None]
        np.testing.assert_allclose(
            series.numbers / totals, instruments.NUMBERS / instruments.TOTALS[:, None], rtol=1e-5
        )
