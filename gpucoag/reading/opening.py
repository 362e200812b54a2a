"""Opens a file or a workbook for any of the readers, and puts its name in their refusals and warnings."""

import contextlib
import os
from collections.abc import Callable, Iterator
from contextvars import ContextVar
from dataclasses import replace
from pathlib import Path
from typing import Any, ClassVar, Protocol, TypeVar

import numpy as np

from gpucoag.arrays import is_pandas
from gpucoag.errors import InputError, shorten, warn
from gpucoag.reading.frames import frame_sheet
from gpucoag.reading.measured_file import MeasuredFile
from gpucoag.reading.options import MAX_FILE_BYTES, Options, ReadError
from gpucoag.reading.workbook import is_workbook, read_workbook


class SelfDescribing(Protocol):
    """A dataclass that says how it was read."""

    __dataclass_fields__: ClassVar[dict[str, Any]]

    @property
    def account(self) -> str: ...

    @property
    def warnings(self) -> tuple[str, ...]: ...


_Contents = TypeVar("_Contents", bound=SelfDescribing)
_noted_files: ContextVar[list[Path] | None] = ContextVar("noted_files", default=None)


def from_one_sheet(
    path: str | os.PathLike[str], options: Options, read: Callable[[MeasuredFile], _Contents]
) -> _Contents:
    """Return what `read` finds in a file, or in the one sheet of a workbook that it accepts, and issue its warnings.

    A pandas DataFrame may stand in place of the path.
    """
    file_name = name_of(path)
    with named_in_refusals(file_name):
        sheet_name, contents = _only_readable(_sheets(path, options), read)
    for warning in contents.warnings:
        warn(f"{file_name}: {warning}")
    if not sheet_name:
        return contents
    return replace(contents, account=f"sheet {shorten(sheet_name)}, {contents.account}")


def name_of(source: Any) -> str:
    """Return what messages call a file or a DataFrame."""
    return "the DataFrame" if is_pandas(source) else str(os.fspath(source))


@contextlib.contextmanager
def named_in_refusals(name: str) -> Iterator[None]:
    """Turn a `ReadError` into an `InputError` that starts with this name."""
    try:
        with np.errstate(all="ignore"):  # values out of range are refused by name
            yield
    except ReadError as error:
        raise InputError(f"{name}{error}") from None


@contextlib.contextmanager
def noting_files() -> Iterator[list[Path]]:
    """Give a list, to which each file that is read within this context is added."""
    paths: list[Path] = []
    token = _noted_files.set(paths)
    try:
        yield paths
    finally:
        _noted_files.reset(token)


def read_bytes(path: str | os.PathLike[str], limit: int = MAX_FILE_BYTES) -> bytes:
    """Read a file of at most `limit` bytes."""
    noted = _noted_files.get()
    if noted is not None:
        noted.append(Path(path))
    try:
        with Path(path).open("rb") as file:
            stated_size = os.fstat(file.fileno()).st_size
            # A pipe states no size, so the reading itself must stop at the limit too.
            data = file.read(limit + 1) if stated_size <= limit else b""
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", None) or error
        raise InputError(f"Cannot read {os.fspath(path)}: {cause}.") from None
    if max(stated_size, len(data)) > limit:
        raise InputError(f"{os.fspath(path)} is larger than the limit of {limit // 10**6} MB.")
    return data


def _sheets(path: str | os.PathLike[str], options: Options) -> dict[str, MeasuredFile]:
    """Return the sheets to try, by name. Any file but a workbook is one sheet with no name."""
    data = b"" if is_pandas(path) else read_bytes(path)
    if is_pandas(path):
        files = {"": MeasuredFile(data, frame_sheet(path))}
    elif is_workbook(data):
        files = {name: MeasuredFile(data, sheet) for name, sheet in read_workbook(data, options.decimal).items()}
    else:
        files = {"": MeasuredFile(data)}
    if options.sheet is None:
        return files
    if options.sheet not in files:
        others = f", only {shorten(list(files))}" if is_workbook(data) else ""
        raise ReadError(f"it has no sheet {shorten(options.sheet)}{others}.")
    return {options.sheet: files[options.sheet]}


def _only_readable(files: dict[str, MeasuredFile], read: Callable[[MeasuredFile], _Contents]) -> tuple[str, _Contents]:
    """Return the name and the contents of the one sheet that can be read. If there is none, raise the first refusal."""
    readable = {}
    refusals = []
    for name, file in files.items():
        try:
            readable[name] = read(file)
        except ReadError as error:
            refusals.append(error)
    if len(readable) > 1:
        raise ReadError(f"the sheets {shorten(list(readable))} each hold a table. Give --sheet NAME.")
    if readable:
        return readable.popitem()
    if refusals:
        raise refusals[0]
    raise ReadError("it has no rows of numbers.")
