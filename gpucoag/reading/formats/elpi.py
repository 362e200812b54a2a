"""Dekati's electrical low pressure impactor."""

import numpy as np

from gpucoag.errors import shorten
from gpucoag.reading import channels
from gpucoag.reading.headings import Heading, Kind, split_unit
from gpucoag.reading.measured_file import MeasuredFile
from gpucoag.reading.options import Options, ReadError
from gpucoag.reading.scans import Scans
from gpucoag.reading.series import Readings


def recognises(file: MeasuredFile) -> bool:
    return file.has(r"\[elpi-data file\]")


def _entry(file: MeasuredFile, name: str) -> list[str]:
    """The cells after "NAME="."""
    first, *others = file.top.rows[file.row(name)]
    return [first.partition("=")[2].strip(), *filter(None, others)]


def read(file: MeasuredFile, options: Options) -> Readings:
    names = file.sheet.rows[min(file.row("dataorder=") + 1, len(file.sheet.rows) - 1)]
    scans, plain = Scans.below(file.sheet, file.row(r"\[data\]"), options, names), [each.lower() for each in names]
    sizes, cuts = scans.sizes(_entry(file, "calculateddi")), scans.sizes(_entry(file, "d50values"))
    first = plain.index("cal") + 1 if "cal" in plain else len(plain)
    if not (len(cuts) == len(sizes) + 1 and first + len(sizes) <= len(plain)):
        raise ReadError("it is an ELPI file whose stages do not match its diameters.")
    moment, form = _entry(file, "calculatedmoment")[0], _entry(file, "calculatedtype")[0].lower()
    name, unit = split_unit(moment)
    weight = {"area": "surface"}.get(name, name)
    if weight not in ("number", "surface", "volume", "mass") or form not in ("dw", "dw/dlogdp"):
        raise ReadError(f"its stages hold {shorten(moment)} as {shorten(form)}. Save the number as dW or dW/dlogDp.")
    values = scans.values(scans.fields[first : first + len(sizes)])
    density = 1000 * scans.numbers.one(_entry(file, "density")[0], 0) if weight == "mass" else 0
    # With another density than 1 g/cm³ the diameters are Stokes's, and no longer lie between the cuts.
    is_aerodynamic = bool(((cuts[:-1] < sizes) & (sizes < cuts[1:])).all())
    return Readings(
        Heading("the stages' diameters", Kind.DIAMETER, "um"),
        Heading(
            moment, Kind.AMOUNT, "#/cm3" if weight == "number" else unit, weight=weight, per="log10" * ("log" in form)
        ),
        sizes,
        values,
        f"an ELPI file, {len(sizes)} stages, {moment} as {form}" + ", at Stokes diameters" * (not is_aerodynamic),
        (cuts[:-1], cuts[1:]) if is_aerodynamic else channels.edges_around(sizes),
        times=scans.times(scans.fields[0]),
        densities=np.full(len(values), density) if density else None,
        diameter_kind="aerodynamic" if is_aerodynamic else "mobility",
        totals=scans.stated("concentration value"),
        warnings=scans.warnings,
    )
