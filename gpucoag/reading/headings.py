"""What a heading says of its column."""

import functools
import re
from dataclasses import dataclass, replace
from enum import Enum


class Kind(Enum):
    SIZE = "size"  # a mass in monomers, or a volume
    DIAMETER = "diameter"  # or a radius
    AMOUNT = "amount"
    EITHER = "size or count"  # such as "n" or "number"
    TIME = "time"
    SCAN = "scan"
    INDEX = "index"
    IGNORED = "ignored"  # errors, widths and the like
    UNKNOWN = "unknown"


SIZE_KINDS = (Kind.SIZE, Kind.DIAMETER)
_AXES = (Kind.TIME, Kind.DIAMETER)


@dataclass(frozen=True)
class Heading:
    """A heading and its meaning.

    Attributes:
        unit: The unit as it is written, in lower case.
        is_radius: Whether a size is a radius, or a density is per unit of radius.
        edge: "low" or "high", if the sizes are one edge of their channels.
        weight: What an amount measures: "number", "diameter", "surface", "volume" or "mass".
        per: "log10", "ln" or "linear", if the amount is a density per such an interval of size.
        is_cumulative: Whether an amount includes all smaller sizes, or all larger ones.
        is_concentration: Whether the words, apart from any unit, say that an amount is per volume of air.
    """

    text: str
    kind: Kind
    unit: str = ""
    is_radius: bool = False
    edge: str = ""
    weight: str = "number"
    per: str = ""
    is_cumulative: bool = False
    is_concentration: bool = False


PLAIN_COUNT = Heading("count", Kind.AMOUNT)  # stands in where no heading says what the amounts are

_LONGEST_HEADING = 200  # characters; the patterns look no further

# Units.
LENGTH_UNIT = re.compile(r"[nuµμmc]?m|microns?|(nano|micro|milli)?met(er|re)s?|å|angstroms?")
_LENGTH_OR_TIME = (
    r"[nuµμmc]?m|microns?|(?:nano|micro)?met(?:er|re)s?|s|secs?|seconds?|min|mins|minutes?|h|hrs?|hours?|days?|[mnp]s"
)
_PER_VOLUME = r"(?:#|1|particles)?\s*(?:/|per[\s_]+)\s*(?:c?m\^?[3³]|cc|m?l)|c?m\^?\{?(?:-3|⁻³)\}?"
_TRAILING_UNIT = re.compile(
    rf"(?:\s+in\s+|\s*/\s*|[\s_,]+)(?P<length_or_time>{_LENGTH_OR_TIME})$|[\s_,]+(?:{_PER_VOLUME})$"
)
_UNIT_IN_BRACKETS = re.compile(r"(?<!log)(?<!ln)(?<!log10)\s*[(\[](.*)[)\]]\s*$")
_PER_VOLUME_ENDING = re.compile(r"(/|per)\s*(c?m.?.?|cc|m?l|[a-z]+\^?[3³])$|(m|ft|in)\^?(-3|⁻³)")

# Formulas, such as dN/dlogDp and n(x).
_DENSITY = re.compile(
    r"(?<![a-z])[dδ∆]\s*\(?(?P<of>[nwsavmdcf])\)?[\s_]*/?[\s_(]*[dδ∆][\s_(]*"
    r"(?P<log>log_?e\b|log[\s_]*(?:10|₁₀)?|lg|ln)?[\s_(]*(?P<by>d_?[pmav]?|r_?p?|[xvm]|diameter|radius|size)?(?![a-z])"
)
_DENSITY_WEIGHTS = {"d": "diameter", "s": "surface", "a": "surface", "v": "volume", "m": "mass"}
_FUNCTION_OF_SIZE = re.compile(r"(n|c|p|f|mu|μ)\s*(\((x|k|s|n|i|j|size)\)|_[xksij])")


def _any_word(words: str) -> re.Pattern[str]:
    """Make a pattern that finds any of these words, which are patterns between spaces. A ~ is a space within one."""
    alternatives = "|".join(words.split()).replace("~", " ")
    return re.compile(rf"\b({alternatives})\b")


# Words.
_IGNORED = _any_word(
    "err errors? std stdev stddev sd sem sigma uncertainty variance width ci comment notes? remarks? "
    "temperature temp pressure humidity rh flow voltage median mode gsd dlogdp? dlndp?"
)
_STATISTIC = re.compile(r"(total|mean|average|geo)\b(?! (diam|size|radius|count))")
_MONOMERS = "monomers?|atoms?|molecules?|primaries|primary~particles?|units?|spherules?|mers?"
_COMPOUND_SIZE = _any_word(
    "aggregation~(number|no) degree~of~polymeri[sz]ation chain~length n~?agg n~?mer "
    f"(number|no|n|num)~(of~)?({_MONOMERS}) ({_MONOMERS})~(per|count|number) "
    "particles~per(?!~(cubic|cu|ft|in|cc|[md]?l|lit(er|re))\\b) carbon~number mass~number size~class"
)
_SIZE = _any_word("sizes? x k mass masses volumes? monomers atoms größe groesse grösse taille tamaño masse")
_DIAMETER = _any_word("diam diameters? dia d dp dm da dve durchmesser diamètre diametre diámetro midpoints?")
_RADIUS = _any_word("radius radii r rp rayon")
_AMOUNT = _any_word(
    "counts? weights? frequency frequencies freq fractions? frac conc concentrations? density particles mu μ "
    "multiplicity abundance probability prob pdf pmf population occurrences? share percent percentage proportion "
    "amount clusters aggregates drops droplets anzahl häufigkeit konzentration effectif dn c wt moment"
)
_EITHER = _any_word("n number numbers num nombre")
_CUMULATIVE = _any_word(
    "cumulative cumulated cumul cum cumsum cdf ccdf undersize oversize passing finer retained q[03] running"
)
_TIME = _any_word("time times t elapsed doy date datetime timestamp hours? minutes? seconds? zeit datum uhrzeit")
_SCAN = _any_word("scan sample snapshot frame step timestep replicates? reps? repeats? repetition")
_INDEX = _any_word("index idx id row unnamed no nr label name bin channel class particle cluster")
_LOW = _any_word("low lower lo min minimum from left start lb")
_HIGH = _any_word("high upper hi up max maximum to right end ub")
_EDGES = _any_word("edges? boundary boundaries")
_EDGE_ALONE = re.compile(r"(bin )?(low|lower|high|upper|min|max|from|to|left|right)( \w+)?")
_WEIGHTS = {
    "mass": _any_word("mass wt weight(?=~(frac|percent)) by~weight"),
    "volume": _any_word("volume vol q3"),
    "surface": _any_word("surface area"),
}
_DIAMETER_KINDS = {
    "aerodynamic": re.compile(r"aerodyn|\bd_?a(e|ero)?\b"),
    "mobility": re.compile(r"mobility|\bd_?m(ob)?\b"),
    "optical": re.compile("optical"),
    "volume": re.compile(r"volume.equiv|equivalent.volume|\bd_?ve\b"),
}


@functools.lru_cache(maxsize=4096)
def read_heading(text: str) -> Heading:
    """Work out what a heading means, from its formula or else from its words and its unit."""
    down, slash, across = text.partition("\\")
    if slash and "\\" not in across and read_heading(down).kind in _AXES and read_heading(across).kind in _AXES:
        return replace(read_heading(down), text=text)  # a corner, such as "time (s) \ diameter (nm)"
    name, unit = split_unit(text)
    density = _DENSITY.search(name)
    if density and (density["log"] or density["by"]):
        return _density_heading(text, name, unit, density)
    if _FUNCTION_OF_SIZE.fullmatch(text.strip().lower()):
        return Heading(text, Kind.AMOUNT)
    words = _words_of_name(text, name)
    kind = _kind(words, unit, has_percent="%" in text)
    if kind is Kind.AMOUNT:
        return _amount_heading(text, name, unit, words)
    return Heading(text, kind, unit, is_radius=bool(_RADIUS.search(words)), edge=_edge(words))


def split_unit(text: str) -> tuple[str, str]:
    """Split a heading into its name and its unit, both in lower case. The unit may be empty."""
    text = text.strip().lower()[:_LONGEST_HEADING]
    if brackets := _UNIT_IN_BRACKETS.search(text):
        last_bracket = re.split(r"[)\]]\s*[(\[]", brackets[1])[-1]
        return text[: brackets.start()], last_bracket.strip()
    trailing = _TRAILING_UNIT.search(text)
    is_mobility_diameter = re.fullmatch(r"d[\s_]m", text)  # and not d in metres
    if trailing and trailing.start() > 0 and not is_mobility_diameter:
        unit = trailing["length_or_time"] or trailing.group()
        return text[: trailing.start()], unit.strip(" _,").replace("_", " ")
    return text, ""


def diameter_kind_in(text: str) -> str | None:
    """Return the kind of diameter that a text mentions, such as "mobility", or None."""
    return _first_match(_DIAMETER_KINDS, text.lower())


def _first_match(patterns: dict[str, re.Pattern[str]], text: str) -> str | None:
    """Return the key of the first pattern that occurs in the text."""
    for key, pattern in patterns.items():
        if pattern.search(text):
            return key
    return None


def _only_words(text: str) -> str:
    """Keep the letters, in lower case and with one space between words. Q0 and Q3 count as words."""
    return " ".join(re.findall(r"q[03]|[^\W\d_]+", text.lower()))


def _words_of_name(text: str, name: str) -> str:
    """Return the words of a heading's name, with "LowerEdge" and "dmin" each split in two."""
    if text.lower().startswith(name):
        name = re.sub(r"(?<=[a-z])(?=[A-Z][a-z])", " ", text[: len(name)])
    return re.sub(r"^(d|dp|r)(min|max|low|lower|high|upper|lo|hi|mid)$", r"\1 \2", _only_words(name))


def _density_heading(text: str, name: str, unit: str, density: re.Match[str]) -> Heading:
    logarithm = density["log"]
    if not logarithm:
        per = "linear"
    elif logarithm == "ln" or logarithm.endswith("e"):
        per = "ln"
    else:
        per = "log10"
    other_words = _only_words(name.replace(density.group(), " "))
    return Heading(
        text,
        Kind.IGNORED if _IGNORED.search(other_words) else Kind.AMOUNT,
        unit,
        is_radius=(density["by"] or "").startswith("r"),
        weight=_DENSITY_WEIGHTS.get(density["of"], "number"),
        per=per,
        is_concentration=density["of"] != "f",  # df is a fraction
    )


def _amount_heading(text: str, name: str, unit: str, words: str) -> Heading:
    all_words = f"{words} {_only_words(unit)}"
    if "%" in text:  # a weight in percent is a mass, and any other weight is a count
        all_words = all_words.replace("weight", "weight percent")
    return Heading(
        text,
        Kind.AMOUNT,
        unit,
        weight=_first_match(_WEIGHTS, all_words) or "number",
        is_cumulative=bool(_CUMULATIVE.search(all_words) or re.search("[<>≤≥]", name)),
        is_concentration=bool(re.search(r"\b(conc|konz|number density)", words)),
    )


def _edge(words: str) -> str:
    if _LOW.search(words):
        return "low"
    if _HIGH.search(words):
        return "high"
    return ""


def _kind(words: str, unit: str, has_percent: bool) -> Kind:
    """Classify a heading. Many have words of several kinds, so the order of these rules matters."""
    if _IGNORED.search(words) or _STATISTIC.match(words):
        return Kind.IGNORED
    if _COMPOUND_SIZE.search(words):
        return Kind.SIZE
    if LENGTH_UNIT.fullmatch(unit):
        return Kind.DIAMETER
    if _CUMULATIVE.search(words) or _AMOUNT.search(words) or has_percent or _PER_VOLUME_ENDING.search(unit):
        return Kind.AMOUNT
    if _DIAMETER.search(words) or _RADIUS.search(words):
        return Kind.DIAMETER
    if _TIME.search(words):
        return Kind.TIME
    if _SCAN.search(words):
        return Kind.SCAN
    if _SIZE.search(words):
        is_count = re.match(r"(number|n) (of|at|with|per)\b", words)  # "number of size x" is, and "size n" is not
        return Kind.AMOUNT if is_count else Kind.SIZE
    if _EDGES.search(words):
        return Kind.SIZE
    if not words or _INDEX.search(words):
        return Kind.INDEX
    if _EITHER.search(words):
        return Kind.EITHER
    if _EDGE_ALONE.fullmatch(words):
        return Kind.SIZE
    return Kind.UNKNOWN
