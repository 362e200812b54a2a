"""An attribute of a frozen dataclass whose array may be made only when it is first read."""

from collections.abc import Callable

from gpucoag.arrays import Floats

Deferred = Floats | Callable[[], Floats | None] | None


class DeferredArray:
    """Takes an array, None, or a function that makes the array. Reading it calls that function, once."""

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __get__(self, instance: object, owner: type | None = None) -> Floats | None:
        if instance is None:  # the dataclass asks for the default
            return None
        held: Deferred = vars(instance)[self._name]
        if callable(held):
            held = held()
            vars(instance)[self._name] = held
        return held

    def __set__(self, instance: object, value: Deferred) -> None:
        vars(instance)[self._name] = value
