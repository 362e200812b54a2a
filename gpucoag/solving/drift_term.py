"""What condensation or evaporation adds to the equation on a grid."""

import functools
import math

import numpy as np

from gpucoag.arrays import Floats
from gpucoag.formula.evaluation import prepared
from gpucoag.formula.node import names_in
from gpucoag.formula.slopes import symbolic_slope
from gpucoag.model.processes.process import Drift
from gpucoag.sizes.grid import Classes
from gpucoag.solving.conditions import Conditions, DualFormula
from gpucoag.solving.drift_flux import DOWN, UP, DriftFlux, SplitSpeeds, split_speeds
from gpucoag.solving.layout import StateColumns
from gpucoag.solving.system import System
from gpucoag.solving.term import UPPER_BANDS, Term, change_by_growth

# A Kelvin term has no bound, but a new stepper must resolve the fastest rate within the precision of its clock. So
# particles hop at most so often by the last output time, unless that leaves them too few hops by the first.
_MOST_HOPS_BY_THE_END = 1e10
_MOST_HOPS_BY_THE_FIRST_TIME = 1e5

# The work of one change, in about nanoseconds.
_CALL_COST = 200_000
_ENTRY_COST = 60


class DriftTerm(Term):
    """A smooth change of every particle's size. Its account has exactly the mass that the classes gain.

    A particle vanishes when it hops down from the first class. Where the first classes shrink too fast to follow, they
    are *closed*: their particles vanish in one hop.

    Attributes:
        sizes: By class.
        rate: The change of size per time as its formula gives it, by class.
    """

    def __init__(self, drift: Drift, component: int, classes: Classes, system: System, noise: float) -> None:
        """`component` is the place of the one that changes, if the system has components.

        Densities below `noise` may be the stepper's error. The limiter leaves them alone, since it would turn them
        into a nonlinearity as stiff as the Kelvin term.
        """
        self.columns = StateColumns(classes.slots, process_count=1)
        self.cost = _CALL_COST + _ENTRY_COST * classes.slots * system.row_count
        self.sizes = classes.sizes[1:]
        self.rate = DualFormula(drift.rate, system, self.sizes)
        self._sizes_by_slot = classes.sizes
        self._component = component if system.components else None

        gaps = classes.gaps(np.arange(classes.slots))
        self._gaps_below = gaps[:-1]
        noise_by_class = noise * np.minimum(system.typical_size / self.sizes, 1)  # moments weigh large sizes more
        self._fluxes = [
            DriftFlux(UP, self.sizes, gaps[1:], noise_by_class),
            DriftFlux(DOWN, self.sizes, self._gaps_below, noise_by_class),
        ]
        times = [time for time in system.model.times if time > 0] or [1.0]
        self._fastest_rate = max(_MOST_HOPS_BY_THE_END / times[-1], _MOST_HOPS_BY_THE_FIRST_TIME / times[0])
        self._fastest_speeds = self._fastest_rate * self._gaps_below

        self._variables = [name for name in system.model.feedback.variables if name in names_in(drift.rate)]
        slopes = [symbolic_slope(drift.rate, name) for name in self._variables]
        self._slopes_by_variables = prepared(slopes, {**system.side.params, "x": self.sizes})

    def _motion(self, now: Conditions) -> tuple[SplitSpeeds, Floats]:
        """Returns the speeds, and by class 1 if it is open and 0 if it is closed."""
        speeds = self.rate(now)
        is_closed = np.logical_and.accumulate(speeds[0] < -self._fastest_speeds)
        is_too_fast = np.abs(speeds[0]) > self._fastest_speeds
        speeds[0, is_too_fast] = np.copysign(self._fastest_speeds, speeds[0])[is_too_fast]
        speeds[1:, is_too_fast] = 0
        speeds[~np.isfinite(speeds)] = 0
        speeds[:, 0] *= self._slowing_below(speeds[0])
        return split_speeds(speeds), np.where(is_closed, 0.0, 1.0)

    def _slowing_below(self, speeds: Floats) -> float:
        """Returns the factor on the first class's speed that gives its last hop the time of all the way down to 0.

        A speed that goes as the power p of the size takes 1/(1 - p) times as long as a steady one.
        """
        first, second = speeds[:2]
        if not second < first < 0:
            return 1.0
        power = math.log(second / first) / math.log(self.sizes[1] / self.sizes[0])
        return max(1 - power, 0.0)

    def change(self, densities: Floats, now: Conditions) -> Floats:
        moved = functools.partial(self._moved, *self._motion(now))
        if self._component is None:
            return moved(densities)
        return change_by_growth(moved, densities, self._sizes_by_slot, self._component)

    def _moved(self, speeds: SplitSpeeds, is_open: Floats, densities: Floats) -> Floats:
        """Returns the change of each block, if particles take what they carry with them."""
        columns = self.columns
        by_class = densities[..., columns.classes]
        # This is the net flow upwards across the gap above each slot.
        flows = np.zeros(densities.shape)
        for flux in self._fluxes:
            if speeds.by_direction[flux.direction].any():
                gaps = slice(1, None) if flux.direction == UP else slice(None, -1)
                flows[..., gaps] += flux.direction * flux.flows(speeds, by_class, is_open)
        gone = self._fastest_rate * (1 - is_open) * by_class
        vanished = gone.sum(axis=-1) - flows[..., 0]

        change = np.zeros((*densities.shape[:2], columns.count))
        change[..., columns.classes] = flows[..., :-1] - flows[..., 1:] - gone
        change[..., columns.lost_mass] = flows[..., -1] * self.sizes[-1]
        change[..., columns.account_entry(0, "number")] = -vanished
        change[..., columns.account_entry(0, "mass")] = flows[..., :-1] @ self._gaps_below - gone @ self.sizes
        change[..., columns.account_entry(0, "vanished")] = vanished
        return change

    def bands(self, density: Floats, now: Conditions) -> Floats:
        classes = self.columns.classes
        speeds, is_open = self._motion(now)
        bands = np.zeros((2 * UPPER_BANDS + 1, len(density)))
        for flux in self._fluxes:
            flux.add_bands(bands[:, classes], speeds, density[classes], is_open)
        bands[UPPER_BANDS, classes] -= self._fastest_rate * (1 - is_open)
        # What leaves the classes does not arrive in the columns beside them.
        bands[UPPER_BANDS - 1, 1] = 0
        bands[UPPER_BANDS + 1, -1] = 0
        return bands

    def uptake_slopes(self, density: Floats, now: Conditions) -> dict[str, float]:
        """Returns how the gain of all particles together changes with each variable that the rate uses."""
        slopes = {}
        for name, by_class in zip(self._variables, self._slopes_by_variables(now.values), strict=True):
            usable = np.where(np.isfinite(by_class), by_class, 0)
            slopes[name] = float(np.sum(usable * density[self.columns.classes]))
        return slopes
