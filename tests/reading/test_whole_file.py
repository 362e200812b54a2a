"""A reading accounts for the whole file, and a refusal advises only flags with which the file is read rightly."""

import re
import warnings

import numpy as np
import pytest

from gpucoag import GpucoagWarning, InputError, read_distribution

# Three uneven channels, so that edges guessed from the midpoints would be wrong.
EDGES = np.array([10.0, 40, 90, 1000])  # nm
MIDPOINTS = np.array([20.0, 60, 300])
NUMBERS = np.array([6.0, 30, 4])  # per cm³

# What a user who knows the file gives for each flag.
KNOWN = {"size_unit": "nm", "amounts": "number", "amount_unit": "1/cm3", "time_unit": "min", "edges": "10,40,90,1000"}


@pytest.fixture
def file(tmp_path):
    def write(text, encoding="utf-8"):
        (tmp_path / "table").write_text(text, encoding=encoding)
        return tmp_path / "table"

    return write


def read_as_advised(path):
    """Read the file by itself, or else once more with just the flags that its refusal names."""
    with warnings.catch_warnings(action="error"):
        try:
            return read_distribution(path), set()
        except InputError as error:
            advice = re.search("[Gg]ive (.*) In Python", str(error))[1]
            advised = {flag.replace("-", "_") for flag in re.findall(r"--([a-z-]+)", advice)}
        return read_distribution(path, **{key: KNOWN[key] for key in advised & set(KNOWN)}), advised


UNITS = {"size_unit", "amounts", "amount_unit"}
ICARTT = (
    "{length}, 1001\nA. Person\nA place\nA counter\nA campaign\n1, 1\n2025, 01, 02, 2025, 01, 03\n1\nStart, seconds\n"
    "3\n1, 0.1, 1\n-9999, -9999, -9999\n{variables}0\n{comments}Start,N1,N2,N3\n100,6,300,4\n160,5,200,4\n"
)
LAYOUTS = {
    "edges in a row": ("diameter (nm),10,40,90,1000\nconcentration (1/cm3),6,30,4\n", set()),
    "edges in a column": ("bin edges (nm),N (1/cm3)\n10,6\n40,30\n90,4\n1000,\n", set()),
    "edges in a column, first blank": ("bin edges (nm),N (1/cm3)\n10,\n40,6\n90,30\n1000,4\n", set()),
    "edges across the top": ("N (1/cm3)\ntime (s),10 nm,40 nm,90 nm,1000 nm\n0,6,30,4\n9,5,20,4\n", set()),
    "edges in a comment": ("# edges: 10 40 90 1000\ndiameter (nm),N (1/cm3)\n20,6\n60,30\n300,4\n", set()),
    "edges in a preamble": ("edges = [10, 40, 90, 1000]\nkind = N\n,20,60,300\n0,6,30,4\n", {*UNITS, "time_unit"}),
    "edges alone above": ("edges,10,40,90,1000\n10:00:00,6,30,4\n10:05:00,5,20,4\n", UNITS),
    "edges over a short matrix": ("0,10,40,90,1000\n0,6,30,4\n5,5,20,4\n", {*UNITS, "time_unit"}),
    "both edges above": ("lower,10,40,90\nupper,40,90,1000\nTime,20,60,300\n10:00:00,6,30,4\nMean,6,30,4\n", UNITS),
    "edges above names": (
        "Bin limits (nm),10,40,90,1000\ntime (s),Count1 (1/cm3),Count2 (1/cm3),Count3 (1/cm3),RH\n0,6,30,4,50\n",
        set(),
    ),
    "edges with no unit": ("edges 10 40 90 1000\nN(1/cm3) 6 30 4\n", {"size_unit"}),
    "named scans": ("Sample,10,40,90,1000\nash,6,30,4\nsoot,5,20,4\n", UNITS),
    "an open channel and a summary": (
        "N (1/cm3)\ntime (s),10-40 nm,40-90 nm,90-1000 nm,>1000 nm,Mean diameter (nm)\n0,6,30,4,1,78\n",
        set(),
    ),
    "no sizes": ("10:00:00,6,30,4\n10:05:00,5,20,4\n", {*UNITS, "edges"}),
    "numbered columns": ("time (s),Bin0,Bin1,Bin2,Temp,RH\n0,6,30,4,21,50\n9,5,20,4,21,50\n", {*UNITS, "edges"}),
    "summaries beside the channels": (
        "time (s),Bin10,Bin40,Bin90,PM1 (ug/m3),PM2.5 (ug/m3),PM10 (ug/m3)\n0,6,30,4,1,2,3\n9,5,20,4,1,2,3\n",
        {*UNITS, "edges"},
    ),
    "columns in any order": ("Bin3,Bin1,Bin2,time (s)\n4,6,30,0\n4,5,20,9\n", {*UNITS, "edges"}),
    "a blank size": (
        "t (s),Dia1,Dia2,Dia3,Dia4,Conc1,Conc2,Conc3\n0,10,,90,1000,6,30,4\n5,10,40,90,1000,5,20,4\n",
        UNITS,
    ),
    "ranges in names": ("time (s),N_10-40nm (1/cm3),N_40-90nm (1/cm3),N_90-1000nm (1/cm3)\n0,6,30,4\n", set()),
    "edges in each row": (
        "Time,Dia1,Dia2,Dia3,Dia4,Conc1,Conc2,Conc3\n10:00:00,10,40,90,1000,6,30,4\n10:05:00,10,40,90,1001,5,20,4\n",
        UNITS,
    ),
    "interleaved edges": (
        "Time,Lower 1 (nm),Upper 1 (nm),Count 1,Lower 2 (nm),Upper 2 (nm),Count 2,Lower 3 (nm),Upper 3 (nm),Count 3,"
        "Volume (mL)\n"
        "10:00:00,10,40,12,40,90,60,90,1000,8,2\n",
        set(),
    ),
    "ICARTT's long names": (
        ICARTT.format(
            length=18,
            variables="N1, cm-3, number 10 to 40 nm\nN2, cm-3, number 40 to 90 nm\nN3, cm-3, number 90 to 1000 nm\n",
            comments="1\n",
        ),
        set(),
    ),
    "ICARTT's comments": (
        ICARTT.format(
            length=19,
            variables="N1, cm-3\nN2, cm-3\nN3, cm-3\n",
            comments="2\nOTHER_COMMENTS: bin edges in nm are 10, 40, 90, 1000\n",
        ),
        set(),
    ),
}


@pytest.mark.parametrize(
    ("change", "encoding"),
    [
        (str, "utf-8"),
        (lambda text: text.upper().replace(",", ";"), "utf-16"),
        (lambda text: text.replace(",", "\t"), "cp1252"),
    ],
    ids=["plain", "capitals", "tabs"],
)
@pytest.mark.parametrize("layout", LAYOUTS)
def test_each_layout_reads_rightly_by_itself_or_as_advised(layout, change, encoding, file):
    text, flags = LAYOUTS[layout]
    data, advised = read_as_advised(file(change(text), encoding))
    assert advised == flags
    np.testing.assert_allclose(data.number[0], NUMBERS * 1e6)
    np.testing.assert_allclose(data.lower_edge * 1e9, EDGES[:-1])
    np.testing.assert_allclose(data.upper_edge * 1e9, EDGES[1:])


def test_midpoints_in_each_row(file):
    text = "#Time\tT(C)\tDia1\tDia2\tDia3\tConc1\tConc2\tConc3\n"
    text += "10:00:00\t20\t10\t100\t1000\t6\t30\t4\n10:02:00\t20\t{}\t100\t1000\t5\t9\t4\n"
    options = {"size_unit": "nm", "amounts": "dN/dlogDp", "amount_unit": "1/cm3"}
    for columns in (None, "3,6"):  # naming one channel's columns stands for all
        data = read_distribution(file(text.format(10.05)), columns=columns, **options)
        assert data.total.values == pytest.approx([40e6, 18e6])  # each channel is a decade wide
    with pytest.warns(GpucoagWarning, match="sizes change by up to 10.0%"):
        read_distribution(file(text.format(11)), **options)


def test_a_counters_sizes_are_lower_edges_and_its_counts_are_per_its_volume(file):
    channels = ",".join(f"Ch{n} Size (um),Ch{n} Cumul (#),Ch{n} Diff (#)" for n in (1, 2, 3))
    path = file(f"Time,{channels},Volume (ft3),Humidity\n10:00:00,1,40,6,4,34,30,16,4,4,0.1,45\n")
    for options in ({}, {"edges": "1,4,16,64", "size_unit": "um", "amounts": "number"}, {"columns": "3"}):
        data = read_distribution(path, **options)
        np.testing.assert_allclose(data.number[0], NUMBERS / 2.8316846592e-3)
        np.testing.assert_allclose(data.diameter, [2e-6, 8e-6, 32e-6])


def test_counts_above_each_size_are_differenced(file):
    data = read_distribution(file("time (s),>1 um (1/L),>4 um (1/L),>16 um (1/L)\n0,40,34,4\n"))
    np.testing.assert_allclose(data.number[0], NUMBERS * 1e3)


@pytest.mark.parametrize(
    "text",
    [
        "time (min) \\ diameter (nm),20,60,300\n1,6,30,4\n2,5,20,4\n",
        "diameter (nm) \\ time (min),1,2\n20,6,5\n60,30,20\n300,4,4\n",
    ],
)
def test_a_corner_says_which_way_the_sizes_run(text, file):
    data = read_distribution(file(text))
    assert data.number[0].values.tolist() == NUMBERS.tolist()
    assert data.diameter.values == pytest.approx(MIDPOINTS * 1e-9, rel=1e-9, abs=0)
    assert data.time[1] - data.time[0] == 60


@pytest.mark.parametrize(
    "text",
    [
        "lower edge (nm),0,60,120\n1,6,5,1\n4,30,20,1\n16,4,4,1\n",
        "time (s) \\ upper edge (nm),4,16,64\n0,6,30,4\n",
        "upper diameter (nm),count\n4,6\n16,30\n64,4\n",
    ],
)
def test_channels_given_by_one_edge_stand_at_their_midpoints(text, file):
    data = read_distribution(file(text))
    assert data.number[0].values.tolist() == NUMBERS.tolist()
    assert data.diameter.values == pytest.approx([2e-9, 8e-9, 32e-9], rel=1e-9, abs=0)


def test_sizes_in_headings_keep_their_own_decimal_mark(file):
    data = read_distribution(file("time (s);20.5 nm;41 nm\n0;1,5;2,25\n"))
    assert data.number[0].values.tolist() == [1.5, 2.25]
    assert data.diameter.values * 1e9 == pytest.approx([20.5, 41])


def test_scans_side_by_side_are_not_taken_for_channels(file):
    path = file("Dp1 (nm),count1,Dp2 (nm),count2\n10,6,11,5\n20,30,22,9\n40,4,44,1\n")
    with pytest.raises(InputError, match="--columns"):
        read_distribution(path)
    assert read_distribution(path, columns="3,4").total == 15


@pytest.mark.parametrize("corner", ["Time", "0"])
@pytest.mark.parametrize("sizes", ["20,60,300", "10,40,90", "10,40,90,1000"])
def test_with_given_edges_the_row_of_sizes_is_no_scan(corner, sizes, file):
    data = read_distribution(file(f"{corner},{sizes}\n0,6,30,4\n5,5,20,4\n"), **KNOWN)
    assert data.total.values == pytest.approx([40e6, 29e6])


MATRIX = {key: KNOWN[key] for key in (*UNITS, "time_unit")}


@pytest.mark.parametrize(
    ("text", "options", "complaint"),
    [
        ("diameter (nm),N (1/cm3)\n10,6\n40,30\n90,4\n1000,\n", {}, "4 sizes for 3 amounts"),
        ("diameter (nm),1,2,4\ncount,1,2,3\nrun 2\ndiameter (nm),1,2,4\ncount,6,30,4\n", {}, "line 2 has 3 numbers"),
        ("# edges: 1 2 3 4 5 6\ndiameter (nm),count\n20,6\n60,30\n300,4\n", {}, "line 1 has 6 numbers"),
        ("diameter (nm),1,2,4,8,16\ncount,6,30,4\n", {}, "5 sizes have 3 amounts"),
        ("time (s),10 nm,20 nm,,\n0,6,30,4,1\n", {}, "from column 4 on, have no heading"),
        ("time (s),#REF!,20 nm,40 nm\n0,6,30,4\n", {}, "from column 2 on, have no heading"),
        ("0,20,60,300\n0,6,30,4,9,9\n", MATRIX, "columns 5 to 6 have no heading"),
        ("Time,20,60,300\nbackground,1,2,1\n0,6,30,4\n5,5,20,4\n", MATRIX, "line 2 has 3 numbers"),
        ("10,20,40,80\n0,6,30,4\n5,5,20,4\n", MATRIX, "the 10 that opens line 1"),
        ("0,7,7,6,30,4\n5,7,7,5,20,4\n", KNOWN, "columns 2 to 3 have no heading"),
    ],
)
def test_what_is_left_over_gets_a_warning(text, options, complaint, file):
    with pytest.warns(GpucoagWarning) as caught:
        read_distribution(file(text), **options)
    assert any(complaint in str(warning.message) for warning in caught)


@pytest.mark.parametrize(
    ("text", "options", "complaint"),
    [
        ("bin edges (nm),count\n10,6\n40,30\n90,4\n", {}, "3 edges do not pair up with its 3 amounts"),
        ("time (s),10 nm,20 nm,10 nm,20 nm\n0,6,30,4,1\n", {}, "a size occurs twice across its top"),
        ("Time,10,20,40,80,160\n0,6,30,4,1,1\n", KNOWN, "5 sizes, which do not pair up with the 3 channels"),
        ("time (s),Bin0,Bin1,Bin2,Bin3\n0,6,30,4,1\n", KNOWN, r"4 edges do not pair up with its 4 channels"),
        ("time (s),fine,medium,coarse,Humidity\n0,6,30,4,50\n", KNOWN, "'Humidity', would be read as one of 3"),
        ("Time,Dia1,Dia2,Conc1,Conc2,Conc3\n10:00:00,10,40,6,30,4\n", {}, "2 sizes in .* do not pair up with its 3"),
    ],
)
def test_sizes_and_amounts_that_do_not_pair_up_are_refused(text, options, complaint, file):
    with pytest.raises(InputError, match=complaint):
        read_distribution(file(text), **options)


def test_flags_that_would_not_help_are_not_advised(file):
    with pytest.raises(InputError, match=r"line 3: 'broken' is not .* DataFrame") as refusal:
        read_distribution(file("0,20,60,300\n0,6,30,4\n5,5,broken,4\n9,5,20,4\n"))
    assert "--" not in str(refusal.value)


def test_a_flag_that_would_leave_a_column_over_is_not_advised(file):
    with pytest.raises(InputError, match="--time-unit") as refusal:
        read_distribution(file("20 60 300\n0 6 30 4\n5 5 20 4\n"))
    assert "--first-column" not in str(refusal.value)


def test_of_two_choices_only_the_one_that_works_is_advised(file):
    with pytest.raises(InputError, match="Give --columns 1,3") as refusal:
        read_distribution(file("diameter (nm),change,tally\n10,-5,6\n20,3,30\n"))
    assert "1,2" not in str(refusal.value)


@pytest.mark.parametrize("text", ["\x00\x01\x02binary", "nothing but words\n", "a,b,c\n1,2,30\n2,5,20\n"])
def test_the_refusal_of_an_unknown_file_tells_of_data_frames(text, file):
    with pytest.raises(InputError, match="pandas DataFrame"):
        read_distribution(file(text))
