"""A test double of the few CuPy calls that the cuda backend makes.

It runs the real entry points, compiled for the host, and rejects what CuPy would silently garble.
"""

import ctypes
import hashlib
import re
import threading
import weakref
from pathlib import Path
from types import SimpleNamespace

import numpy as np

from gpucoag.backends.compiler import find_compiler, load_library

SHIM = (Path(__file__).parent / "cuda_shim.h").read_text()
ENTRY = re.compile(r'extern "C" __global__ void (\w+)\(([^)]*)\)')
POINTERS = {"i64*": np.int64, "double*": np.float64}


class OutOfMemoryError(MemoryError):
    pass


class DeviceArray:
    def __init__(self, data, device, owner=None):
        self.data, self.device, self._owner = data, device, owner

    def __getitem__(self, index):
        return DeviceArray(self.data[index], self.device, self)

    def __array__(self, *_, **__):
        raise TypeError("Implicit conversion to a NumPy array is not allowed.")

    def get(self):
        return self.data.copy()

    def fill(self, value):
        self.data.fill(value)


class FakeCupy:
    __version__ = "double"

    def __init__(self, devices=2):
        self.capacity = self.reported_capacity = 2**30
        self.used = [0] * devices
        self.launches, self.modules, self.refusals = [], [], 0
        self._current = threading.local()
        runtime = SimpleNamespace(getDeviceCount=lambda: devices, getDeviceProperties=lambda _: {"name": b"emulated"})
        memory = SimpleNamespace(OutOfMemoryError=OutOfMemoryError)
        self.cuda = SimpleNamespace(runtime=runtime, memory=memory, Device=lambda number: Device(self, number))

    @property
    def device(self):
        return getattr(self._current, "number", 0)

    def get_default_memory_pool(self):
        return SimpleNamespace(free_bytes=lambda: 0, free_all_blocks=lambda: None)

    def _release(self, device, size):
        self.used[device] -= size

    def asarray(self, data):
        if self.used[self.device] + data.nbytes > self.capacity:
            self.refusals += 1
            raise OutOfMemoryError
        self.used[self.device] += data.nbytes
        array = DeviceArray(data.copy(order="K"), self.device)
        weakref.finalize(array, self._release, self.device, data.nbytes)
        return array

    def zeros(self, shape, dtype):
        return self.asarray(np.zeros(shape, dtype))

    def RawModule(self, *, code, options):
        assert isinstance(options, tuple)
        assert "#include" not in code, "CuPy's cache ignores included files"
        self.modules.append((code, options))
        return Module(self, code)


class Device:
    def __init__(self, cupy, number):
        assert 0 <= number < len(cupy.used)
        self._cupy, self._number = cupy, number

    def __enter__(self):
        self._before, self._cupy._current.number = self._cupy.device, self._number
        return self

    def __exit__(self, *_):
        self._cupy._current.number = self._before

    @property
    def mem_info(self):
        return self._cupy.reported_capacity - self._cupy.used[self._number], self._cupy.reported_capacity


class Module:
    def __init__(self, cupy, code):
        self._cupy, self._code, self._device = cupy, code, cupy.device
        self._types = {
            name: [each.replace("const ", "").split()[0] for each in parameters.split(",")]
            for name, parameters in ENTRY.findall(code)
        }

    def _library(self):
        source = SHIM + self._code + 'extern "C" int settings_size() { return sizeof(Settings); }\n'
        for name, types in self._types.items():
            arguments = ", ".join(f"*({kind}*)at[{index}]" for index, kind in enumerate(types))
            source += (
                f'extern "C" void launch_{name}(unsigned blocks, unsigned threads, void** at) '
                f"{{ for_each_thread(blocks, threads, [&] {{ {name}({arguments}); }}); }}\n"
            )
        return load_library(find_compiler(), hashlib.sha256(source.encode()).hexdigest(), lambda: source)

    def get_function(self, name):
        types = self._types[name]

        def launch(grid, block, arguments):
            library = self._library()
            if len(grid) != 1 or len(block) != 1 or grid[0] < 1 or not 1 <= block[0] <= 1024:
                raise ValueError(f"bad launch shape {grid}, {block}")
            if len(arguments) != len(types):
                raise TypeError(f"{name} takes {len(types)} arguments, not {len(arguments)}")
            if self._cupy.device != self._device:
                raise ValueError("launched on another device than it was loaded on")
            packed = [self._pack(kind, value, library) for kind, value in zip(types, arguments, strict=True)]
            addresses = (ctypes.c_void_p * len(packed))(*(each.ctypes.data for each in packed))
            self._cupy.launches.append((name, self._device, grid[0] * block[0]))
            getattr(library, f"launch_{name}")(grid[0], block[0], addresses)

        return launch

    def _pack(self, kind, value, library):
        if kind in POINTERS:
            if not isinstance(value, DeviceArray) or value.data.dtype != POINTERS[kind]:
                raise TypeError(f"expected a device array for {kind}")
            if not value.data.flags.c_contiguous or value.device != self._device:
                raise ValueError("a device array is strided, or on another device")
            return np.array([value.data.ctypes.data], dtype=np.uintp)
        if kind == "Settings":
            if not isinstance(value, np.ndarray) or value.size != 1 or value.nbytes != library.settings_size():
                raise TypeError("expected a NumPy array of one struct")
            return value.copy()
        if kind != "i64" or type(value) is not np.int64:
            raise TypeError(f"expected {kind}, not {type(value).__name__}")
        return np.array([value])
