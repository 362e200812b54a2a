"""Where a run computes, and where it writes. Neither changes its numbers."""

import os
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

from gpucoag import checks
from gpucoag.errors import InputError, unknown_name
from gpucoag.reprs import call_repr

BACKENDS = ("cuda", "cpu", "numpy")
LAYOUTS = ("auto", "warp", "thread")
MAX_BATCH_SIZE = 2**24
_MAX_THREADS = 4096
_MAX_DEVICE_NUMBER = 1023


@dataclass(frozen=True)
class Compute:
    """The hardware to use.

    Args:
        backend: "cuda", "cpu", "numpy", or "auto" for whichever of the first two would finish sooner.
        threads: How many threads the cpu backend uses; by default, all allowed cores.
        devices: CUDA device numbers, or "all"; by default, device 0.
        batch_size: At most this many replicas at a time on each thread, device or worker.
        cluster: A Dask `Client`, or a scheduler's address. Each worker picks its own backend.
        layout: On a GPU, a "warp" or a "thread" for each replica; by default whichever a short trial finds faster.
    """

    backend: str = "auto"
    _: KW_ONLY
    threads: int | None = None
    devices: Sequence[int] | str | None = None
    batch_size: int | None = None
    cluster: Any = None
    layout: str = "auto"

    def __post_init__(self) -> None:
        if self.backend not in ("auto", *BACKENDS):
            raise unknown_name("backend", self.backend, ("auto", *BACKENDS))
        if self.layout not in LAYOUTS:
            raise unknown_name("layout", self.layout, LAYOUTS)
        if self.layout != "auto" and self.backend not in ("auto", "cuda"):
            raise InputError(f"A layout belongs to the cuda backend, not to {self.backend}.")
        if self.threads is not None:
            object.__setattr__(self, "threads", checks.whole("threads", self.threads, 1, _MAX_THREADS))
        if self.batch_size is not None:
            object.__setattr__(self, "batch_size", checks.whole("batch_size", self.batch_size, 1, MAX_BATCH_SIZE))
        if self.cluster is not None and (self.threads or self.devices is not None):
            raise InputError("On a cluster, threads and devices are set where the workers are started.")
        if self.devices is not None:
            if self.backend not in ("auto", "cuda"):
                raise InputError(f"Devices belong to the cuda backend, not to {self.backend}.")
            object.__setattr__(self, "devices", _checked_devices(self.devices))

    def __repr__(self) -> str:
        return call_repr(self)


def _checked_devices(devices: Sequence[int] | str) -> tuple[int, ...] | str:
    if isinstance(devices, str):
        if devices == "all":
            return devices
        names = devices.split(",")
    else:
        names = checks.listed(devices)
    numbers = tuple(checks.whole("A device number", name, 0, _MAX_DEVICE_NUMBER) for name in names)
    if not numbers or len(set(numbers)) < len(numbers):
        raise InputError("Name one or more devices, each once.")
    return numbers


@dataclass(frozen=True)
class Output:
    """A file that a run keeps up to date.

    Args:
        path: Ends in .nc for NetCDF, which can be loaded and resumed, or .csv for a table.
        overwrite: Replace an existing file.
        resume: Go on from the file if it exists. It must hold the same problem and method.
        checkpoint_seconds: Time between saves of the finished replicas.
    """

    path: str | os.PathLike[str]
    _: KW_ONLY
    overwrite: bool = False
    resume: bool = False
    checkpoint_seconds: float = 60.0

    def __post_init__(self) -> None:
        seconds = checks.positive("The time between checkpoints", self.checkpoint_seconds)
        object.__setattr__(self, "checkpoint_seconds", seconds)
        if self.resume and self.overwrite:
            raise InputError("Choose one of resume and overwrite.")
        if self.resume and not os.fspath(self.path).lower().endswith(".nc"):
            raise InputError("Only a .nc file can be resumed.")

    def __repr__(self) -> str:
        return call_repr(self)


@dataclass(frozen=True)
class OutputSavedAgain(Output):
    """An output that the caller saves once more, with the errors. A short run is spared the first save."""
