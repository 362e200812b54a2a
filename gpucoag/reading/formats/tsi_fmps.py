"""TSI's fast mobility particle sizer."""

import re

from gpucoag.errors import shorten
from gpucoag.reading.headings import Heading, Kind
from gpucoag.reading.measured_file import MeasuredFile
from gpucoag.reading.options import Options, ReadError
from gpucoag.reading.scans import Scans
from gpucoag.reading.series import Readings

_SIZES = r"channel size \[nm\]"
_PER_DECADE = 16


def recognises(file: MeasuredFile) -> bool:
    return file.has(_SIZES)


def read(file: MeasuredFile, options: Options) -> Readings:
    header, rows = file.row(_SIZES), file.sheet.rows
    blocks = [cell.lower() for cell in rows[header - 1]]  # the headings of the quantities that stand side by side
    if not (header and re.match(r"(concentration|dn/dlogdp) *\[#/cm", blocks[0])) or len(rows) < header + 2:
        raise ReadError(f"its amounts are {shorten(blocks[0])}. Export them as concentrations or dN/dlogDp by number.")
    names = [rows[header + 1][0], *rows[header][1:], *[""] * len(blocks)]
    for place in (place for place, cell in enumerate(blocks) if cell.startswith("total conc")):
        names[place + 1] = "total"
    scans = Scans.below(file.sheet, header + 1, options, names)
    sizes, per = scans.sizes(), "log10" * ("log" in blocks[0])
    return Readings(
        Heading("the channel sizes", Kind.DIAMETER, "nm"),
        Heading(blocks[0], Kind.AMOUNT, "#/cm3", per=per),
        sizes,
        scans.values(),
        f"a TSI FMPS export, {len(sizes)} channels, {'dN/dlogDp' if per else 'number'} in #/cm3",
        per_decade=_PER_DECADE,
        times=scans.times(scans.fields[0]),
        diameter_kind="mobility",
        totals=scans.stated("total"),
        warnings=scans.warnings,
    )
