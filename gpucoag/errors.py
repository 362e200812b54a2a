"""What gpucoag raises and warns."""

import contextlib
import contextvars
import difflib
import logging
import warnings
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from gpucoag.spellings import with_python_names

_LONGEST_QUOTE = 70  # characters of a user's value in a message
_MOST_LISTED = 6  # names in a sentence
_MOST_CHOICES = 60  # that follow an unknown name; every built-in list is shorter
_LEAST_SIMILARITY = 0.55  # a little below difflib's default of 0.6, since many names are short
_NO_BREAK_SPACE = "\u00a0"

_informs = contextvars.ContextVar("informs", default=True)
_collected: contextvars.ContextVar[list[str] | None] = contextvars.ContextVar("collected", default=None)


class GpucoagError(Exception):
    """A failure whose message names the cause."""

    def __str__(self) -> str:
        return visible(with_python_names(super().__str__()))


class InputError(GpucoagError, ValueError):
    """The problem, a setting or a file cannot be used as given."""


class MissingAttributeError(InputError, AttributeError):
    """This object cannot give an attribute that others of its class have. `hasattr` and `inspect` pass over it."""


class BackendUnavailableError(GpucoagError):
    """A backend cannot run on this machine."""


class DeviceError(BackendUnavailableError):
    """A GPU failed during a run. `result` has the replicas finished before that, or is None."""

    result: Any = None


class LimitError(GpucoagError):
    """A replica outgrew what the engine can hold. `result` has the replicas finished before it, or is None."""

    result: Any = None


class SaveError(GpucoagError):
    """A result or a solution could not be written. It is at hand as `result`, and the file is as it was."""

    def __init__(self, message: str, result: Any) -> None:
        super().__init__(message)
        self.result = result

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (*self.args, self.result), vars(self)


class Interrupted(KeyboardInterrupt):
    """Ctrl-C or SIGTERM stopped the work.

    Attributes:
        result: What was finished, which for a run is the finished replicas; or None if nothing was.
        sweep: In a sweep, the values that were finished; or None.
    """

    sweep: Any = None

    def __init__(self, result: Any, signal_number: int) -> None:
        super().__init__()
        self.result = result
        self.signal_number = signal_number

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.result, self.signal_number), vars(self)


class Terminated(KeyboardInterrupt):
    """SIGTERM reached the command line, which keeps what is finished as it does at Ctrl-C."""


class GpucoagWarning(UserWarning):
    """The work goes on, but something deserves a look."""


@contextlib.contextmanager
def refusing_attribute() -> Iterator[None]:
    """Make an `InputError` an `AttributeError` too, as one that leaves a public property must be."""
    try:
        yield
    except InputError as error:
        raise MissingAttributeError(*error.args) from None


def warn(message: str) -> None:
    """Issue a `GpucoagWarning`."""
    collected = _collected.get()
    if collected is not None:
        collected.append(message)
        return
    warnings.warn(visible(with_python_names(message)), GpucoagWarning, stacklevel=3)


@contextlib.contextmanager
def collected_warnings() -> Iterator[list[str]]:
    """Make `warn` put its messages in a list. Unlike `warnings.catch_warnings`, this leaves other threads alone."""
    messages: list[str] = []
    token = _collected.set(messages)
    try:
        yield messages
    finally:
        _collected.reset(token)


def inform(message: str) -> None:
    """Log what was decided for the user. The command line prints it."""
    if _informs.get():
        logging.getLogger("gpucoag").info(visible(with_python_names(message)))


@contextlib.contextmanager
def uninformed() -> Iterator[None]:
    """Turn `inform` off, for work that the user has not asked for by itself."""
    token = _informs.set(False)
    try:
        yield
    finally:
        _informs.reset(token)


def visible(text: str) -> str:
    """Replace control characters by escapes such as \\x1b. A terminal would obey them, and an SVG cannot hold them."""
    if text.isprintable():
        return text
    return "".join(map(_visible_character, text))


def _visible_character(character: str) -> str:
    if character.isprintable() or character == _NO_BREAK_SPACE:
        return character
    return ascii(character).strip("'")


def shorten(value: object) -> str:
    """Quote a user's value for a message, at a readable length."""
    text = repr(value)
    if len(text) <= _LONGEST_QUOTE:
        return text
    return text[: _LONGEST_QUOTE - 4] + "..."


def some_of(names: Sequence[str]) -> str:
    """List names for a sentence, as in "a, b and c". Of many, the first are named and the rest counted."""
    if len(names) > _MOST_LISTED:
        return f"{', '.join(names[: _MOST_LISTED - 2])} and {len(names) - _MOST_LISTED + 2:,} more"
    if len(names) > 1:
        return f"{', '.join(names[:-1])} and {names[-1]}"
    return "".join(names)


def suggestion(name: object, known: Iterable[str]) -> str:
    """Return " Did you mean ...?" with the closest of the known names, or nothing if none is close."""
    by_lower_case = {choice.lower(): choice for choice in known}
    typed = str(name).lower()[:_LONGEST_QUOTE]
    closest = difflib.get_close_matches(typed, by_lower_case, n=1, cutoff=_LEAST_SIMILARITY)
    if not closest:
        return ""
    return f" Did you mean {by_lower_case[closest[0]]!r}?"


def unknown_name(kind: str, name: object, known: Iterable[str]) -> InputError:
    """Make the error for an unknown name of some kind, such as "kernel". It lists the names that are known."""
    choices = list(known)
    listed = some_of(choices) if len(choices) > _MOST_CHOICES else ", ".join(choices)
    listing = f" Choose from: {listed}." if choices else " There are none."
    return InputError(f"Unknown {kind} {shorten(name)}.{suggestion(name, choices)}{listing}")
