"""TSI's aerodynamic particle sizer, as the Aerosol Instrument Manager exports it."""

from dataclasses import replace

import numpy as np

from gpucoag.errors import shorten
from gpucoag.reading import aim
from gpucoag.reading.measured_file import MeasuredFile
from gpucoag.reading.options import Options, ReadError
from gpucoag.reading.scans import GRAM_PER_CM3, Scans
from gpucoag.reading.series import Readings

_PER_DECADE = 32
_OPEN_WIDTH = 1 / 4  # in decades: what the instrument's total takes the open first channel for
_WEIGHTS = {"dn": "number", "dd": "diameter", "ds": "surface", "dv": "volume", "dm": "mass"}


def recognises(file: MeasuredFile) -> bool:
    return file.has(aim.SAMPLE) and file.has("aerodynamic diameter$", anywhere=True)


def read(file: MeasuredFile, options: Options) -> Readings:
    scans, layout = aim.scans_of(file, options)
    form = _form(scans)
    amount = aim.amount_of(scans, weight=_WEIGHTS.get(form[:2], "number"), form=form, length="um")
    density = GRAM_PER_CM3 * scans.number(file.setting("density", default="1"))
    is_corrected = file.setting("stokes correction") == "on"
    if is_corrected and density != GRAM_PER_CM3 and not options.diameter_kind:
        raise ReadError(
            f"it is an APS export with the Stokes correction on, at {density:g} kg/m³, and does not say which kind of "
            "diameter that leaves. Give --diameter-kind aerodynamic if the correction only removed the density's "
            "effect on the time of flight, or --diameter-kind volume if it converted the diameters."
        )
    readings = aim.readings_of(
        scans,
        f"a TSI APS export in {layout}",
        amount,
        size_unit="um",
        diameter_kind="aerodynamic",
        per_decade=_PER_DECADE,
    )
    if amount.weight == "mass":
        readings = replace(readings, densities=np.full(len(readings.values), density))
    return _without_open_channel(readings, scans)


def _form(scans: Scans) -> str:
    """Return what the channels hold, such as "dn/dlogdp". Each scan states it before its first channel."""
    field = scans.find("aerodynamic diameter")
    forms = set() if field is None else {cell.lower() for cell in field.cells}
    if len(forms) != 1:
        raise ReadError(f"its scans are in different units: {shorten(sorted(forms))}. Export them in one.")
    return forms.pop()


def _without_open_channel(readings: Readings, scans: Scans) -> Readings:
    """Take the channel such as "<0.523", which has no lower edge, out of the stated totals, and say so."""
    open_channel = scans.find("<")
    if open_channel is None:
        return readings
    left_out = scans.values([open_channel])[:, 0]
    if readings.amount.per:
        left_out = left_out * _OPEN_WIDTH
    return replace(
        readings,
        totals=None if readings.totals is None else readings.totals - left_out,
        account=f"{readings.account}, without the open channel {open_channel.name}",
    )
