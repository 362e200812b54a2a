"""What the exports of TSI's Aerosol Instrument Manager share, with scans in rows or in columns."""

import re

from gpucoag.arrays import Floats
from gpucoag.errors import shorten
from gpucoag.reading.cells import Sheet, check_cell_count, is_number, padded
from gpucoag.reading.headings import Heading, Kind, split_unit
from gpucoag.reading.measured_file import MeasuredFile
from gpucoag.reading.options import Options, ReadError
from gpucoag.reading.scans import GRAM_PER_CM3, ScanField, Scans
from gpucoag.reading.series import Edges, Readings
from gpucoag.reading.times import Times

SAMPLE = r"(sample|scan) ?(#|no\.?|number)$"  # the first cell of the header

_TOTAL = "total( conc| ?$)"
_FORMS = re.compile(r"d[wnsvm]/dlog(10)?dp?|d[wnsvm]|concentration.*|conc\.?|%.*")
_UNIT_BY_WEIGHT = {
    "number": "#/cm3",
    "diameter": "mm/cm3",
    "surface": "{length}2/cm3",
    "volume": "{length}3/cm3",
    "mass": "ug/m3",
}


def scans_of(file: MeasuredFile, options: Options) -> tuple[Scans, str]:
    """Return the scans, and whether they stand in "rows" or in "columns"."""
    sheet = file.sheet
    header = file.row(SAMPLE)
    header_row = sheet.rows[header]
    margin = next(index for index, cell in enumerate(header_row) if cell)
    has_sample_numbers = margin + 1 < len(header_row) and header_row[margin + 1].isdigit()
    if has_sample_numbers:
        return _scans_in_columns(sheet, header, margin, options), "columns"
    return Scans.below(sheet, header, options, key_column=margin), "rows"


def _scans_in_columns(sheet: Sheet, header: int, margin: int, options: Options) -> Scans:
    """Make a field of each row from the header on. The fields' names are in the column with the index `margin`."""
    # With raw data, each scan has further columns, which only the raw data fill.
    scan_columns = [index for index, cell in enumerate(sheet.rows[header]) if cell and index > margin]
    width = scan_columns[-1] + 1
    fields = []
    for row, line in sheet.rows_with_lines(header):
        if line in sheet.comments or len(row) <= margin:
            continue
        name = row[margin]
        if name.lower().startswith("raw data"):
            break
        values = row[margin + 1 :]
        is_ragged = len(row) < width or any(row[width:])
        if is_number(name) and any(values) and is_ragged:
            raise ReadError(f"it has {len(values)} values for {len(scan_columns)} scans.", line)
        full_row = padded(row, width)
        cells = [full_row[index] for index in scan_columns]
        fields.append(ScanField(name, cells, lines=[line] * len(cells)))
    check_cell_count(len(fields) * len(scan_columns))
    return Scans(fields, sheet.delimiter, options)


def amount_of(scans: Scans, *, weight: str, form: str, length: str) -> Heading:
    """Say what the channels hold, from the export's settings in lower case.

    Args:
        weight: The setting "Weight", such as "number".
        form: The setting "Units", such as "dw/dlogdp".
        length: The instrument's own unit of length, which the heading of its total may overrule.
    """
    weight = re.sub(r"\W.*", "", weight)
    if weight not in _UNIT_BY_WEIGHT:
        raise ReadError(f"its weight is {shorten(weight)}, and not one of {', '.join(_UNIT_BY_WEIGHT)}.")
    compact_form = re.sub(r"\s", "", form)
    if not _FORMS.fullmatch(compact_form):
        raise ReadError(f"its units are {shorten(form)}. Export it as dw/dlogDp or as concentrations.")
    is_percent = "%" in compact_form
    return Heading(
        f"{weight} ({form})".replace("dlogdp", "dlogDp"),
        Kind.AMOUNT,
        unit="" if is_percent else _unit_of_amounts(scans, weight, length),
        weight=weight,
        per="log10" if "log" in compact_form else "",
    )


def _unit_of_amounts(scans: Scans, weight: str, length: str) -> str:
    """Return the weight's usual unit, with the prefix that the export's total has.

    Only the prefix is taken from the file, since its encoding often garbles the powers and the µ.
    """
    usual = _UNIT_BY_WEIGHT[weight].format(length=length)
    total = scans.find(_TOTAL)
    if total is None:
        return usual
    _, stated = split_unit(total.name)
    if not stated:
        _, stated = split_unit(total.cells[0])
    start = re.match(r"(?P<prefix>[nuµμm])(?P<base>[mg])", stated.replace("â", ""))
    without_prefix = usual[1:]
    if start and without_prefix.startswith(start["base"]):
        return start["prefix"] + without_prefix
    return usual


def readings_of(
    scans: Scans,
    title: str,
    amount: Heading,
    *,
    size_unit: str,
    diameter_kind: str,
    per_decade: float | None = None,
    edges: Edges | None = None,
) -> Readings:
    """Read the channels, the times and the checks of an export. `title` opens the account of how it was read."""
    densities = _densities(scans) if amount.weight == "mass" else None
    sizes = scans.sizes()
    return Readings(
        size=Heading("the diameters", Kind.DIAMETER, size_unit),
        amount=amount,
        sizes=sizes,
        values=scans.values(),
        account=f"{title}, {len(sizes)} channels, {amount.text} in {amount.unit or 'proportions'}",
        edges=edges,
        per_decade=per_decade,
        times=_times(scans),
        densities=densities,
        diameter_kind=diameter_kind,
        totals=scans.stated(_TOTAL) if amount.unit else None,
        means=scans.stated("mean$"),
        warnings=scans.warnings,
    )


def _densities(scans: Scans) -> Floats | None:
    """Return each scan's density in kg/m³, if the export has such a field."""
    densities = scans.stated("(particle )?density")
    if densities is None:
        return None
    if not (densities > 0).all():
        raise ReadError("a scan has no density, so its masses cannot be turned into numbers.")
    return GRAM_PER_CM3 * densities


def _times(scans: Scans) -> Times | None:
    if date_and_time := scans.find("date ?time"):
        return scans.times(date_and_time)
    return scans.times(scans.find("date"), scans.find("(start )?time$"))
