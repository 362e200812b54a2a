"""TSI's scanning mobility particle sizers, as the Aerosol Instrument Manager exports them."""

from gpucoag.reading import aim
from gpucoag.reading.headings import split_unit
from gpucoag.reading.measured_file import MeasuredFile
from gpucoag.reading.options import Options
from gpucoag.reading.scans import Scans
from gpucoag.reading.series import Readings

_OPTICAL_SIZER = "midpoint diameter$|lb$"
_MOST_PER_DECADE = 1000  # a setting above this is a fault, and the spacing is taken from the midpoints


def recognises(file: MeasuredFile) -> bool:
    if not file.has(aim.SAMPLE) or file.has("aerodynamic diameter", anywhere=True):
        return False
    if file.has("diameter midpoint", anywhere=True) or file.has("channels/decade"):
        return True
    # An export that names no diameters is a mobility sizer's, since the other instruments name theirs.
    return file.has("(units|weight)$") and not file.has(_OPTICAL_SIZER, anywhere=True)


def read(file: MeasuredFile, options: Options) -> Readings:
    scans, layout = aim.scans_of(file, options)
    weight = file.setting("weight$", default="number")
    form = file.setting("units$", default="dw/dlogdp")
    amount = aim.amount_of(scans, weight=weight, form=form, length="nm")
    per_decade = scans.number(file.setting("channels/decade"))
    return aim.readings_of(
        scans,
        f"a TSI SMPS export in {layout}",
        amount,
        size_unit=_size_unit(scans),
        diameter_kind="mobility",
        per_decade=per_decade if 1 <= per_decade <= _MOST_PER_DECADE else None,
    )


def _size_unit(scans: Scans) -> str:
    """Return the unit in the heading of the midpoints, or else nm."""
    midpoints = scans.find("diameter mid|midpoint")
    if midpoints is None:
        return "nm"
    _, unit = split_unit(midpoints.name)
    return unit or "nm"
