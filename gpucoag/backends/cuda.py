"""Finds the NVIDIA GPUs, which run kernels/ through CuPy."""

import ctypes
import functools
import sys
from collections.abc import Sequence
from typing import Any

from gpucoag.backends.card import first_line, open_card
from gpucoag.backends.cuda_engine import CudaEngine
from gpucoag.backends.engine import Backend
from gpucoag.errors import BackendUnavailableError, InputError
from gpucoag.planning.plan import Plan


class NoDeviceError(BackendUnavailableError):
    """The machine has no card, as against one that cannot be used."""


class CudaBackend(Backend):
    name = "cuda"

    def __init__(self, devices: Sequence[int] | str | None = None, layout: str = "auto") -> None:
        self._cupy = cupy = _import_cupy()
        self._layout = layout
        try:
            count = cupy.cuda.runtime.getDeviceCount()
        except Exception as error:
            has_card = "cudaErrorNoDevice" not in str(error) and _driver_loads()
            kind = BackendUnavailableError if has_card else NoDeviceError
            raise kind(f"No CUDA device can be used ({first_line(error)}).") from None
        if not count:
            raise NoDeviceError("No CUDA device was found.")
        self._devices = list(range(count)) if isinstance(devices, str) else list(devices or [0])
        for device in self._devices:
            if device >= count:
                raise InputError(f"There is no CUDA device {device}; this machine has 0 to {count - 1}.")
        self.workers = len(self._devices)

    def describe(self) -> str:
        names = [self._cupy.cuda.runtime.getDeviceProperties(device)["name"].decode() for device in self._devices]
        return f"{' + '.join(names)}, CuPy {self._cupy.__version__}"

    def engine(self, plan: Plan, worker: int = 0) -> CudaEngine:
        return CudaEngine(plan, open_card(self._cupy, self._devices[worker]), self._layout)


def has_driver() -> bool:
    """Importing CuPy takes a second, which a machine with no driver is spared."""
    return "cupy" in sys.modules or _driver_loads()


@functools.cache
def _driver_loads() -> bool:
    try:
        return bool(ctypes.CDLL("nvcuda.dll" if sys.platform == "win32" else "libcuda.so.1"))
    except OSError:
        return False


def _import_cupy() -> Any:
    if not has_driver():
        raise NoDeviceError("No NVIDIA driver was found, so there is no CUDA device.")
    try:
        import cupy
    except Exception as error:  # a broken installation raises more than ImportError
        raise BackendUnavailableError(
            f"CuPy cannot be imported ({first_line(error)}). Install gpucoag's cuda12 or cuda13 extra."
        ) from None
    return cupy
