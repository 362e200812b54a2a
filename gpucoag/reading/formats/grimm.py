"""Grimm's optical particle counters, as their software exports counts."""

import re

import numpy as np

from gpucoag.arrays import Floats
from gpucoag.reading.headings import Heading, Kind
from gpucoag.reading.measured_file import MeasuredFile
from gpucoag.reading.options import Options, ReadError
from gpucoag.reading.scans import Scans
from gpucoag.reading.series import Edges, Readings

_SETTINGS = r"(.*,)?mode: *(count|mass)"  # this line has commas in it, whatever separates the cells
_HEADER = "date ?[/&] ?time"
# Such as "0.3-0.4 µm", or ">4 µm" for an open channel. The µ may be garbled.
_CHANNEL = re.compile(r"(?:(?P<low>[\d.,]+) *- *(?P<high>[\d.,]+)|> *(?P<above>[\d.,]+)) *\S{1,3}m", re.IGNORECASE)


def recognises(file: MeasuredFile) -> bool:
    return file.has(_SETTINGS, anywhere=True) and file.has(_HEADER)


def read(file: MeasuredFile, options: Options) -> Readings:
    settings = ",".join(file.top.rows[file.row(_SETTINGS, anywhere=True)]).lower()
    mode = re.search(r"mode: *count *\((?P<unit>.*?)\)", settings)
    if not mode:
        raise ReadError("it is a Grimm export of masses. Export the counts.")
    scans = Scans.below(file.sheet, file.row(_HEADER), options)
    if "cumul" in settings:
        (low, high), values = _cumulative_channels(scans)
    else:
        (low, high), values = _closed_channels(scans)
    if len(low) == 0 or (low >= high).any():
        raise ReadError("the diameters of its channels do not rise.")
    return Readings(
        size=Heading("the channels", Kind.DIAMETER, "um"),
        amount=Heading(mode.group(), Kind.AMOUNT, mode["unit"], is_concentration=True),
        sizes=np.sqrt(low * high),
        values=values,
        account=f"a Grimm export, {len(low)} channels, number in {mode['unit']}, without those above {high[-1]:g} µm",
        edges=(low, high),
        times=scans.times(scans.fields[0]),
        diameter_kind="optical",
        warnings=scans.warnings,
    )


def _closed_channels(scans: Scans) -> tuple[Edges, Floats]:
    """Return the edges of the channels that have two, and their amounts by scan and channel."""
    fields = []
    lows = []
    highs = []
    for field in scans.fields:
        channel = _CHANNEL.fullmatch(field.name)
        if channel and channel["low"]:
            fields.append(field)
            lows.append(channel["low"])
            highs.append(channel["high"])
    return (scans.sizes(lows), scans.sizes(highs)), scans.values(fields)


def _cumulative_channels(scans: Scans) -> tuple[Edges, Floats]:
    """Return the edges and the amounts of the channels between columns that each count all above their size."""
    fields = []
    lows = []
    for field in scans.fields:
        if channel := _CHANNEL.fullmatch(field.name):
            fields.append(field)
            lows.append(channel["low"] or channel["above"])
    edges = scans.sizes(lows)
    return (edges[:-1], edges[1:]), -np.diff(scans.values(fields), axis=1)
