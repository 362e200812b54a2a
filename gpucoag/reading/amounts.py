"""From a file's sizes and amounts, whatever their units, weighting and form, to numbers of particles."""

import re
from dataclasses import replace

import numpy as np

from gpucoag.arrays import Floats
from gpucoag.errors import InputError, shorten
from gpucoag.reading import channels
from gpucoag.reading.checking import disagreements, measured_values
from gpucoag.reading.headings import Heading, Kind, read_heading, split_unit
from gpucoag.reading.matrix import MATRIX_ADVICE
from gpucoag.reading.options import Options, ReadError
from gpucoag.reading.series import TOP_ROW, Measure, Readings, Series
from gpucoag.reading.times import BARE_TIMES
from gpucoag.units import dimension
from gpucoag.units.names import Unit, parse_unit

_LEAST_CHANNELS = 8  # counts at so many evenly spaced diameters are an instrument's channels, and not exact sizes
_LARGEST_BARE_DIAMETER = 0.02
_EACH = {
    "number": dimension.PURE,
    "diameter": dimension.LENGTH,
    "surface": dimension.AREA,
    "volume": dimension.VOLUME,
    "mass": dimension.MASS,
}


_PROPORTIONS = re.compile(
    r"[-#1]?|.*%.*|counts?|particles?|number|no\.?|n|a\.? ?u\.?|arb.*|rel.*|norm.*|frac.*|percent.*|dimensionless|none"
)


def to_series(readings: Readings, options: Options) -> Series:
    readings = _described(readings, options)
    size, amount, notes = readings.size, readings.amount, [readings.account]
    measure, to_si = _size_unit(readings, options, notes)
    sizes, (values, warnings) = readings.sizes * to_si, measured_values(readings.values)
    edges = None if readings.edges is None else (readings.edges[0] * to_si, readings.edges[1] * to_si)
    if not (values.size and (sizes > 0).all() and (edges is None or ((edges[0] >= 0) & (edges[1] > edges[0])).all())):
        raise ReadError("it has no scans, or the sizes of its channels are not positive and rising.")
    if amount.is_cumulative:
        values, edges = _differenced(values, sizes, edges, measure)
        sizes = sizes if edges is None else np.sqrt(edges[0]) * np.sqrt(edges[1])
        notes.append("cumulative values differenced")
    elif edges is None:
        edges = _channel_edges(readings, sizes, measure)
    unit, spans = _amount_unit(amount, measure), None if edges is None else edges[1] - edges[0]
    # A channel that starts at 0 needs a width in the logarithm too.
    edges = None if edges is None else (np.where(edges[0] > 0, edges[0], edges[1] / 10), edges[1])
    if amount.per:
        assert edges is not None
        assert spans is not None
        widths = {"log10": np.log10(edges[1] / edges[0]), "ln": np.log(edges[1] / edges[0])}.get(amount.per)
        if widths is None:
            lacks_length = unit is None or unit.dimension == _EACH[amount.weight] / dimension.VOLUME
            widths = spans / (1 + amount.is_radius) / (to_si / (1 + size.is_radius) if lacks_length else 1)
        values = values * widths
        notes.append("times the channels' widths")
        edges = edges if measure != "size" else None
    warnings += disagreements(readings, values)
    values = values * (unit.scale if unit else 1)
    if amount.weight != "number":
        values = values / _per_particle(readings, sizes, measure, options, notes if unit else [])
        notes.append(f"from {amount.weight} to number")
    # A weighted amount with no unit gives no number of particles, only their proportions.
    is_concentration = unit is not None or (
        amount.is_concentration and (amount.weight == "number" or measure == "size")
    )
    times = readings.times
    usable = np.isfinite(np.nansum(values)) and np.isfinite(sizes).all() and sizes[0] > 1e-300
    if not (usable and (times is None or np.isfinite(times.seconds).all())):
        raise ReadError("its numbers are too large or too small to use, or a time is missing.")
    if is_concentration and not unit and measure != "size":
        notes.append("amounts with no unit, so per m³ (--amount-unit gives another)")
    if times and times.note and (measure != "size" or times.note != BARE_TIMES):
        notes.append(times.note)
    if measure == "size" and size.text == TOP_ROW and options.sizes == "any" and (sizes != np.floor(sizes)).any():
        warnings.append(
            f"the sizes across its top have no unit, so they are shown as masses in monomers. {MATRIX_ADVICE}"
        )
    return Series(
        measure,
        sizes,
        edges,
        values,
        is_concentration,
        unit is not None,
        times and times.seconds,
        times and times.first,
        ", ".join(notes),
        measure != "size" and amount.weight != "number" and not is_concentration,
        options.diameter_kind or readings.diameter_kind,
        (*readings.warnings, *warnings),
    )


def _described(readings: Readings, options: Options) -> Readings:
    """What the user says of a file comes before what its headings say."""
    size, amount, said = readings.size, readings.amount, []
    if options.size_unit:
        if size.text == TOP_ROW and amount.text == "count" and not options.amounts:
            raise ReadError("nothing says what its numbers are. Give --amounts, such as dN/dlogDp or number.")
        size = replace(size, kind=Kind.DIAMETER, unit=options.size_unit)
        said.append(f"sizes in {options.size_unit}")
    if options.amounts:
        own = read_heading(options.amounts)
        weight = re.fullmatch(r"(number|surface|volume|mass)\b.*", options.amounts.lower())
        if own.kind is not Kind.AMOUNT and not weight:
            raise InputError(
                f"--amounts is what a heading would say, such as number, volume, dN/dlogDp or dN/dD; not "
                f"{shorten(own.text)}."
            )
        own = replace(own, kind=Kind.AMOUNT, weight=weight[1]) if weight else own
        amount = replace(own, unit=own.unit or amount.unit)
        if amount.is_concentration and not (amount.unit or options.amount_unit) and options.size_unit:
            raise ReadError("its amounts have no unit. Give --amount-unit, such as 1/cm3, or relative for proportions.")
    if options.amount_unit:
        is_relative = bool(_PROPORTIONS.fullmatch(options.amount_unit))
        amount = replace(amount, unit=options.amount_unit, is_concentration=not is_relative)
    if options.amounts or options.amount_unit:
        said.append(
            f"{split_unit(amount.text)[0] if not options.amounts else options.amounts} in "
            f"{options.amount_unit or amount.unit or 'proportions'}"
        )
    account = readings.account + f", as given: {' and '.join(said)}" * bool(said)
    return replace(readings, size=size, amount=amount, account=account)


def unit_or_none(text: str) -> Unit | None:
    text = re.sub(r"\bccm\b", "cm3", re.sub(r"\bmicrons?\b", "um", text)).replace("â", "").replace("î¼", "µ")
    try:
        return parse_unit(re.sub(r"/\s*cm(\ufffd|\?|ï¿½)$", "/cm3", text))
    except InputError:
        return None


def _size_unit(readings: Readings, options: Options, notes: list[str]) -> tuple[Measure, float]:
    """What the sizes measure, and the factor to SI units."""
    heading = readings.size
    name = TOP_ROW if heading.text == TOP_ROW else shorten(heading.text) if heading.text else "the column of sizes"
    remedy = MATRIX_ADVICE if heading.text == TOP_ROW else "Head it as in 'diameter (nm)', or give --size-unit."
    if heading.kind is not Kind.DIAMETER and options.sizes != "physical":
        return "size", 1.0
    if options.sizes in ("whole", "grid"):
        raise ReadError(
            f"{name} holds diameters or radii, but in this problem a size is a mass in monomers. "
            "Give --shape sphere or a physical kernel such as fuchs, or convert the sizes to masses."
        )
    unit = unit_or_none(heading.unit) if heading.unit else Unit(dimension.LENGTH, 1.0)
    is_volume = bool(re.search("volume|mass", heading.text.lower())) and heading.kind is not Kind.DIAMETER
    if unit and unit.dimension == dimension.VOLUME:
        return "volume", unit.scale
    if not unit or unit.dimension != dimension.LENGTH or is_volume:
        raise ReadError(
            f"{name} has {f'the unit {shorten(heading.unit)}, which is ' * bool(heading.unit)}no unit of length. "
            f"{remedy}"
        )
    if not heading.unit and readings.sizes[-1] > _LARGEST_BARE_DIAMETER:
        raise ReadError(f"{name} has no unit, and {readings.sizes[-1]:g} m is no particle's diameter. {remedy}")
    if not heading.unit:
        notes.append("sizes with no unit, so in m (--size-unit gives another)")
    return "diameter", unit.scale * (1 + heading.is_radius)


def _amount_unit(heading: Heading, measure: Measure) -> Unit | None:
    """The unit of an amount per volume of air, or None for proportions and plain counts."""
    if _PROPORTIONS.fullmatch(heading.unit):
        return None
    unit, wanted = unit_or_none(heading.unit), _EACH[heading.weight] / dimension.VOLUME
    if unit and unit.dimension in (wanted, wanted / dimension.LENGTH if heading.per == "linear" else wanted):
        return unit
    is_of_sample = (dimension.LENGTH**-1, _EACH[heading.weight] / dimension.LENGTH)
    if unit and (
        unit.dimension == _EACH[heading.weight] or (heading.per == "linear" and unit.dimension in is_of_sample)
    ):
        return None
    # Brackets after a plain count may hold a remark, and masses in monomers leave the units to the user.
    is_per_volume = re.search(r"(/|per)\s*\(?[cd]?m|/\s*(cc|m?l)\b|[ml]\^?\{?[-⁻]|[ml]\*\*-", heading.unit)
    is_claimed = heading.is_concentration or re.search(r"/|\bper\b|\^|-\d", heading.unit)
    if not (is_per_volume or (is_claimed and measure != "size")):
        return None
    raise ReadError(
        f"the unit {shorten(heading.unit)} of {shorten(heading.text)} is not that of a {heading.weight} "
        f"concentration, such as {'1/cm3' if heading.weight == 'number' else 'um3/cm3, um2/cm3 or ug/m3'}. "
        f"--amount-unit gives another."
    )


def _channel_edges(readings: Readings, sizes: Floats, measure: Measure) -> tuple[Floats, Floats] | None:
    if readings.size.edge and measure != "size":
        return channels.other_edges(sizes, readings.size.edge)
    if readings.per_decade and (even := channels.even_edges(sizes, readings.per_decade)):
        return even
    if readings.amount.per:
        return channels.edges_around(sizes)
    return channels.even_edges(sizes) if measure != "size" and len(sizes) >= _LEAST_CHANNELS else None


def _differenced(
    values: Floats, sizes: Floats, edges: tuple[Floats, Floats] | None, measure: Measure
) -> tuple[Floats, tuple[Floats, Floats] | None]:
    steps = np.diff(values, axis=1)
    if np.isnan(values).any() or not ((steps >= 0).all() or (steps <= 0).all()):
        raise ReadError("its cumulative column neither rises nor falls throughout. Give the amount of each size.")
    if (steps >= 0).all():
        amounts, known = np.diff(values, axis=1, prepend=0), "high"
    elif measure == "size" and values[:, -1].any():
        return -np.diff(values, axis=1, append=0), edges  # each counts its own size, or the last would be 0
    elif measure == "size":
        raise ReadError("its cumulative column falls, and leaves out the smallest size. Give the amount of each size.")
    else:
        amounts, known = -np.diff(values, axis=1, append=0), "low"
    return amounts, edges if edges is not None or measure == "size" else channels.other_edges(sizes, known)


def _per_particle(readings: Readings, sizes: Floats, measure: Measure, options: Options, notes: list[str]) -> Floats:
    """One particle's share of the amount. Instruments take it for a sphere of the channel's midpoint."""
    weight = readings.amount.weight
    if measure == "size":
        return sizes ** {"diameter": 1 / 3, "surface": 2 / 3}.get(weight, 1)
    diameters = sizes if measure == "diameter" else np.cbrt(6 / np.pi * sizes)
    volumes = np.pi / 6 * diameters**3
    if weight != "mass":
        return {"diameter": diameters, "surface": np.pi * diameters**2, "volume": volumes}[weight]
    if readings.densities is not None:
        return np.asarray(readings.densities[:, None] * volumes)
    notes.append(f"at {options.density:g} kg/m³")
    return options.density * volumes
