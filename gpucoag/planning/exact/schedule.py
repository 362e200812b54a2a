"""When the passes over all records take place."""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

DEFAULT_TOLERANCE = 1e-3
_BESIDE_JUMP = 2e-10  # relative to its time; an edge may lie 1e-10 from the jump that it stands for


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
        jumps: The edges at which a formula jumps.
    """

    edges: tuple[float, ...] = ()
    tolerance: float = DEFAULT_TOLERANCE
    jumps: tuple[float, ...] = ()

    @property
    def steps(self) -> int:
        """How many steps there are, which users know as the number of passes."""
        return len(self.edges[1:])

    def describe(self) -> dict[str, Any]:
        """Returns a description for JSON."""
        description: dict[str, Any] = {"edges": list(self.edges), "tolerance": self.tolerance}
        if self.jumps:
            description["jumps"] = list(self.jumps)
        return description

    @classmethod
    def rebuild(cls, description: Mapping[str, Any]) -> "Schedule":
        return cls(tuple(description["edges"]), description["tolerance"], tuple(description.get("jumps", ())))

    def passes(self, outputs: Sequence[float]) -> list[Pass]:
        """Returns the passes. Half a step comes before and after each step's events, and neighbours are joined.

        At an output time they stay apart, so that it sees the particles and their vapours at one instant. So they do
        at a jump, since a pass takes its rates at its middle alone. Those two come just before and just after the
        jump, since a property's step takes its rate at both its ends.
        """
        jumps = set(self.jumps)
        stops = jumps.union(outputs)
        passes = []
        begin = 0.0
        for edge, next_edge in itertools.pairwise(self.edges):
            middle = (edge + next_edge) / 2
            margin = 0.0
            if edge in jumps:
                margin = min(_BESIDE_JUMP * edge, (edge - begin) / 2, (middle - edge) / 2)
            if edge > 0 and edge in stops:
                passes.append(Pass(edge - margin, begin, edge))
                begin = edge
            passes.append(Pass(edge + margin, begin, middle))
            begin = middle
        if passes:
            passes.append(Pass(self.edges[-1], begin, self.edges[-1]))
        return passes
