"""The general reader takes every unit from the file or the user, and drops no data in silence."""

import re
import shlex
from pathlib import Path

import numpy as np
import openpyxl
import pytest

from gpucoag import GpucoagWarning, InputError, limits, read_distribution
from gpucoag.reading.observations import read_observations
from gpucoag.reading.options import Options


@pytest.fixture
def file(tmp_path):
    def write(content, encoding="utf-8"):
        if isinstance(content, str):
            (tmp_path / "table").write_text(content, encoding=encoding)
        else:
            book = openpyxl.Workbook()
            for row in content:
                book.active.append(row)
            book.save(tmp_path / "table")
        return tmp_path / "table"

    return write


@pytest.mark.parametrize("unit", ["1/ccm", "cm^{-3}", "#/CC", "particles per cm3", "1/mL"])
def test_spellings_of_a_unit(unit, file):
    assert read_distribution(file(f"diameter (nm),concentration ({unit})\n10,3\n")).total == pytest.approx(3e6)


@pytest.mark.parametrize("heading", ["dN/dlogDp (1/blob)", "concentration (ppbv)", "count (1/s)"])
def test_an_unknown_unit_is_refused_by_name(heading, file):
    with pytest.raises(InputError, match=re.escape(heading.partition("(")[2][:-1]) + "' of .* --amount-unit"):
        read_distribution(file(f"diameter (nm),{heading}\n10,3\n20,4\n"))


def test_a_first_row_without_its_time_is_not_taken_for_a_header(file):
    with pytest.raises(InputError, match="line 2: '' is not a time"):
        read_distribution(file("time (min),diameter (nm),dN/dlogDp (1/cm3)\n,10,5\n0,20,6\n5,10,4\n5,20,5\n"))


def test_each_default_is_stated(file):
    account = read_distribution(file("time,diameter,concentration\n0,1e-7,3\n5,1e-7,2\n")).reading
    assert all(text in account for text in ("so in m", "so per m³", "so in s"))


@pytest.mark.parametrize("separator", [",", ";", "\t"])
@pytest.mark.parametrize(
    ("heading", "first", "second"),
    [
        ("date", "45000.75", "45000.875"),
        ("Date", "4 Mar 2024 23:00", "5 Mar 2024 02:00"),
        ("TIME", "March 4 2024 11:00 PM", "March 5 2024 2:00 AM"),
        ("date,time", "4 MAR 2024,23:00:00", "5 MAR 2024,02:00:00"),
        ("Time,Date", "23:00,2024-03-04", "02:00,2024-03-05"),
        ("date,time", "45000,23:00", "45001,02:00"),
        ("time / h", "0", "3"),
    ],
)
def test_spellings_of_time_in_scans_and_in_observables(heading, first, second, separator, file):
    scans = f"{heading},diameter (nm),count\n{first},10,5\n{first},20,6\n{second},10,4\n{second},20,6\n"
    assert read_distribution(file(scans.replace(",", separator))).time.values.tolist() == [0, 10_800]
    counts = f"{heading},Total Conc. (#/CM3)\n{first},11\n{second},10\n".replace(",", separator)
    log = read_observations(file(counts, "utf-16"), ["moment0"], Options())
    assert (log.times.tolist(), log.columns["moment0"]) == ([0, 10_800], pytest.approx([11e6, 10e6]))


@pytest.mark.parametrize(
    "text",
    [
        "time,moment0\nmin,1/cm3\n1,11\n2,10\n",
        "Run 7\n\nTIME (MIN);MOMENT0 (1/CM3)\n1;11,0\n2;10,0\nMean;10,5\n",
        "time/min moment0[cm-3]\n1 11\n2 10\n",
        "time in min,moment0 in cm-3,flow\n1,11,0.3\n2,10,0.3\n",
    ],
)
def test_observables_take_the_forms_that_scans_do(text, file):
    log = read_observations(file(text), ["moment0"], Options())
    assert (log.times.tolist(), log.columns["moment0"]) == ([60, 120], pytest.approx([11e6, 10e6]))


def test_a_number_that_could_be_a_day_or_seconds_is_refused(file):
    with pytest.raises(InputError, match="--time-unit s"):
        read_distribution(file("time,diameter (nm),count\n45000.25,10,5\n45000.5,10,4\n"))


def test_rows_that_open_with_a_name_are_scans_and_replicates_stay_apart(file):
    data = read_distribution(file("name,time (s),10 nm,20 nm\nash,0,5,6\nash,9,4,6\nash,9,3,6\nash,20,2,6\n"))
    assert (data.total.values.tolist(), data.time.values.tolist()) == ([11, 10, 9, 8], [0, 9, 9, 20])
    data = read_distribution(file("time (s),rep,diameter (nm),dN/dlogDp\n0,a,1,5\n0,a,10,6\n0,b,1,4\n0,b,10,6\n"))
    assert data.total.values == pytest.approx([11, 10])


def test_a_footer_with_a_number_and_fill_values_are_named(file):
    with pytest.warns(GpucoagWarning) as caught:
        data = read_distribution(file("time (s),10 nm,20 nm\n0,5,-9999\n9,-999.0,6\nsigned,by,2\n"))
    assert data.total.values.tolist() == [5, 6]
    assert re.search("line 4 has numbers.*2 value.* fill values", " ".join(str(warning.message) for warning in caught))


def test_a_workbooks_numbers_are_not_text_and_its_formulas_are_not_dropped(file):
    data = read_distribution(file([["size", "count"], [1, 1.234], [2, "1,5"], [3, 2.345]]))
    assert data.number.values.tolist() == [[1.234, 1.5, 2.345]]
    with pytest.raises(InputError, match="line 3: a formula has no stored value"):
        read_distribution(file([["diameter (nm)", "count"], [1, 5], [2, "=B2*2"], [3, 7]]))


DENSITY = "--size-unit nm --amounts dN/dlogDp --amount-unit 1/cm3"
PER_MM = "--size-unit mm --amounts dN/dD --amount-unit 1/m3/mm --edges 0,0.5,...,1.5"


@pytest.mark.filterwarnings("ignore:.*below 0")
@pytest.mark.parametrize(
    ("content", "flags", "total", "mean"),
    [
        ("Time,10,100,1000\n10:00,1,2,1\n10:01,1,1,1\n", DENSITY, 4e6, 302.5e-9),
        (
            [
                ["", "Dp", 10, 100, 1000],
                ["Time", "Since"],
                ["10:00", "-0:01", 1.0, 2, 1],
                ["10:01", "0:00", 1, 1, -0.01],
            ],
            DENSITY,
            4e6,
            302.5e-9,
        ),
        (
            "1 10 20 50\n7 1 2 1\n8 1 1 1\n",
            "--size-unit um --amounts number --amount-unit 1/L --time-unit min",
            4e3,
            25e-6,
        ),
        ("2024 366 23 59 2 4 2\n2025 1 0 0 1 1 1\n", PER_MM, 4, 0.75e-3),
    ],
)
def test_the_user_describes_a_matrix_by_the_flags_that_the_refusal_names(content, flags, total, mean, file, command):
    refusal = command(f"solve --kernel fuchs --times 0 --initial {file(content)}", status=2).err
    assert all(flag in refusal for flag in re.findall(r"--[a-z-]+", flags))
    shown = command(f"show table {flags} --json")
    assert [shown["totals"][0], shown["means"][0] / mean, *np.diff(shown["times"])] == pytest.approx([total, 1, 60])
    assert command(f"solve --kernel fuchs --times 0 --initial table {flags} --json")["concentration"] == pytest.approx(
        total
    )
    assert "--" in command("show table --size-unit nm", status=2).err  # half a description gives no numbers


def test_too_many_sizes_are_refused_before_the_cells_are_split(file, monkeypatch):
    monkeypatch.setattr(limits, "MAX_START_SIZES", 50_000)
    monkeypatch.setattr("gpucoag.reading.files.gather", None)
    with pytest.raises(InputError, match="limit of 50,000 sizes"):
        read_distribution(file("size,count\n" + "".join(f"{size},1\n" for size in range(1, 60_000))))


def test_control_characters_reach_no_terminal_and_no_figure(command):
    name = "a\x1b[2J\x07\x9b.csv"
    Path(name).write_text("size,count \x1b[31m\n1,5\n2,3\n")
    shown = [command(f"show {shlex.quote(name)} --plot out.svg"), command(f"show {shlex.quote(name)}x", status=2)]
    text = "".join(printed.out + printed.err for printed in shown) + Path("out.svg").read_text()
    assert "a\\x1b[2J" in text
    assert not re.search("[\x00-\x09\x0b-\x1f\x7f-\x9f]", text)
