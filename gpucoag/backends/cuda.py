"""kernels/ on NVIDIA GPUs, through CuPy."""

import contextlib
import contextvars
import ctypes
import functools
import math
import sys
import time
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

from gpucoag.backends.collector import Collector
from gpucoag.backends.device_code import DeviceCode, first_line
from gpucoag.backends.engine import Backend, Engine, Pulse, Speed, tally_bytes
from gpucoag.backends.layout import WARP, Layout, Team
from gpucoag.backends.values import BatchValues
from gpucoag.errors import BackendUnavailableError, DeviceError, GpucoagError, InputError
from gpucoag.planning.plan import Plan
from gpucoag.results.tally import Tally

T = TypeVar("T")
MOST_REPLICAS = 2**17
MEMORY_SHARE = 0.8
BATCH_SECONDS = 4.0  # an interruption loses the batch under way
_WARPS_PER_MULTIPROCESSOR = 32
# With a thread for each replica, a full multiprocessor thrashes its cache. These occupancies are tried.
_THREADS_PER_MULTIPROCESSOR = (128, 256, 512)


class NoDeviceError(BackendUnavailableError):
    """The machine has no card, as against one that cannot be used."""


class _TooSlowError(Exception):
    pass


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

    def engine(self, plan: Plan, worker: int = 0) -> "CudaEngine":
        return CudaEngine(plan, self._cupy, self._devices[worker], self._layout)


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


class CudaEngine(Engine):
    """Counts do not depend on the layout, so it may change between batches."""

    least_for_timing = 4096

    def __init__(self, plan: Plan, cupy: Any, device: int, layout: str) -> None:
        super().__init__(plan)
        self._cupy, self._device = cupy, device
        self._may_choose = layout == "auto"
        self.team: Team = "thread" if layout == "thread" else "warp"
        self._multiprocessors = int(cupy.cuda.runtime.getDeviceProperties(device)["multiProcessorCount"])
        self._wanted = self._multiprocessors * (
            _THREADS_PER_MULTIPROCESSOR[1] if layout == "thread" else _WARPS_PER_MULTIPROCESSOR
        )
        self._threads_on_trial = 0  # so many may be faster than warps, which only whole replicas can show
        self._ceiling = MOST_REPLICAS  # falls if memory runs out
        self._codes: dict[Team, DeviceCode] = {}
        # Leaving a device's `with` block makes the one before it current, and that opens a context there.
        # So all calls go through a thread that never has another.
        self._thread = ThreadPoolExecutor(1, "gpucoag-device")
        self._on_device(self._code)
        self._free = self._on_device(self._free_bytes)
        if not self._has_room(1):
            raise BackendUnavailableError(
                f"Device {device} has too little free memory for a replica and its tally "
                f"({(self.replica_bytes + tally_bytes(plan)) / 1e6:,.0f} MB)."
            )

    def _on_device(self, work: Callable[[], T]) -> T:
        def call() -> T:
            try:
                self._cupy.cuda.Device(self._device).use()
            except Exception as error:  # as when another process has the card to itself
                raise DeviceError(f"Device {self._device} cannot be used ({first_line(error)}).") from error
            try:
                return work()
            except (self._cupy.cuda.runtime.CUDARuntimeError, self._cupy.cuda.driver.CUDADriverError) as error:
                raise DeviceError(f"Device {self._device} failed ({first_line(error)}).") from error

        return self._thread.submit(contextvars.copy_context().run, call).result()

    def _code(self) -> DeviceCode:
        if self.team not in self._codes:
            self._codes[self.team] = DeviceCode(self._cupy, Layout(self.plan, self.team))
        return self._codes[self.team]

    def _free_bytes(self) -> int:
        return int(self._cupy.cuda.Device(self._device).mem_info[0] + self._cupy.get_default_memory_pool().free_bytes())

    @property
    def replica_bytes(self) -> int:
        return 8 * Layout(self.plan, self.team).replica_words

    def _fitting_replicas(self) -> int:
        each, together = self.replica_bytes + 8 * math.prod(self.plan.value_shape), WARP if self.team == "thread" else 1
        return int((MEMORY_SHARE * self._free - tally_bytes(self.plan)) // each // together * together)

    def _has_room(self, replicas: int) -> bool:
        # `run` cuts a batch that does not fit into pieces.
        return self._fitting_replicas() > 0 and self.replica_bytes < 8 * 2**31

    @property
    def batch_size(self) -> int:
        return max(1, min(self._wanted + self._threads_on_trial, self._fitting_replicas(), self._ceiling))

    def prepare(self, seed: int, replicas: int) -> None:
        """Takes the layout and the batch that make the most attempts a second, and take only seconds."""
        one_wave = self._multiprocessors * _WARPS_PER_MULTIPROCESSOR
        if replicas <= one_wave:  # each has a warp at once, and a thread alone is several times slower than that
            return
        trials: list[tuple[Team, int]] = [] if self.team == "thread" else [("warp", one_wave)]
        if self._may_choose or self.team == "thread":
            counts = {min(self._multiprocessors * each, replicas) for each in _THREADS_PER_MULTIPROCESSOR}
            trials += [("thread", count) for count in sorted(counts)]
        speeds: dict[tuple[Team, int], Speed] = {}
        for self.team, self._wanted in trials:
            if self._has_room(self._wanted):
                speeds[self.team, self.batch_size] = self.probe(seed, self.batch_size)
        first = next(iter(speeds))
        brief = [
            trial
            for trial, speed in speeds.items()
            if trial == first or speed.seconds_for(trial[1]) <= 2 * BATCH_SECONDS
        ]
        self.team, self._wanted = best = max(brief, key=lambda trial: speeds[trial].attempts_per_second)
        if self.team == "thread" and first[0] == "warp":  # threads slow down more as a run goes on
            self._threads_on_trial, (self.team, self._wanted) = self._wanted, first
        elif self.team == "warp":
            self._use_warps(speeds[best].seconds_for(self._wanted))

    def _use_warps(self, seconds_for_wave: float) -> None:
        """Warps wait their turn at no cost, so a batch may hold several waves."""
        self.team = "warp"
        self._wanted *= max(1, int(BATCH_SECONDS / 2 / max(seconds_for_wave, 1e-6)))

    def release(self) -> None:
        self._codes.clear()
        with contextlib.suppress(DeviceError):  # a failed device has been reported already
            self._on_device(self._cupy.get_default_memory_pool().free_all_blocks)

    def run(self, seed: int, replicas: range, keep: bool, pulse: Pulse) -> list[Tally]:
        """The first large batch settles the layout. Warps take one wave of it, and threads as long for each replica."""
        wave, rest = replicas[: self._wanted], replicas[self._wanted :]
        if not self._threads_on_trial or len(rest) < self._threads_on_trial / 4:
            return self._run_in_pieces(seed, replicas, keep, pulse)
        began = time.perf_counter()
        first = self._run_in_pieces(seed, wave, keep, pulse)
        seconds = time.perf_counter() - began
        deadline = began + seconds * len(replicas) / len(wave)

        def rest_pulse(progress: float, attempts: int, rejections: int) -> None:
            pulse(len(wave) + progress, attempts, rejections)
            if self.team == "thread" and time.perf_counter() > deadline:
                raise _TooSlowError

        self.team, threads, self._threads_on_trial = "thread", self._threads_on_trial, 0
        try:
            second, self._wanted = self._run_in_pieces(seed, rest, keep, rest_pulse), threads
        except _TooSlowError:
            self._use_warps(seconds)
            second = self._run_in_pieces(seed, rest, keep, rest_pulse)
        return [Tally.combine(parts) for parts in zip(first, second, strict=True)]

    def _run_in_pieces(self, seed: int, replicas: range, keep: bool, pulse: Pulse) -> list[Tally]:
        """They get smaller if memory runs out."""
        pieces: list[list[Tally]] = []
        done = 0

        def piece_pulse(progress: float, attempts: int, rejections: int) -> None:
            pulse(done + progress, attempts, rejections)

        while done < len(replicas):
            piece = replicas[done : done + self._ceiling]
            try:
                pieces.append(super().run(seed, piece, keep, piece_pulse))
                done += len(piece)
                continue
            except self._cupy.cuda.memory.OutOfMemoryError:
                if len(piece) == 1:
                    raise GpucoagError(f"Device {self._device} has no memory left for one replica.") from None
            # Outside the handler, whose traceback would keep the arrays alive.
            self._ceiling = (len(piece) + 1) // 2
            self._on_device(self._cupy.get_default_memory_pool().free_all_blocks)
        return [Tally.combine(parts) for parts in zip(*pieces, strict=True)]

    def _tallies(self, collector: Collector[BatchValues], keep: bool) -> list[Tally]:
        return self._on_device(lambda: collector.tallies(keep))

    def _simulate(self, seed: int, replicas: range, pulse: Pulse) -> Collector[BatchValues]:
        return self._on_device(lambda: self._code().simulate(Layout(self.plan, self.team), seed, replicas, pulse))
