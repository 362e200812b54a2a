"""TSI's optical particle sizer, as the Aerosol Instrument Manager exports it."""

from gpucoag.arrays import Floats
from gpucoag.reading import aim
from gpucoag.reading.cells import filled_cells
from gpucoag.reading.measured_file import MeasuredFile
from gpucoag.reading.options import Options, ReadError
from gpucoag.reading.scans import Scans
from gpucoag.reading.series import Readings


def recognises(file: MeasuredFile) -> bool:
    is_mobility_sizer = file.has("channels/decade")
    return file.has(aim.SAMPLE) and file.has("midpoint diameter$|lb$", anywhere=True) and not is_mobility_sizer


def read(file: MeasuredFile, options: Options) -> Readings:
    scans, layout = aim.scans_of(file, options)
    low = _edges(file, scans, "lb")
    high = _edges(file, scans, "ub")
    if not len(low) == len(high) == len(scans.channels) or (low >= high).any():
        raise ReadError("its rows LB and UB do not give each channel a lower and an upper edge.")
    weight = file.setting("weight$", default="number")
    amount = aim.amount_of(scans, weight=weight, form=file.setting("units$"), length="um")
    return aim.readings_of(
        scans, f"a TSI OPS export in {layout}", amount, size_unit="um", diameter_kind="optical", edges=(low, high)
    )


def _edges(file: MeasuredFile, scans: Scans, label: str) -> Floats:
    """Read the row of lower ("lb") or upper ("ub") bounds, as corrected for the refractive index if that is applied."""
    if file.setting("refractive index applied") == "yes":
        label += " with ri"
    row = file.top.rows[file.row(f"{label}$")]
    return scans.sizes(filled_cells(row)[1:])
