"""Dekati's electrical low pressure impactor."""

import numpy as np

from gpucoag.arrays import Floats
from gpucoag.errors import shorten
from gpucoag.reading import channels
from gpucoag.reading.cells import filled_cells
from gpucoag.reading.headings import Heading, Kind, split_unit
from gpucoag.reading.measured_file import MeasuredFile
from gpucoag.reading.options import Options, ReadError
from gpucoag.reading.scans import GRAM_PER_CM3, ScanField, Scans
from gpucoag.reading.series import Readings


def recognises(file: MeasuredFile) -> bool:
    return file.has(r"\[elpi-data file\]")


def read(file: MeasuredFile, options: Options) -> Readings:
    rows = file.sheet.rows
    names = rows[min(file.row("dataorder=") + 1, len(rows) - 1)]
    scans = Scans.below(file.sheet, file.row(r"\[data\]"), options, names)
    sizes = scans.sizes(_entry(file, "calculateddi"))
    cuts = scans.sizes(_entry(file, "d50values"))
    stages = _calculated_fields(scans)[: len(sizes)]
    if len(cuts) != len(sizes) + 1 or len(stages) != len(sizes):
        raise ReadError("it is an ELPI file whose stages do not match its diameters.")
    moment = _entry(file, "calculatedmoment")[0]
    form = _entry(file, "calculatedtype")[0].lower()
    amount = _amount(moment, form)
    values = scans.values(stages)
    densities = _densities(file, scans, len(values)) if amount.weight == "mass" else None

    account = f"an ELPI file, {len(sizes)} stages, {moment} as {form}"
    # With another density than 1 g/cm³ the diameters are Stokes's, and no longer lie between the cuts.
    if ((cuts[:-1] < sizes) & (sizes < cuts[1:])).all():
        edges = cuts[:-1], cuts[1:]
        diameter_kind = "aerodynamic"
    else:
        edges = channels.edges_around(sizes)
        diameter_kind = "mobility"
        account += ", at Stokes diameters"
    return Readings(
        size=Heading("the stages' diameters", Kind.DIAMETER, "um"),
        amount=amount,
        sizes=sizes,
        values=values,
        account=account,
        edges=edges,
        times=scans.times(scans.fields[0]),
        densities=densities,
        diameter_kind=diameter_kind,
        totals=scans.stated("concentration value"),
        warnings=scans.warnings,
    )


def _entry(file: MeasuredFile, name: str) -> list[str]:
    """Return the values of a setting, which is written as NAME=FIRST,SECOND,..."""
    first, *others = file.top.rows[file.row(name)]
    _, _, first_value = first.partition("=")
    return [first_value.strip(), *filled_cells(others)]


def _calculated_fields(scans: Scans) -> list[ScanField]:
    """Return the fields after the marker CAL, which start with the stages' amounts."""
    for index, field in enumerate(scans.fields):
        if field.name.lower() == "cal":
            return scans.fields[index + 1 :]
    return []


def _amount(moment: str, form: str) -> Heading:
    """Say what the stages hold, from a moment such as "Mass (mg/m³)" and a form such as "dw/dlogdp"."""
    name, unit = split_unit(moment)
    weight = "surface" if name == "area" else name
    if weight not in ("number", "surface", "volume", "mass") or form not in ("dw", "dw/dlogdp"):
        raise ReadError(f"its stages hold {shorten(moment)} as {shorten(form)}. Save the number as dW or dW/dlogDp.")
    if weight == "number":
        unit = "#/cm3"
    return Heading(moment, Kind.AMOUNT, unit, weight=weight, per="log10" if "log" in form else "")


def _densities(file: MeasuredFile, scans: Scans, scan_count: int) -> Floats | None:
    """Return the density in kg/m³ for each scan, or None if the file states 0."""
    density = GRAM_PER_CM3 * scans.number(_entry(file, "density")[0])
    if density == 0:
        return None
    return np.full(scan_count, density)
