"""From a file's sizes and amounts, whatever their units, weighting and form, to numbers of particles."""

import re

import numpy as np

from gpucoag.arrays import Floats
from gpucoag.errors import InputError, shorten
from gpucoag.reading import channels
from gpucoag.reading.headings import Heading, Kind
from gpucoag.reading.options import Options, ReadError
from gpucoag.reading.series import Measure, Readings, Series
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


def to_series(readings: Readings, options: Options) -> Series:
    size, amount = readings.size, readings.amount
    measure, to_si = _size_unit(readings, options)
    sizes, values, notes = readings.sizes * to_si, readings.values, [readings.account]
    edges = None if readings.edges is None else (readings.edges[0] * to_si, readings.edges[1] * to_si)
    if amount.is_cumulative:
        values, edges = _differenced(values, sizes, edges, measure)
        sizes = sizes if edges is None else np.sqrt(edges[0]) * np.sqrt(edges[1])
        notes.append("cumulative values differenced")
    elif edges is None:
        edges = _channel_edges(readings, sizes, measure)

    unit = _amount_unit(amount)
    values = values * (unit.scale if unit else 1)
    lacks_length = unit is None or unit.dimension == _EACH[amount.weight] / dimension.VOLUME
    if amount.per:
        assert edges is not None
        widths = {"log10": np.log10(edges[1] / edges[0]), "ln": np.log(edges[1] / edges[0])}.get(amount.per)
        if widths is None:
            widths = (edges[1] - edges[0]) / (1 + amount.is_radius)
            widths = widths / (to_si / (1 + size.is_radius)) if lacks_length else widths
        values = values * widths
        notes.append("times the channels' widths")
        edges = edges if measure != "size" else None
    if amount.weight != "number":
        values = values / _per_particle(readings, sizes, measure, options, notes if unit else [])
        notes.append(f"from {amount.weight} to number")
    # A weighted amount with no unit gives no number of particles, only their proportions.
    is_concentration = unit is not None or (
        amount.is_concentration and (amount.weight == "number" or measure == "size")
    )
    if not (np.isfinite(np.nansum(values)) and np.isfinite(sizes).all() and sizes[0] > 1e-300):
        raise ReadError("its numbers are too large or too small to use.")
    account = ", ".join(notes)
    return Series(
        measure, sizes, edges, values, is_concentration, unit is not None, readings.times, readings.first_date, account
    )


def _unit(text: str) -> Unit | None:
    text = re.sub(r"\bmicrons?\b", "um", text).replace("â", "").replace("î¼", "µ")
    try:
        return parse_unit(re.sub(r"/\s*cm(\ufffd|\?|ï¿½)$", "/cm3", text))
    except InputError:
        return None


def _size_unit(readings: Readings, options: Options) -> tuple[Measure, float]:
    """What the sizes measure, and the factor to SI units."""
    heading = readings.size
    name = shorten(heading.text) if heading.text else "the column of sizes"
    if heading.kind is not Kind.DIAMETER and options.sizes != "physical":
        return "size", 1.0
    if options.sizes in ("whole", "grid"):
        raise ReadError(
            f"{name} holds diameters or radii, but in this problem a size is a mass in monomers. "
            "Give --shape sphere or a physical kernel such as fuchs, or convert the sizes to masses."
        )
    unit = _unit(heading.unit) if heading.unit else Unit(dimension.LENGTH, 1.0)
    is_volume = bool(re.search("volume|mass", heading.text.lower())) and heading.kind is not Kind.DIAMETER
    if unit and unit.dimension == dimension.VOLUME:
        return "volume", unit.scale
    if not unit or unit.dimension != dimension.LENGTH or is_volume:
        raise ReadError(f"{name} has no unit of length. A physical problem needs a heading such as 'diameter (nm)'.")
    if not heading.unit and readings.sizes[-1] > _LARGEST_BARE_DIAMETER:
        raise ReadError(
            f"{name} has no unit, and {readings.sizes[-1]:g} m is no particle's diameter. "
            "Put the unit in the heading, as in 'diameter (nm)'."
        )
    return "diameter", unit.scale * (1 + heading.is_radius)


def _amount_unit(heading: Heading) -> Unit | None:
    """The unit of an amount per volume of air, or None for proportions and plain counts."""
    if not re.search(r"(/|per)\s*\(?[cd]?m|/\s*(cc|m?l)\b|[ml]\^?[-⁻]|[ml]\*\*-", heading.unit):
        return None
    unit, wanted = _unit(heading.unit), _EACH[heading.weight] / dimension.VOLUME
    if unit and unit.dimension in (wanted, wanted / dimension.LENGTH if heading.per == "linear" else wanted):
        return unit
    if unit and heading.per == "linear" and unit.dimension == dimension.LENGTH**-1:
        return None
    raise ReadError(
        f"the unit in {shorten(heading.text)} is not that of a {heading.weight} concentration, such as "
        f"{'1/cm3' if heading.weight == 'number' else 'um3/cm3, um2/cm3 or ug/m3'}."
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
