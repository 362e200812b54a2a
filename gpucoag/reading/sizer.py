"""Exports of TSI's Aerosol Instrument Manager, with scans in rows or in columns."""

import itertools
import re
from dataclasses import replace

import numpy as np

from gpucoag.errors import shorten
from gpucoag.reading.cells import NUMBER_LIKE, Sheet
from gpucoag.reading.headings import Heading, Kind, split_unit
from gpucoag.reading.numbers import Numbers
from gpucoag.reading.options import MAX_VALUES, Options, ReadError
from gpucoag.reading.series import Readings
from gpucoag.reading.times import read_times

_UNITS = {"number": "#/cm3", "diameter": "mm/cm3", "surface": "nm2/cm3", "volume": "nm3/cm3", "mass": "ug/m3"}
_MOST_PREAMBLE = 200
_SAMPLE = re.compile(r"(sample|scan) ?(#|no\.?|number)", re.IGNORECASE)
_TOTAL_TOLERANCE = 0.02


def read_sizer(sheet: Sheet, options: Options) -> Readings | None:
    """None if this is no such export."""
    margin = min((next(i for i, cell in enumerate(row) if cell) for row in sheet.rows[:_MOST_PREAMBLE]), default=0)
    top = [row[margin:] for row in sheet.rows[:_MOST_PREAMBLE]]
    at = next((index for index, row in enumerate(top) if row and _SAMPLE.fullmatch(row[0])), None)
    if at is None:
        return None
    settings = {split_unit(row[0])[0]: row[1].lower() for row in top[:at] if len(row) > 1}
    labels = [*top[at], *(row[0] for row in top[at : at + 20] if row)]
    if not (
        {"units", "weight"} & set(settings) or any(cell.lower().startswith("diameter midpoint") for cell in labels)
    ):
        return None
    kept = [index for index in range(at, len(sheet.rows)) if sheet.lines[index] not in sheet.comments]
    rows, lines = [sheet.rows[index][margin:] for index in kept], [sheet.lines[index] for index in kept]
    if len(rows) * max(map(len, rows)) > MAX_VALUES:
        raise ReadError(f"it has more than the limit of {MAX_VALUES:,} cells.")
    in_columns = len(rows[0]) > 1 and rows[0][1].isdigit()
    fields, lines = _fields_by_column(rows, lines) if in_columns else _fields_by_row(rows, lines)
    return _readings(fields, lines, settings, sheet.delimiter, options, "columns" if in_columns else "rows")


Fields = list[tuple[str, list[str], list[int]]]  # a name, then a cell and a line for each scan


def _fields_by_row(rows: list[list[str]], lines: list[int]) -> tuple[Fields, list[int]]:
    names = rows[0]
    scans = [index for index, row in enumerate(rows) if row and row[0].isdigit()]
    last_channel = max((index for index, name in enumerate(names) if NUMBER_LIKE.fullmatch(name)), default=0)
    for index in range(1, len(rows)):
        if rows[index] and _SAMPLE.fullmatch(rows[index][0]) and rows[index] != names:
            raise ReadError("a second export with other channels starts here. Keep one in each file.", lines[index])
        if rows[index] and rows[index][0].isdigit() and len(rows[index]) <= last_channel:
            raise ReadError("this scan is cut short. Delete the line if the export was interrupted.", lines[index])
    own = [lines[index] for index in scans]
    columns = itertools.zip_longest(*(rows[index] for index in scans), fillvalue="")
    return [(name, list(cells), own) for name, cells in zip(names, columns, strict=False)], own


def _fields_by_column(rows: list[list[str]], lines: list[int]) -> tuple[Fields, list[int]]:
    count = sum(map(bool, rows[0][1:]))
    fields: Fields = []
    for row, line in zip(rows, lines, strict=True):
        if row and NUMBER_LIKE.fullmatch(row[0]) and any(row[1:]) and (len(row) <= count or any(row[count + 1 :])):
            raise ReadError(f"it has {len(row) - 1} values for {count} scans.", line)
        if row:
            fields.append((row[0], [*row[1 : count + 1], *[""] * (count + 1 - len(row))], [line] * count))
    return fields, [lines[0]] * count


def _readings(
    fields: Fields, lines: list[int], settings: dict[str, str], delimiter: str, options: Options, layout: str
) -> Readings:
    is_channel = [bool(NUMBER_LIKE.fullmatch(name)) for name, _, _ in fields]
    if not lines or not any(is_channel):
        raise ReadError("it is a sizer's export with no scans or no channels.")
    # Later runs of channels hold raw counts and the like.
    run = list(itertools.takewhile(lambda index: is_channel[index], range(is_channel.index(True), len(fields))))
    measured = [fields[index] for index in run]
    named = {split_unit(name)[0].strip(): (split_unit(name)[1], cells, own) for name, cells, own in reversed(fields)}

    def field(pattern: str) -> tuple[str, list[str], list[int]] | None:
        return next((each for name, each in named.items() if re.match(pattern, name)), None)

    numbers = Numbers(
        [[name for name, _, _ in measured], *(cells for _, cells, _ in measured)], delimiter, options.decimal
    )
    sizes = np.array([numbers.one(name, own[0]) for name, _, own in measured])
    if not (sizes > 0).all() or (np.diff(sizes) <= 0).any():
        raise ReadError("the diameters of its channels do not rise.")
    values = np.stack([numbers.many(cells, own) for _, cells, own in measured], axis=1)
    for scan, channel in np.argwhere(values < 0)[:1]:
        raise ReadError(f"the amount {shorten(measured[channel][1][scan])} is negative.", measured[channel][2][scan])

    total, midpoint, density = field("total"), field("diameter mid|midpoint"), field("density")
    amount = _amount(settings, total[0] if total else "")
    clock = [each for each in (field("date"), field("(start )?time$")) if each]
    stamps = [" ".join(parts) for parts in zip(*(cells for _, cells, _ in clock), strict=True)]
    times = read_times(stamps, clock[0][2], "", numbers, options.date_order) if clock else None
    densities = 1000 * numbers.many(*density[1:]) if density and amount.weight == "mass" else None
    if densities is not None and not (densities > 0).all():
        raise ReadError("a scan has no density, so its masses cannot be turned into numbers.")
    per_decade = numbers.one(settings.get("channels/decade", ""), 0)
    readings = Readings(
        Heading("Diameter Midpoint", Kind.DIAMETER, (midpoint and midpoint[0]) or "nm"),
        amount,
        sizes,
        values,
        f"a TSI export in {layout}, {len(sizes)} channels, {amount.text} in {amount.unit or 'proportions'}",
        per_decade=per_decade if 1 <= per_decade <= 1000 else None,
        times=times and times.seconds,
        first_date=times and times.first,
        densities=densities,
    )
    return _checked(readings, numbers.many(*total[1:]), total[2]) if total else readings


def _amount(settings: dict[str, str], total_unit: str) -> Heading:
    weight = re.sub(r"\W.*", "", settings.get("weight", "number"))
    form = re.sub(r"\s", "", settings.get("units", "dw/dlogdp"))
    if weight not in _UNITS:
        raise ReadError(f"its weight is {shorten(weight)}, and not one of {', '.join(_UNITS)}.")
    if not re.fullmatch(r"d[wnsvm]/dlog(10)?dp?|d[wnsvm]|concentration.*|conc\.?|%.*", form):
        raise ReadError(f"its units are {shorten(form)}. Export it as dw/dlogDp or as concentrations.")
    # An export's encoding often garbles the powers and the µ, which the weight settles.
    unit = _UNITS[weight]
    if prefix := re.match(r"(n|[uµμ]|m)(m|g)", total_unit.replace("â", "")):
        unit = prefix[1] + unit[1:] if prefix[2] == unit[1] else unit
    text = f"{weight} ({settings.get('units', 'dw/dlogDp')})".replace("dlogdp", "dlogDp")
    return Heading(text, Kind.AMOUNT, "" if "%" in form else unit, weight=weight, per="log10" * ("log" in form))


def _checked(readings: Readings, totals: np.ndarray, lines: list[int]) -> Readings:
    """The instrument's own totals show whether the channels were understood."""
    if not readings.amount.unit or (readings.amount.per and not readings.per_decade):
        return readings
    found = np.nansum(readings.values, axis=1) / ((readings.amount.per and readings.per_decade) or 1)
    differs = np.abs(found - totals) > _TOTAL_TOLERANCE * totals
    if not differs.any():
        return readings
    scan = int(differs.argmax())
    note = (
        f"; the channels of scan {scan + 1} add up to {found[scan]:.5g}, but line {lines[scan]} says {totals[scan]:.5g}"
    )
    return replace(readings, account=readings.account + note)
