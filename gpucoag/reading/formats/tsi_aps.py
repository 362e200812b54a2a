"""TSI's aerodynamic particle sizer, as the Aerosol Instrument Manager exports it."""

from dataclasses import replace

import numpy as np

from gpucoag.errors import shorten
from gpucoag.reading import aim
from gpucoag.reading.measured_file import MeasuredFile
from gpucoag.reading.options import Options, ReadError
from gpucoag.reading.series import Readings

_PER_DECADE = 32
_OPEN_WIDTH = 1 / 4  # in decades: what the instrument's total takes the open first channel for
_WEIGHTS = {"dn": "number", "dd": "diameter", "ds": "surface", "dv": "volume", "dm": "mass"}


def recognises(file: MeasuredFile) -> bool:
    return file.has(aim.SAMPLE) and file.has("aerodynamic diameter$", anywhere=True)


def read(file: MeasuredFile, options: Options) -> Readings:
    scans, layout = aim.scans_of(file, options)
    forms = {cell.lower() for cell in getattr(scans.find("aerodynamic diameter"), "cells", ())}
    if len(forms) != 1:
        raise ReadError(f"its scans are in different units: {shorten(sorted(forms))}. Export them in one.")
    form = forms.pop()
    amount = aim.amount_of(scans, _WEIGHTS.get(form[:2], "number"), form, "um")
    is_corrected = file.setting("stokes correction") == "on"
    kind = "volume" if is_corrected else "aerodynamic"
    found = aim.readings_of(
        scans, f"a TSI APS export in {layout}", "um", amount, per_decade=_PER_DECADE, diameter_kind=kind
    )
    if amount.weight == "mass":
        found = replace(
            found, densities=np.full(len(found.values), 1000 * scans.numbers.one(file.setting("density", "1"), 0))
        )
    if not (below := scans.find("<")):
        return found
    left_out = scans.values([below])[:, 0] * (_OPEN_WIDTH if amount.per else 1)
    totals = None if found.totals is None else found.totals - left_out
    return replace(found, totals=totals, account=f"{found.account}, without the open channel {below.name}")
