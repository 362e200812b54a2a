"""A problem's values by name, which cannot be changed by mistake."""

from typing import Any, NoReturn


class ReadOnlyValues(dict[str, float]):
    """Unlike a `MappingProxyType`, it can be copied and pickled."""

    def _refuse(self, *arguments: Any, **keywords: Any) -> NoReturn:
        raise TypeError("A problem cannot be changed. Its method replace gives a copy with other values.")

    __setitem__ = __delitem__ = __ior__ = clear = pop = popitem = setdefault = update = _refuse

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (dict(self),)
