"""A value in °C is read as a temperature. This refuses a formula in which it can only have meant a difference."""

import functools
from collections.abc import Collection
from enum import Enum

from gpucoag.errors import InputError
from gpucoag.formula.node import Node, fold, names_in
from gpucoag.units import dimension


class _Kind(Enum):
    OTHER = 0
    TEMPERATURE = 1
    ON_SCALE = 2  # a temperature that was typed in °C or °F
    DIFFERENCE = 3
    SUM = 4  # of two temperatures, which makes sense only on the way to their mean


_ABSOLUTE = (_Kind.TEMPERATURE, _Kind.ON_SCALE)


def require_clear_temperatures(title: str, root: Node, on_scale: Collection[str]) -> None:
    """Refuses a value in °C or °F that stands for a difference. `on_scale` names the parameters that were typed so."""
    _require_clear(title, root, names_in(root).intersection(on_scale))


@functools.lru_cache(maxsize=256)
def _require_clear(title: str, root: Node, on_scale: frozenset[str]) -> None:
    """A formula that has passed is not read again, since a sweep or a user's loop poses it many times."""
    refusal = InputError(
        f"{title} uses a value in °C or °F as a difference of temperatures, but such a value is read as a temperature: "
        "10degC is 283.15 K. Write a difference in kelvins, as in 10K."
    )

    def visit(node: Node, kinds: list[_Kind]) -> _Kind:
        if node.offset or node.name in on_scale:
            return _Kind.ON_SCALE
        if node.name == "temperature" or (node.op in ("number", "table") and node.dimension == dimension.TEMPERATURE):
            return _Kind.TEMPERATURE
        if node.op == "curve":  # its first value stands for them all
            return kinds[1]
        if _Kind.SUM in kinds:
            if _is_halving(node):
                return _Kind.TEMPERATURE
            raise refusal
        are_absolute = all(kind in _ABSOLUTE for kind in kinds)
        if node.op == "sub" and are_absolute:
            return _Kind.DIFFERENCE
        if node.op == "add" and are_absolute and _Kind.ON_SCALE in kinds and all(map(_is_as_typed, node.args)):
            return _Kind.SUM
        if _Kind.DIFFERENCE in kinds and _Kind.ON_SCALE in kinds and node.op not in ("add", "sub"):
            raise refusal
        if node.op in ("abs", "neg") and kinds[0] == _Kind.DIFFERENCE:
            return _Kind.DIFFERENCE
        return _Kind.OTHER

    if fold(root, visit) == _Kind.SUM:
        raise refusal


def _is_halving(node: Node) -> bool:
    numbers = [arg.value for arg in node.args]
    return (node.op == "div" and 2 in numbers) or (node.op == "mul" and 0.5 in numbers)


def _is_as_typed(node: Node) -> bool:
    """Returns whether the node is a parameter, a number in °C or °F, or a table's value."""
    return bool(node.name or node.offset or node.operation)
