"""kernels/ on NVIDIA GPUs, through CuPy."""

import ctypes
import math
import sys
import time
from collections.abc import Sequence
from typing import Any

import numpy as np

from gpucoag.backends import layout
from gpucoag.backends.collector import Collector
from gpucoag.backends.engine import Backend, Engine, Pulse, out_of_range, tally_bytes
from gpucoag.backends.source import build_source
from gpucoag.errors import BackendUnavailableError, GpucoagError, InputError
from gpucoag.planning.plan import Plan
from gpucoag.results.tally import Tally

OPTIONS = ("--std=c++17", "--fmad=false")
WARP = 32
BLOCK = 64  # small, so that a few thousand replicas still spread over all multiprocessors
MOST_REPLICAS = 2**17
MEMORY_SHARE = 0.8
LAUNCH_SECONDS = 0.05  # Ctrl-C and a display's watchdog both need launches to be short
FIRST_BUDGET, MOST_BUDGET = 64, 2**14  # attempts of one replica in one launch
MOST_ATTEMPTS = 2**27  # of all replicas in one launch


class CudaBackend(Backend):
    name = "cuda"

    def __init__(self, devices: Sequence[int] | str | None = None) -> None:
        self._cupy = cupy = _import_cupy()
        try:
            count = cupy.cuda.runtime.getDeviceCount()
        except Exception as error:
            raise BackendUnavailableError(f"No CUDA device can be used ({_first_line(error)}).") from None
        if not count:
            raise BackendUnavailableError("No CUDA device was found.")
        self._devices = list(range(count)) if isinstance(devices, str) else list(devices or [0])
        for device in self._devices:
            if device >= count:
                raise InputError(f"There is no CUDA device {device}; this machine has 0 to {count - 1}.")
        self.workers = len(self._devices)

    def describe(self) -> str:
        names = [self._cupy.cuda.runtime.getDeviceProperties(device)["name"].decode() for device in self._devices]
        return f"{' + '.join(names)}, CuPy {self._cupy.__version__}"

    def engine(self, plan: Plan, worker: int = 0) -> "CudaEngine":
        return CudaEngine(plan, self._cupy, self._devices[worker])


def _import_cupy() -> Any:
    if "cupy" not in sys.modules:
        try:  # importing CuPy takes a second, which a machine with no driver is spared
            ctypes.CDLL("nvcuda.dll" if sys.platform == "win32" else "libcuda.so.1")
        except OSError:
            raise BackendUnavailableError("No NVIDIA driver was found, so there is no CUDA device.") from None
    try:
        import cupy
    except Exception as error:  # a broken installation raises more than ImportError
        raise BackendUnavailableError(
            f"CuPy cannot be imported ({_first_line(error)}). Install gpucoag's cuda12 or cuda13 extra."
        ) from None
    return cupy


def _first_line(error: Exception) -> str:
    return next((line.strip() for line in str(error).splitlines() if line.strip(" =")), type(error).__name__)


class CudaEngine(Engine):
    def __init__(self, plan: Plan, cupy: Any, device: int) -> None:
        super().__init__(plan)
        self._cupy, self._device = cupy, device
        self._ceiling = MOST_REPLICAS
        source, tables = build_source(plan, "device.cu"), layout.input_tables(plan)
        try:
            with cupy.cuda.Device(device):
                module = cupy.RawModule(code=source, options=OPTIONS)
                self._entries = {
                    name: module.get_function(f"{name}_replicas") for name in ("start", "advance", "record")
                }
                self._tables = {name: cupy.asarray(table) for name, table in tables.items()}
        except Exception as error:  # a missing NVRTC, or a card that it does not know, shows only here
            raise BackendUnavailableError(
                f"The device code cannot be compiled or loaded ({_first_line(error)}). "
                "Cards before sm_75 need the cuda12 extra."
            ) from None
        self._require_room(WARP)

    @property
    def replica_bytes(self) -> int:
        return layout.replica_bytes(self.plan, self.borrowed)

    def _fitting_replicas(self) -> int:
        with self._cupy.cuda.Device(self._device) as device:
            free = device.mem_info[0] + self._cupy.get_default_memory_pool().free_bytes()
        each = self.replica_bytes + 8 * math.prod(self.plan.value_shape)
        return int((MEMORY_SHARE * free - tally_bytes(self.plan)) // each // WARP * WARP)

    def _require_room(self, replicas: int) -> None:
        """One warp is enough, since `run` cuts a batch that does not fit."""
        if self._fitting_replicas() > 0:
            return
        if self.borrowed > self.plan.borrowed:
            raise out_of_range()
        raise BackendUnavailableError(
            f"Device {self._device} has too little free memory for one warp of replicas and its tally "
            f"({(WARP * self.replica_bytes + tally_bytes(self.plan)) / 1e6:,.0f} MB)."
        )

    @property
    def batch_size(self) -> int:
        return max(1, min(self._fitting_replicas(), self.most_replicas, self._ceiling))

    def run(self, seed: int, replicas: range, keep: bool, pulse: Pulse) -> list[Tally]:
        """Runs the batch in smaller pieces if memory runs out."""
        pieces: list[list[Tally]] = []
        done = 0

        def piece_pulse(progress: float, attempts: int, rejections: int) -> None:
            pulse(done + progress, attempts, rejections)

        with self._cupy.cuda.Device(self._device):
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
                self._cupy.get_default_memory_pool().free_all_blocks()
        return [Tally.combine(parts) for parts in zip(*pieces, strict=True)]

    def _simulate(self, seed: int, replicas: range, collector: Collector, pulse: Pulse) -> None:
        cupy, count = self._cupy, len(replicas)
        settings = layout.make_settings(self.plan, self.borrowed, seed, replicas)
        words = settings["replica_words"].item()
        arrays = {name: cupy.zeros(shape, np.int64) for name, shape in layout.tally_shapes(self.plan, settings).items()}
        arrays |= {**self._tables, "values": cupy.zeros(collector.dense_values.shape, np.float64)}
        states = cupy.zeros((math.ceil(count / WARP), words, WARP), np.int64)

        def launch(entry: str, names: str, *scalars: np.int64) -> None:
            arguments = (settings, states, *(arrays[name] for name in names.split()), *scalars)
            self._entries[entry]((math.ceil(count / BLOCK),), (BLOCK,), arguments)

        launch("start", "weights start")
        budget, finished = FIRST_BUDGET, 0
        while finished < count:
            began = time.perf_counter()
            arrays["report"].fill(0)
            launch("advance", "weights scales ratios constants times", np.int64(budget))
            launch("record", "times observed sums events values listed report")
            rows, newly_finished, faulty, attempts, rejections, progress = arrays["report"].get().tolist()
            # A launch can be short because replicas were waiting, so the budget has a ceiling too.
            growth = min(2.0, LAUNCH_SECONDS / max(time.perf_counter() - began, 1e-6))
            budget = min(max(int(budget * growth), 8), MOST_BUDGET, MOST_ATTEMPTS // count)
            if faulty:
                warp, lane = divmod(faulty - 1, WARP)
                raise layout.fault(self.plan, states[warp, : layout.HEADS_AT].get()[:, lane])
            if rows:
                collector.add_large_rows(arrays["listed"][:rows].get())
            finished += newly_finished
            pulse(progress / layout.PROGRESS_UNIT, attempts, rejections)
        collector.add_dense_sums(arrays["sums"].get())
        collector.events[:], collector.dense_values[:] = arrays["events"].get(), arrays["values"].get()
