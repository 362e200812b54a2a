"""TSI's optical particle sizer, as the Aerosol Instrument Manager exports it."""

from gpucoag.reading import aim
from gpucoag.reading.measured_file import MeasuredFile
from gpucoag.reading.options import Options, ReadError
from gpucoag.reading.series import Readings


def recognises(file: MeasuredFile) -> bool:
    is_other = file.has("channels/decade")
    return file.has(aim.SAMPLE) and file.has("midpoint diameter$|lb$", anywhere=True) and not is_other


def read(file: MeasuredFile, options: Options) -> Readings:
    scans, layout = aim.scans_of(file, options)
    ending = " with ri$" if file.setting("refractive index applied") == "yes" else "$"
    low, high = (scans.sizes(list(filter(None, file.top.rows[file.row(end + ending)]))[1:]) for end in ("lb", "ub"))
    if not len(low) == len(high) == len(scans.channels) or (low >= high).any():
        raise ReadError("its rows LB and UB do not give each channel a lower and an upper edge.")
    amount = aim.amount_of(scans, file.setting("weight$", "number"), file.setting("units$"), "um")
    return aim.readings_of(
        scans, f"a TSI OPS export in {layout}", "um", amount, edges=(low, high), diameter_kind="optical"
    )
