"""The cores and memory that this process may use."""

import ctypes
import functools
import math
import os
import platform
import re
import sys
import time
from collections.abc import Callable
from pathlib import Path

from gpucoag.errors import InputError


def _read_if_possible(path: str) -> str:
    try:
        return Path(path).read_text()
    except OSError:
        return ""


def _cached_for_a_second(ask: Callable[[], int]) -> Callable[[], int]:
    """Remembers an answer within one second of the clock, since asking the system takes a good part of a small run."""

    @functools.lru_cache(maxsize=1)
    def answer_in(second: int) -> int:
        return ask()

    return lambda: answer_in(int(time.monotonic()))


@_cached_for_a_second
def allowed_cores() -> int:
    """Returns how many cores the process's affinity and its container's quota allow."""
    cores = os.cpu_count() or 1
    if hasattr(os, "sched_getaffinity"):
        cores = len(os.sched_getaffinity(0))
    limit = re.fullmatch(r"(?P<quota>\d+) (?P<period>\d+)\s*", _read_if_possible("/sys/fs/cgroup/cpu.max"))
    if limit:
        return min(cores, math.ceil(int(limit["quota"]) / int(limit["period"])))
    return cores


@_cached_for_a_second
def available_memory() -> int:
    """Returns the free memory in bytes, or the container's limit if that is less."""
    import psutil

    available = int(psutil.virtual_memory().available)
    limit = _read_if_possible("/sys/fs/cgroup/memory.max").strip()
    if limit.isdigit():
        return min(available, int(limit))
    return available


def require_memory(needed: float, remedy: str) -> None:
    """Refuses work that needs more bytes than are free, with a message that ends in the remedy."""
    available = available_memory()
    if needed > available:
        raise InputError(
            f"This needs about {needed / 1e9:,.1f} GB of memory, and {available / 1e9:,.1f} GB is free. {remedy}"
        )


def return_freed_memory() -> None:
    """Hands freed memory back to the system. The C library of Linux would keep it for the thread that used it."""
    if sys.platform == "linux":
        library = ctypes.CDLL(None)
        if hasattr(library, "malloc_trim"):  # musl has none, and needs none
            library.malloc_trim(0)


def processor_name() -> str:
    model = re.search(r"model name\s*: (.*)", _read_if_possible("/proc/cpuinfo"))
    if model:
        return model[1]
    return platform.processor() or platform.machine()
