"""When the passes over all records take place."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

DEFAULT_TOLERANCE = 1e-3


class Pass(NamedTuple):
    """One pass, which interrupts the events at the time `at`, and takes condensation from `begin` to `end`."""

    at: float
    begin: float
    end: float


@dataclass(frozen=True)
class Schedule:
    """How finely one system follows all that changes between collisions.

    Attributes:
        edges: The ends of the steps of Strang's splitting, in ascending order. They hold 0 and every output time.
            There are none if the problem needs no passes.
        tolerance: The relative error that one step of a property's own equation may have, by its estimate.
    """

    edges: tuple[float, ...] = ()
    tolerance: float = DEFAULT_TOLERANCE

    @property
    def steps(self) -> int:
        """How many steps there are, which users know as the number of passes."""
        return len(self.edges[1:])

    def passes(self, outputs: Sequence[float]) -> list[Pass]:
        """Returns the passes. Half a step comes before and after each step's events, and neighbours are joined.

        At an output time they stay apart, so that it sees the particles and their vapours at one instant.
        """
        output_times = set(outputs)
        passes = []
        begin = 0.0
        for edge, next_edge in itertools.pairwise(self.edges):
            if edge > 0 and edge in output_times:
                passes.append(Pass(edge, begin, edge))
                begin = edge
            middle = (edge + next_edge) / 2
            passes.append(Pass(edge, begin, middle))
            begin = middle
        if passes:
            passes.append(Pass(self.edges[-1], begin, self.edges[-1]))
        return passes
