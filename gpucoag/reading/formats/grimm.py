"""Grimm's optical particle counters, as their software exports counts."""

import re

import numpy as np

from gpucoag.reading.headings import Heading, Kind
from gpucoag.reading.measured_file import MeasuredFile
from gpucoag.reading.options import Options, ReadError
from gpucoag.reading.scans import Scans
from gpucoag.reading.series import Readings

_MODE = r"mode: *(count|mass)"
_CHANNEL = re.compile(r"(?:(?P<low>[\d.,]+) *- *(?P<high>[\d.,]+)|> *(?P<above>[\d.,]+)) *\S{1,3}m", re.IGNORECASE)


def recognises(file: MeasuredFile) -> bool:
    # The line of settings has commas in it, whatever separates the cells.
    return file.has(f"(.*,)?{_MODE}", anywhere=True) and file.has("date ?[/&] ?time")


def read(file: MeasuredFile, options: Options) -> Readings:
    settings = ",".join(file.top.rows[file.row(f"(.*,)?{_MODE}", anywhere=True)]).lower()
    mode = re.search(r"mode: *count *\((.*?)\)", settings)
    if not mode:
        raise ReadError("it is a Grimm export of masses. Export the counts.")
    scans = Scans.below(file.sheet, file.row("date ?[/&] ?time"), options)
    found = [(each, match) for each in scans.fields if (match := _CHANNEL.fullmatch(each.name))]
    closed = [(each, match) for each, match in found if match["low"]]
    if "cumul" in settings:  # each column has the particles above its size
        edges = scans.sizes([match["low"] or match["above"] for _, match in found])
        low, high, values = edges[:-1], edges[1:], -np.diff(scans.values([each for each, _ in found]), axis=1)
    else:
        low, high = (scans.sizes([match[end] for _, match in closed]) for end in ("low", "high"))
        values = scans.values([each for each, _ in closed])
    if not len(low) or (low >= high).any():
        raise ReadError("the diameters of its channels do not rise.")
    return Readings(
        Heading("the channels", Kind.DIAMETER, "um"),
        Heading(mode[0], Kind.AMOUNT, mode[1], is_concentration=True),
        np.sqrt(low * high),
        values,
        f"a Grimm export, {len(low)} channels, number in {mode[1]}, without those above {high[-1]:g} µm",
        (low, high),
        times=scans.times(scans.fields[0]),
        diameter_kind="optical",
        warnings=scans.warnings,
    )
