"""Remembers what was made for small problems, since a loop over seeds or parameters would spend its time there."""

import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable
from typing import Generic, TypeVar

T = TypeVar("T")


class Recent(Generic[T]):
    """A cache that drops the least recently used value, and that threads may share.

    A key must fix its value, so that no result depends on what ran before.

    Args:
        capacity: The most values that it holds.
        most_bytes: The most that they take together, by `bytes_of`. Values may grow, so each `get` checks this.
    """

    def __init__(self, capacity: int, most_bytes: int = 0, bytes_of: Callable[[T], int] = lambda _: 0) -> None:
        self._capacity = capacity
        self._most_bytes = most_bytes
        self._bytes_of = bytes_of
        self._lock = threading.Lock()
        self._values: OrderedDict[Hashable, T] = OrderedDict()

    def get(self, key: Hashable, make: Callable[[], T]) -> T:
        """Returns the value of this key, and calls `make` if it is not in the cache."""
        with self._lock:
            value = self._values.get(key)
        if value is None:
            value = make()
        fits = self._bytes_of(value) <= self._most_bytes
        with self._lock:
            self._values.pop(key, None)
            if fits:
                self._values[key] = value
            while len(self._values) > self._capacity or self._held_bytes() > self._most_bytes:
                self._values.popitem(last=False)
        return value

    def _held_bytes(self) -> int:
        return sum(map(self._bytes_of, self._values.values()))

    def clear(self) -> None:
        with self._lock:
            self._values.clear()
