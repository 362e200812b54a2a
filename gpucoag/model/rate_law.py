"""How fast something happens: the kernel, or a process."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

from gpucoag.formula.amounts import of_composition, uses_amounts
from gpucoag.formula.node import Node, names_in


@dataclass(frozen=True, eq=False)
class RateLaw:
    """A formula in sizes times a formula in time. Either may hold parameters.

    Attributes:
        owner: What messages call the thing whose rate this is, such as "the kernel".
        formula: For the kernel, a volume per time in the sizes x and y. For a source, particles per volume and time.
            For any other process, events per time for a particle of size x. It may use the particles' amounts.
        time_factor: A pure number in the time t; None if the rate is steady.
        typical: Each component's share of the size, in all that enters.
    """

    owner: str
    formula: Node
    time_factor: Node | None = None
    typical: Mapping[str, float] = field(default_factory=dict)

    @cached_property
    def is_mixed(self) -> bool:
        """Whether it depends on composition."""
        return uses_amounts(self.formula)

    @cached_property
    def of_size(self) -> Node:
        """The formula for particles of the typical composition. If it is mixed, this serves only for estimates."""
        return of_composition(self.formula, self.typical)

    @cached_property
    def names_in_time(self) -> frozenset[str]:
        """The parameters of its time factor."""
        return names_in(self.time_factor) - {"t"} if self.time_factor else frozenset()
