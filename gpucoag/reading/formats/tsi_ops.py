"""TSI's optical particle sizer, as the instrument itself saves its counts."""

import re

import numpy as np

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
    edges, bins = scans.sizes(cuts), [each for each in scans.fields if re.fullmatch(r"(?i)bin \d+", each.name)]
    interval = re.fullmatch(r"(\d+):(\d+):(\d+)", file.setting("sample interval"))
    if not (interval and len(edges) > 1 and len(edges) - 1 <= len(bins) <= len(edges)):
        raise ReadError("it is an OPS file whose sample interval or cut points cannot be read.")
    seconds = np.array(interval.groups(), dtype=np.float64) @ [3600, 60, 1]
    dead, correction = scans.stated("dead ?time"), scans.numbers.one(file.setting("deadtime correction", "1"), 0)
    live = np.reshape(seconds - correction * (0 if dead is None else np.nan_to_num(dead)), (-1, 1))
    if not (live > 0).all():
        raise ReadError("a sample's dead time is as long as the sample.")
    return Readings(
        Heading("the cut points", Kind.DIAMETER, "um"),
        Heading("counts", Kind.AMOUNT, "#/cm3"),
        (edges[1:] + edges[:-1]) / 2,
        scans.values(bins[: len(edges) - 1]) / (_FLOW * live),
        f"a TSI OPS file, {len(edges) - 1} channels, counts over the live time at 1 L/min, without those above "
        f"{edges[-1]:g} µm",
        (edges[:-1], edges[1:]),
        times=scans.times(scans.fields[0]),
        diameter_kind="optical",
        warnings=scans.warnings,
    )
