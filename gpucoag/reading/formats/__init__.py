"""The named formats. To add one, add a module here with the two functions that `Format` has."""

import functools
import importlib
import pkgutil
from typing import Protocol, cast

from gpucoag.reading.measured_file import MeasuredFile
from gpucoag.reading.options import Options
from gpucoag.reading.series import Readings


class Format(Protocol):
    def recognises(self, file: MeasuredFile) -> bool:
        """Look in the file's bytes or its top rows for a signature that no other format has."""

    def read(self, file: MeasuredFile, options: Options) -> Readings:
        """Read a file that this format has recognised."""


@functools.cache
def all_formats() -> list[Format]:
    modules = [importlib.import_module(f"{__name__}.{module.name}") for module in pkgutil.iter_modules(__path__)]
    return cast(list[Format], modules)


def format_of(file: MeasuredFile) -> Format | None:
    """Return the named format that recognises the file, or None."""
    for named_format in all_formats():
        if named_format.recognises(file):
            return named_format
    return None
