"""The .sum matrix of differential mobility particle sizers.

Its first row has two zeros and the diameters in m. Each later row has a day, the total and dN/dlog₁₀D, both per cm³.
"""

from gpucoag.reading.cells import NUMBER_LIKE, Sheet
from gpucoag.reading.headings import Heading, Kind
from gpucoag.reading.measured_file import MeasuredFile
from gpucoag.reading.options import Options
from gpucoag.reading.scans import Scans
from gpucoag.reading.series import Readings
from gpucoag.reading.times import since_first

_DIAMETERS = (1e-10, 1e-4)


def recognises(file: MeasuredFile) -> bool:
    rows = _rows(file.top)
    try:
        first = [float(cell.replace(",", ".")) for cell in file.top.rows[rows[0]][:5]] if rows else []
    except ValueError:
        return False
    return len(first) == 5 and first[:2] == [0, 0] and _DIAMETERS[0] < first[2] < first[3] < first[4] < _DIAMETERS[1]


def _rows(sheet: Sheet) -> list[int]:
    return [index for index, row in enumerate(sheet.rows) if NUMBER_LIKE.fullmatch(row[0]) and len(row) > 4]


def read(file: MeasuredFile, options: Options) -> Readings:
    header = _rows(file.sheet)[0]
    scans = Scans.below(file.sheet, header, options, ["day", "total", *file.sheet.rows[header][2:]])
    measured = [each for each in scans.channels if scans.numbers.one(each.name, 0) != 0]  # a flag may close each row
    sizes = scans.sizes([each.name for each in measured])
    return Readings(
        Heading("the diameters", Kind.DIAMETER, "m"),
        Heading("dN/dlogDp", Kind.AMOUNT, "#/cm3", per="log10"),
        sizes,
        scans.values(measured),
        f"a DMPS matrix, {len(sizes)} channels, dN/dlogDp in #/cm3",
        times=since_first(scans.values(scans.fields[:1])[:, 0], "times in days, with the earliest scan at time 0"),
        diameter_kind="mobility",
        totals=scans.stated("total"),
        warnings=scans.warnings,
    )
