"""Integrates what each piece of a rate is worth over the adjoint's steps, by Gauss's rule."""

import itertools
from collections.abc import Callable

import numpy as np

from gpucoag.arrays import Floats
from gpucoag.solving.adjoint_equation import AdjointEquation
from gpucoag.solving.grid_equation import GridEquation

_NODES, _NODE_WEIGHTS = np.polynomial.legendre.leggauss(3)


class Worths:
    """An output's derivatives by the pieces of the rates.

    Attributes:
        by_pair: By each entry of the kernel's table, if that is steady.
        by_log_of_pair: By the logarithm of each entry, if the table varies in time.
        processes: By the logarithm of each process's rate, by its owner's name, interval of time and class.
    """

    def __init__(self, equation: GridEquation, adjoint: AdjointEquation, edges: Floats) -> None:
        """`edges` bound the intervals of time."""
        self._equation = equation
        self._adjoint = adjoint
        self._edges = edges
        kernel_law = equation.system.model.kernel_law
        self._is_varying = kernel_law.is_varying
        self.by_pair = np.zeros(equation.coagulation.panels.table_length)
        self.by_log_of_pair = np.zeros(len(self.by_pair))
        probes = equation.recording.probes
        self._probes = {owner: probe for owner, probe in probes.items() if owner != kernel_law.owner}
        self.processes = {owner: np.zeros((len(edges) - 1, probe.length)) for owner, probe in self._probes.items()}

    def add_step(self, begin: float, end: float, adjoint_at: Callable[[float], Floats]) -> None:
        """Adds the time between these two, in which the function gives the adjoint's state."""
        first = int(np.searchsorted(self._edges[1:-1], begin, "right"))
        inner_edges = self._edges[(self._edges > begin) & (self._edges < end)]
        for interval, (low, high) in enumerate(itertools.pairwise([begin, *inner_edges, end]), first):
            half_width = (high - low) / 2
            for node, weight in zip(_NODES, _NODE_WEIGHTS, strict=True):
                time = low + half_width * (1 + node)
                self._adjoint.change(time, half_width * weight * adjoint_at(time))
                self._add(interval)

    def _add(self, interval: int) -> None:
        sweep = self._adjoint.sweep
        for owner, probe in self._probes.items():
            self.processes[owner][interval] += sweep.slopes_by(probe)
        coagulation = self._equation.coagulation
        if coagulation.table is None:
            return
        if not self._is_varying:
            coagulation.add_slopes_by_pair(sweep, self.by_pair)
            return
        by_pair = np.zeros(len(self.by_pair))
        coagulation.add_slopes_by_pair(sweep, by_pair)
        self.by_log_of_pair += by_pair * self._equation.machine.read(coagulation.table)

    def kernel(self) -> Floats:
        """Returns the derivative by the logarithm of the kernel, by the larger class and the smaller."""
        table = self._equation.coagulation.table
        if table is None or self._is_varying:
            return self.by_classes(self.by_log_of_pair)
        return self.by_classes(self.by_pair * self._equation.machine.read(table))

    def by_classes(self, by_entry: Floats) -> Floats:
        """Arranges a table of pairs by the larger class and the smaller, with 0 where those are out of order."""
        panels = self._equation.coagulation.panels
        by_slots = np.zeros((len(panels.sizes), len(panels.sizes)))
        by_slots[panels.pairs] = by_entry
        return np.tril(by_slots[1:, 1:])
