"""TSI's scanning mobility particle sizers, as the Aerosol Instrument Manager exports them."""

from gpucoag.reading import aim
from gpucoag.reading.headings import split_unit
from gpucoag.reading.measured_file import MeasuredFile
from gpucoag.reading.options import Options
from gpucoag.reading.series import Readings

_OTHER_INSTRUMENTS = "aerodynamic diameter|midpoint diameter$|lb$"


def recognises(file: MeasuredFile) -> bool:
    is_sizer = file.has("diameter midpoint", anywhere=True) or file.has("channels/decade")
    is_bare = file.has("(units|weight)$") and not file.has(_OTHER_INSTRUMENTS, anywhere=True)
    return file.has(aim.SAMPLE) and (is_sizer or is_bare) and not file.has("aerodynamic diameter", anywhere=True)


def read(file: MeasuredFile, options: Options) -> Readings:
    scans, layout = aim.scans_of(file, options)
    midpoint = scans.find("diameter mid|midpoint")
    amount = aim.amount_of(scans, file.setting("weight$", "number"), file.setting("units$", "dw/dlogdp"), "nm")
    per_decade = scans.numbers.one(file.setting("channels/decade"), 0)
    return aim.readings_of(
        scans,
        f"a TSI SMPS export in {layout}",
        (midpoint and split_unit(midpoint.name)[1]) or "nm",
        amount,
        per_decade=per_decade if 1 <= per_decade <= 1000 else None,
        diameter_kind="mobility",
    )
