"""What was planned for small problems is remembered, since a loop over seeds or starts would spend its time there."""

import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable
from typing import Generic, TypeVar

T = TypeVar("T")


class Recent(Generic[T]):
    """A key must fix its value, so that no result depends on what ran before."""

    def __init__(self, most: int) -> None:
        self._most, self._lock = most, threading.Lock()
        self._values: OrderedDict[Hashable, T] = OrderedDict()

    def get(self, key: Hashable, make: Callable[[], T]) -> T:
        with self._lock:
            found = self._values.pop(key, None)
        found = make() if found is None else found
        with self._lock:
            self._values[key] = found
            if len(self._values) > self._most:
                self._values.popitem(last=False)
        return found

    def clear(self) -> None:
        with self._lock:
            self._values.clear()
