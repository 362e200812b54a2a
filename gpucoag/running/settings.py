"""Where a run computes, and where it writes. Neither changes its numbers."""

import os
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

from gpucoag import checks
from gpucoag.errors import InputError, unknown_name

BACKENDS = ("cuda", "cpu", "numpy")
LAYOUTS = ("auto", "warp", "thread")


@dataclass(frozen=True)
class Compute:
    """The hardware to use.

    Args:
        backend: "cuda", "cpu", "numpy", or "auto" for whichever of the first two would finish sooner.
        threads: Of the cpu backend; by default, all allowed cores.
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
        for field, most in (("threads", 4096), ("batch_size", 2**24)):
            if getattr(self, field) is not None:
                object.__setattr__(self, field, checks.whole(field, getattr(self, field), 1, most))
        if self.cluster is not None and (self.threads or self.devices is not None):
            raise InputError("On a cluster, threads and devices are set where the workers are started.")
        if self.devices is None:
            return
        if self.backend not in ("auto", "cuda"):
            raise InputError(f"Devices belong to the cuda backend, not to {self.backend}.")
        if not (isinstance(self.devices, str) and self.devices == "all"):
            given = self.devices.split(",") if isinstance(self.devices, str) else checks.listed(self.devices)
            devices = tuple(checks.whole("A device number", device, 0, 1023) for device in given)
            if not devices or len(set(devices)) < len(devices):
                raise InputError("Name one or more devices, each once.")
            object.__setattr__(self, "devices", devices)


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


@dataclass(frozen=True)
class OutputSavedAgain(Output):
    """One whose caller saves the finished run once more, with its errors. A short run is spared the first save."""
