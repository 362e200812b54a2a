"""Integrates the equation on whole sizes.

The loss term is stiff only at sizes far beyond the distribution, so a truncation that keeps pace leaves it mild, and an
explicit method serves.
"""

from dataclasses import replace

import numpy as np

from gpucoag.arrays import Floats
from gpucoag.errors import InputError, inform
from gpucoag.model.processes.process import ACCOUNT_ENTRIES
from gpucoag.solving.layout import WholeLayout
from gpucoag.solving.stepping import STALLED_ADVANCE, Integrator, Limit, Snapshot, Stepper, runs_away
from gpucoag.solving.system import System
from gpucoag.solving.whole_equation import WholeEquation
from gpucoag.solving.whole_operators import ALWAYS_DENSE

_FIRST_TRUNCATION = 32
_TAIL_MASS = 1e-10  # the truncation grows once this share of the mass is in its top eighth
# The first steps can merge many particles, and a start of large sizes leaves gaps in which no tail shows. So the
# truncation is at least so many times the start's mean size by mass.
_ROOM_FOR_MERGES = 16
_FAR_FROM_START = 64  # at so many times the start's largest size, the tail falls smoothly
_SLOW_WORK = 5e9  # the user is told of a solve that has more work left than this
# Gelation is assumed if the truncation has doubled after so many intervals, each below this share of the one before.
_GELATION_INTERVALS = 4
_GELATION_RATIO = 0.88
_LEAST_GELATION_SIZE = 1024

_RELATIVE_TOLERANCE = 1e-9
_MASS_TOLERANCE = 1e-11  # absolute, of a density times its size, since moments weigh large sizes more
_FINEST_TOLERANCE = 1e-15  # absolute, of a density; the transforms' rounding is not far below it
_STABLE_STEP = 6.0  # times the fastest rate of decay; DOP853 is stable to 6.4
_TINY = 1e-300  # keeps the stable step finite where nothing decays


class WholeIntegrator(Integrator):
    """The integrator on whole sizes. `WholeLayout` describes its state."""

    size_format = ","
    other_grid = "--grid 32"
    remedies = Integrator.remedies | {
        Limit.MAX_SIZE: "The sizes need a larger --max-size, or --grid 32.",
        Limit.ROUGHNESS: (
            "For a kernel that is not smooth, whole sizes end at 2,048 whatever --max-size is, and are slow well "
            "before. Give --grid 32."
        ),
    }

    def __init__(self, system: System, max_size: int, tolerance: float) -> None:
        super().__init__(system, max_size, tolerance)
        model = system.model
        keys = model.start.keys if model.start.rounded else model.reach([system.side.params]).keys
        stride = int(np.gcd.reduce(keys))
        start_sizes = int(keys[-1]) // stride
        if start_sizes > max_size:
            raise InputError(
                f"The start reaches size {keys[-1]:,}, beyond the largest truncation (--max-size). "
                "With --grid 32 a start may be of any width."
            )
        layout = WholeLayout(row_count=system.row_count, size_count=start_sizes, stride=stride)
        start = np.zeros((system.row_count, start_sizes))
        start[:, layout.places_of(keys)] = system.start(keys) / model.concentration
        self._mass = float(start[0] @ layout.sizes)
        self._least_size_count = _ROOM_FOR_MERGES * float(start[0] @ layout.sizes**2) / self._mass

        self._equation = WholeEquation(system, stride, start, max_size)
        scales = self._equation.scales
        self._layout = replace(layout, row_count=len(scales))
        self.state = (start[: len(scales)] * scales[:, None]).ravel()

        self._first_smooth_size = _FAR_FROM_START * start_sizes
        self._doubled_at: list[float] = []
        self._last_step = 0.0
        self._max_step = np.inf
        self._has_told_of_slowness = False
        if not self._resize(min(max(_FIRST_TRUNCATION, 1 << start_sizes.bit_length()), max_size)):
            raise InputError(
                "This kernel is not smooth, and then whole sizes cannot take a start so wide. Give --grid 32."
            )

    def _resize(self, size_count: int) -> bool:
        """Raises the truncation, and says whether the kernel allows it."""
        if not self._equation.extend(size_count):
            return False
        layout = replace(self._layout, size_count=size_count)
        self.state = layout.widened(self.state, self._layout)
        self._layout = layout
        return True

    def _change(self, time: float, state: Floats) -> Floats:
        self.work_left -= self._equation.cost
        return self._equation.change(time, self._layout.densities(state), self._transform_length()).ravel()

    def _transform_length(self) -> int:
        """Returns the length of the FFT. A short one folds the births beyond its end onto small sizes.

        That is harmless while the truncation keeps ahead of a tail that is far from the start.
        """
        n = self._layout.size_count
        if self._first_smooth_size <= n < self._max_size:
            return n + n // 8
        return 2 * n

    def _stepper(self, until: float, max_step: float) -> Stepper:
        from scipy.integrate import DOP853

        self._max_step = max_step
        tolerances = np.maximum(_MASS_TOLERANCE / self._layout.sizes, _FINEST_TOLERANCE)
        first_step = min(self._last_step, self._stable_step(), until - self.clock)
        return DOP853(
            self._change,
            self.clock,
            self.state,
            until,
            max_step=max_step,
            rtol=_RELATIVE_TOLERANCE,
            atol=np.tile(tolerances, self._layout.row_count),
            first_step=first_step if first_step > 0 else None,
        )

    def _stable_step(self) -> float:
        """Returns the longest stable step. A longer one lets ripples grow in the tail, which then pass for mass."""
        fastest = self._equation.fastest_decay(self.clock, self._layout.number_density(self.state))
        return _STABLE_STEP / max(fastest, _TINY)

    def _after_step(self, stepper: Stepper) -> None:
        stepper.max_step = min(self._max_step, self._stable_step())
        self._last_step = stepper.step_size

    @property
    def lost_mass(self) -> float:
        kept = float(self._layout.number_density(self.state) @ self._layout.sizes)
        return max(1 - kept / self._mass, 0.0)

    def snapshot(self) -> Snapshot:
        concentration = self.system.model.concentration
        densities = concentration * self._layout.densities(self.state) / self._equation.scales[:, None]
        rescalings = self._equation.time_rescalings
        if len(rescalings):
            change = concentration * self._change(self.clock, self.state)
            densities = np.vstack([densities, np.outer(self.clock * rescalings, change)])
        no_accounts = np.zeros((len(densities), 0, len(ACCOUNT_ENTRIES)))
        return Snapshot(keys=self._layout.keys, densities=densities, accounts=no_accounts, lost_mass=self.lost_mass)

    def _is_hopeless(self, stepper: Stepper, until: float, work_per_step: float) -> bool:
        is_rough = self._equation.is_dense and self._layout.size_count > ALWAYS_DENSE
        if not is_rough:
            return False
        steps_left = (until - self.clock) / max(stepper.step_size, STALLED_ADVANCE * until)
        work = steps_left * work_per_step
        if work > self.work_left:
            self.limit = Limit.ROUGHNESS
            return True
        if work > _SLOW_WORK and not self._has_told_of_slowness:
            self._has_told_of_slowness = True
            inform("This kernel is not smooth, so whole sizes are slow to solve. --grid 32 would take seconds.")
        return False

    def _is_crowded(self) -> bool:
        """Says whether mass is in the top eighth of the sizes, or in pairs that one merge would take beyond them."""
        n = self._layout.size_count
        density = self._layout.number_density(self.state)
        masses = density * self._layout.sizes
        in_tail = masses[7 * n // 8 :].sum()
        in_pairs = density @ np.cumsum(masses[::-1]) / density.sum()
        return n < self._least_size_count or bool(max(in_tail, in_pairs) > _TAIL_MASS * self._mass)

    def _grow_if_crowded(self, until: float) -> bool:
        n = self._layout.size_count
        if n >= self._max_size or not self._is_crowded():
            return False

        # Powers of two, and the halfway points between them, suit the FFT. The work goes as n².
        if n.bit_count() == 1:
            self._doubled_at.append(self.clock)
            larger = n * 3 // 2
        else:
            larger = 1 << n.bit_length()

        # Following a gel to the largest truncation would take a minute, only to lose the mass there.
        gels = runs_away(self._doubled_at, self.clock, until, intervals=_GELATION_INTERVALS, ratio=_GELATION_RATIO)
        if gels and n >= _LEAST_GELATION_SIZE:
            self.limit = Limit.RUNAWAY
        elif self._resize(min(larger, self._max_size)):
            return True
        else:
            self.limit = Limit.ROUGHNESS
        self._max_size = n
        return False
