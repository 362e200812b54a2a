"""Replacing a file in one step, so that a crash leaves the old one or the new one."""

import contextlib
import glob
import os
import secrets
from collections.abc import Iterator
from pathlib import Path

from gpucoag.errors import InputError

_TAG_DIGITS = 8  # hexadecimal and random, so that two writers do not share a staging file
_LONGEST_STEM = 100  # characters, so that the staging name stays within the file system's limit


def _staging_path(path: Path, tag: str | None = None) -> Path:
    """Returns a hidden name in the same folder, since a rename is atomic only within one file system."""
    tag = tag or secrets.token_hex(_TAG_DIGITS // 2)
    return path.with_name(f".{path.stem[:_LONGEST_STEM]}.{tag}.partial{path.suffix}")


def remove_leftovers(path: Path) -> None:
    """Delete what a process that was killed while it wrote this file has left."""
    path = path.resolve()
    placeholder = "\0"  # no file's name has it
    escaped = glob.escape(_staging_path(path, placeholder).name)
    pattern = escaped.replace(placeholder, "[0-9a-f]" * _TAG_DIGITS)
    for leftover in path.parent.glob(pattern):
        with contextlib.suppress(OSError):
            leftover.unlink()


def require_writable(path: Path, overwrite: bool, remedy: str = "Pass --overwrite to replace it.") -> None:
    """Raises `InputError` unless the file can be written. `remedy` ends the message for a file that exists."""
    try:
        if path.exists() and not path.is_file():
            raise InputError(f"Cannot write {path}: it is not an ordinary file.")
        if path.exists() and not overwrite:
            raise InputError(f"{path} exists already. {remedy}")
        if not path.parent.is_dir():
            raise InputError(f"Cannot write {path}: the folder {path.parent} does not exist.")
        probe = _staging_path(path.resolve())
        probe.touch()
        probe.unlink()
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}.") from None


@contextlib.contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yields a path to write, which takes the place of `path` if the block succeeds."""
    path = path.resolve()
    staged = _staging_path(path)
    try:
        yield staged
        with staged.open("rb+") as file:
            os.fsync(file.fileno())
        if path.exists():
            staged.chmod(path.stat().st_mode)
        staged.replace(path)
    finally:
        staged.unlink(missing_ok=True)
