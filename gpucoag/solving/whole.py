"""The equation on whole sizes.

The loss term is stiff only at sizes far beyond the distribution, so a truncation that keeps pace leaves it mild.
"""

from functools import partial
from typing import Any

import numpy as np

from gpucoag.arrays import Floats, Ints
from gpucoag.errors import InputError, inform
from gpucoag.formula.slopes import scaling_by
from gpucoag.solving.conditions import Conditions, DualFormula
from gpucoag.solving.stepping import Integrator, Limit, Snapshot
from gpucoag.solving.system import System
from gpucoag.solving.whole_operators import DenseOperator, Operators

_FIRST_SIZE = 32
_TAIL_MASS = 1e-10  # in the top eighth of sizes, at which the truncation grows
_SLOW_WORK = 5e9
_STABLE_STEP = 6.0  # times the fastest rate of decay; DOP853 is stable to 6.4


class WholeIntegrator(Integrator):
    """The state is at unit concentration, at the multiples of a stride."""

    size_format, other_grid = ",", "--grid 32"
    remedies = Integrator.remedies | {
        Limit.MAX_SIZE: Integrator.remedies[Limit.MAX_SIZE][:-1] + ", or --grid 32.",
        Limit.ROUGHNESS: "For a kernel that is not smooth, whole sizes end at 2,048 whatever --max-size is, and are "
        "slow well before. Give --grid 32.",
    }

    def __init__(self, system: System, max_size: int, tolerance: float) -> None:
        super().__init__(system, max_size, tolerance)
        model = system.model
        keys = model.start.keys if model.start.rounded else model.reach([system.side.params]).keys
        self._stride, self._concentration = int(np.gcd.reduce(keys)), model.concentration
        largest = int(keys[-1]) // self._stride
        if largest > max_size:
            raise InputError(
                f"The start reaches size {keys[-1]:,}, beyond the largest truncation (--max-size). "
                "With --grid 32 a start may be of any width."
            )
        self.state = np.zeros((len(system.kernels), largest))
        self.state[:, keys // self._stride - 1] = system.start(keys) / self._concentration
        self._mass = float(self.state[0] @ np.arange(1, largest + 1))
        self._doubled_at: list[float] = []
        self._has_spoken, self._last_step, self._first_smooth = False, 0.0, 64 * largest
        self._factor = DualFormula(model.kernel_law.factor, system) if model.kernel_law.factor else None
        # Each derivative is carried in units that make it about as large as the density, so one tolerance serves all.
        probe = self._stride * np.unique(np.geomspace(1, 2 * largest + 8, 12).astype(np.int64))
        typical = [float(np.abs(kernel.checked(probe[:, None], probe)).mean()) for kernel in system.kernels]
        self._units = np.array(
            [
                typical[0] / each if each and typical[0] else own
                for each, own in zip(typical, system.scales, strict=True)
            ]
        )
        self.state *= self._units[:, None]
        # The slope by a parameter that only scales the kernel needs no operator of its own.
        shares = [0.0, *(scaling_by(model.kernel_law.formula, name, system.side.params) for name in system.wrt)]
        self._is_like_kernel, self._multiples = ~np.isnan(shares), np.nan_to_num(shares) * self._units
        # If every parameter only does that, each rescales time, and its slope follows from the density's change.
        self._time_shares = np.zeros(0)
        if self._is_like_kernel.all() and not (self._factor or self.state[1:].any()):
            self._time_shares = np.array(shares[1:])
            self.state, self._units, self._multiples = self.state[:1], self._units[:1], self._multiples[:1]
        rows = [0, *(row for row in range(len(self._units)) if not self._is_like_kernel[row])]
        self._all_operators = {row: Operators(partial(self._kernel, row), max_size) for row in rows}
        if not self._resize(min(max(_FIRST_SIZE, 1 << largest.bit_length()), max_size)):
            raise InputError(
                "This kernel is not smooth, and then whole sizes cannot take a start so wide. Give --grid 32."
            )

    def _kernel(self, row: int, x: Ints, y: Ints) -> Floats:
        own = self.system.kernels[row].checked(self._stride * x, self._stride * y)
        return np.asarray(self._concentration * self._units[row] * own)

    def _resize(self, n: int) -> bool:
        operators = {row: found for row, each in self._all_operators.items() if (found := each.up_to(n))}
        if len(operators) < len(self._all_operators):
            return False
        self._operators, self._sizes = operators, np.arange(1, n + 1)
        self._is_rough = n > 4 * _FIRST_SIZE and any(isinstance(each, DenseOperator) for each in operators.values())
        self.state = np.pad(self.state, ((0, 0), (0, n - self.state.shape[1])))
        return True

    def _change(self, time: float, state: Floats) -> Floats:
        rows, changes = state.reshape(self.state.shape), np.zeros(self.state.shape)
        for row, operator in self._operators.items():
            self.work_left -= 50_000 + operator.cost * (1 if row else 1 + len(rows))
            own = rows[:1] if row else rows
            partners, change = operator.partners(own), operator.births(own, self._length)
            change -= own * partners[0] + own[0] * partners
            change[0] /= 2
            changes[row : row + len(own)] += change
        changes[1:] += self._multiples[1:, None] * changes[0]
        if self._factor:
            factors = self._factor.finite(Conditions({"t": time}, {})) * self._units / self.system.scales
            changes[1:] = factors[0] * changes[1:] + factors[1:, None] * changes[0]
            changes[0] *= factors[0]
        return changes.ravel()

    @property
    def _length(self) -> int:
        """A short transform folds the births beyond its end onto small sizes. That is harmless while the truncation
        keeps ahead of a tail that is far from the start.
        """
        n = len(self._sizes)
        return n + n // 8 if self._first_smooth <= n < self._max_size else 2 * n

    def _stepper(self, until: float, max_step: float) -> Any:
        from scipy.integrate import DOP853

        # Large sizes are held to a finer tolerance, since moments weigh them more.
        floor = np.tile(np.maximum(1e-11 / self._sizes, 1e-15), len(self.state))
        first_step = min(self._last_step, self._stable_step, until - self.clock) or None
        options = {"rtol": 1e-9, "atol": floor, "first_step": first_step}
        self._stepping = DOP853(self._change, self.clock, self.state.ravel(), until, max_step, **options)
        self._max_step = max_step
        return self._stepping

    @property
    def _stable_step(self) -> float:
        """A longer step lets ripples grow in the tail, which are then taken for mass that needs more sizes.

        A ripple decays at up to twice the rate of loss, since merging with a small partner also shifts it.
        """
        partners, density = self._operators[0].partners, self.state[:1]
        busiest = np.eye(1, len(self._sizes), int(partners(density).argmax()))
        by_partner = (partners(busiest) * density)[0]
        fastest = np.abs(by_partner.sum() - np.fft.rfft(np.roll(by_partner, 1))).max()
        fastest *= self._factor.finite(Conditions({"t": self.clock}, {}))[0] if self._factor else 1
        return float(_STABLE_STEP / max(fastest, 1e-300))

    def _after_step(self, stepper: Any) -> None:
        self._stepping.max_step = min(self._max_step, self._stable_step)
        self._last_step = self._stepping.step_size

    @property
    def lost_mass(self) -> float:
        return max(1 - float(self.state[0] @ self._sizes) / self._mass, 0.0)

    def snapshot(self) -> Snapshot:
        rows = self._concentration * self.state / self._units[:, None]
        if len(self._time_shares):
            change = self._concentration * self._change(self.clock, self.state)
            rows = np.vstack([rows, np.outer(self.clock * self._time_shares, change)])
        return Snapshot(self._stride * self._sizes, rows, np.zeros((len(rows), 0, 0)), self.lost_mass)

    def _is_hopeless(self, steps_left: float, work_per_step: float) -> bool:
        if not self._is_rough:
            return False
        work = steps_left * work_per_step
        if work > self.work_left:
            self.limit = Limit.ROUGHNESS
        elif work > _SLOW_WORK and not self._has_spoken:
            self._has_spoken = True
            inform("This kernel is not smooth, so whole sizes are slow to solve. --grid 32 would take seconds.")
        return work > self.work_left

    def _grow_if_crowded(self, until: float) -> bool:
        n = len(self._sizes)
        if n < self._max_size and self.state[0, 7 * n // 8 :] @ self._sizes[7 * n // 8 :] > _TAIL_MASS * self._mass:
            # Powers of two, and the halfway points between them, suit the FFT. The work goes as n².
            is_power = n.bit_count() == 1
            larger = min(n * 3 // 2 if is_power else 1 << n.bit_length(), self._max_size)
            self._doubled_at += [self.clock] * is_power
            # Following a gel to the largest truncation would take a minute, only to lose the mass there.
            gels = n >= 1024 and self._gels_before(until, self._doubled_at, 4, 0.88)
            if not gels and self._resize(larger):
                return True
            self._max_size, self.limit = n, Limit.GELATION if gels else Limit.ROUGHNESS
        return False
