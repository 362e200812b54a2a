"""One run of the compiler, which goes on beside the program until it is waited for or ended."""

import contextlib
import os
import shutil
import signal
import subprocess
import sys
import tempfile
import threading
from collections.abc import Sequence
from pathlib import Path

from gpucoag.errors import BackendUnavailableError

_SHOWN_ERROR_LENGTH = 2000  # characters of a compiler's complaint


class Build:
    """Starts to compile a source into a shared library. Whoever holds a build must close it.

    Args:
        title: What messages call the compiler.
        command: The compiler with its flags.
    """

    def __init__(self, title: str, command: Sequence[str], code: str) -> None:
        self._title = title
        self._folder = Path(tempfile.mkdtemp(prefix="gpucoag-"))
        self._library = self._folder / "engine.so"
        self._complaints = self._folder / "complaints.txt"  # a pipe that nobody reads yet would stall the compiler
        # In a group of its own, `close` can also end the programs that the compiler starts. But Ctrl-C raises only in
        # the main thread, so another thread's compiler stays in the group that the terminal signals.
        self._has_own_group = sys.platform != "win32" and threading.current_thread() is threading.main_thread()
        try:
            self._process = self._start(command, code)
        except BaseException:
            shutil.rmtree(self._folder, ignore_errors=True)
            raise

    def _start(self, command: Sequence[str], code: str) -> "subprocess.Popen[bytes]":
        source = self._folder / "engine.cpp"
        source.write_text(code)
        with self._complaints.open("wb") as complaints:
            return subprocess.Popen(
                [*command, "-shared", str(source), "-o", str(self._library), "-lm"],
                stdin=subprocess.DEVNULL,
                stdout=subprocess.DEVNULL,
                stderr=complaints,
                env=os.environ | {"TMPDIR": str(self._folder)},  # a compiler that is killed leaves its own files there
                start_new_session=self._has_own_group,
            )

    @property
    def has_succeeded(self) -> bool:
        return self._process.poll() == 0

    def binary(self) -> bytes:
        """Waits for the compiler, and returns the library."""
        if self._process.wait() != 0:
            complaint = self._complaints.read_text(errors="replace")[:_SHOWN_ERROR_LENGTH]
            raise BackendUnavailableError(f"{self._title} could not build the engine: {complaint}")
        return self._library.read_bytes()

    def close(self) -> None:
        """Ends the compiler if it is still at work, and deletes its files."""
        if self._process.poll() is None:
            if self._has_own_group:
                with contextlib.suppress(ProcessLookupError, PermissionError):  # it has just ended
                    os.killpg(self._process.pid, signal.SIGKILL)
            else:
                self._process.kill()
            self._process.wait()
        shutil.rmtree(self._folder, ignore_errors=True)
