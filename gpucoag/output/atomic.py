"""Replacing a file in one step, so that a crash leaves the old one or the new one."""

import contextlib
import glob
import os
import secrets
from collections.abc import Iterator
from pathlib import Path

from gpucoag.errors import InputError


def _beside(path: Path, tag: str | None = None) -> Path:
    return path.with_name(f".{path.stem[:100]}.{tag or secrets.token_hex(4)}.partial{path.suffix}")


def remove_leftovers(path: Path) -> None:
    """Delete what a process that was killed while it wrote this file has left."""
    path = path.resolve()
    for leftover in path.parent.glob(glob.escape(_beside(path, "\0").name).replace("\0", "[0-9a-f]" * 8)):
        with contextlib.suppress(OSError):
            leftover.unlink()


def require_writable(path: Path, overwrite: bool, remedy: str = "Pass --overwrite to replace it.") -> None:
    try:
        if path.exists() and not path.is_file():
            raise InputError(f"Cannot write {path}: it is not an ordinary file.")
        if path.exists() and not overwrite:
            raise InputError(f"{path} exists already. {remedy}")
        if not path.parent.is_dir():
            raise InputError(f"Cannot write {path}: the folder {path.parent} does not exist.")
        probe = _beside(path.resolve())
        probe.touch()
        probe.unlink()
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}.") from None


@contextlib.contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yields a path to write, which takes the place of `path` if the block succeeds."""
    path = path.resolve()
    staged = _beside(path)
    try:
        yield staged
        with staged.open("rb+") as file:
            os.fsync(file.fileno())
        if path.exists():
            staged.chmod(path.stat().st_mode)
        staged.replace(path)
    finally:
        staged.unlink(missing_ok=True)
