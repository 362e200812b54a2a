"""A value in °C is read as a temperature. This refuses a formula in which it can only have meant a difference."""

from collections.abc import Collection
from enum import Enum

from gpucoag.errors import InputError
from gpucoag.formula.node import Node, fold
from gpucoag.units import dimension


class _Kind(Enum):
    OTHER = 0
    TEMPERATURE = 1
    ON_SCALE = 2  # a temperature that was typed in °C or °F
    DIFFERENCE = 3
    SUM = 4  # of two temperatures, which makes sense only on the way to their mean


def require_clear_temperatures(title: str, root: Node, on_scale: Collection[str]) -> None:
    """`on_scale` names the parameters that were typed in °C or °F."""
    absolute = (_Kind.TEMPERATURE, _Kind.ON_SCALE)
    refusal = InputError(
        f"{title} uses a value in °C or °F as a difference of temperatures, but such a value is read as a temperature: "
        "10degC is 283.15 K. Write a difference in kelvins, as in 10K."
    )

    def visit(node: Node, kinds: list[_Kind]) -> _Kind:
        if node.offset or node.name in on_scale:
            return _Kind.ON_SCALE
        if node.name == "temperature" or (node.op in ("number", "table") and node.dimension == dimension.TEMPERATURE):
            return _Kind.TEMPERATURE
        if _Kind.SUM in kinds:
            if any(each.value == {"div": 2, "mul": 0.5}.get(node.op) for each in node.args):
                return _Kind.TEMPERATURE
            raise refusal
        are_absolute = bool(kinds) and all(kind in absolute for kind in kinds)
        if node.op == "sub" and are_absolute:
            return _Kind.DIFFERENCE
        if (
            node.op == "add"
            and are_absolute
            and _Kind.ON_SCALE in kinds
            and all(each.name or each.offset or each.own for each in node.args)
        ):
            return _Kind.SUM
        if {_Kind.DIFFERENCE, _Kind.ON_SCALE} <= set(kinds) and node.op not in ("add", "sub"):
            raise refusal
        return kinds[0] if node.op in ("abs", "neg") and kinds[0] == _Kind.DIFFERENCE else _Kind.OTHER

    if fold(root, visit) == _Kind.SUM:
        raise refusal
