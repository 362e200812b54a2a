"""Standard output that may be full or closed."""

import contextlib
import errno
import os
from collections.abc import Iterable
from typing import Any, TextIO


class GuardedOutput:
    """It keeps its first failure and drops what follows, so that the command still writes its files."""

    def __init__(self, stream: TextIO | None) -> None:
        self._stream = stream
        self.failure: OSError | None = None

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)

    def isatty(self) -> bool:
        return bool(self._stream and self._stream.isatty())

    def write(self, text: str) -> int:
        if self._stream is None and text:
            self.failure = OSError(errno.EBADF, "it is closed")
        self._attempt("write", text)
        return len(text)

    def writelines(self, texts: Iterable[str]) -> None:
        for text in texts:
            self.write(text)

    def flush(self) -> None:
        self._attempt("flush")

    def _attempt(self, method: str, *args: str) -> None:
        if self.failure or self._stream is None:
            return
        try:
            getattr(self._stream, method)(*args)
        except OSError as error:
            self.failure = error
            with contextlib.suppress(OSError):  # or else Python's own last flush fails again
                os.dup2(os.open(os.devnull, os.O_WRONLY), self._stream.fileno())
