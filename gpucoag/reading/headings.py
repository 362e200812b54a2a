"""What a heading says of its column."""

import functools
import re
from dataclasses import dataclass
from enum import Enum


class Kind(Enum):
    SIZE = "size"  # a mass in monomers, or a volume
    DIAMETER = "diameter"  # or a radius
    AMOUNT = "amount"
    EITHER = "size or count"
    TIME = "time"
    SCAN = "scan"
    INDEX = "index"
    IGNORED = "ignored"  # errors, widths and the like
    UNKNOWN = "unknown"


@dataclass(frozen=True)
class Heading:
    text: str
    kind: Kind
    unit: str = ""
    is_radius: bool = False
    edge: str = ""  # "low" or "high", for a size
    # Of an amount:
    weight: str = "number"  # or "diameter", "surface", "volume" or "mass"
    per: str = ""  # "log10", "ln" or "linear", for a density
    is_cumulative: bool = False
    is_concentration: bool = False


def _words(text: str) -> re.Pattern[str]:
    return re.compile(rf"\b({'|'.join(text.split())})\b".replace("~", " "))


_UNITS = (
    r"([nuµμmc]?m|microns?|(nano|micro)?met(er|re)s?|s|secs?|seconds?|min|mins|minutes?|h|hrs?|hours?|days?|[mnp]s)"
)
LENGTH_UNIT = re.compile(r"[nuµμmc]?m|microns?|(nano|micro|milli)?met(er|re)s?|å|angstroms?")
_TRAILING_UNIT = re.compile(
    rf"(?:\s+in\s+|\s*/\s*|[\s_,]+)({_UNITS})$|[\s_,]+((?:#|1|particles)?\s*(?:/|per[\s_]+)\s*(?:c?m\^?[3³]|cc|m?l)|c?m\^?[{{]?(?:-3|⁻³)[}}]?)$"
)
_BRACKETS = re.compile(r"(?<!log)(?<!ln)(?<!log10)\s*[(\[](.*)[)\]]\s*$")
_DENSITY = re.compile(
    r"(?<![a-z])[dδ∆]\s*\(?(?P<of>[nwsavmdcf])\)?[\s_]*/?[\s_(]*[dδ∆][\s_(]*"
    r"(?P<per>log_?e\b|log[\s_]*(?:10|₁₀)?|lg|ln)?[\s_(]*(?P<by>d_?[pmav]?|r_?p?|[xvm]|diameter|radius|size)?(?![a-z])"
)
_DENSITY_WEIGHTS = {"d": "diameter", "s": "surface", "a": "surface", "v": "volume", "m": "mass"}
_UNIT_OF_SIZE = "monomers? atoms? molecules? primaries primary~particles? units? spherules? mers?"
_IGNORED = _words(
    "err errors? std stdev stddev sd sem sigma uncertainty variance width ci comment notes? remarks? "
    "temperature temp pressure humidity rh flow voltage median mode gsd dlogdp? dlndp?"
)
_COMPOUND_SIZE = _words(
    "aggregation~(number|no) degree~of~polymeri[sz]ation chain~length n~?agg n~?mer "
    f"(number|no|n|num)~(of~)?({_UNIT_OF_SIZE.replace(' ', '|')}) "
    f"({_UNIT_OF_SIZE.replace(' ', '|')})~(per|count|number) "
    "particles~per carbon~number mass~number size~class"
)
_SIZE = _words("sizes? x k mass masses volumes? monomers atoms größe groesse grösse taille tamaño masse")
_DIAMETER = _words("diam diameters? dia d dp dm da dve durchmesser diamètre diametre diámetro midpoints?")
_RADIUS = _words("radius radii r rp rayon")
_AMOUNT = _words(
    "counts? weights? frequency frequencies freq fractions? frac conc concentrations? density particles mu μ "
    "multiplicity abundance probability prob pdf pmf population occurrences? share percent percentage proportion "
    "amount clusters aggregates drops droplets anzahl häufigkeit konzentration effectif dn c wt moment"
)
_EITHER = _words("n number numbers num nombre")
_CUMULATIVE = _words(
    "cumulative cumulated cumul cum cumsum cdf ccdf undersize oversize passing finer retained q[03] running"
)
_TIME = _words("time times t elapsed doy date datetime timestamp hours? minutes? seconds? zeit datum uhrzeit")
_SCAN = _words("scan sample snapshot frame step timestep replicates? reps? repeats? repetition")
_INDEX = _words("index idx id row unnamed no nr label name bin channel class particle cluster")
_LOW = _words("low lower lo min minimum from left start lb")
_HIGH = _words("high upper hi up max maximum to right end ub")
_WEIGHTS = {
    "mass": _words("mass wt weight(?=~(frac|percent)) by~weight"),
    "volume": _words("volume vol q3"),
    "surface": _words("surface area"),
}
_FUNCTION_OF_SIZE = re.compile(r"(n|c|p|f|mu|μ)\s*(\((x|k|s|n|i|j|size)\)|_[xksij])")


@functools.lru_cache(maxsize=4096)
def read_heading(text: str) -> Heading:
    name, unit = split_unit(text)
    if density := _DENSITY.search(name):
        per = density["per"] or ""
        if per or density["by"]:
            return Heading(
                text,
                Kind.IGNORED if _IGNORED.search(_plain(name.replace(density.group(), " "))) else Kind.AMOUNT,
                unit,
                is_radius=(density["by"] or "").startswith("r"),
                weight=_DENSITY_WEIGHTS.get(density["of"], "number"),
                per="ln" if per == "ln" or per.endswith("e") else "log10" if per else "linear",
                is_concentration=density["of"] != "f",
            )
    if _FUNCTION_OF_SIZE.fullmatch(text.strip().lower()):
        return Heading(text, Kind.AMOUNT)
    words = _plain(
        re.sub(r"(?<=[a-z])(?=[A-Z][a-z])", " ", text[: len(name)]) if text.lower().startswith(name) else name
    )
    words = re.sub(r"^(d|dp|r)(min|max|low|lower|high|upper|lo|hi|mid)$", r"\1 \2", words)
    kind = _kind(words, unit, "%" in text)
    if kind is Kind.AMOUNT:
        said = f"{words} {_plain(unit)}".replace("weight", "weight percent" if "%" in text else "weight")
        return Heading(
            text,
            kind,
            unit,
            weight=next((weight for weight, pattern in _WEIGHTS.items() if pattern.search(said)), "number"),
            is_cumulative=bool(_CUMULATIVE.search(said) or re.search("[<>≤≥]", name)),
            is_concentration=bool(re.search(r"\b(conc|konz|number density)", words)),
        )
    edge = "low" if _LOW.search(words) else "high" if _HIGH.search(words) else ""
    return Heading(text, kind, unit, is_radius=bool(_RADIUS.search(words)), edge=edge)


def split_unit(text: str) -> tuple[str, str]:
    """The name and the unit, in lower case."""
    text = text.strip().lower()[:200]
    if found := _BRACKETS.search(text):
        unit = re.split(r"[)\]]\s*[(\[]", found[1])[-1]
        return text[: found.start()], unit.strip()
    if (found := _TRAILING_UNIT.search(text)) and found.start() and not re.fullmatch(r"d[\s_]m", text):
        return text[: found.start()], (found[1] or found.group()).strip(" _,").replace("_", " ")
    return text, ""


def diameter_kind_in(text: str) -> str | None:
    patterns = {
        "aerodynamic": r"aerodyn|\bd_?a(e|ero)?\b",
        "mobility": r"mobility|\bd_?m(ob)?\b",
        "optical": "optical",
        "volume": r"volume.equiv|equivalent.volume|\bd_?ve\b",
    }
    return next((kind for kind, pattern in patterns.items() if re.search(pattern, text.lower())), None)


def _plain(name: str) -> str:
    return " ".join(re.findall(r"q[03]|[^\W\d_]+", name.lower()))


def _kind(words: str, unit: str, has_percent: bool) -> Kind:
    is_per_volume = bool(re.search(r"(/|per)\s*(c?m.?.?|cc|m?l)$|m\^?(-3|⁻³)", unit))
    if _IGNORED.search(words) or re.match(r"(total|mean|average|geo)\b(?! (diam|size|radius|count))", words):
        return Kind.IGNORED
    if _COMPOUND_SIZE.search(words):
        return Kind.SIZE
    if LENGTH_UNIT.fullmatch(unit):
        return Kind.DIAMETER
    if _CUMULATIVE.search(words) or _AMOUNT.search(words) or has_percent or is_per_volume:
        return Kind.AMOUNT
    for pattern, kind in ((_DIAMETER, Kind.DIAMETER), (_RADIUS, Kind.DIAMETER), (_TIME, Kind.TIME), (_SCAN, Kind.SCAN)):
        if pattern.search(words):
            return kind
    if _SIZE.search(words):
        # "number of size x" counts, and "size n" does not.
        return Kind.AMOUNT if re.match(r"(number|n) (of|at|with|per)\b", words) else Kind.SIZE
    if not words or _INDEX.search(words):
        return Kind.INDEX
    if _EITHER.search(words):
        return Kind.EITHER
    return (
        Kind.SIZE
        if re.fullmatch(r"(bin )?(low|lower|high|upper|min|max|from|to|left|right)( \w+)?", words)
        else Kind.UNKNOWN
    )
