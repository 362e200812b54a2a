"""Handles Ctrl-C and SIGTERM, so that neither cuts a tally or a save short."""

import contextlib
import signal
import threading
from collections.abc import Iterator
from types import FrameType
from typing import Any

from gpucoag.errors import Interrupted, Terminated


def signal_of(stop: KeyboardInterrupt) -> int:
    """The number of the signal that an exception stands for."""
    if isinstance(stop, Terminated):
        return signal.SIGTERM
    if isinstance(stop, Interrupted):
        return stop.signal_number
    return signal.SIGINT


def interrupted_with(result: Any, stop: KeyboardInterrupt, remark: str) -> Interrupted:
    """The exception to raise in place of `stop`, so that `result` is kept. `remark` says what that result lacks."""
    interrupted = Interrupted(result, signal_of(stop))
    interrupted.args = (remark,)
    return interrupted


def _can_set_handlers() -> bool:
    return threading.current_thread() is threading.main_thread()


def _raise_terminated(number: int, _: FrameType | None) -> None:
    signal.signal(number, signal.SIG_IGN)  # a queue may send SIGTERM twice, and that must not cut the save short
    raise Terminated


@contextlib.contextmanager
def sigterm_as_exception() -> Iterator[None]:
    """Within the block SIGTERM raises `Terminated`, unless the program has a handler of its own."""
    if not _can_set_handlers() or signal.getsignal(signal.SIGTERM) != signal.SIG_DFL:
        yield
        return
    signal.signal(signal.SIGTERM, _raise_terminated)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, signal.SIG_DFL)


class SignalCatcher:
    """Within its block, `caught` holds the number of the signal that has arrived, if one has.

    Handlers that the program has set itself are left alone, and a second Ctrl-C acts as usual. `with_sigterm` says
    to catch SIGTERM also where it would end the process at once.
    """

    def __init__(self, with_sigterm: bool) -> None:
        self.caught: int | None = None
        self._signals = [signal.SIGINT]
        if with_sigterm or signal.getsignal(signal.SIGTERM) is _raise_terminated:
            self._signals.append(signal.SIGTERM)
        self._previous_handlers: dict[int, Any] = {}

    def __enter__(self) -> "SignalCatcher":
        if _can_set_handlers():
            for number in self._signals:
                if signal.getsignal(number) in (signal.SIG_DFL, signal.default_int_handler, _raise_terminated):
                    self._previous_handlers[number] = signal.signal(number, self._catch)
        return self

    def _catch(self, number: int, _: FrameType | None) -> None:
        self.caught = number
        if number == signal.SIGINT:
            signal.signal(number, self._previous_handlers[number])
        elif self._previous_handlers[number] is _raise_terminated:
            self._previous_handlers[number] = signal.SIG_IGN  # as that handler would have left it

    def __exit__(self, *_: object) -> None:
        for number, handler in self._previous_handlers.items():
            signal.signal(number, handler)


@contextlib.contextmanager
def signals_deferred() -> Iterator[None]:
    """Let the block finish, and only then raise for a signal that has arrived meanwhile."""
    with SignalCatcher(with_sigterm=False) as signals:
        yield
    if signals.caught == signal.SIGTERM:
        raise Terminated
    if signals.caught is not None:
        raise KeyboardInterrupt
