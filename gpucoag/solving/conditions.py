"""The time, the variables and the sums over particles, as rates see them at one moment."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gpucoag.arrays import Floats
from gpucoag.formula.evaluation import evaluate
from gpucoag.formula.node import Node, names_in
from gpucoag.formula.slopes import symbolic_slope
from gpucoag.solving.stepping import System

_TIMES = 65
_FINER = 1e-3  # than a variable's typical size is its tolerance, since a sink may hold it far below that


@dataclass(frozen=True, eq=False)
class Conditions:
    """Values by name, and for those that move the derivatives by row, each times its row's unit."""

    values: Mapping[str, Any]
    slopes: Mapping[str, Floats]
    rows: int

    def of(self, node: Node, **sizes: Floats) -> Floats:
        """A formula's value, and then its derivatives."""
        known = {**self.values, **sizes}
        own = evaluate(node, known)
        found = np.zeros((self.rows, *own.shape))
        found[0] = own
        for name in sorted(names_in(node) & set(self.slopes)):
            found[1:] += np.multiply.outer(self.slopes[name], evaluate(symbolic_slope(node, name), known))
        return found


class FeedbackTerm:
    """The variables' part of the state is by row and variable, over a typical size of each."""

    def __init__(self, system: System, concentration: float) -> None:
        model, units = system.model, system.scales
        self._feedback, self._concentration = model.feedback, concentration
        moved = {name: (units * (np.arange(len(units)) == row))[1:] for row, name in enumerate(system.wrt, 1)}
        self._fixed = Conditions(system.side.params, moved, len(units))
        starts = [self._fixed.of(each.start) for each in self._feedback.variables.values()]
        at_start = (
            {**self._feedback.at_start(model.start), **system.side.params, "t": np.linspace(0, model.times[-1], _TIMES)}
            if starts
            else {}
        )
        added = [
            np.nan_to_num(np.abs(evaluate(each.rate, at_start)), posinf=0).max() * model.times[-1]
            for each in self._feedback.variables.values()
        ]
        self.scales = _FINER * np.array(
            [max(abs(own[0]), _FINER * more) or 1e-20 for own, more in zip(starts, added, strict=True)]
        )
        self.start = np.reshape(starts, (len(starts), len(units))).T / self.scales
        self._steady: dict[tuple[str, int], Floats] = {}

    def conditions(self, time: float, state: Floats, densities: Floats, sizes: Floats) -> Conditions:
        """`densities` are by row and slot, over the concentration."""
        own = replace(self._fixed, values={"t": time, **self._fixed.values})
        # The stepper's error may take a variable that has run out just below 0.
        variables = (
            np.where((state[0] < 0) & (state[0] > -_FINER) & (np.arange(len(state)) == 0)[:, None], 0, state)
            * self.scales
        )
        found = dict(zip(self._feedback.variables, variables.T, strict=True))
        for name, node in self._feedback.sums.items():
            if "t" in names_in(node) or (name, len(sizes)) not in self._steady:
                self._steady[name, len(sizes)] = (
                    np.nan_to_num(own.of(node, x=sizes)) * (sizes > 0) * self._concentration
                )
            table = self._steady[name, len(sizes)]
            found[name] = densities @ table[0] + np.append(0, table[1:] @ densities[0])
        values, slopes = ({name: each[rows] for name, each in found.items()} for rows in (0, slice(1, None)))
        return Conditions({**own.values, **values}, {**own.slopes, **slopes}, own.rows)

    def change(self, now: Conditions) -> Floats:
        rates = [now.of(each.rate) for each in self._feedback.variables.values()]
        return np.asarray(np.reshape(rates, self.start.shape[::-1]).T / self.scales)

    def diagonal(self, now: Conditions) -> Floats:
        """Of the Jacobian, by variable."""
        slopes = [symbolic_slope(each.rate, name) for name, each in self._feedback.variables.items()]
        return np.nan_to_num([float(evaluate(each, now.values)) for each in slopes], posinf=0, neginf=0)
