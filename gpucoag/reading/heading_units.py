"""The units that headings state: of sizes and of amounts."""

import re
from dataclasses import replace
from typing import NamedTuple

from gpucoag.errors import InputError, shorten
from gpucoag.reading.column_units import is_plain_unit, split_heading
from gpucoag.reading.headings import Heading, Kind
from gpucoag.reading.options import Options, ReadError
from gpucoag.reading.series import TOP_ROW, Measure
from gpucoag.units import dimension
from gpucoag.units.names import Unit, parse_unit

_LARGEST_BARE_DIAMETER = 0.02  # m; a larger number with no unit cannot be in SI units

# What one particle adds to an amount of each weighting.
_DIMENSION_BY_WEIGHT = {
    "number": dimension.PURE,
    "diameter": dimension.LENGTH,
    "surface": dimension.AREA,
    "volume": dimension.VOLUME,
    "mass": dimension.MASS,
}
_PROPORTIONS = re.compile(
    r"[-#1]?|.*%.*|counts?|particles?|number|no\.?|n|a\.? ?u\.?|arb.*|rel.*|norm.*|frac.*|percent.*|dimensionless|none"
)
_LOOKS_PER_VOLUME = re.compile(r"(/|per)\s*\(?[cd]?m|/\s*(cc|m?l)\b|[ml]\^?\{?[-⁻]|[ml]\*\*-")
_LOOKS_LIKE_UNIT = re.compile(r"/|\bper\b|\^|-\d|^\S+$|(^|\s)[x×*]\s*\d")  # any lone word may be one
_REMARK = re.compile(
    r"\w+ed|raw|mean|avg|average|total|sum|fit|model|exp|obs|sim|data|[a-f]|per (bin|channel|size)"
    r"|before|after|initial|final|inlet|outlet|[st]em|afm|dls|nta|[sfd]mps|aps|op[cs]"
)
_MONOMER_UNITS = re.compile(r"[-#1nkx]?|.*(mers?|atoms?|molecules?|particles?|primar|units?|spherules?|counts?).*")
_NORMAL_VOLUME = re.compile(r"(/|per)\s*\(?nm\^?[3³]|nm\^?\{?[-⁻][3³]")  # Nm³, whose lower case would be nanometres
# A unit of amounts outside a heading's last brackets, as in "N/cm3", "conc per ft3" or "N (cm-3) corrected".
_UNIT_WITHIN_NAME = re.compile(
    r"(?:(?<![a-z])(?:[nuµμm]?g|[nuµμ]m\^?[23²³])\s*)?(?:/|(?<![a-z])per[\s_])\s*"
    r"(?:[a-z]+\^?[3³]|ccm?|[md]?l|lit(?:er|re)|s?cft?|cu[\s_.]*ft|cubic[\s_][a-z]+|k?g|s|min|decade)"
    r"(?:/[nuµμm]m)?(?![a-z])"
    r"|(?:(?<![a-z])(?:[nuµμm]?g|[nuµμ]m\^?[23²³])[\s_])?(?<![a-z])(?:[cd]?m|ft|in)\^?\{?[-⁻][3³]\}?"
)
_OTHER_LENGTH = re.compile(r"(?<![a-z])(inch(es)?|mils?|thou|å|angstroms?|phi|px|pixels?)(?![a-z])")


class SizeUnit(NamedTuple):
    """What a file's sizes measure, and how they are converted."""

    measure: Measure
    scale: float  # to SI units, and from a radius to a diameter
    is_assumed: bool = False  # whether lengths had no unit, and are taken to be in m


def unit_or_none(text: str) -> Unit | None:
    """Parse a unit as files spell it, even if a wrong encoding has garbled its µ or ³. Return None if it is unknown."""
    text = re.sub(r"\bmicrons?\b", "um", text)
    text = re.sub(r"\bccm\b", "cm3", text)
    text = re.sub(r"\bcubic (\w+)", r"\g<1>3", text)
    text = text.replace("å", "angstrom").replace("â", "").replace("î¼", "µ")
    text = re.sub(r"/\s*cm(\ufffd|\?|ï¿½)$", "/cm3", text)
    try:
        return parse_unit(text)
    except InputError:
        return None


def with_size_unit_from_name(heading: Heading) -> Heading:
    """Find a diameter's unit in an unusual place, as in "Dp (nm) dry" or "diameter in inches"."""
    if heading.unit or heading.kind is not Kind.DIAMETER:
        return heading
    if other := _OTHER_LENGTH.search(heading.text.lower()):
        return replace(heading, unit=other[0])
    _, unit = split_heading(heading.text.lower())
    is_mobility_diameter = re.fullmatch(r"d[\s_]m", heading.text.lower())
    return replace(heading, unit=unit) if is_plain_unit(unit) and not is_mobility_diameter else heading


def with_amount_unit_from_name(heading: Heading) -> Heading:
    """Find a unit of amounts in an unusual place, so that it is used or refused, and never passed over."""
    if heading.unit and not _REMARK.fullmatch(heading.unit):
        return heading
    unit = _UNIT_WITHIN_NAME.search(heading.text.lower())
    return replace(heading, unit=unit[0].replace("_", " ")) if unit else heading


def means_monomers(unit_text: str) -> bool:
    """Say whether a unit of sizes is none, or one that counts the units of a cluster."""
    return _MONOMER_UNITS.fullmatch(unit_text) is not None


def unit_of_sizes(heading: Heading, largest_size: float, options: Options) -> SizeUnit:
    """Decide what the sizes measure, and refuse them if the problem cannot use that or their unit is unclear."""
    if heading.kind is not Kind.DIAMETER and options.sizes != "physical":
        return SizeUnit("size", scale=1.0)
    if heading.text == TOP_ROW:
        name = TOP_ROW
        remedy = "Give --size-unit, such as nm."
    else:
        name = shorten(heading.text) if heading.text else "the column of sizes"
        remedy = "Head it as in 'diameter (nm)', or give --size-unit."
    if options.sizes in ("whole", "grid"):
        raise ReadError(
            f"{name} holds diameters or radii, but in this problem a size is a mass in monomers. "
            "Give --shape sphere or a physical kernel such as fuchs, or convert the sizes to masses."
        )

    unit = unit_or_none(heading.unit or "m")
    if unit and unit.dimension == dimension.VOLUME:
        return SizeUnit("volume", scale=unit.scale)
    is_named_as_volume = heading.kind is not Kind.DIAMETER and re.search("volume|mass", heading.text.lower())
    if unit is None or unit.dimension != dimension.LENGTH or is_named_as_volume:
        if heading.unit:
            raise ReadError(f"{name} has the unit {shorten(heading.unit)}, which is no unit of length. {remedy}")
        raise ReadError(f"{name} has no unit of length. {remedy}")
    if not heading.unit and largest_size > _LARGEST_BARE_DIAMETER:
        raise ReadError(f"{name} has no unit, and {largest_size:g} m is no particle's diameter. {remedy}")
    scale = 2 * unit.scale if heading.is_radius else unit.scale
    return SizeUnit("diameter", scale=scale, is_assumed=not heading.unit)


def means_proportions(unit_text: str) -> bool:
    """Say whether a unit is none, or one such as "%", "counts" or "a.u." that is not per volume of air."""
    return _PROPORTIONS.fullmatch(unit_text) is not None


def concentration_dimension(weight: str) -> dimension.Dimension:
    """Return the dimension of an amount with this weighting, per volume of air."""
    return _DIMENSION_BY_WEIGHT[weight] / dimension.VOLUME


def unit_of_amounts(heading: Heading, measure: Measure) -> Unit | None:
    """Return the unit of amounts that are per volume of air, or None for proportions and plain counts."""
    if means_proportions(heading.unit):
        return None
    of_concentration = [concentration_dimension(heading.weight)]
    of_sample = [_DIMENSION_BY_WEIGHT[heading.weight]]
    if heading.per == "linear":  # such a density may or may not state that it is per length
        of_concentration.append(of_concentration[0] / dimension.LENGTH)
        of_sample += [of_sample[0] / dimension.LENGTH, dimension.LENGTH**-1]
    if _NORMAL_VOLUME.search(heading.unit):
        raise ReadError(
            f"the unit of {shorten(heading.text)} is per normal cubic metre, which depends on the gas's temperature "
            "and pressure. Convert the amounts, or give --amount-unit to take them as they are."
        )
    unit = unit_or_none(heading.unit)
    if unit and unit.dimension in of_concentration:
        return unit
    is_scaled_count = unit is not None and unit.dimension == dimension.PURE and unit.scale != 1  # such as ppm
    if unit and unit.dimension in of_sample and not is_scaled_count:
        return None

    # Brackets after a plain count may hold a remark, and masses in monomers leave the units to the user.
    looks_like_unit = _LOOKS_LIKE_UNIT.search(heading.unit) and not _REMARK.fullmatch(heading.unit)
    claims_unit = measure != "size" and (heading.is_concentration or looks_like_unit)
    if not (claims_unit or _LOOKS_PER_VOLUME.search(heading.unit)):
        return None
    examples = "1/cm3" if heading.weight == "number" else "um3/cm3, um2/cm3 or ug/m3"
    raise ReadError(
        f"the unit {shorten(heading.unit)} of {shorten(heading.text)} is not that of a {heading.weight} "
        f"concentration, such as {examples}. --amount-unit gives another."
    )
