"""Numbers that each particle carries beside its size, such as its age, its charge or its surface area."""

from dataclasses import dataclass

from gpucoag.formula.node import Node


@dataclass(frozen=True, eq=False, kw_only=True)
class Property:
    """The values of two particles add when they merge, and the pieces of a breakup share one by their sizes.

    A formula knows a property as it does an amount, by a name such as "charge@x".

    Attributes:
        start: Its value in a particle that starts or enters, as a formula in x, the amounts and t. A mode may give
            its own instead.
        rate: Its change per time, as a formula in x, the amounts, the properties, t and the feedback; None if only
            merging changes it.
        is_area: Whether it is an aggregate's surface area. A particle that grows or shrinks then keeps its number of
            primaries, and a piece has at least the area of a sphere.
    """

    name: str
    start: Node
    rate: Node | None = None
    is_area: bool = False
