"""ASCII names for the symbols that a console may not have."""

import codecs
import io
import sys

from gpucoag.errors import visible

_NAMES = {"∂": "d", "μ": "mu", "µ": "u", "λ": "lambda", "ε": "eps", "Δ": "D", "⊕": "(+)", "⊖": "(-)", "⊙": "(0)"}
_NAMES |= {"⁺": "+", "⁻": "-", "−": "-", "±": "+-", "×": "x", "→": "->", "∞": "infinity", "█": "#", "‖": "||"}
_NAMES |= dict(zip("⁰¹²³⁴⁵⁶⁷⁸⁹₁₀", "012345678910", strict=True))
_HANDLER = "gpucoag.names"


def _ascii_name(symbol: str) -> str:
    if symbol in _NAMES:
        return _NAMES[symbol]
    return symbol.encode("ascii", "backslashreplace").decode()


def _by_name(error: UnicodeError) -> tuple[str, int]:
    """A codec's error handler. It returns the replacement, and the position at which to go on."""
    assert isinstance(error, UnicodeEncodeError)
    missing = error.object[error.start : error.end]
    return "".join(_ascii_name(symbol) for symbol in missing), error.end


codecs.register_error(_HANDLER, _by_name)


def use_names_where_needed() -> None:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors=_HANDLER)


def printable(text: str) -> str:
    """Return the text as standard output will have it, so that a table can be laid out."""
    if text.isascii() and text.isprintable():
        return text
    text = "\n".join(visible(line) for line in text.split("\n"))
    if text.isascii():
        return text
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    return text.encode(encoding, _HANDLER).decode(encoding)
