import pytest

from gpucoag import InputError
from gpucoag.reading.files import read_series
from gpucoag.reading.lookup import read_tabulated
from gpucoag.reading.options import MAX_FILE_BYTES, Options
from gpucoag.reading.tabulated import Signature


def read_table(path):
    series = read_series(path, Options(sizes="whole"))
    return series.sizes.tolist(), series.numbers[0].tolist()


CLEAN = ([1, 2, 1500], [300.0, 12.5, 4.0])


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"])
@pytest.mark.parametrize(
    "text",
    [
        "size,count\n1,300\n2,12.5\n1500,4\n",
        "SIZE;Count\r\n1;300\r\n2;12,5\r\n1500;4\r\n",
        "1\t300\r2\t12,5\r1500\t4",
        "  1   300\n  2   12.5\n1500   4\n",
        "1 300\n2 12,5\n1500 4\n",
        "1, 300\n2, 12.5\n1500, 4\n",
        "Größen, Lauf 3\n\n# comment\nsize (µm³),count\n1,300\n,\n2,1.25e1 # note\n1.5E+03,4.0\n",
        '"size","count"\n"1","300"\n"2","12,5"\n"1500","4"\n',
        "size,count\n(-),-\n1,300\n2,12.5\n1500,4\n",
        "count,size\n300,1\n12.5,2\n4,1500\n",
        "# count size\n300 1\n12.5 2\n4 1500\n",
        ",size,count\n0,1,300\n1,2,12.5\n2,1500,4\n",
        "sep=;\nsize;count;\n1;300;\n2;12,5;\n1.500;4;\n",
        'size,count\n1,300\n2,12.5\n"1,500",4\n',
        "Größe;Anzahl\n1;300\n2;12,5\n1\u00a0500;4\n",
    ],
)
def test_files_as_people_save_them(text, encoding, tmp_path):
    path = tmp_path / "start.csv"
    path.write_bytes(text.encode(encoding))
    assert read_table(path) == CLEAN


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ("size,count\n1,3\n2.5,4\n", "line 3: the size '2.5' is fractional"),
        ("1,3\n-2,4\n", "line 2: the size '-2' is negative"),
        ("1,3\n0,4\n", "line 2: the size '0' is invalid"),
        ("1,3\n2,-4\n", "line 2: the count '-4' is negative"),
        ("1;1.234\n2;5\n", "line 1: 1.234 could mean 1.234 or 1234"),
        ("1;0,5\n2;0.5\n", "line 2: .* another decimal mark"),
        ("1,3\n2,12,5\n", "line 2: .* not just a size and a count"),
        ("size,count\n1,0,5\n2,12,5\n", "line 2: .* more cells than the header"),
        ("1,3\n2,nan\n", "line 2: .* not a finite number"),
        ("1,3O\n2,4\n", "line 1: '3O' is not a finite number"),
        ("size,count\nl,30\n2,4\n", "line 2: 'l' is not a finite number"),
        ("size,count\nn/a,30\n2,4\n", "line 2: "),
        ("size,count\nx,30\n2,4\n", "line 2: 'x' is not a finite number"),
        ("1,3\n#N/A,4\n", "line 2: '#N/A' is not"),
        ("1,3\n2\n", "line 2: expected a size and a count"),
        ("diameter (nm),count\n10,3\n", "a size is a mass"),
        ("size,count\n", "no rows"),
        ("PK\x03\x04\x00\x00", "not a text table"),
        ("1," + "0" * 20_000, "line 1: a cell is longer than"),
    ],
)
def test_files_that_are_refused(text, complaint, tmp_path):
    path = tmp_path / "start.csv"
    path.write_text(text)
    with pytest.raises(InputError, match=complaint):
        read_table(path)


def test_a_point_in_a_comma_separated_file_is_decimal(tmp_path):
    (tmp_path / "start.csv").write_text("1.000,1.125\n")
    assert read_table(tmp_path / "start.csv") == ([1], [1.125])


@pytest.mark.parametrize("takes_time", [True, False])
def test_a_matrix_with_only_its_top_row_is_refused(takes_time, tmp_path):
    (tmp_path / "rates.csv").write_text("t \\ x,1,2\n")
    with pytest.raises(InputError, match="no rows of numbers below its top row"):
        read_tabulated(tmp_path / "rates.csv", Signature(name="f", argument_count=2, takes_time=takes_time), Options())


def test_an_oversized_file_is_refused(tmp_path):
    with (tmp_path / "big").open("wb") as file:
        file.truncate(MAX_FILE_BYTES + 1)
    with pytest.raises(InputError, match="limit of 100 MB"):
        read_table(tmp_path / "big")
