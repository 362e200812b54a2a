"""Particles that gain or lose material smoothly."""

import math
from dataclasses import dataclass, replace

import numpy as np

from gpucoag import limits
from gpucoag.arrays import Floats
from gpucoag.formula.interval import bounds
from gpucoag.formula.node import ONE, Node, names_in
from gpucoag.formula.slopes import symbolic_slope
from gpucoag.model.processes.process import NO_COMPONENT, Drift, Jumps, Process
from gpucoag.sizes.grid import Classes
from gpucoag.sizes.grid_space import GridSpace
from gpucoag.sizes.modes import Params
from gpucoag.sizes.space import SizeSpace
from gpucoag.units.typed_unit import TypedUnit

_MOST_VAPOUR = 1e100  # stands for no bound, since 0 times infinity has no sign


@dataclass(frozen=True, eq=False)
class CondensationProcess(Process):
    """Its law is no rate of events, but a particle's change of size per time, which may have either sign.

    As a table it is made of hops to the next class, up or down, which keep that change on average.

    Attributes:
        added: The place of the component that condenses, in a problem that has components.
        vapour: The variable that loses what the particles gain, if there is one.
        mass_per_size: The density of what condenses, as a formula of the parameters; or 1, if sizes are masses.
        vanishing_size: That of the problem's size space.
    """

    added: int = NO_COMPONENT
    vapour: str | None = None
    mass_per_size: Node = ONE
    vanishing_size: float = GridSpace.vanishing_size

    kind = "condensation"
    can_grow = True

    @property
    def component(self) -> int:
        return self.added

    @property
    def drift(self) -> Drift:
        return Drift(self.law.whole, self.vapour, self.mass_per_size)

    def octaves_below(self, size: float, params: Params, end: float, time_unit: TypedUnit) -> int:
        """Unless its rate cannot be negative, it takes particles down to where they vanish."""
        ranges = {name: (-np.inf, np.inf) for name in names_in(self.law.whole) if name not in params}
        ranges["x"] = (self.vanishing_size, limits.MAX_GRID_SIZE)
        if "t" in ranges:
            ranges["t"] = (0, end)
        if self.vapour:
            ranges[self.vapour] = (0, _MOST_VAPOUR)
        least_rate, _ = bounds(self.law.whole, params, ranges)
        if least_rate >= 0:
            return 0
        return max(math.ceil(math.log2(size / self.vanishing_size)), 1)

    def on(self, space: SizeSpace) -> "CondensationProcess":
        assert isinstance(space, GridSpace)
        return replace(self, vanishing_size=space.vanishing_size)

    def effects(self, sizes: np.ndarray, params: Params) -> Floats:
        """The law times this is the relative change of size per time."""
        return np.asarray(1 / sizes)

    def jumps(self, classes: Classes, params: Params) -> Jumps:
        rates = self._by_slot(self.law.of_size, classes, params)
        return _hops(rates, rates, classes)

    def slopes(self, classes: Classes, params: Params, name: str) -> Jumps:
        rates = self._by_slot(self.law.of_size, classes, params)
        slopes = self._by_slot(symbolic_slope(self.law.of_size, name), classes, params)
        return _hops(slopes, rates, classes)


def _hops(changes: Floats, rates: Floats, classes: Classes) -> Jumps:
    """Returns the hops that make these changes of size per time, by slot. They go down where the rate is negative."""
    slots = np.arange(classes.slots)
    shrinks = rates < 0
    down = np.where(shrinks, -changes / classes.gaps(np.maximum(slots - 1, 0)), 0)
    up = np.where(shrinks, 0, changes / classes.gaps(slots))
    return Jumps(slots - 1, np.stack([down, np.zeros(classes.slots), up], axis=1))
