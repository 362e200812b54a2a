import zipfile

import numpy as np
import openpyxl
import pytest

from gpucoag import InputError, Problem, read_distribution
from tests.support.measurements import DIAMETERS, SCANS, TOTALS, WEIGHTS, sizer_rows, write_rows


def assert_is_the_series(data):
    # An export rounds its diameters, which shows in a volume.
    np.testing.assert_allclose(data.total, TOTALS, rtol=0.005)
    np.testing.assert_allclose(data.dN_dlogD, SCANS * 1e6, rtol=0.005)
    np.testing.assert_allclose(data.diameter, DIAMETERS * 1e-9, rtol=0.002)
    assert data.time.values.tolist() == [0, 300]


@pytest.mark.parametrize("weight", WEIGHTS)
@pytest.mark.parametrize(("layout", "separator"), [("rows", ","), ("columns", "\t")])
def test_both_layouts_in_every_weight_across_midnight(layout, separator, weight, tmp_path):
    assert_is_the_series(read_distribution(write_rows(tmp_path / "export.txt", sizer_rows(layout, weight), separator)))


@pytest.mark.parametrize("layout", ["rows", "columns"])
@pytest.mark.parametrize("date", ["%m/%d/%Y", "%d/%m/%Y", "%d.%m.%Y", "%Y-%m-%d", "%d-%b-%Y"])
@pytest.mark.parametrize(
    ("change", "separator", "encoding"),
    [
        (str, "\t", "utf-16"),
        (str.lower, ",", "utf-8-sig"),
        (lambda cell: cell.replace(".", ",") if cell.count(".") == 1 else cell, ";", "cp1252"),
    ],
)
def test_other_dates_cases_separators_and_encodings(layout, date, change, separator, encoding, tmp_path):
    rows = [["Chamber run"], [], *([change(cell) for cell in row] for row in sizer_rows(layout, date=date)), []]
    assert_is_the_series(read_distribution(write_rows(tmp_path / "export.txt", rows, separator, encoding)))


def test_a_scan_is_the_start_and_the_reading_is_reported(tmp_path):
    path = write_rows(tmp_path / "export.txt", sizer_rows())
    problem = Problem("fuchs", [0], initial=path, scan=2)
    assert problem.concentration == pytest.approx(TOTALS[1], rel=1e-3)
    assert "scan 2 of 2, total 7.084e+09 per m³, mean mobility diameter" in problem.notes[0]
    assert Problem("fuchs", [0], initial=path, concentration="5/cm^3").concentration == 5e6
    with pytest.raises(InputError, match="no scan 3"):
        Problem("fuchs", [0], initial=path, scan=3)


def test_a_blank_channel_stays_blank(tmp_path):
    rows = sizer_rows()
    rows[-1][4] = ""
    assert np.isnan(read_distribution(write_rows(tmp_path / "export.txt", rows)).number[1, 0])


def save_workbook(path, **sheets):
    book = openpyxl.Workbook()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


def test_workbooks(tmp_path):
    path = save_workbook(tmp_path / "book.xlsx", notes=[["Made up"]], scans=sizer_rows())
    assert_is_the_series(read_distribution(path))
    save_workbook(path, one=[["size", "count"], [1, 5], [2, 0.5]], two=[["size", "count"], [3, 7], [4, 1]])
    with pytest.raises(InputError, match="--sheet NAME"):
        read_distribution(path)
    assert read_distribution(path, sheet="one").number.values.tolist() == [[5, 0.5]]


def test_a_workbook_that_unpacks_past_the_limit_is_refused(tmp_path):
    path = save_workbook(tmp_path / "book.xlsx", one=[[1, 2]])
    with zipfile.ZipFile(path, "a", zipfile.ZIP_DEFLATED, compresslevel=1) as book:
        book.writestr("xl/worksheets/sheet9.xml", b" " * 101_000_000)
    with pytest.raises(InputError, match="100 MB"):
        read_distribution(path)
