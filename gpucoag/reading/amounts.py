"""From a file's sizes and amounts, whatever their units, weighting and form, to numbers of particles."""

from dataclasses import replace

import numpy as np

from gpucoag.arrays import Floats
from gpucoag.errors import shorten
from gpucoag.reading import channels
from gpucoag.reading.checking import disagreements, measured_values
from gpucoag.reading.column_units import warnings_of_factor
from gpucoag.reading.heading_units import (
    SizeUnit,
    concentration_dimension,
    means_monomers,
    unit_of_amounts,
    unit_of_sizes,
    with_amount_unit_from_name,
    with_size_unit_from_name,
)
from gpucoag.reading.headings import Heading
from gpucoag.reading.options import Options, ReadError
from gpucoag.reading.overrides import with_overrides
from gpucoag.reading.series import TOP_ROW, Edges, Measure, Readings, Series
from gpucoag.reading.times import BARE_TIMES, Times
from gpucoag.reading.understood_units import unit_clauses
from gpucoag.units.names import Unit

_LEAST_CHANNELS = 8  # counts at so many evenly spaced diameters are an instrument's channels, and not exact sizes
_SMALLEST_SIZE = 1e-300  # any smaller is about to underflow
_MASS_EXPONENT_BY_WEIGHT = {"diameter": 1 / 3, "surface": 2 / 3, "volume": 1, "mass": 1}


def to_series(readings: Readings, options: Options) -> Series:
    """Convert a file's own numbers to numbers of particles in SI units.

    The steps are: from cumulative amounts to those of each channel, from densities to amounts, to SI units, and from
    a surface, volume or mass to a number.
    """
    readings = replace(
        readings, size=with_size_unit_from_name(readings.size), amount=with_amount_unit_from_name(readings.amount)
    )
    readings = with_overrides(readings, options)
    amount = readings.amount
    size_unit = unit_of_sizes(readings.size, readings.sizes.max(initial=0), options)
    measure = size_unit.measure
    values, value_warnings = measured_values(readings.values)
    sizes, edges = _sizes_in_si_units(readings, size_unit)

    if amount.is_cumulative:
        values, sizes, edges = _differenced(values, sizes, edges, measure)
    elif edges is None:
        edges = _inferred_edges(readings, sizes, measure)
        if edges is not None and readings.size.edge and measure != "size":
            sizes = channels.geometric_midpoints(*edges)
    unit = unit_of_amounts(amount, measure)
    if amount.per:
        assert edges is not None
        values = values * _channel_widths(readings, edges, size_unit, unit)
        if measure == "size":  # masses in monomers stay exact sizes
            edges = None
    warnings = [*readings.warnings, *value_warnings, *disagreements(readings, values)]
    warnings += [*warnings_of_factor(readings.size.text), *warnings_of_factor(amount.text)]
    if unit is not None:
        values = values * unit.scale
    if amount.weight != "number":
        values = values / _amount_per_particle(readings, sizes, measure, options.density)

    times = readings.times
    _refuse_unusable(values, sizes, times)
    if times is not None:
        warnings += times.warnings
    if _may_be_diameters(readings.size, sizes, measure, options):
        warnings.append(
            "the sizes across its top have no unit, so they are shown as masses in monomers. If they are diameters, "
            "give --size-unit (such as nm), --amounts (such as dN/dlogDp or number) and --amount-unit (such as 1/cm3)."
        )
    if measure == "size" and options.sizes == "any" and not means_monomers(readings.size.unit):
        warnings.append(
            f"the unit {shorten(readings.size.unit)} of its sizes is not used, and they are shown as masses in "
            "monomers. If they are diameters, give --size-unit."
        )
    is_relative = _gives_only_proportions(amount, unit, measure)
    is_concentration = unit is not None or (amount.is_concentration and not is_relative)
    return Series(
        measure=measure,
        sizes=sizes,
        edges=None if edges is None else _above_zero(edges),
        numbers=values,
        is_concentration=is_concentration,
        has_unit=unit is not None,
        times=None if times is None else times.seconds,
        first_date=None if times is None else times.first,
        account=_account(readings, size_unit, unit, is_concentration, options.density),
        is_relative=is_relative,
        diameter_kind=options.diameter_kind or readings.diameter_kind,
        warnings=tuple(warnings),
    )


def _sizes_in_si_units(readings: Readings, size_unit: SizeUnit) -> tuple[Floats, Edges | None]:
    sizes = readings.sizes * size_unit.scale
    is_valid = readings.values.size > 0 and (sizes > 0).all()
    edges = None
    if readings.edges is not None:
        low, high = (side * size_unit.scale for side in readings.edges)
        is_valid = is_valid and (low >= 0).all() and (high > low).all()
        edges = low, high
    if not is_valid:
        raise ReadError("it has no scans, or the sizes of its channels are not positive and rising.")
    return sizes, edges


def _differenced(
    values: Floats, sizes: Floats, edges: Edges | None, measure: Measure
) -> tuple[Floats, Floats, Edges | None]:
    """Turn cumulative amounts into those of each channel. Return them with the channels' midpoints and edges.

    Amounts that rise count all below a size, which is then an upper edge. Amounts that fall count all above it.
    """
    steps = np.diff(values, axis=1)
    rises = (steps >= 0).all()
    falls = (steps <= 0).all()
    if np.isnan(values).any() or not (rises or falls):
        raise ReadError("its cumulative column neither rises nor falls throughout. Give the amount of each size.")
    # Falling amounts of exact sizes must each count their own size. If they do not, the last is 0.
    if not rises and measure == "size" and not values[:, -1].any():
        raise ReadError("its cumulative column falls, and leaves out the smallest size. Give the amount of each size.")

    amounts = np.diff(values, axis=1, prepend=0) if rises else -np.diff(values, axis=1, append=0)
    if edges is None and measure != "size":
        edges = channels.other_edges(sizes, "high" if rises else "low")
    if edges is not None:
        sizes = channels.geometric_midpoints(*edges)
    return amounts, sizes, edges


def _inferred_edges(readings: Readings, sizes: Floats, measure: Measure) -> Edges | None:
    """Find the edges of a file that gives one size for each channel. Return None if its sizes are exact ones."""
    is_physical = measure != "size"
    if readings.size.edge and is_physical:
        return channels.other_edges(sizes, readings.size.edge)
    if readings.per_decade:
        edges = channels.even_edges(sizes, readings.per_decade)
        if edges is not None:
            return edges
    if readings.amount.per:
        return channels.edges_around(sizes)
    if is_physical and len(sizes) >= _LEAST_CHANNELS:
        return channels.even_edges(sizes)
    return None


def _above_zero(edges: Edges) -> Edges:
    """Make a channel that starts at 0 one decade wide, since it needs a width in the logarithm too."""
    low, high = edges
    return np.where(low > 0, low, high / 10), high


def _channel_widths(readings: Readings, edges: Edges, size_unit: SizeUnit, unit: Unit | None) -> Floats:
    """Return the widths by which a density is multiplied. The edges are in SI units, and never radii."""
    amount = readings.amount
    if amount.per != "linear":
        low, high = _above_zero(edges)
        return np.log10(high / low) if amount.per == "log10" else np.log(high / low)
    low, high = edges
    widths = high - low
    if amount.is_radius:
        widths = widths / 2
    if unit is not None and unit.dimension != concentration_dimension(amount.weight):
        return widths  # the unit is per length, so its scale converts that too
    # Otherwise the density is per the unit of the file's sizes.
    unit_length = size_unit.scale / 2 if readings.size.is_radius else size_unit.scale
    return widths / unit_length


def _amount_per_particle(readings: Readings, sizes: Floats, measure: Measure, density: float) -> Floats:
    """Return one particle's diameter, surface, volume or mass. Instruments take it for a sphere at the midpoint.

    `density` is in kg/m³, and is used if the file states none.
    """
    weight = readings.amount.weight
    if measure == "size":
        return sizes ** _MASS_EXPONENT_BY_WEIGHT[weight]
    diameters = sizes if measure == "diameter" else np.cbrt(6 / np.pi * sizes)
    if weight == "diameter":
        return diameters
    if weight == "surface":
        return np.pi * diameters**2
    volumes = np.pi / 6 * diameters**3
    if weight == "volume":
        return volumes
    if readings.densities is None:
        return density * volumes
    return np.asarray(readings.densities[:, None] * volumes)


def _refuse_unusable(numbers: Floats, sizes: Floats, times: Times | None) -> None:
    are_sizes_usable = np.isfinite(sizes).all() and sizes[0] > _SMALLEST_SIZE
    are_times_usable = times is None or np.isfinite(times.seconds).all()
    if not (np.isfinite(np.nansum(numbers)) and are_sizes_usable and are_times_usable):
        raise ReadError("its numbers are too large or too small to use, or a time is missing.")


def _may_be_diameters(size: Heading, sizes: Floats, measure: Measure, options: Options) -> bool:
    """Say whether bare numbers across the top were taken for masses, though they are fractional and nothing says so."""
    is_guessed = measure == "size" and size.text == TOP_ROW and options.sizes == "any"
    return is_guessed and bool((sizes != np.floor(sizes)).any())


def _gives_only_proportions(amount: Heading, unit: Unit | None, measure: Measure) -> bool:
    """Say whether the amounts are a surface, volume or mass with no unit, which fixes no number of particles."""
    return unit is None and amount.weight != "number" and measure != "size"


def _account(readings: Readings, size_unit: SizeUnit, unit: Unit | None, is_concentration: bool, density: float) -> str:
    """Add each conversion and each assumption to the account of how the file was read."""
    amount = readings.amount
    is_physical = size_unit.measure != "size"
    clauses = [readings.account, *unit_clauses(readings, size_unit, unit, is_concentration)]
    if amount.is_cumulative:
        clauses.append("cumulative values differenced")
    if amount.per:
        clauses.append("times the channels' widths")
    if amount.weight == "mass" and is_physical and unit is not None and readings.densities is None:
        clauses.append(f"at {density:g} kg/m³")
    if amount.weight != "number":
        clauses.append(f"from {amount.weight} to number")
    time_note = readings.times.note if readings.times else ""
    if time_note and (is_physical or time_note != BARE_TIMES):  # masses in monomers go with times of no unit
        clauses.append(time_note)
    return ", ".join(clauses)
