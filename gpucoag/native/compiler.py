"""Finds a C++ compiler, and builds and caches shared libraries with it."""

import contextlib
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
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path

from gpucoag import stages
from gpucoag.errors import BackendUnavailableError, collected_warnings, warn
from gpucoag.native.build import Build

FLAGS = (
    "-std=c++17",
    "-O2",
    "-ftree-vectorize",
    "-ffp-contract=off",  # fused multiply-adds would round differently from the other backends
    "-fno-math-errno",
    "-fno-exceptions",
    "-fPIC",
)
# By default g++ keeps a struct as large as a particle with its records in memory, and each copy of it stalls the core.
_GCC_FLAGS = ("--param=sra-max-scalarization-size-Ospeed=512",)  # in bytes
_CHECKSUM_BYTES = hashlib.sha256().digest_size

_loaded: dict[str, ctypes.CDLL] = {}
_early_builds: dict[str, Build] = {}  # that nothing waits for yet
_locks: dict[str, threading.Lock] = {}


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

    @functools.cached_property
    def digest(self) -> str:
        """It changes with all that a build depends on, besides its source."""
        identity = (self.macros, self.command[1:], self.flags, platform.libc_ver())
        return hashlib.sha256(repr(identity).encode()).hexdigest()

    def start(self, code: str) -> Build:
        return Build(self.name, (*self.command, *self.flags), code)


def find_compiler() -> Compiler:
    """Returns the compiler that CXX names, or else the first that works."""
    is_portable = os.environ.get("GPUCOAG_PORTABLE", "0") not in ("", "0")
    return _find(os.environ.get("CXX", ""), os.environ.get("PATH", ""), is_portable)


@functools.cache
def _find(cxx: str, search_path: str, is_portable: bool) -> Compiler:
    if cxx.strip():
        commands = [shlex.split(cxx)]
        problem = f"The compiler CXX={cxx} does not work"
    else:
        commands = _installed_commands(search_path)
        problem = "No C++ compiler was found"
    for command in commands:
        compiler = _probe(command, is_portable)
        if compiler:
            return compiler
    raise BackendUnavailableError(f"{problem}. Install g++ or clang++, or gpucoag's zig extra.")


def _installed_commands(search_path: str) -> list[list[str]]:
    commands = [[name] for name in ("g++", "clang++", "c++") if shutil.which(name, path=search_path)]
    if importlib.util.find_spec("ziglang"):
        commands.append([sys.executable, "-m", "ziglang", "cc"])  # `c++` would first build its own library
    return commands


def _probe(command: list[str], is_portable: bool) -> Compiler | None:
    """Returns the compiler with the best target that it accepts, or None if it does not work or lacks GNU C++."""
    baseline = ["-mcpu=baseline"] if "ziglang" in command else []
    targets = [baseline] if is_portable else [["-march=native"], ["-mcpu=native"], baseline]
    for target in targets:
        try:
            macros = _call([*command, *target, "-x", "c++", "-dM", "-E", os.devnull])
        except OSError:
            return None
        if macros.returncode == 0 and "__GNUC__" in macros.stdout:
            flags = FLAGS if "__clang__" in macros.stdout else (*FLAGS, *_GCC_FLAGS)
            return Compiler((*command, *target), macros.stdout, flags)
    return None


def _call(command: list[str]) -> "subprocess.CompletedProcess[str]":
    return subprocess.run(command, capture_output=True, text=True, errors="replace", stdin=subprocess.DEVNULL)


def cache_folder() -> Path:
    from platformdirs import user_cache_path

    return Path(os.environ.get("GPUCOAG_CACHE") or user_cache_path("gpucoag"))


def load_library(compiler: Compiler, fingerprint: str, code: Callable[[], str]) -> ctypes.CDLL:
    """Returns the library with this fingerprint. It calls `code` for the source only if no build is in the cache."""
    name = _file_name(compiler, fingerprint)
    with _lock_of(name):
        if name not in _loaded:
            try:
                _loaded[name] = _load_or_build(compiler, cache_folder() / name, code)
            except (OSError, RuntimeError):  # the home folder is missing, read-only, full, noexec or not private
                _loaded[name] = _build_without_cache(compiler, name, code)
        return _loaded[name]


@contextlib.contextmanager
def built_meanwhile(compiler: Compiler, fingerprint: str, code: Callable[[], str]) -> Iterator[None]:
    """Compiles a library that is not in the cache beside the block, for a `load_library` within it.

    A build that is unfinished at the end of the block is ended, so no compiler outlives an exception.
    """
    name = _file_name(compiler, fingerprint)
    is_started_here = False
    try:
        # `load_library` meets any such failure again, and has the remedy.
        with contextlib.suppress(OSError, RuntimeError), _lock_of(name):
            if name not in _loaded and name not in _early_builds and not (cache_folder() / name).exists():
                is_started_here = True
                _early_builds[name] = compiler.start(code())
        yield
    finally:
        if is_started_here:
            _end_early_build(name)


def _end_early_build(name: str) -> None:
    """Closes the build, unless `load_library` has taken it. One that is finished goes into the cache."""
    build = _early_builds.pop(name, None)
    if build is None:
        return
    with contextlib.closing(build), contextlib.suppress(OSError, RuntimeError), collected_warnings():
        if build.has_succeeded:
            _store(build.binary(), _private_path(cache_folder() / name))


def _file_name(compiler: Compiler, fingerprint: str) -> str:
    identity = (fingerprint, compiler.digest, sys.platform)
    return hashlib.sha256(repr(identity).encode()).hexdigest()[:32] + ".so"


def _lock_of(name: str) -> threading.Lock:
    """Each library has its own lock, so that different ones are built side by side."""
    return _locks.setdefault(name, threading.Lock())


def _build_without_cache(compiler: Compiler, name: str, code: Callable[[], str]) -> ctypes.CDLL:
    try:
        # Windows refuses to delete a library that is loaded.
        with tempfile.TemporaryDirectory(prefix="gpucoag-", ignore_cleanup_errors=True) as folder:
            return _load_or_build(compiler, Path(folder) / name, code)
    except OSError as error:
        raise BackendUnavailableError(
            f"No folder can hold the compiled code ({error}). Set GPUCOAG_CACHE to one that can."
        ) from None


def _load_or_build(compiler: Compiler, path: Path, code: Callable[[], str]) -> ctypes.CDLL:
    path = _private_path(path)
    if not _is_safe_to_load(path):
        build = _early_builds.pop(path.name, None) or compiler.start(code())
        with contextlib.closing(build):
            stages.begin(stages.COMPILING)
            _store(build.binary(), path)
    return ctypes.CDLL(str(path))


def _private_path(path: Path) -> Path:
    """Makes the path's folder and resolves it. It refuses a place where others could put a library.

    A checksum shows damage, and not who wrote the file.
    """
    path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
    path = path.parent.resolve() / path.name
    for folder in path.parents:
        if _others_can_write(folder, is_above=folder != path.parent):
            warn(
                f"Other users can write to {folder}, so no build is kept or loaded there. Set GPUCOAG_CACHE to a "
                "private folder."
            )
            raise PermissionError(f"{folder} is not private")
    return path


def _is_safe_to_load(path: Path) -> bool:
    """Says whether the file is ours alone and intact. A truncated library would crash, so each ends in a checksum."""
    if path.is_symlink() or not path.exists() or _others_can_write(path):
        return False
    data = path.read_bytes()
    return hashlib.sha256(data[:-_CHECKSUM_BYTES]).digest() == data[-_CHECKSUM_BYTES:]


def _store(binary: bytes, path: Path) -> None:
    """Writes the library aside and renames it, so that concurrent first runs each see a whole file or none."""
    with tempfile.TemporaryDirectory(dir=path.parent) as folder:
        staged = Path(folder) / path.name
        staged.write_bytes(binary + hashlib.sha256(binary).digest())
        staged.chmod(0o700)
        staged.replace(path)


def _others_can_write(path: Path, is_above: bool = False) -> bool:
    """Says whether anyone but this user and root can write here. `is_above` marks a folder above the cache."""
    if sys.platform == "win32":
        return False
    import grp
    import pwd

    status = path.stat()
    if status.st_uid not in (0, os.geteuid()):
        return True
    if is_above and status.st_mode & stat.S_ISVTX:  # a sticky folder, such as /tmp, lets nobody replace what is ours
        return False
    if status.st_mode & stat.S_IWOTH:
        return True
    if not status.st_mode & stat.S_IWGRP:
        return False
    try:
        group = grp.getgrgid(status.st_gid)
        user_name = pwd.getpwuid(os.geteuid()).pw_name
    except KeyError:
        return True
    is_private_group = group.gr_name == user_name and set(group.gr_mem) <= {user_name}
    return not is_private_group
