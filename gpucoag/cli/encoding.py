"""ASCII names for the symbols that a console may not have."""

import codecs
import io
import sys

from gpucoag.errors import visible

_NAMES = {"∂": "d", "μ": "mu", "µ": "u", "λ": "lambda", "ε": "eps", "Δ": "D", "⊕": "(+)", "⊖": "(-)", "⊙": "(0)"}
_NAMES |= {"⁺": "+", "⁻": "-", "−": "-", "±": "+-", "×": "x", "→": "->", "∞": "infinity", "█": "#", "‖": "||"}
_NAMES |= dict(zip("⁰¹²³⁴⁵⁶⁷⁸⁹₁₀", "012345678910", strict=True))
_HANDLER = "gpucoag.names"


def _by_name(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeEncodeError)
    missing = error.object[error.start : error.end]
    return "".join(_NAMES.get(each) or each.encode("ascii", "backslashreplace").decode() for each in missing), error.end


codecs.register_error(_HANDLER, _by_name)


def use_names_where_needed() -> None:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors=_HANDLER)


def printable(text: str) -> str:
    """As standard output will have it, so that a table can be laid out."""
    if text.isascii() and text.isprintable():
        return text
    encoding, text = getattr(sys.stdout, "encoding", None) or "utf-8", "\n".join(map(visible, text.split("\n")))
    return text if text.isascii() else text.encode(encoding, _HANDLER).decode(encoding)
