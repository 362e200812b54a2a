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
        """By a signature that no other format has, from the file's bytes or its top rows."""

    def read(self, file: MeasuredFile, options: Options) -> Readings: ...


@functools.cache
def all_formats() -> list[Format]:
    return [cast(Format, importlib.import_module(f"{__name__}.{each.name}")) for each in pkgutil.iter_modules(__path__)]
