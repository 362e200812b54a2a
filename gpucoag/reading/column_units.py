"""The unit of a column that may hold any quantity, such as a temperature or a flow."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from gpucoag.errors import InputError, shorten
from gpucoag.reading.options import ReadError
from gpucoag.units.names import Unit, parse_unit

_LONGEST_HEADING = 200  # characters; the patterns look no further

# Pint knows nearly every short word as some unit. So outside brackets only these count, in any letter case.
_TIME = r"[mnuµ]?s|secs?|seconds?|mins?|minutes?|h|hrs?|hours?|days?"
_EXTENT = r"[nuµμmcdk]?m|microns?|[mµu]?l|lit(?:er|re)s?|cc|ft|[nuµμmk]?g|[nuµm]?mol"
_TEMPERATURE = r"k|kelvin|c|celsius|fahrenheit|(?:°|º|deg(?:rees?)?)[\s_.]*(?:[cfk]|celsius|fahrenheit)|℃|℉"
_OTHER = r"[hkm]?pa|m?bar|atm|torr|mmhg|psi|pp[mbt]v?|[sn]?lpm|slm|sccm|%|percent|pct|#|particles|counts|molec(?:ules)?"
_FACTOR = rf"(?:{_TEMPERATURE}|{_TIME}|{_EXTENT}|{_OTHER})(?:(?:\^|\*\*)?\{{?-?\d\}}?|⁻?[¹²³])?"
_JOINT = r"(?:\s*/\s*|[\s_]per[\s_]|[\s_*·])"
_PLAIN_UNIT = re.compile(rf"(?:1?\s*/\s*|per[\s_])?{_FACTOR}(?:{_JOINT}{_FACTOR}){{0,3}}", re.IGNORECASE)
_UNKNOWN_PER_UNIT = re.compile(rf"[^\s/]+/{_FACTOR}", re.IGNORECASE)  # such as gal/min
_WORDS_FOR_A_RATIO = re.compile(rf"((?:{_EXTENT})\d?)[\s_]((?:{_TIME}|{_EXTENT})\d?)", re.IGNORECASE)  # such as L_min
_VOLUME = re.compile(r"[cd]?m\^?[3³]|cc|m?l", re.IGNORECASE)
_BRACKETS = re.compile(r"\[(?P<square>[^\[\]]*)\]|\((?P<round>(?:[^()]|\([^()]*\))*)\)")
STATISTIC_ENDING = re.compile(r"[\s_]+(avg|mean|smp)$", re.IGNORECASE)  # loggers append these to a name
_SERIAL_NUMBERS = re.compile(r"\s*\([^()]*\bS/N:[^()]*\)$")  # a logger may append these to the unit
_NO_UNIT = re.compile(r"[-–\s]*|a\.\s?u\.?|arb.*|none|n/a|unitless|dimensionless", re.IGNORECASE)
_ARGUMENTS = re.compile(r"(?<=\w)\((?:[txyrR]|[txyrRdD], ?[txyrRdD])\)")  # f(t) is not in tonnes
_CURRENT = re.compile(r"[fpnuµmk]?A")  # in lower case these would be years, or pascals
_FACTOR_IN_NAME = re.compile(
    r"(?:(?<![^\W_])x|[×*/])\s*(?:10\s*(?:\^|\*\*|[⁻²³⁴-⁹])|1e[-+]?\d|10{2,}\b)", re.IGNORECASE
)
_DIFFERENCE = re.compile(r"[Δ∆]|(?i:(?<![a-z])(delta|diff|difference|rise)(?![a-z]))|(?i:delta_?t)|^dT\b")

# A lone letter may as well label a pump or be a subscript. It is a unit only after a name of that unit's quantity.
_LONE_LETTER = re.compile(r"[a-z]|[a-ln-z]\d", re.IGNORECASE)  # H2 is no unit either, but m2 is one
_TEMPERATURE_NAME = r"(?i:temp(?!t).*|.*temp|dew.*|t(air|amb|gas|wall|in|out)?)|T[a-z]|dT"
_TIME_NAME = r"(?i:.*time|times|.*zeit|elapsed|duration|age|period|interval|tau)|d?t"
_NAMES_BY_LETTER = {
    "c": re.compile(_TEMPERATURE_NAME),
    "k": re.compile(_TEMPERATURE_NAME),
    "s": re.compile(_TIME_NAME),
    "h": re.compile(_TIME_NAME),
    "m": re.compile(r"(?i:diam.*|radius|size|.*length|height|alt|altitude|depth|width|distance|dp|[drxyz])"),
    "g": re.compile(r"(?i:mass|weight)|m"),
    "l": re.compile(r"(?i:vol|volume)|V"),
}

# By their lower case, the names that Pint does not know, or knows as something else: to it, "pa" is a picoyear.
_SPELLINGS = {
    "c": "degC",
    "degc": "degC",
    "celsius": "degC",
    "f": "degF",
    "degf": "degF",
    "fahrenheit": "degF",
    "k": "K",
    "degk": "K",
    "pa": "Pa",
    "hpa": "hPa",
    "kpa": "kPa",
    "mb": "mbar",
    "mmhg": "mmHg",
    "torr": "torr",
    "l": "L",
    "lpm": "L/min",
    "lph": "L/h",
    "cfm": "ft3/min",
    "ccm": "cm3",
    "micron": "um",
    "microns": "um",
    "hrs": "h",
    "mins": "min",
    "secs": "s",
    "pct": "%",
    "molec": "particles",
    "molecules": "particles",
}
_STANDARD_FLOWS = {"slpm": "L/min", "slm": "L/min", "nlpm": "L/min", "sccm": "cm3/min"}
_MIXING_RATIOS = {"ppm": 1e-6, "ppb": 1e-9, "ppt": 1e-12}


class ColumnUnit(NamedTuple):
    """A column's unit.

    Attributes:
        text: The unit as it was understood, in a spelling that a problem may use too.
        caution: What the user is to be warned of, or nothing.
    """

    unit: Unit
    text: str
    caution: str = ""

    def as_difference(self) -> "ColumnUnit":
        """Return the unit of a step between two values, in which 1 °C is 1 K."""
        if not self.unit.offset:
            return self
        return self._replace(unit=self.unit._replace(offset=0.0), text=f"{self.text} as a difference")


def is_plain_unit(text: str) -> bool:
    """Say whether the text is a common unit, and so hardly a name."""
    return _PLAIN_UNIT.fullmatch(text[:_LONGEST_HEADING]) is not None


def states_unit(heading: str) -> bool:
    """Say whether the heading is a name with a common unit, as "flow (L/min)" is."""
    name, unit = split_heading(heading)
    return bool(name) and is_plain_unit(unit)


def split_heading(heading: str) -> tuple[str, str]:
    """Split a heading into its name and its unit, which may be empty. The letter case stays: mPa is not MPa."""
    heading = STATISTIC_ENDING.sub("", heading.strip()[:_LONGEST_HEADING])
    heading = _SERIAL_NUMBERS.sub("", heading)
    if brackets := _brackets_with_unit(heading):
        name = heading[: brackets.start()].rstrip(" _/,") + heading[brackets.end() :]
        return name, (brackets["square"] or brackets["round"] or "").strip()
    if after_word := re.fullmatch(r"(.+?)\s(?:in|/)\s+(.+)", heading, re.IGNORECASE):
        return after_word[1], after_word[2]
    if is_plain_unit(heading) and re.search(r"[°º℃%#]|deg|/.*\d|/min|s/|^1?/", heading, re.IGNORECASE):
        return "", heading
    for gap in re.finditer(r"[\s_,]+|/|(?=[°º℃℉%])", heading):
        name = heading[: gap.start()]
        ending = heading[gap.end() :]
        if gap[0] == "/" and _VOLUME.fullmatch(ending):
            return name, heading  # N/cm3 is per volume and V/cm3 is a volume, so it is left to be refused
        if _LONE_LETTER.fullmatch(ending) and not _suits_name(ending, name):
            continue
        if name and (is_plain_unit(ending) or (gap[0].isspace() and _UNKNOWN_PER_UNIT.fullmatch(ending))):
            ratio = _WORDS_FOR_A_RATIO.fullmatch(ending)
            return name, f"{ratio[1]}/{ratio[2]}" if ratio else ending.replace("_", " ")
    return heading, ""


def _suits_name(letter: str, name: str) -> bool:
    """Say whether a word of the name is a quantity that has this letter as a unit, as "temp" has C."""
    quantity = _NAMES_BY_LETTER.get(letter.lower())
    words = re.findall(r"[A-Za-z]+", name) + re.findall(r"[A-Z][a-z]*", name)  # AirTemp has the word Temp too
    return quantity is not None and any(map(quantity.fullmatch, words))


def _brackets_with_unit(heading: str) -> re.Match[str] | None:
    """Find the last brackets with a common unit in them, or else any that end the heading."""
    brackets = [match for match in _BRACKETS.finditer(heading) if not _ARGUMENTS.match(heading, match.start())]
    for match in reversed(brackets):
        if is_plain_unit(match[0][1:-1].strip()):
            return match
    if brackets and brackets[-1].end() == len(heading):
        return brackets[-1]
    return None


def unit_of_column(heading: str, cells: Sequence[str], stated: str = "") -> ColumnUnit | None:
    """Find a column's unit, or None if it has none. The user's `stated` one serves where none is understood."""
    name, text = split_heading(heading)
    text = text or percent_sign(cells)
    if stated:
        unit = read_unit(stated)
        written = _understood(text)
        if written and unit and not _are_alike(written.unit, unit.unit):
            raise ReadError(
                f"{shorten(heading)} is in {written.text}, but is said to be in {stated}. Correct one of them."
            )
    elif text and text == heading and not is_plain_unit(text):
        raise ReadError(f"{shorten(heading)} could be a volume, or per volume. Write its unit in brackets.")
    else:
        unit = read_unit(text, heading)
    if unit and _DIFFERENCE.search(name):
        return unit.as_difference()
    return unit


def warnings_of_factor(heading: str) -> list[str]:
    """Warn of a heading such as "N x 1000", which does not say whether its numbers were multiplied or are to be."""
    if not _FACTOR_IN_NAME.search(heading[:_LONGEST_HEADING]):
        return []
    return [f"the factor in {shorten(heading)} is not applied. Write the values in full, and leave it out."]


def percent_sign(cells: Sequence[str]) -> str:
    """Return "%" if that is the unit which the cells themselves have, and else nothing."""
    return "%" if any(cell.endswith("%") for cell in cells) else ""


def _are_alike(first: Unit, second: Unit) -> bool:
    is_same_size = abs(first.scale / second.scale - 1) < 1e-9 and first.offset == second.offset
    return is_same_size and first.dimension == second.dimension


def read_unit(text: str, heading: str = "") -> ColumnUnit | None:
    """Read a unit as files spell it, and refuse it by name if it is unknown. Text such as "-" gives None."""
    if _NO_UNIT.fullmatch(text):
        return None
    unit = _understood(text)
    if unit is None:
        place = f" in {shorten(heading)}" if heading else ""
        raise ReadError(f"{shorten(text)}{place} is not a known unit. Spell it another way, or write (-) for none.")
    return unit


def _understood(text: str) -> ColumnUnit | None:
    if _NO_UNIT.fullmatch(text) or _CURRENT.fullmatch(text) or text in ("MPA", "mpa"):  # mPa or MPa
        return None
    lower_case = text.lower()
    if lower_case in _STANDARD_FLOWS:
        flow = _STANDARD_FLOWS[lower_case]
        caution = (
            f"{text} is a flow at standard conditions, and is taken as {flow} with no correction. The gas's own flow "
            "is larger by (T/T_standard)*(p_standard/p), which is 7% at 20 °C if the standard is 0 °C."
        )
        return ColumnUnit(parse_unit(flow), flow, caution)
    if lower_case.removesuffix("v") in _MIXING_RATIOS:
        return ColumnUnit(parse_unit("1")._replace(scale=_MIXING_RATIOS[lower_case[:3]]), lower_case)
    # In capitals, ML/MIN and 1/CM3 would be other units.
    is_in_capitals = text.isupper() and len(text) > 1 and (is_plain_unit(text) or text.startswith("1/"))
    for spelling in [lower_case] if is_in_capitals else [text, lower_case]:
        usual = _usual_spelling(spelling)
        try:
            return ColumnUnit(parse_unit(usual), usual)
        except InputError:
            continue
    return None


def _usual_spelling(text: str) -> str:
    text = text.replace("Â", "").replace("â", "").replace("Î¼", "µ").replace("î¼", "µ")  # left by a wrong encoding
    text = re.sub(r"/\s*cm(\ufffd|\?|ï¿½)$", "/cm3", text)
    text = text.replace("℃", "°C").replace("℉", "°F")
    text = re.sub(r"(?i)(?:°|º|\bdeg(?:rees?)?)[\s_.]*([cfk])(?:elsius|ahrenheit|elvin)?\b", r"deg\1", text)
    text = re.sub(r"(?i)^%\s*rh$", "%", text)
    return re.sub(r"[^\W\d_¹²³]+", lambda word: _SPELLINGS.get(word[0].lower(), word[0]), text)
