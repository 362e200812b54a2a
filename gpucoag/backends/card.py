"""One GPU, with what all runs of this process share on it: its builds and their trials."""

import contextlib
import functools
import re
import threading
import traceback
from collections.abc import Callable, Sequence
from concurrent.futures import Future, wait
from typing import Any, TypeVar

from gpucoag import stages
from gpucoag.backends import background
from gpucoag.backends.occupancy import Trials
from gpucoag.errors import DeviceError

T = TypeVar("T")
OPTIONS = ("--std=c++17", "--fmad=false")
_POLL_SECONDS = 0.05
EntryPoints = dict[str, Any]


class DeviceMemoryError(DeviceError):
    """A smaller batch may still fit."""


class CompileError(DeviceError):
    """Trying again would give the same."""


def first_line(error: Exception) -> str:
    """Returns the first line of an error's message that has words in it, or else the error's name."""
    for line in str(error).splitlines():
        if line.strip(" ="):
            return line.strip()
    return type(error).__name__


def _compile_error(error: Exception) -> CompileError:
    # A compiler's log may open with warnings, so its errors are picked out.
    lines = [line.strip() for line in str(error).splitlines() if re.search(r"\berror\b[^:]*:", line)]
    message = f"The device code cannot be compiled or loaded ({'; '.join(lines[:3]) or first_line(error)})."
    if "arch" in str(error).lower():
        message += " Cards before sm_75 need the cuda12 extra."
    return CompileError(message)


class Card:
    def __init__(self, cupy: Any, number: int) -> None:
        self.cupy = cupy
        self.number = number
        self.multiprocessors = int(cupy.cuda.runtime.getDeviceProperties(number)["multiProcessorCount"])
        self._builds: dict[str, Future[EntryPoints]] = {}
        self._trials: dict[str, Trials] = {}
        self._tallying: list[Future[Any]] = []
        self._lock = threading.Lock()

    def call(self, work: Callable[[], T]) -> T:
        """Does some work with this device current. Its faults are raised as DeviceError."""
        # Leaving a device's `with` block makes the one before it current, and that opens a context there.
        # So all calls go through threads that never have another.
        return background.start(lambda: self._guarded(work)).result()

    def _guarded(self, work: Callable[[], T]) -> T:
        cuda = self.cupy.cuda
        try:
            cuda.Device(self.number).use()
        except Exception as error:  # as when another process has the card to itself
            raise DeviceError(f"Device {self.number} cannot be used ({first_line(error)}).") from error
        try:
            return work()
        except Exception as error:
            traceback.clear_frames(error.__traceback__)  # which would keep a batch's arrays alive
            if isinstance(error, cuda.memory.OutOfMemoryError):
                raise DeviceMemoryError(f"Device {self.number} has run out of memory.") from error
            if isinstance(error, cuda.runtime.CUDARuntimeError | cuda.driver.CUDADriverError):
                raise DeviceError(f"Device {self.number} failed ({first_line(error)}).") from error
            raise

    def build(self, source: str, names: Sequence[str]) -> EntryPoints:
        """Compiles a source once, whoever asks for it. A caller that stops waiting leaves the compile to go on."""
        stages.begin(stages.COMPILING)
        with self._lock:
            if source not in self._builds:
                compile_source = functools.partial(self._compile, source, names)
                self._builds[source] = background.start(lambda: self._guarded(compile_source), is_compile=True)
            build = self._builds[source]
        while not wait([build], _POLL_SECONDS).done:
            stages.begin(stages.COMPILING)
        if build.exception() and not isinstance(build.exception(), CompileError):
            self._builds.pop(source, None)  # the card may be free later
        return build.result()

    def _compile(self, source: str, names: Sequence[str]) -> EntryPoints:
        try:
            module = self.cupy.RawModule(code=source, options=OPTIONS)
            return {name: module.get_function(name) for name in names}
        except Exception as error:  # a missing NVRTC, or a card that it does not know, shows only here
            if isinstance(error, MemoryError) or "OUT_OF_MEMORY" in str(error):
                raise
            raise _compile_error(error) from error

    def trials_of(self, source: str) -> Trials:
        return self._trials.setdefault(source, Trials())

    def tally_later(self, work: Callable[[], T]) -> Future[T]:
        """Tallies beside the next batch. It waits for the tally before, so the card holds two batches at most."""
        self.wait_for_tally()
        tallying = background.start(lambda: self._guarded(work))
        self._tallying = [tallying]
        return tallying

    def wait_for_tally(self) -> None:
        wait(self._tallying)
        self._tallying = []

    def free_bytes(self) -> int:
        def ask() -> int:
            unused_in_pool = self.cupy.get_default_memory_pool().free_bytes()
            return int(self.cupy.cuda.Device(self.number).mem_info[0] + unused_in_pool)

        return self.call(ask)

    def give_back_memory(self) -> None:
        self.wait_for_tally()
        with contextlib.suppress(DeviceError):  # a failed device has been reported already
            self.call(self.cupy.get_default_memory_pool().free_all_blocks)


_opening = threading.Lock()
_cards: dict[tuple[Any, int], Card] = {}


def open_card(cupy: Any, number: int) -> Card:
    with _opening:
        if (cupy, number) not in _cards:
            _cards[cupy, number] = Card(cupy, number)
        return _cards[cupy, number]
