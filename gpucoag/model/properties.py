"""Numbers that each particle carries beside its size, such as its age, its charge or its surface area."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from gpucoag.formula.amounts import amount_name
from gpucoag.formula.node import Node, apply, names_in, number, substituted, symbol, total
from gpucoag.sizes.mixture import Mixture
from gpucoag.sizes.modes import PRIMARY_DIAMETER, Mode, Params
from gpucoag.sizes.shape import area_of_primaries
from gpucoag.units.dimension import Dimension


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
        dimension: That of its values; None where it is unknown.
    """

    name: str
    start: Node
    rate: Node | None = None
    is_area: bool = False
    dimension: Dimension | None = None

    @property
    def names(self) -> frozenset[str]:
        """All the names in its start and its rate."""
        if self.rate is None:
            return names_in(self.start)
        return names_in(self.start) | names_in(self.rate)

    def start_in(self, mode: Mode, mixture: Mixture) -> Node:
        """Returns the formula of its value in a new particle of one mode of this mixture."""
        if self.name in mode.properties:
            return mixture.formula_of(mode.properties[self.name])
        if self.is_area and PRIMARY_DIAMETER in mode.properties:
            return area_of_primaries(mixture.formula_of(mode.properties[PRIMARY_DIAMETER]))
        return self.start


def typical_properties(
    properties: Sequence[Property], mixtures: Sequence[Mixture], typical: Mapping[str, Node], params: Params, end: float
) -> dict[str, Node]:
    """Returns what stands for each name such as "age@x" in estimates, as a formula in that particle's size.

    It is the mean over the modes that enter. A rate that uses no property and no feedback adds to it for half the run.

    Args:
        typical: What stands for the amounts and the time.
    """
    formulas = {}
    for carried in properties:
        starts = [carried.start_in(mode, mixture) for mixture in mixtures for mode in mixture.modes]
        value = substituted(apply("div", total(starts), number(len(starts))), typical)
        if carried.rate is not None:
            rate = substituted(carried.rate, typical)
            if names_in(rate) <= {"x", *params}:
                value = apply("add", value, apply("mul", rate, number(end / 2)))
        formulas[amount_name(carried.name, "x")] = value
        formulas[amount_name(carried.name, "y")] = substituted(value, {"x": symbol("y")})
    return formulas
