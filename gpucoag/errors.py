"""What gpucoag raises and warns."""

import difflib
import logging
import warnings
from collections.abc import Iterable
from typing import Any

from gpucoag.spellings import with_python_names


class GpucoagError(Exception):
    """A failure whose message names the cause."""

    def __str__(self) -> str:
        return visible(with_python_names(super().__str__()))


class InputError(GpucoagError, ValueError):
    """The problem, a setting or a file cannot be used as given."""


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


class GpucoagWarning(UserWarning):
    """The work goes on, but something deserves a look."""


def warn(message: str) -> None:
    warnings.warn(visible(with_python_names(message)), GpucoagWarning, stacklevel=3)


def inform(message: str) -> None:
    """What was decided for the user. The command line prints it."""
    logging.getLogger("gpucoag").info(visible(with_python_names(message)))


def visible(text: str) -> str:
    """With an escape such as \\x1b for each control character, which a terminal would obey and an SVG cannot hold."""
    if text.isprintable():
        return text
    return "".join(each if each.isprintable() or each == "\u00a0" else ascii(each)[1:-1] for each in text)


def shorten(value: object) -> str:
    """Quote a user's value for a message, at a readable length."""
    text = repr(value)
    return text if len(text) <= 70 else text[:66] + "..."


def suggestion(name: object, known: Iterable[str]) -> str:
    by_lower_case = {option.lower(): option for option in known}
    close = difflib.get_close_matches(str(name).lower()[:70], by_lower_case, n=1, cutoff=0.55)
    return f" Did you mean {by_lower_case[close[0]]!r}?" if close else ""


def unknown_name(kind: str, name: object, known: Iterable[str]) -> InputError:
    options = list(known)
    listing = f" Choose from: {', '.join(options)}." if options else " There are none."
    return InputError(f"Unknown {kind} {shorten(name)}.{suggestion(name, options)}{listing}")
