"""How fast something happens: the kernel, or a process."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

from gpucoag.formula.amounts import uses_amounts
from gpucoag.formula.node import Node, names_in, substituted


@dataclass(frozen=True, eq=False)
class RateLaw:
    """A formula in sizes times a factor in time. Either may hold parameters.

    Attributes:
        owner: What messages call the thing whose rate this is, such as "the kernel".
        formula: For the kernel, a volume per time in the sizes x and y. For a source, particles per volume and time.
            For any other process, events per time for a particle of size x. It may use the particles' amounts, and
            whatever of the time and the feedback is no factor.
        factor: A formula in the time t and the feedback; None if there is none.
        typical: What stands for the amounts, the time and the feedback where an estimate is enough.
    """

    owner: str
    formula: Node
    factor: Node | None = None
    typical: Mapping[str, Node] = field(default_factory=dict)

    @cached_property
    def is_mixed(self) -> bool:
        """Whether its formula depends on composition."""
        return uses_amounts(self.formula)

    @cached_property
    def is_varying(self) -> bool:
        """Whether its formula changes in time, and so is simulated as a sum of terms."""
        return not self.is_mixed and self.of_size is not self.formula

    @cached_property
    def of_size(self) -> Node:
        """The formula in the sizes alone. If it is mixed or varying, this serves only for estimates."""
        return substituted(self.formula, self.typical)

    @cached_property
    def time_factor(self) -> Node | None:
        """The factor in the time alone. If it has feedback, this serves only for estimates."""
        return self.factor and substituted(
            self.factor, {name: each for name, each in self.typical.items() if name != "t"}
        )

    @cached_property
    def names_in_time(self) -> frozenset[str]:
        """The parameters of its time factor."""
        return names_in(self.time_factor) - {"t"} if self.time_factor else frozenset()

    @property
    def in_time(self) -> list[Node]:
        """Those of its two parts that change in time."""
        return [*[self.formula] * self.is_varying, *filter(None, [self.factor])]
