"""Made-up exports of a mobility sizer, in both of its layouts."""

import datetime

import numpy as np

DIAMETERS = 10 ** (1.5 + (np.arange(8) + 0.5) / 8)  # nm
SCANS = np.array([[8, 160, 900, 2400, 3000, 1100, 240, 16], [4, 80, 640, 2000, 2800, 1200, 320, 40]]) * 8.0
TOTALS = SCANS.sum(axis=1) / 8 * 1e6  # per m³
# By weight: what one particle counts for, and the unit of the total.
WEIGHTS = {
    "Number": (1, "#/cm³"),
    "Diameter": (DIAMETERS * 1e-6, "mm/cm³"),
    "Surface": (np.pi * DIAMETERS**2, "nm²/cm³"),
    "Volume": (np.pi / 6 * DIAMETERS**3, "nm³/cm³"),
    "Mass": (np.pi / 6 * DIAMETERS**3 * 1.2e-9, "µg/m³"),
}
STARTS = [datetime.datetime(2025, 1, 31, 23, 57, 30), datetime.datetime(2025, 2, 1, 0, 2, 30)]


def sizer_rows(layout="rows", weight="Number", date="%m/%d/%y"):
    factor, unit = WEIGHTS[weight]
    head = [["Sample File", "made-up.S80"], ["Channels/Decade", "8"], ["Units", "dw/dlogDp"], ["Weight", weight]]
    names = ["Sample #", "Date", "Start Time", "Diameter Midpoint", *(f"{diameter:5.1f}" for diameter in DIAMETERS)]
    table = [[*names, "Density(g/cc)", "Median(nm)", f"Total Conc.({unit})", "Comment"]]
    for number, (start, scan) in enumerate(zip(STARTS, SCANS * factor, strict=True), 1):
        values = [f"{value:.6g}" for value in (*scan, 1.2, 101.5, scan.sum() / 8)]
        table.append([str(number), start.strftime(date), start.strftime("%H:%M:%S"), "", *values, ""])
    return head + (table if layout == "rows" else [list(row) for row in zip(*table, strict=True)])


def write_rows(path, rows, separator=",", encoding="latin-1"):
    path.write_bytes("".join(separator.join(row) + "\r\n" for row in rows).encode(encoding))
    return path
