"""Quantities that rates may depend on, and that change with the population."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from gpucoag.formula.evaluation import evaluate
from gpucoag.formula.node import Node, substituted
from gpucoag.sizes.modes import Params
from gpucoag.sizes.start import Start

_TRACE = 1e-60  # far below any variable's scale in SI units


class Variable(NamedTuple):
    """A quantity with a differential equation of its own, such as a vapour's concentration."""

    start: Node  # in the parameters
    rate: Node  # its change per time, in the parameters, the time, the variables and the sums


@dataclass(frozen=True, eq=False)
class Feedback:
    """The variables and sums that rates use.

    The solver integrates them, and a run takes their course from it. With exact sizes each replica has its own.

    Attributes:
        sums: The formula in x of each sum over the particles that a rate uses.
        vapours: The variables that lose what particles gain by condensation. Like the particles, they belong to the
            parcel of a gas whose density changes, and are counted per volume that it had at the start.
    """

    variables: Mapping[str, Variable] = field(default_factory=dict)
    sums: Mapping[str, Node] = field(default_factory=dict)
    vapours: frozenset[str] = frozenset()

    @property
    def names(self) -> list[str]:
        return [*self.variables, *self.sums]

    @property
    def formulas(self) -> list[Node]:
        """Each variable's start and rate, and then each sum's formula."""
        formulas = []
        for variable in self.variables.values():
            formulas += [variable.start, variable.rate]
        return [*formulas, *self.sums.values()]

    def variable_starts(self, params: Params) -> dict[str, float]:
        return {name: float(evaluate(variable.start, params)) for name, variable in self.variables.items()}

    def exhaustible(self, params: Params, end: float) -> list[str]:
        """Returns the variables that can come to rest at 0, with an own rate that is undefined below, as a root is."""
        starts = self.variable_starts(params)
        typical: dict[str, ArrayLike] = {"t": end, **params, **dict.fromkeys(self.names, 1.0)}
        names = []
        for name, variable in self.variables.items():
            rates = evaluate(variable.rate, {**typical, name: np.array([0, -_TRACE])})
            at_zero, below_zero = np.broadcast_to(rates, 2)
            if starts[name] >= 0 and at_zero >= 0 and np.isnan(below_zero):
                names.append(name)
        return names

    def at_start(self, start: Start, typical: Mapping[str, Node] | None = None) -> dict[str, float]:
        """Returns the value of each variable and sum at time 0. A sum is per volume.

        `typical` has formulas in the size for the amounts and properties, if any sum uses those.
        """
        values = self.variable_starts(start.params)
        inputs: dict[str, ArrayLike] = {**start.params, "t": 0, "x": start.space.sizes(start.keys)}
        for name, node in self.sums.items():
            by_size = np.nan_to_num(evaluate(substituted(node, typical or {}), inputs))
            values[name] = float(by_size @ start.shares * start.space.concentration)
        return values
