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
from typing import TypeVar

from gpucoag.backends.memory_limits import Room, least_room, read_if_possible
from gpucoag.errors import InputError

T = TypeVar("T")
REPLICA_SHARE = 0.5  # of the free memory, beyond which replicas are not enlarged


def _cached_for_a_second(ask: Callable[[], T]) -> Callable[[], T]:
    """Remembers an answer within one second of the clock, since asking the system takes a good part of a small run."""

    @functools.lru_cache(maxsize=1)
    def answer_in(second: int) -> T:
        return ask()

    return lambda: answer_in(int(time.monotonic()))


@_cached_for_a_second
def allowed_cores() -> int:
    """Returns how many cores the process's affinity and its container's quota allow."""
    cores = os.cpu_count() or 1
    if hasattr(os, "sched_getaffinity"):
        cores = len(os.sched_getaffinity(0))
    limit = re.fullmatch(r"(?P<quota>\d+) (?P<period>\d+)\s*", read_if_possible("/sys/fs/cgroup/cpu.max"))
    if limit:
        return min(cores, math.ceil(int(limit["quota"]) / int(limit["period"])))
    return cores


@_cached_for_a_second
def memory_room() -> Room:
    return least_room()


def available_memory() -> int:
    """Returns how many more bytes this process may take."""
    return memory_room().free_bytes


def describe_room(room: Room) -> str:
    free = f"{_in_gigabytes(room.free_bytes)} is free"
    return f"{free} under {room.limit}" if room.limit else free


def _in_gigabytes(count: float) -> str:
    return f"{count / 1e9:,.{1 if count >= 1e9 else 2}f} GB"


def require_memory(needed: float, remedy: str) -> None:
    """Refuses work that needs more bytes than are free, with a message that ends in the remedy."""
    room = memory_room()
    if needed > room.free_bytes:
        raise InputError(f"This needs about {_in_gigabytes(needed)} of memory, and {describe_room(room)}. {remedy}")


def return_freed_memory() -> None:
    """Hands freed memory back to the system. The C library of Linux would keep it for the thread that used it."""
    if sys.platform == "linux":
        library = ctypes.CDLL(None)
        if hasattr(library, "malloc_trim"):  # musl has none, and needs none
            library.malloc_trim(0)


def processor_name() -> str:
    model = re.search(r"model name\s*: (.*)", read_if_possible("/proc/cpuinfo"))
    if model:
        return model[1]
    return platform.processor() or platform.machine()
