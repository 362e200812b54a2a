"""A test double of the few CuPy calls that the cuda backend makes.

It runs the real entry points, compiled for the host, and rejects what CuPy would silently garble.
"""

import ctypes
import functools
import hashlib
import re
import threading
import weakref
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import numpy as np

from gpucoag.native.compiler import find_compiler, load_library

HEADERS = {path.stem: path.read_text() for path in Path(__file__).parent.glob("*.h")}
ENTRY = re.compile(r'extern "C" __global__ void (?:__launch_bounds__\([^)]*\)\s+)?(\w+)\(([^)]*)\)')
STRUCT = re.compile(r"^struct (Settings|Tables|Tallies) ", re.MULTILINE)
POINTERS = {"i64*": np.int64, "double*": np.float64}
TROUBLES = [None, "the lanes diverged", "a word has two writers", "a read and a write have no barrier between them"]
# warps.h has its own hooks for this instrumentation, so the sanitizer's runtime is not linked.
RACE_FLAGS = ("-fsanitize=thread", "--param=tsan-instrument-func-entry-exit=0", "-nodefaultlibs", "-lc")


class WarpError(AssertionError):
    pass


class OutOfMemoryError(MemoryError):
    pass


class CUDARuntimeError(RuntimeError):
    pass


class CUDADriverError(RuntimeError):
    pass


class DeviceArray:
    def __init__(self, values, device, owner=None):
        self.values, self.device, self._owner = values, device, owner
        self.size = values.size
        self.dtype, self.flags, self.data = values.dtype, values.flags, SimpleNamespace(ptr=values.ctypes.data)

    def __getitem__(self, index):
        return DeviceArray(self.values[index], self.device, self)

    def __array__(self, *_, **__):
        raise TypeError("Implicit conversion to a NumPy array is not allowed.")

    def get(self):
        return self.values.copy()

    def set(self, host):
        assert (host.shape, host.dtype) == (self.values.shape, self.dtype)
        assert self.flags.c_contiguous
        self.values[...] = host

    def fill(self, value):
        self.values.fill(value)


class FakeCupy:
    __version__ = "double"

    def __init__(self, devices=2, multiprocessors=8):
        self.capacity = self.reported_capacity = 2**30
        self.used = [0] * devices
        self.launches, self.modules, self.refusals = [], [], 0
        self.contexts = set()  # the devices that have been current for any call
        self.edit = lambda code: code
        self.before_launch = lambda name, arguments: None
        self.after_launch = lambda name, arguments: None
        self.freed_at = []  # the bytes in use at each release of the pool
        self.finds_races = True
        self.optimises = False  # that would take longer than short runs do
        self._arrays = weakref.WeakValueDictionary()
        self._counting = threading.RLock()
        self._current = threading.local()
        properties = {"name": b"emulated", "multiProcessorCount": multiprocessors}
        runtime = SimpleNamespace(getDeviceCount=lambda: devices, getDeviceProperties=lambda _: properties)
        runtime.CUDARuntimeError, driver = CUDARuntimeError, SimpleNamespace(CUDADriverError=CUDADriverError)
        memory = SimpleNamespace(OutOfMemoryError=OutOfMemoryError)
        self.cuda = SimpleNamespace(
            runtime=runtime, driver=driver, memory=memory, Device=lambda number: Device(self, number)
        )

    @property
    def device(self):
        number = getattr(self._current, "number", 0)
        self.contexts.add(number)
        return number

    def get_default_memory_pool(self):
        return SimpleNamespace(free_bytes=lambda: 0, free_all_blocks=lambda: self.freed_at.append(sum(self.used)))

    def at(self, pointer):
        """The values of the array that a struct's field points to."""
        return self._arrays[pointer.item()].values

    def _release(self, device, size):
        with self._counting:
            self.used[device] -= size

    def asarray(self, data):
        return self.adopt(data.copy(order="K"))

    def adopt(self, data):
        if self.used[self.device] + data.nbytes > self.capacity:
            self.refusals += 1
            raise OutOfMemoryError
        with self._counting:
            self.used[self.device] += data.nbytes
        array = DeviceArray(data, self.device)
        weakref.finalize(array, self._release, self.device, data.nbytes)
        self._arrays[array.data.ptr] = array
        return array

    def zeros(self, shape, dtype):
        return self.adopt(np.zeros(shape, dtype))

    def RawModule(self, *, code, options):
        assert isinstance(options, tuple)
        assert "#include" not in code, "CuPy's cache ignores included files"
        self.modules.append((code, options))
        return Module(self, self.edit(code))


class Device:
    def __init__(self, cupy, number):
        assert 0 <= number < len(cupy.used)
        self._cupy, self._number = cupy, number

    def use(self):
        self._cupy._current.number = self._number
        self._cupy.contexts.add(self._number)

    @property
    def mem_info(self):
        return self._cupy.reported_capacity - self._cupy.used[self._number], self._cupy.reported_capacity


class Module:
    def __init__(self, cupy, code):
        self._cupy, self._code, self._device = cupy, code, cupy.device
        self._types = {
            name: [parameter.replace("const ", "").split()[0] for parameter in parameters.split(",")]
            for name, parameters in ENTRY.findall(code)
        }

    @functools.cached_property
    def _library(self):
        is_warp = "#define WARP_LAYOUT" in self._code
        source = HEADERS["cuda_shim"] + HEADERS["warps" if is_warp else "threads"] + self._code
        for name in STRUCT.findall(self._code):
            source += f'extern "C" int size_of_{name}() {{ return sizeof({name}); }}\n'
        for name, types in self._types.items():
            arguments = ", ".join(f"*({kind}*)at[{index}]" for index, kind in enumerate(types))
            source += (
                f'extern "C" int launch_{name}(unsigned blocks, unsigned threads, void** at) '
                f"{{ return for_each_thread(blocks, threads, [&] {{ {name}({arguments}); }}); }}\n"
            )
        compiler = find_compiler()
        watches = is_warp and self._cupy.finds_races and "__clang__" not in compiler.macros
        flags = compiler.flags
        if not self._cupy.optimises:
            flags += ("-Og", "-fno-inline-functions")
        if watches:
            flags += RACE_FLAGS
        compiler = replace(compiler, flags=flags)
        return load_library(compiler, hashlib.sha256(source.encode()).hexdigest(), lambda: source)

    def get_function(self, name):
        types = self._types[name]

        def launch(grid, block, arguments):
            library = self._library
            if len(grid) != 1 or len(block) != 1 or grid[0] < 1 or not 1 <= block[0] <= 1024:
                raise ValueError(f"bad launch shape {grid}, {block}")
            if len(arguments) != len(types):
                raise TypeError(f"{name} takes {len(types)} arguments, not {len(arguments)}")
            if self._cupy.device != self._device:
                raise ValueError("launched on another device than it was loaded on")
            packed = [self._pack(kind, value, library) for kind, value in zip(types, arguments, strict=True)]
            addresses = (ctypes.c_void_p * len(packed))(*(argument.ctypes.data for argument in packed))
            self._cupy.before_launch(name, arguments)
            self._cupy.launches.append((name, self._device, grid[0] * block[0]))
            if trouble := TROUBLES[getattr(library, f"launch_{name}")(grid[0], block[0], addresses)]:
                raise WarpError(f"In {name}, {trouble}.")
            self._cupy.after_launch(name, arguments)

        return launch

    def _pack(self, kind, value, library):
        if kind in POINTERS:
            if not isinstance(value, DeviceArray) or value.dtype != POINTERS[kind]:
                raise TypeError(f"expected a device array for {kind}")
            if not value.flags.c_contiguous or value.device != self._device:
                raise ValueError("a device array is strided, or on another device")
            return np.array([value.data.ptr], dtype=np.uintp)
        if kind in ("Settings", "Tables", "Tallies"):
            size = getattr(library, f"size_of_{kind}")()
            if not isinstance(value, np.ndarray) or value.size != 1 or value.nbytes != size:
                raise TypeError("expected a NumPy array of one struct")
            for address in value[0].tolist() if kind != "Settings" else ():
                if getattr(self._cupy._arrays.get(address), "device", None) != self._device:
                    raise ValueError("a pointer leads to no live array on this device")
            return value.copy()
        if kind != "i64" or type(value) is not np.int64:
            raise TypeError(f"expected {kind}, not {type(value).__name__}")
        return np.array([value])
