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
from gpucoag.reading.series import Edges, Readings

_MEAN_FREE_PATH = 0.0665  # µm, of air in a room; with it the software's own Stokes diameters come out within 0.4%
_BISECTIONS = 50  # these narrow the range below to rounding
_LARGEST_LOG_RATIO = 10  # of a Stokes diameter to the aerodynamic one, at any conceivable density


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
    density = _density(file, scans)
    densities = np.full(len(values), density) if density and amount.weight == "mass" else None

    account = f"an ELPI file, {len(sizes)} stages, {moment} as {form}"
    edges, are_stokes_diameters = _edges(cuts, sizes, density)
    if are_stokes_diameters:
        account += f", between the cuts' Stokes diameters at {density:g} kg/m³"
    return Readings(
        size=Heading("the stages' diameters", Kind.DIAMETER, "um"),
        amount=amount,
        sizes=sizes,
        values=values,
        account=account,
        edges=edges,
        times=scans.times(scans.fields[0]),
        densities=densities,
        diameter_kind="mobility" if are_stokes_diameters else "aerodynamic",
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


def _density(file: MeasuredFile, scans: Scans) -> float:
    """Return the particles' density in kg/m³, or 0 if the file states none."""
    if not file.has("density"):
        return 0.0
    return GRAM_PER_CM3 * scans.number(_entry(file, "density")[0])


def _edges(cuts: Floats, sizes: Floats, density: float) -> tuple[Edges, bool]:
    """Return the stages' edges in µm, and whether they are Stokes diameters.

    The cuts are always aerodynamic. The stages' diameters may be Stokes's instead, and the setting StokesDp does not
    say so reliably. They are the geometric means of their edges, which does.
    """
    are_stokes_diameters = False
    if density > 0:
        stokes_cuts = _stokes_diameters(cuts, density)
        are_stokes_diameters = density != GRAM_PER_CM3 and _mismatch(stokes_cuts, sizes) < _mismatch(cuts, sizes)
        if are_stokes_diameters:
            cuts = stokes_cuts
            # The first stage is a filter, whose lower limit is no cut and is not converted like one.
            cuts[0] = sizes[0] ** 2 / cuts[1]
    low = cuts[:-1]
    high = cuts[1:]
    if not ((low < sizes) & (sizes < high)).all():
        raise ReadError(
            "it is an ELPI file whose stages' diameters do not lie between its cut diameters, whether as aerodynamic "
            "or as Stokes diameters. Export it again with a density of 1 g/cm³."
        )
    return (low, high), are_stokes_diameters


def _mismatch(cuts: Floats, sizes: Floats) -> float:
    """Return the typical distance, in the logarithm, of the stages' diameters from the middles of these cuts."""
    middles = channels.geometric_midpoints(cuts[:-1], cuts[1:])
    return float(np.median(np.abs(np.log(middles / sizes))))


def _stokes_diameters(aerodynamic: Floats, density: float) -> Floats:
    """Return the diameters in µm of the spheres of this density, in kg/m³, that settle as fast."""
    target = _settling(aerodynamic) * GRAM_PER_CM3 / density
    low = aerodynamic * np.exp(-_LARGEST_LOG_RATIO)
    high = aerodynamic * np.exp(_LARGEST_LOG_RATIO)
    for _ in range(_BISECTIONS):
        middle = channels.geometric_midpoints(low, high)
        is_too_large = _settling(middle) > target
        low = np.where(is_too_large, low, middle)
        high = np.where(is_too_large, middle, high)
    return channels.geometric_midpoints(low, high)


def _settling(diameters: Floats) -> Floats:
    """Return the square of each diameter, in µm, times Cunningham's correction for slip."""
    knudsen = 2 * _MEAN_FREE_PATH / diameters
    return np.asarray(diameters**2 * (1 + knudsen * (1.257 + 0.4 * np.exp(-1.1 / knudsen))))
