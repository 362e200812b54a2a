"""TSI's NanoScan SMPS."""

import re

from gpucoag.errors import shorten
from gpucoag.reading import aim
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
    scans, form = Scans.below(file.sheet, header, options), next(filter(None, file.sheet.rows[header - 1])).lower()
    if not re.match(r"dn(/dlog\w*)? *\(#/cm", form):
        raise ReadError(f"its amounts are {shorten(form)}. Export them as dN or dN/dlogDp.")
    amount = aim.amount_of(scans, "number", split_unit(form)[0], "nm")
    return aim.readings_of(scans, "a TSI NanoScan file", "nm", amount, per_decade=_PER_DECADE, diameter_kind="mobility")
