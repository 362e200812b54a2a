"""Quantities that rates may depend on, and that change with the population."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from gpucoag.formula.evaluation import evaluate
from gpucoag.formula.node import Node
from gpucoag.sizes.start import Start


class Variable(NamedTuple):
    """One with an equation of its own, such as a vapour."""

    start: Node  # in the parameters
    rate: Node  # its change per time, in the parameters, the time, the variables and the sums


@dataclass(frozen=True, eq=False)
class Feedback:
    """The solver integrates these with the densities, and a run takes their course from it.

    Attributes:
        sums: The formula in x of each sum over the particles that a rate uses.
    """

    variables: Mapping[str, Variable] = field(default_factory=dict)
    sums: Mapping[str, Node] = field(default_factory=dict)

    @property
    def names(self) -> list[str]:
        return [*self.variables, *self.sums]

    @property
    def formulas(self) -> list[Node]:
        return [*(node for each in self.variables.values() for node in each), *self.sums.values()]

    def at_start(self, start: Start) -> dict[str, float]:
        found = {name: float(evaluate(each.start, start.params)) for name, each in self.variables.items()}
        known: dict[str, ArrayLike] = {**start.params, "t": 0, "x": start.space.sizes(start.keys)}
        for name, node in self.sums.items():
            found[name] = float(np.nan_to_num(evaluate(node, known)) @ start.shares * start.space.concentration)
        return found
