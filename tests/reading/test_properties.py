"""Whatever the dialect, a file reads as what was written, or is refused."""

import contextlib
import datetime
import itertools
import re

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from gpucoag import InputError
from gpucoag.posing.table_reader import read_tables
from gpucoag.reading.files import read_series
from gpucoag.reading.lookup import read_tabulated
from gpucoag.reading.observations import read_observations
from gpucoag.reading.options import Options
from gpucoag.reading.tabulated import Signature
from tests.reading.test_declared import TOA5, icartt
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
    is_plain = is_headed and decimal == "." and rows[0][0].lower() in ("size", "mass") and rows[0][1] == "count"
    # Unless commas part the cells, 12.651 could be 12651, and is rightly refused if no other number shows the mark.
    fractional = [str(count) for count in start.values() if isinstance(count, float)]
    is_ambiguous = bool(fractional) and all(re.fullmatch(r"[1-9]\d{0,2}\.\d{3}", count) for count in fractional)
    return start, data, is_plain and ("," in separator or not is_ambiguous)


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


# Each unit as files spell it, with its scale and offset to SI units.
UNITS = {
    "°C": (1, 273.15),
    "deg C": (1, 273.15),
    "K": (1, 0),
    "hPa": (100, 0),
    "L/min": (1e-3 / 60, 0),
    "1/cm3": (1e6, 0),
}
START = datetime.datetime(2023, 6, 14, 23, 50)
# Each form of time, by its unit in the heading and by the cell for so many seconds.
TIME_FORMS = [
    ("s", str),
    ("min", lambda seconds: str(seconds / 60)),
    ("mm:ss", lambda seconds: f"{seconds // 60:02}:{seconds % 60:02}"),
    ("", lambda seconds: str(1_686_786_600 + seconds)),
    *(
        ("", lambda seconds, form=form: (START + datetime.timedelta(seconds=seconds)).strftime(form))
        for form in ("%H:%M:%S", "%Y-%m-%dT%H:%M:%S", "%d/%m/%Y %H:%M:%S", "%m/%d/%y %I:%M:%S %p", "%d %b %Y %H:%M:%S")
    ),
]
readings = st.integers(-4000, 9000).map(lambda hundredths: hundredths / 100)


def as_bytes(rows, pick):
    """Write rows of cells in some dialect. Also say whether that is plain, so that the file must be read."""
    separator, case = pick(",", ";", "\t", " "), pick(str, str, str.upper, str.lower)
    mark, quote = pick(".", "." if separator == "," else ","), pick("{}", "{}", '"{}"')
    lines = [separator.join(quote.format(case(cell).replace(".", mark)) for cell in row) for row in rows]
    lines = pick([], ["# a comment"], ["Chamber B, second day", ""]) + lines + pick([], [""], ["End of file"])
    return pick("\n", "\r\n").join(lines).encode(pick("utf-8", "utf-8-sig", "utf-16", "cp1252")), separator != " "


@many
@given(st.lists(readings, min_size=3, max_size=6), st.data())
def test_a_log_reads_as_what_was_written_or_is_refused(tmp_path, values, data):
    def pick(*options):
        return data.draw(st.sampled_from(options))

    seconds = [450 * row for row in range(len(values))]
    (time_unit, time_cell), unit = pick(*TIME_FORMS), pick(*UNITS)
    rows = [[time_cell(time), str(value)] for time, value in zip(seconds, values, strict=True)]
    names = [f"time ({time_unit})" if time_unit else "time", pick("probe ({})", "probe [{}]", "probe {}").format(unit)]
    rows = pick([names, *rows], [["time", "probe"], [time_unit, unit], *rows], list(zip(names, *rows, strict=True)))
    contents, is_plain = as_bytes(rows, pick)
    (tmp_path / "log").write_bytes(contents)
    try:
        table = read_tabulated(tmp_path / "log", Signature(name="f", argument_count=1, takes_time=True), Options())
        observations = read_observations(tmp_path / "log", ["probe"], Options())
    except InputError:
        assert not is_plain
        return
    if table.warnings:  # between spaces, a row of units with a blank in it cannot be lined up
        assert not is_plain
        return
    scale, offset = UNITS[unit]
    right = [seconds, np.array(values) * scale + offset]
    np.testing.assert_allclose(table.columns, right)
    if is_plain or observations is not None:
        np.testing.assert_allclose([observations.times, observations.columns["probe"]], right)


@many
@given(st.lists(readings, min_size=6, max_size=6), st.data())
def test_a_table_of_two_arguments_reads_as_what_was_written_or_is_refused(tmp_path, values, data):
    def pick(*options):
        return data.draw(st.sampled_from(options))

    down, across = ["10", "32.5"], ["1", "2.5", "8"]
    pairs = list(itertools.product(down, across))
    cells = list(map(str, values))
    matrix = [["a (um) \\ b (nm) \\ rate (1/h)", *across], [down[0], *cells[:3]], [down[1], *cells[3:]]]
    long_form = [["a (um)", "b (nm)", "rate (1/h)"], *([*pair, cell] for pair, cell in zip(pairs, cells, strict=True))]
    contents, is_plain = as_bytes(pick(matrix, long_form), pick)
    (tmp_path / "table").write_bytes(contents)
    try:
        table = read_tabulated(tmp_path / "table", Signature(name="f", argument_count=2, takes_time=False), Options())
    except InputError:
        assert not is_plain
        return
    np.testing.assert_allclose(table.columns, [*(np.array(pairs, float) * [1e-6, 1e-9]).T, np.array(values) / 3600])


LOGS = [
    "time (min),T (degC),flow L/min\n0,20,5\n1.5,21,5\n3,22,6\n",
    "Date;Time;T\n;;°C\n14.03.2023;23:59;20,5\n15.03.2023;00:01;21\n",
    "# T (K)\ntime 0 10 20\nT 290 291 292\n",
    "time (mm:ss) \\ d (nm),10,20\n00:00,1,2\n30:00,3,4\n",
    TOA5,
    icartt(["T, deg C"], "0.1", ["0, 200", "60, -555", "120, 210"]),
]


@pytest.mark.slow
@many
@given(st.sampled_from(LOGS), st.lists(st.tuples(st.floats(0, 1), st.integers(0, 12), st.sampled_from(PIECES))))
def test_a_mangled_log_gives_usable_numbers_or_a_refusal(tmp_path, text, edits):
    for share, length, piece in edits:
        text = text[: int(share * len(text))] + piece + text[int(share * len(text)) + length :]
    (tmp_path / "log").write_text(text, encoding="utf-8")
    for head in ("f(t)", "f(t, d)", "f(d)"):
        with contextlib.suppress(InputError):
            (lookup,) = read_tables({head: tmp_path / "log"}, (), 0, []).values()
            assert all(np.isfinite(array).all() for array in (*lookup.knots, lookup.values))
    with contextlib.suppress(InputError):
        read_observations(tmp_path / "log", ["T"], Options())
