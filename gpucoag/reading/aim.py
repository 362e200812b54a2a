"""What the exports of TSI's Aerosol Instrument Manager share, with scans in rows or in columns."""

import re
from dataclasses import replace
from typing import Any

from gpucoag.errors import shorten
from gpucoag.reading.cells import NUMBER_LIKE
from gpucoag.reading.headings import Heading, Kind, split_unit
from gpucoag.reading.measured_file import MeasuredFile
from gpucoag.reading.options import MAX_VALUES, Options, ReadError
from gpucoag.reading.scans import ScanField, Scans
from gpucoag.reading.series import Readings

SAMPLE = r"(sample|scan) ?(#|no\.?|number)$"
TOTAL = "total( conc| ?$)"
_UNITS = {"number": "#/cm3", "diameter": "mm/cm3", "surface": "{}2/cm3", "volume": "{}3/cm3", "mass": "ug/m3"}


def scans_of(file: MeasuredFile, options: Options) -> tuple[Scans, str]:
    """With the name of the layout."""
    sheet, header = file.sheet, file.row(SAMPLE)
    margin = next(index for index, cell in enumerate(sheet.rows[header]) if cell)
    opening = sheet.rows[header][margin:]
    if not (len(opening) > 1 and opening[1].isdigit()):
        return Scans.below(sheet, header, options, key_column=margin), "rows"
    # With raw data, each scan has further columns, which only the raw data fill.
    places, fields = [margin + index for index, cell in enumerate(opening) if cell and index], []
    for row, line in zip(sheet.rows[header:], sheet.lines[header:], strict=True):
        if line in sheet.comments or len(row) <= margin:
            continue
        if row[margin].lower().startswith("raw data"):
            break
        is_ragged = len(row) <= places[-1] or any(row[places[-1] + 1 :])
        if NUMBER_LIKE.fullmatch(row[margin]) and any(row[margin + 1 :]) and is_ragged:
            raise ReadError(f"it has {len(row) - margin - 1} values for {len(places)} scans.", line)
        fields.append(
            ScanField(row[margin], [row[each] if each < len(row) else "" for each in places], [line] * len(places))
        )
    if len(fields) * len(places) > MAX_VALUES:
        raise ReadError(f"it has more than the limit of {MAX_VALUES:,} cells.")
    return Scans(fields, sheet.delimiter, options), "columns"


def amount_of(scans: Scans, weight: str, form: str, length: str) -> Heading:
    """`length` is the instrument's own unit, which the heading of its total may overrule."""
    weight, plain = re.sub(r"\W.*", "", weight), re.sub(r"\s", "", form)
    if weight not in _UNITS:
        raise ReadError(f"its weight is {shorten(weight)}, and not one of {', '.join(_UNITS)}.")
    if not re.fullmatch(r"d[wnsvm]/dlog(10)?dp?|d[wnsvm]|concentration.*|conc\.?|%.*", plain):
        raise ReadError(f"its units are {shorten(form)}. Export it as dw/dlogDp or as concentrations.")
    # An export's encoding often garbles the powers and the µ, which the weight settles.
    unit, total = _UNITS[weight].format(length), scans.find(TOTAL)
    stated = split_unit(total.name)[1] or split_unit(total.cells[0])[1] if total else ""
    if prefix := re.match(r"(n|[uµμ]|m)(m|g)", stated.replace("â", "")):
        unit = prefix[1] + unit[1:] if prefix[2] == unit[1] else unit
    text = f"{weight} ({form})".replace("dlogdp", "dlogDp")
    return Heading(text, Kind.AMOUNT, "" if "%" in plain else unit, weight=weight, per="log10" * ("log" in plain))


def readings_of(scans: Scans, title: str, size_unit: str, amount: Heading, **others: Any) -> Readings:
    """`others` are further fields of the readings."""
    densities = scans.stated("(particle )?density") if amount.weight == "mass" else None
    if densities is not None and not (densities > 0).all():
        raise ReadError("a scan has no density, so its masses cannot be turned into numbers.")
    sizes, stamp = scans.sizes(), scans.find("date ?time")
    found = Readings(
        Heading("the diameters", Kind.DIAMETER, size_unit),
        amount,
        sizes,
        scans.values(),
        f"{title}, {len(sizes)} channels, {amount.text} in {amount.unit or 'proportions'}",
        times=scans.times(stamp) if stamp else scans.times(scans.find("date"), scans.find("(start )?time$")),
        densities=None if densities is None else 1000 * densities,
        totals=scans.stated(TOTAL) if amount.unit else None,
        means=scans.stated("mean$"),
        warnings=scans.warnings,
    )
    return replace(found, **others)
