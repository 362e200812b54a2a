"""The cores and memory that this process may use."""

import functools
import math
import os
import platform
import re
import time
from collections.abc import Callable
from pathlib import Path

from gpucoag.errors import InputError


def _read(path: str) -> str:
    try:
        return Path(path).read_text()
    except OSError:
        return ""


def _for_a_second(ask: Callable[[], int]) -> Callable[[], int]:
    """Asking the system takes a good part of a small run."""
    remembered = functools.lru_cache(maxsize=1)(lambda _: ask())
    return lambda: remembered(int(time.monotonic()))


@_for_a_second
def allowed_cores() -> int:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    quota = re.fullmatch(r"(\d+) (\d+)\s*", _read("/sys/fs/cgroup/cpu.max"))
    return min(cores, math.ceil(int(quota[1]) / int(quota[2]))) if quota else cores


@_for_a_second
def available_memory() -> int:
    import psutil

    limit = _read("/sys/fs/cgroup/memory.max").strip()
    available = int(psutil.virtual_memory().available)
    return min(available, int(limit)) if limit.isdigit() else available


def require_memory(needed: float, remedy: str) -> None:
    available = available_memory()
    if needed > available:
        raise InputError(
            f"This needs about {needed / 1e9:,.1f} GB of memory, and {available / 1e9:,.1f} GB is free. {remedy}"
        )


def processor_name() -> str:
    model = re.search(r"model name\s*: (.*)", _read("/proc/cpuinfo"))
    return model[1] if model else platform.processor() or platform.machine()
