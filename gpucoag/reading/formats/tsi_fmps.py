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
    """Read the first of the quantities that stand side by side.

    The header has three rows: the quantities' names, the channels' sizes, and the name of the times.
    """
    rows = file.sheet.rows
    size_row = file.row(_SIZES)
    quantities = [cell.lower() for cell in rows[size_row - 1]]
    form = quantities[0]
    has_three_rows = 0 < size_row < len(rows) - 1
    if not (has_three_rows and re.match(r"(concentration|dn/dlogdp) *\[#/cm", form)):
        raise ReadError(f"its amounts are {shorten(form)}. Export them as concentrations or dN/dlogDp by number.")

    names = [rows[size_row + 1][0], *rows[size_row][1:]]
    names += [""] * len(quantities)
    for index, quantity in enumerate(quantities):
        if quantity.startswith("total conc"):
            names[index + 1] = "total"  # each quantity starts with a column of times
    scans = Scans.below(file.sheet, size_row + 1, options, names)
    sizes = scans.sizes()
    is_density = "log" in form
    return Readings(
        size=Heading("the channel sizes", Kind.DIAMETER, "nm"),
        amount=Heading(form, Kind.AMOUNT, "#/cm3", per="log10" if is_density else ""),
        sizes=sizes,
        values=scans.values(),
        account=f"a TSI FMPS export, {len(sizes)} channels, {'dN/dlogDp' if is_density else 'number'} in #/cm3",
        per_decade=_PER_DECADE,
        times=scans.times(scans.fields[0]),
        diameter_kind="mobility",
        totals=scans.stated("total"),
        warnings=scans.warnings,
    )
