"""Which column means what."""

import numpy as np
import pytest

from gpucoag import InputError, Problem, read_distribution

START = {1: 500, 3: 200, 12: 50}
ROWS = "1,500\n3,200\n12,50\n"


@pytest.fixture
def file(tmp_path):
    def write(text):
        (tmp_path / "table.txt").write_text(text, encoding="utf-8")
        return tmp_path / "table.txt"

    return write


@pytest.mark.parametrize(
    "text",
    [
        "Number distribution\n" + ROWS.replace(",", " "),
        "Count versus size in the second run\n" + ROWS,
        "n,concentration\n" + ROWS,
        "size,N\n" + ROWS,
        "aggregation number,count\n" + ROWS,
        "Number of monomers,Number of clusters\n" + ROWS,
        "multiplicity,mass\n500,1\n200,3\n50,12\n",
        ",0\n" + ROWS,
        "label,size,count\na,1,500\nb,3,200\nc,12,50\nTotal,16,750\n",
        "size,count\n" + ROWS + "sum,750\nmean,250\n",
        '@ title "Clusters"\n0 0.000\n1 500.000\n3 200.000\n4 0.000\n12 50.000\n',
        "time,size,count\n0,1,500\n0,3,200\n0,12,50\n1,1,400\n1,2,300\n",
        "size,t=0,t=5\n1,500,3\n3,200,4\n12,50,5\n",
        "time,1,3,12\n0,500,200,50\n5,3,4,5\n",
        "size,cumulative count\n1,500\n3,700\n12,750\n",
    ],
)
def test_the_same_start_in_many_layouts(text, file):
    assert Problem("soot", [1], initial=file(text)).initial == START


def test_one_row_for_each_particle(file):
    path = file('"","size"\n"1",7\n"2",1\n"3",1\n"4",3\n"5",7\n"6",20\n')
    assert Problem("soot", [1], initial=path).initial == {1: 2, 3: 1, 7: 2, 20: 1}


def test_mass_fractions_become_numbers(file):
    assert Problem("soot", [1], 50, initial=file("size,mass fraction\n1,0.5\n4,0.5\n")).initial == {1: 40, 4: 10}


def test_a_later_snapshot_is_picked_and_the_first_gets_a_note(file):
    path = file("time,size,count\n0,1,90\n2,1,40\n2,2,25\n")
    assert "scan 1 of 2 (--scan picks another)" in Problem("soot", [1], initial=path).notes[0]
    assert Problem("soot", [1], initial=path, scan=2).initial == {1: 40, 2: 25}


def test_concentrations_set_the_concentration_unless_one_is_given(file):
    path = file("size,concentration\n1,5e11\n3,2e11\n")
    assert Problem("soot", [1], initial=path).concentration == 7e11
    assert Problem("soot", [1], initial=path, concentration=2).concentration == 2


def test_diameters_need_a_physical_problem(file):
    path = file("Diameter (nm),dN/dlogDp (1/cm3)\n10,500\n20,200\n40,50\n")
    assert Problem("fuchs", [1], initial=path).concentration == pytest.approx(750e6 * np.log10(2))
    with pytest.raises(InputError, match="--shape sphere"):
        Problem("soot", [1], initial=path)


NUMBERS, DIAMETERS = np.array([500.0, 200, 50]), np.array([10.0, 20, 40])
EDGES = 10 * 2.0 ** np.arange(-0.5, 3)


@pytest.mark.parametrize(
    ("heading", "columns"),
    [
        ("Dp [um],N [cm-3]", [DIAMETERS / 1000, NUMBERS]),
        ("radius (nm),dN/dlnr (1/cm3)", [DIAMETERS / 2, NUMBERS / np.log(2)]),
        ("D (nm),dN/dD (1/cm3/nm)", [DIAMETERS, NUMBERS / np.diff(EDGES)]),
        ("lower (nm),upper (nm),dN/dlog10D (#/cm³)", [EDGES[:-1], EDGES[1:], NUMBERS / np.log10(2)]),
        ("Dp (nm),dV/dlogDp (nm3/cm3)", [DIAMETERS, NUMBERS * np.pi / 6 * DIAMETERS**3 / np.log10(2)]),
        ("Dp (nm),dS/dlogDp (nm2/cm3)", [DIAMETERS, NUMBERS * np.pi * DIAMETERS**2 / np.log10(2)]),
    ],
)
def test_densities_weights_and_edges_give_the_same_numbers(heading, columns, file):
    rows = "".join(",".join(f"{cell:.9g}" for cell in row) + "\n" for row in zip(*columns, strict=True))
    data = read_distribution(file(f"{heading}\n{rows}"))
    np.testing.assert_allclose(data.number[0], NUMBERS * 1e6, rtol=1e-6)
    np.testing.assert_allclose(data.diameter, DIAMETERS * 1e-9, rtol=1e-6)


def test_two_readings_are_both_named_with_the_flag_that_settles_them(file):
    path = file("a,b,c\n1,2,30\n2,5,20\n4,9,10\n")
    with pytest.raises(InputError, match="--columns"):
        read_distribution(path)
    assert Problem("soot", [1], initial=path, columns="b,c").initial == {2: 30, 5: 20, 9: 10}


def test_an_order_of_day_and_month_that_matters_is_refused(file):
    path = file("date,size,count\n01/02/2025 10:00,1,5\n02/02/2025 10:00,1,4\n")
    with pytest.raises(InputError, match="--date-order"):
        read_distribution(path)
    assert read_distribution(path, date_order="dmy").time.values.tolist() == [0, 86_400]
    assert read_distribution(path, date_order="mdy").time.values.tolist() == [0, 31 * 86_400]
