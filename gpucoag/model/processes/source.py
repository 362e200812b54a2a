"""New particles."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from gpucoag.arrays import Floats
from gpucoag.formula.node import names_in
from gpucoag.formula.slopes import differenced
from gpucoag.model.processes.process import BRANCHES, Branches, Process
from gpucoag.sizes.grid import Classes
from gpucoag.sizes.mixture import Mixture
from gpucoag.sizes.modes import Params
from gpucoag.sizes.space import SizeSpace


@dataclass(frozen=True, eq=False)
class SourceProcess(Process):
    mixture: Mixture  # the sizes of the new particles

    kind = "source"
    is_source = True
    accounts = ("number", "mass")

    @cached_property
    def names(self) -> frozenset[str]:
        return names_in(self.law.of_size) | self.mixture.names

    def on(self, space: SizeSpace) -> Process:
        return replace(self, mixture=self.mixture.on(space))

    def _branches(self, classes: Classes, params: Params) -> Branches:
        # The support gets one class more on each side, so that a single size has somewhere to move.
        support = classes.slots_of(self.mixture.support(params))
        first = max(support[0] - 1, 1)
        last = min(support[-1] + 1, classes.slots - 1)
        slots = np.arange(first, last + 1)
        chances = np.zeros((classes.slots, BRANCHES))
        chances[slots, 0] = self.mixture.shares(classes.keys[slots], params)
        return Branches(np.arange(classes.slots), chances)

    def _chance_slopes(self, classes: Classes, params: Params, name: str) -> Floats | None:
        if name not in self.mixture.names:
            return None
        return differenced(lambda moved: self._branches(classes, moved).chances, params, name)
