"""Turns Ctrl-C and SIGTERM into a flag, so that a run stops between two batches' tallies and never within one."""

import signal
import threading
from types import FrameType
from typing import Any


class SignalCatcher:
    """Within its block, `caught` holds the number of the signal that has arrived, if one has.

    Handlers that the program has set itself are left alone, and a second Ctrl-C acts as usual.
    """

    def __init__(self, with_sigterm: bool) -> None:
        self.caught: int | None = None
        self._signals = [signal.SIGINT]
        if with_sigterm:
            self._signals.append(signal.SIGTERM)
        self._previous_handlers: dict[int, Any] = {}

    def __enter__(self) -> "SignalCatcher":
        if threading.current_thread() is threading.main_thread():
            for number in self._signals:
                if signal.getsignal(number) in (signal.SIG_DFL, signal.default_int_handler):
                    self._previous_handlers[number] = signal.signal(number, self._catch)
        return self

    def _catch(self, number: int, _: FrameType | None) -> None:
        self.caught = number
        if number == signal.SIGINT:  # a queue may send SIGTERM twice, and that must not cut the save short
            signal.signal(number, self._previous_handlers[number])

    def __exit__(self, *_: object) -> None:
        for number, handler in self._previous_handlers.items():
            signal.signal(number, handler)
