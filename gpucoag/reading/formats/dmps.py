"""The .sum matrix of differential mobility particle sizers.

Its first row has two zeros and the diameters in m. Each later row has a day, the total and dN/dlog₁₀D, both per cm³.
"""

from gpucoag.reading.cells import Sheet, is_number
from gpucoag.reading.headings import Heading, Kind
from gpucoag.reading.measured_file import MeasuredFile
from gpucoag.reading.options import Options
from gpucoag.reading.scans import Scans
from gpucoag.reading.series import Readings
from gpucoag.reading.times import since_first

_PLAUSIBLE_DIAMETERS = (1e-10, 1e-4)  # m
_SIGNATURE_WIDTH = 5  # two zeros and three diameters


def recognises(file: MeasuredFile) -> bool:
    header = _first_row_of_numbers(file.top)
    if header is None:
        return False
    try:
        signature = [float(cell.replace(",", ".")) for cell in file.top.rows[header][:_SIGNATURE_WIDTH]]
    except ValueError:
        return False
    day, total, first, second, third = signature
    return day == total == 0 and _PLAUSIBLE_DIAMETERS[0] < first < second < third < _PLAUSIBLE_DIAMETERS[1]


def _first_row_of_numbers(sheet: Sheet) -> int | None:
    for index, row in enumerate(sheet.rows):
        if is_number(row[0]) and len(row) >= _SIGNATURE_WIDTH:
            return index
    return None


def read(file: MeasuredFile, options: Options) -> Readings:
    header = _first_row_of_numbers(file.sheet)
    assert header is not None
    names = ["day", "total", *file.sheet.rows[header][2:]]
    scans = Scans.below(file.sheet, header, options, names)
    # A flag may close each row, under the diameter 0.
    channels = [channel for channel in scans.channels if scans.number(channel.name) != 0]
    sizes = scans.sizes([channel.name for channel in channels])
    values = scans.values(channels)
    days = scans.values(scans.fields[:1])[:, 0]
    return Readings(
        size=Heading("the diameters", Kind.DIAMETER, "m"),
        amount=Heading("dN/dlogDp", Kind.AMOUNT, "#/cm3", per="log10"),
        sizes=sizes,
        values=values,
        account=f"a DMPS matrix, {len(sizes)} channels, dN/dlogDp in #/cm3",
        times=since_first(days, "times in days, with the earliest scan at time 0"),
        diameter_kind="mobility",
        totals=scans.stated("total"),
        warnings=scans.warnings,
    )
