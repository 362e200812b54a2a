"""TSI's NanoScan SMPS."""

import re

from gpucoag.errors import shorten
from gpucoag.reading import aim
from gpucoag.reading.cells import filled_cells
from gpucoag.reading.headings import split_unit
from gpucoag.reading.measured_file import MeasuredFile
from gpucoag.reading.options import Options, ReadError
from gpucoag.reading.scans import Scans
from gpucoag.reading.series import Readings

_PER_DECADE = 8


def recognises(file: MeasuredFile) -> bool:
    return file.has("tsi nanoscan") and file.has("file index")


def read(file: MeasuredFile, options: Options) -> Readings:
    header = file.row("file index")
    scans = Scans.below(file.sheet, header, options)
    title = filled_cells(file.sheet.rows[header - 1])[0].lower()
    if not re.match(r"dn(/dlog\w*)? *\(#/cm", title):
        raise ReadError(f"its amounts are {shorten(title)}. Export them as dN or dN/dlogDp.")
    form, _ = split_unit(title)
    amount = aim.amount_of(scans, weight="number", form=form, length="nm")
    return aim.readings_of(
        scans, "a TSI NanoScan file", amount, size_unit="nm", diameter_kind="mobility", per_decade=_PER_DECADE
    )
