"""How fast something happens: the kernel, or a process."""

from dataclasses import dataclass
from functools import cached_property

from gpucoag.formula.node import Node, names_in


@dataclass(frozen=True, eq=False)
class RateLaw:
    """A formula in sizes times a formula in time. Either may hold parameters.

    Attributes:
        owner: What messages call the thing whose rate this is, such as "the kernel".
        of_size: For the kernel, a volume per time in the sizes x and y. For a source, particles per volume and time.
            For any other process, events per time for a particle of size x.
        time_factor: A pure number in the time t; None if the rate is steady.
    """

    owner: str
    of_size: Node
    time_factor: Node | None = None

    @cached_property
    def names_in_time(self) -> frozenset[str]:
        """The parameters of its time factor."""
        return names_in(self.time_factor) - {"t"} if self.time_factor else frozenset()
