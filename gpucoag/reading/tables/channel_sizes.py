"""The sizes of channels that have a column each, where the headings are not simply the sizes.

They may be in the user's edges, in columns of their own, in the headings' words, or in a list above the table.
"""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from gpucoag.arrays import Floats
from gpucoag.reading import channels
from gpucoag.reading.headings import Heading, Kind
from gpucoag.reading.options import ReadError
from gpucoag.reading.series import TOP_ROW
from gpucoag.reading.size_lists import LENGTH_WORD, Channels
from gpucoag.reading.tables.families import Family
from gpucoag.reading.tables.reader import TableReader

_STEADY = 0.01  # the share by which a channel's size may drift from scan to scan without a warning
_SIZE = r"\d+(?:[.,]\d+)?"
_SIZES_IN_WORDS = re.compile(
    rf"(?P<low>{_SIZE})(?:[\s_]*(?P<low_unit>{LENGTH_WORD})?[\s_]*(?:-|–|to|and|_)[\s_]*(?P<high>{_SIZE}))?"
    rf"[\s_]*(?P<unit>{LENGTH_WORD})"
)
_BEYOND_A_SIZE = re.compile(r"[<>≤≥]|(?<![a-z])(larger|greater|above|over|gt|smaller|below|under|lt)(?![a-z])")


def described_channels(reader: TableReader, family: Family) -> Channels | None:
    """Read sizes such as "from 200 to 400 nm" from each column's long name or heading, or return None."""
    matches = []
    for column in family.columns:
        match = _SIZES_IN_WORDS.search(column.description.lower()) or _SIZES_IN_WORDS.search(column.text.lower())
        if match is None:
            return None
        matches.append(match)
    units = {unit for match in matches for unit in (match["unit"], match["low_unit"]) if unit}
    if len(units) > 1 or len({bool(match["high"]) for match in matches}) > 1:
        return None
    size = Heading(TOP_ROW, Kind.DIAMETER, units.pop(), is_radius="radi" in matches[0].string)
    lines = [reader.table.header_line or 0] * len(matches)
    low = reader.numbers.many([match["low"] for match in matches], lines)
    if not (np.diff(low) > 0).all():
        return None
    if not matches[0]["high"]:
        return Channels(size, low, None, "sizes from their names")
    high = reader.numbers.many([match["high"] for match in matches], lines)
    return Channels.between(size, (low, high), "edges from their names")


def counts_all_beyond(family: Family) -> bool:
    """Say whether each column counts all particles above its size, or all below it, as in ">0.3 um"."""
    for column in family.columns:
        words = f"{column.text} {column.description}".lower()
        sizes = _SIZES_IN_WORDS.search(words)
        if not (sizes and not sizes["high"] and _BEYOND_A_SIZE.search(words)):
            return False
    return True


def are_channels(sizes: Floats) -> bool:
    """Say whether sizes by scan and column rise along each row, and never move half way to their neighbours.

    Otherwise each pair of columns is a scan of its own, with its sizes down the rows.
    """
    first = _first_stated(sizes)
    gaps = np.diff(first)
    if not (gaps > 0).all():
        return False
    room = np.minimum(np.append(gaps, np.inf), np.insert(gaps, 0, np.inf)) / 2
    return not (np.abs(sizes - first) > room).any()


def _first_stated(sizes: Floats) -> Floats:
    """Return each column's first size that is not blank."""
    return np.asarray(sizes[np.isnan(sizes).argmin(axis=0), np.arange(sizes.shape[1])])


def channels_in_columns(
    reader: TableReader, families: Sequence[Family], count: int, are_lower_edges: bool
) -> tuple[Channels, list[str]]:
    """Read the sizes that each row repeats, for `count` amounts. Return the first scan's, and any warning."""
    by_edge = {family.heading.edge: family for family in families}
    family = by_edge.get("low") or by_edge.get("") or families[0]
    size = replace(family.heading, edge="")
    by_scan = family.values(reader)
    sizes = _first_stated(by_scan)
    side = family.heading.edge or ("low" if are_lower_edges else "")
    if len(sizes) == count + 1:
        made = Channels.between(size, (sizes[:-1], sizes[1:]), f"edges in {family.title}")
    elif len(sizes) != count:
        raise ReadError(f"the {len(sizes)} sizes in {family.title} do not pair up with its {count} amounts.")
    elif family.heading.edge == "low" and "high" in by_edge and len(by_edge["high"].columns) == count:
        edges = sizes, _first_stated(by_edge["high"].values(reader))
        made = Channels.between(size, edges, f"edges in {family.title} and {by_edge['high'].title}")
    elif side:
        name = "lower" if side == "low" else "upper"
        origin = f"{name} edges in {family.title}, the open channel as wide as its neighbour"
        made = Channels.between(size, channels.other_edges(sizes, side), origin)
    else:
        made = Channels(size, sizes, None, f"midpoints in {family.title}")

    drift = np.nanmax(np.abs(by_scan - sizes) / np.maximum(sizes, made.sizes[0]))
    if drift <= _STEADY:
        return made, []
    return made, [f"its channels' sizes change by up to {drift:.1%} between scans. All are read at the first scan's."]
