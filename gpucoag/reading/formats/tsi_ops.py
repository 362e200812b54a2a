"""TSI's optical particle sizer, as the instrument itself saves its counts."""

import re

import numpy as np

from gpucoag.arrays import Floats
from gpucoag.reading.headings import Heading, Kind
from gpucoag.reading.measured_file import MeasuredFile
from gpucoag.reading.options import Options, ReadError
from gpucoag.reading.scans import Scans
from gpucoag.reading.series import Readings

_FLOW = 1000 / 60  # cm³/s; the instrument holds it at 1 L/min


def recognises(file: MeasuredFile) -> bool:
    return file.has("bin 1 cut point") and file.has("elapsed time")


def read(file: MeasuredFile, options: Options) -> Readings:
    scans = Scans.below(file.sheet, file.row("elapsed time"), options)
    cuts = [row[1] for row in file.top.rows if len(row) > 1 and re.match(r"(?i)bin \d+ cut point", row[0])]
    edges = scans.sizes(cuts)
    channel_count = len(edges) - 1
    bins = [field for field in scans.fields if re.fullmatch(r"(?i)bin \d+", field.name)]
    has_all_bins = len(bins) in (channel_count, channel_count + 1)  # the last bin may be open
    interval = re.fullmatch(r"(\d+):(\d+):(\d+)", file.setting("sample interval"))
    if not (interval and channel_count > 0 and has_all_bins):
        raise ReadError("it is an OPS file whose sample interval or cut points cannot be read.")
    hours, minutes, seconds = map(float, interval.groups())
    live_times = _live_times(file, scans, 3600 * hours + 60 * minutes + seconds)
    counts = scans.values(bins[:channel_count])
    return Readings(
        size=Heading("the cut points", Kind.DIAMETER, "um"),
        amount=Heading("counts", Kind.AMOUNT, "#/cm3"),
        sizes=(edges[1:] + edges[:-1]) / 2,
        values=counts / (_FLOW * live_times[:, None]),
        account=(
            f"a TSI OPS file, {channel_count} channels, counts over the live time at 1 L/min, without those above "
            f"{edges[-1]:g} µm"
        ),
        edges=(edges[:-1], edges[1:]),
        times=scans.times(scans.fields[0]),
        diameter_kind="optical",
        warnings=scans.warnings,
    )


def _live_times(file: MeasuredFile, scans: Scans, sample_seconds: float) -> Floats:
    """Return the seconds of each sample in which the counter could count."""
    dead_times = scans.stated("dead ?time")
    if dead_times is None:
        dead_times = np.zeros(len(scans.fields[0].cells))
    correction = scans.number(file.setting("deadtime correction", default="1"))
    live_times = sample_seconds - correction * np.nan_to_num(dead_times)
    if not (live_times > 0).all():
        raise ReadError("a sample's dead time is as long as the sample.")
    return live_times
