"""Finds a C++ compiler, and builds and caches shared libraries with it."""

import ctypes
import functools
import hashlib
import importlib.util
import os
import platform
import shlex
import shutil
import stat
import subprocess
import sys
import tempfile
import threading
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from gpucoag import stages
from gpucoag.errors import BackendUnavailableError, warn

# No contraction into fused multiply-adds, which would round differently from the other backends.
FLAGS = (
    "-std=c++17",
    "-O2",
    "-ftree-vectorize",
    "-ffp-contract=off",
    "-fno-math-errno",
    "-fno-exceptions",
    "-fPIC",
)
_loaded: dict[str, ctypes.CDLL] = {}
_lock = threading.Lock()


@dataclass(frozen=True)
class Compiler:
    command: tuple[str, ...]
    macros: str  # the predefined ones, which name the compiler's version and the instructions it may use
    flags: tuple[str, ...] = FLAGS

    @property
    def instructions(self) -> str:
        return "AVX2" if "__AVX2__" in self.macros else "portable"

    @property
    def name(self) -> str:
        return "zig" if "ziglang" in self.command else Path(self.command[0]).name


def find_compiler() -> Compiler:
    portable = os.environ.get("GPUCOAG_PORTABLE", "0") not in ("", "0")
    return _find(os.environ.get("CXX", ""), os.environ.get("PATH", ""), portable)


@functools.cache
def _find(chosen: str, path: str, portable: bool) -> Compiler:
    commands = [[name] for name in ("g++", "clang++", "c++") if shutil.which(name, path=path)]
    if importlib.util.find_spec("ziglang"):
        commands.append([sys.executable, "-m", "ziglang", "cc"])  # `c++` would first build its own library
    for command in [shlex.split(chosen)] if chosen.strip() else commands:
        baseline = ["-mcpu=baseline"] if "ziglang" in command else []
        for target in [baseline] if portable else [["-march=native"], ["-mcpu=native"], baseline]:
            try:
                probe = _call([*command, *target, "-x", "c++", "-dM", "-E", os.devnull])
            except OSError:
                break
            if probe.returncode == 0 and "__GNUC__" in probe.stdout:
                return Compiler((*command, *target), probe.stdout)
    problem = f"The compiler CXX={chosen} does not work" if chosen.strip() else "No C++ compiler was found"
    raise BackendUnavailableError(f"{problem}. Install g++ or clang++, or gpucoag's zig extra.")


def _call(command: list[str]) -> "subprocess.CompletedProcess[str]":
    return subprocess.run(command, capture_output=True, text=True, errors="replace", stdin=subprocess.DEVNULL)


def cache_folder() -> Path:
    from platformdirs import user_cache_path

    return Path(os.environ.get("GPUCOAG_CACHE") or user_cache_path("gpucoag"))


def load_library(compiler: Compiler, fingerprint: str, code: Callable[[], str]) -> ctypes.CDLL:
    identity = (fingerprint, compiler.macros, compiler.command[1:], compiler.flags, platform.libc_ver(), sys.platform)
    name = hashlib.sha256(repr(identity).encode()).hexdigest()[:32] + ".so"
    with _lock:
        if name not in _loaded:
            try:
                _loaded[name] = _load_or_build(compiler, cache_folder() / name, code)
            except (OSError, RuntimeError):  # the home folder is missing, read-only, full, noexec or not private
                try:
                    # Windows refuses to delete a library that is loaded.
                    with tempfile.TemporaryDirectory(prefix="gpucoag-", ignore_cleanup_errors=True) as folder:
                        _loaded[name] = _load_or_build(compiler, Path(folder) / name, code)
                except OSError as error:
                    raise BackendUnavailableError(
                        f"No folder can hold the compiled code ({error}). Set GPUCOAG_CACHE to one that can."
                    ) from None
        return _loaded[name]


def _load_or_build(compiler: Compiler, path: Path, code: Callable[[], str]) -> ctypes.CDLL:
    path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
    path = path.parent.resolve() / path.name
    # A checksum shows damage, and not who wrote the file.
    for folder in path.parents:
        if _others_can_write(folder, is_above=folder != path.parent):
            warn(
                f"Other users can write to {folder}, so no build is kept or loaded there. Set GPUCOAG_CACHE to a "
                "private folder."
            )
            raise PermissionError(f"{folder} is not private")
    if path.is_symlink() or (path.exists() and _others_can_write(path)) or not _is_intact(path):
        stages.begin(stages.COMPILING)
        binary = _compile(compiler, code())
        # Built aside and renamed, so concurrent first runs each see a whole file or none.
        with tempfile.TemporaryDirectory(dir=path.parent) as folder_name:
            staged = Path(folder_name) / path.name
            staged.write_bytes(binary + hashlib.sha256(binary).digest())
            staged.chmod(0o700)
            staged.replace(path)
    return ctypes.CDLL(str(path))


def _others_can_write(path: Path, is_above: bool = False) -> bool:
    """A sticky folder further up, such as /tmp, lets nobody replace what is ours."""
    if sys.platform == "win32":
        return False
    import grp
    import pwd

    found = path.stat()
    if found.st_uid not in (0, os.geteuid()):
        return True
    if is_above and found.st_mode & stat.S_ISVTX:
        return False
    try:
        group = grp.getgrgid(found.st_gid)
        is_own_group = group.gr_name == pwd.getpwuid(os.geteuid()).pw_name and set(group.gr_mem) <= {group.gr_name}
    except KeyError:
        is_own_group = False
    return bool(found.st_mode & (stat.S_IWOTH | (0 if is_own_group else stat.S_IWGRP)))


def _is_intact(path: Path) -> bool:
    """Loading a truncated library would crash, so each ends in its own checksum."""
    data = path.read_bytes() if path.exists() else b""
    return hashlib.sha256(data[:-32]).digest() == data[-32:]


def _compile(compiler: Compiler, code: str) -> bytes:
    with tempfile.TemporaryDirectory(prefix="gpucoag-") as folder:
        text, library = Path(folder) / "engine.cpp", Path(folder) / "engine.so"
        text.write_text(code)
        done = _call([*compiler.command, *compiler.flags, "-shared", str(text), "-o", str(library), "-lm"])
        if done.returncode:
            raise BackendUnavailableError(f"{compiler.name} could not build the engine: {done.stderr[:2000]}")
        return library.read_bytes()
