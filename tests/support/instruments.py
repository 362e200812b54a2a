"""Made-up exports of each instrument. All hold the same two scans a minute apart, in channels of their own."""

import itertools

import numpy as np

NUMBERS = np.array([[50.0, 400, 250, 20], [40, 360, 240, 30]])  # per cm³
TOTALS = NUMBERS.sum(axis=1)
DAYS, CLOCKS = ["11/30/2025", "12/01/2025"], ["23:59:30", "00:00:30"]


def even(first, per_decade):
    return 10 ** (first + (np.arange(4) + 0.5) / per_decade)


def cells(values):
    return [f"{value:.7g}" for value in np.atleast_1d(values)]


def mean(sizes, scan):
    return cells(sizes @ NUMBERS[scan] / TOTALS[scan])


def smps_with_raw_data():
    sizes = even(2, 64)
    spaced = [["Sample #", "1", "2"], ["Date", *DAYS], ["Start Time", *CLOCKS], ["Diameter Midpoint", "", ""]]
    spaced += [[*cells(size), *cells(64 * column)] for size, column in zip(sizes, NUMBERS.T, strict=True)]
    spaced += [["Total Concentration(#/cm³)", *cells(TOTALS)]]
    raw = [
        ["Raw Data - Time(s)", "Diameter #1", "Counts #1", "Diameter #2", "Counts #2"],
        ["0.1", "9.5", "3", "9.5", "7"],
    ]
    head = [["Channels/Decade", "64"], ["Units", "dw/dlogDp"], ["Weight", "Number"]]
    return head + [[name, one, "", two] for name, one, two in spaced] + raw, sizes * 1e-9, "mobility"


def aps():
    sizes = even(-0.28, 32)
    rows = [["Stokes Correction", "off"]]
    rows += [
        [
            "Sample #",
            "Date",
            "Start Time",
            "Aerodynamic Diameter",
            "<0.523",
            *cells(sizes),
            "Status Flags",
            "Total Conc.",
        ]
    ]
    for scan in (0, 1):
        total = f"{TOTALS[scan] + 200:g}(#/cm3)"
        rows += [
            [
                str(scan + 1),
                DAYS[scan],
                CLOCKS[scan],
                "dN/dlogDp",
                "800",
                *cells(32 * NUMBERS[scan]),
                "0000 0000 0000",
                total,
            ]
        ]
    return rows, sizes * 1e-6, "aerodynamic"


EDGES = np.array([0.3, 0.4, 0.7, 1.5, 4])
MIDDLES = (EDGES[1:] + EDGES[:-1]) / 2


def ops_from_software():
    rows = [
        ["Units", "dW/dlogDp"],
        ["Weight", "Number"],
        ["", "", "", "", "LB", *cells(EDGES[:-1])],
        ["", "", "", "", "UB", *cells(EDGES[1:])],
    ]
    rows += [["Sample #", "Date", "Start Time", "Mean", "Midpoint Diameter", *cells(MIDDLES)]]
    for scan in (0, 1):
        values = NUMBERS[scan] / np.diff(np.log10(EDGES))
        rows += [[str(scan + 1), DAYS[scan], CLOCKS[scan], *mean(MIDDLES, scan), "", *cells(values)]]
    return rows, MIDDLES * 1e-6, "optical"


def ops_on_board():
    rows = [
        ["Sample Interval [H:M:S]", "0:1:0"],
        *([f"Bin {i} Cut Point (um)", *cells(edge)] for i, edge in enumerate(EDGES, 1)),
    ]
    rows += [["Elapsed Time [s]", *(f"Bin {i}" for i in range(1, 6)), "Deadtime (s)"]]
    rows += [[str(60 * scan + 60), *cells(900 * NUMBERS[scan]), "9", "6"] for scan in (0, 1)]  # 54 s make 900 cm³
    return rows, MIDDLES * 1e-6, "optical"


def nanoscan():
    sizes = even(1, 8)
    rows = [
        ["TSI NanoScan SMPS Model 3910"],
        ["dN (#/cm3)"],
        ["File Index", "Sample #", "Date Time", *cells(sizes), "Total Conc"],
    ]
    rows += [
        ["1", str(scan + 1), f"{DAYS[scan]} {CLOCKS[scan]}", *cells(NUMBERS[scan]), *cells(TOTALS[scan])]
        for scan in (0, 1)
    ]
    return rows, sizes * 1e-9, "mobility"


def fmps():
    sizes = even(1, 16)
    rows = [
        ["dN/dlogDp [#/cm³]", *[""] * 5, "Total Concentration", "[#/cm³]"],
        ["Channel Size [nm]:", *cells(sizes)],
        ["Elapsed [s]", ""],
    ]
    rows += [[str(60 * scan), *cells(16 * NUMBERS[scan]), "", str(60 * scan), *cells(TOTALS[scan])] for scan in (0, 1)]
    return rows, sizes * 1e-9, "mobility"


def grimm():
    names = [f"{low:g}-{high:g} µm" for low, high in itertools.pairwise(EDGES)]
    rows = [
        ["File name: made-up", "Mode: Count (particle/litre)", "Calculation: Differential"],
        ["Date/time", *names, ">4 µm"],
    ]
    rows += [[f"{DAYS[scan]} {CLOCKS[scan]}", *cells(1000 * NUMBERS[scan]), "5.5"] for scan in (0, 1)]
    return rows, np.sqrt(EDGES[1:] * EDGES[:-1]) * 1e-6, "optical"


def elpi():
    cuts, sizes = cells(EDGES), cells(MIDDLES)
    rows = [
        ["[ELPI-DATA FILE]"],
        [f"D50values(um)={cuts[0]}", *cuts[1:]],
        ["CalculatedMoment=Number (1/cm³)"],
        ["CalculatedType=dW"],
    ]
    rows += [[f"CalculatedDi(um)={sizes[0]}", *sizes[1:]], ["DataOrder="]]
    rows += [
        ["Date Time", "Channel1", "CAL", *(f"Stage{i}" for i in range(1, 5)), "CON", "Concentration value"],
        ["[Data]"],
    ]
    rows += [
        [f"{DAYS[scan]} {CLOCKS[scan]}", "-1.5", "CAL", *cells(NUMBERS[scan]), "CON", *cells(TOTALS[scan])]
        for scan in (0, 1)
    ]
    return rows, MIDDLES * 1e-6, "aerodynamic"


def dmps():
    sizes = even(-8, 5)
    rows = [["0", "0", *cells(sizes)]]
    rows += [[f"{100 + scan / 1440:.9f}", *cells(TOTALS[scan]), *cells(5 * NUMBERS[scan])] for scan in (0, 1)]
    return rows, sizes, "mobility"


def mastersizer():
    sizes = np.sqrt(EDGES[1:] * EDGES[:-1])
    rows = [
        [
            "Sample Name",
            "Measurement date and time",
            "Result Between User Sizes (Sizes in um)",
            *[""] * 4,
            "Operator Notes",
        ]
    ]
    rows += [["", "", *cells(EDGES), ""]]
    for scan, volumes in enumerate(NUMBERS * sizes**3):
        rows += [["powder", f"{DAYS[scan]} {CLOCKS[scan]}", "", *cells(100 * volumes / volumes.sum()), "made up"]]
    return rows, sizes * 1e-6, "volume"


EXPORTS = [smps_with_raw_data, aps, ops_from_software, ops_on_board, nanoscan, fmps, grimm, elpi, dmps, mastersizer]


def dataset():
    """As the ARM archive has it."""
    import xarray

    variables = {
        "dN_dlogDp": (("time", "diameter_mobility"), NUMBERS / np.diff(np.log10(EDGES)), {"units": "1/cm^3"}),
        "total_N_conc": ("time", TOTALS, {"units": "1/cm^3"}),
        "bounds": (("diameter_mobility", "bound"), np.array([EDGES[:-1], EDGES[1:]]).T),
    }
    axes = {"time": ("time", [1.0, 2.0], {"units": "minutes since 2025-01-01"})}
    return xarray.Dataset(
        variables, axes | {"diameter_mobility": ("diameter_mobility", MIDDLES, {"units": "um", "bounds": "bounds"})}
    )
