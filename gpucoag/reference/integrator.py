"""Steps the truncated equation and its sensitivities through time.

Sizes above the truncation are dropped, and the truncation grows whenever mass starts to reach it. The loss
term is stiff only at sizes far beyond the distribution, so a truncation that keeps pace leaves it mild.
"""

import numpy as np

from gpucoag.arrays import Floats, Ints
from gpucoag.errors import InputError
from gpucoag.model.problem import Problem
from gpucoag.model.rate import Rate

SPOILING_LOSS = 1e-6
_FIRST_SIZE = 32
_TAIL_MASS = 1e-10  # in the top eighth of sizes, at which the truncation grows
# Work is counted, not timed, so that the outcome repeats. A unit is about a nanosecond.
_MOST_WORK = 1e11
_MOST_WORK_ONCE_SPOILED = 3e9


class Integrator:
    """The state is the density and its derivatives at unit concentration, at the multiples of `stride`."""

    def __init__(self, problem: Problem, stride: int, max_size: int, rates: list[Rate]) -> None:
        self._problem, self._stride, self._max_size, self._rates = problem, stride, max_size, rates
        start = problem._start
        largest = int(start.exact_sizes[-1]) // stride
        if largest > max_size:
            raise InputError(
                f"The start reaches size {start.exact_sizes[-1]:,}, beyond the largest truncation (--max-size)."
            )
        self._state = np.zeros((len(rates), largest))
        self._state[0, start.exact_sizes // stride - 1] = start.exact_fractions
        self._mass = float(self._state[0] @ np.arange(1, largest + 1))
        self._clock, self._work_left = 0.0, _MOST_WORK
        self._doubled_at: list[float] = []
        # Each derivative is carried in units that make it about as large as the density, so one tolerance serves all.
        probe = stride * np.unique(np.geomspace(1, 2 * largest + 8, 12).astype(np.int64))
        typical = [float(np.abs(rate.checked(probe[:, None], probe)).mean()) for rate in rates]
        self._units = np.array([typical[0] / each if each and typical[0] else 1.0 for each in typical])
        if not self._resize(min(max(_FIRST_SIZE, 1 << largest.bit_length()), max_size)):
            raise InputError("This kernel is not smooth, and then `solve` cannot take a start so wide. Use `run`.")

    def _resize(self, n: int) -> bool:
        from gpucoag.reference.operators import Operator, make_operator

        def operator(rate: Rate, unit: float) -> Operator | None:
            def kernel(x: Ints, y: Ints) -> Floats:
                return self._problem.concentration * unit * rate.checked(self._stride * x, self._stride * y)

            return make_operator(kernel, n)

        operators = [found for found in map(operator, self._rates, self._units) if found]
        if len(operators) < len(self._rates):
            return False
        self._operators, self._sizes = operators, np.arange(1, n + 1)
        self._state = np.pad(self._state, ((0, 0), (0, n - self._state.shape[1])))
        return True

    def _change(self, _: float, state: Floats) -> Floats:
        kernel, *slopes = self._operators
        self._work_left -= sum(50_000 + 2 * operator.cost for operator in self._operators)
        density, *sensitivities = state.reshape(self._state.shape)
        partners = kernel.partners(density)
        prepared = kernel.prepare(density)
        rows = [kernel.births(prepared, prepared) - density * partners]
        for slope, sigma in zip(slopes, sensitivities, strict=True):
            for_slope = slope.prepare(density)
            source = slope.births(for_slope, for_slope) - density * slope.partners(density)
            rows.append(
                source
                + 2 * kernel.births(kernel.prepare(sigma), prepared)
                - sigma * partners
                - density * kernel.partners(sigma)
            )
        return np.concatenate(rows)

    @property
    def _lost_mass(self) -> float:
        return max(1 - float(self._state[0] @ self._sizes) / self._mass, 0.0)

    def _gels_before(self, until: float) -> bool:
        """Whether the truncation has doubled at ever shorter intervals, which add up to well before this time."""
        gaps = np.diff(self._doubled_at[-5:])
        shrinks = len(gaps) == 4 and bool((gaps[1:] < 0.88 * gaps[:-1]).all())
        return shrinks and len(self._sizes) >= 1024 and until > self._clock + 12 * gaps[-1]

    def _grow_if_crowded(self, until: float) -> bool:
        n = len(self._sizes)
        if n < self._max_size and self._state[0, 7 * n // 8 :] @ self._sizes[7 * n // 8 :] > _TAIL_MASS * self._mass:
            # Powers of two, and the halfway points between them, suit the FFT. The work goes as n².
            is_power = n.bit_count() == 1
            larger = min(n * 3 // 2 if is_power else 1 << n.bit_length(), self._max_size)
            self._doubled_at += [self._clock] * is_power
            # Following a gel to the largest truncation would take a minute, only to lose the mass there.
            if not self._gels_before(until) and self._resize(larger):
                return True
            self._max_size = n
        return False

    def advance(self, until: float) -> tuple[Floats, float]:
        """The state and the share of mass lost. The state is NaN if the work ran out before that time."""
        from scipy.integrate import DOP853
        from threadpoolctl import threadpool_limits

        self._grow_if_crowded(until)
        # A trial step that is too long overflows, and is retried. BLAS threads only get in each other's way here.
        with np.errstate(all="ignore"), threadpool_limits(1):
            while self._clock < until and self._work_left > 0:
                # Large sizes are held to a finer tolerance, since moments weigh them more.
                floor = np.tile(np.maximum(1e-11 / self._sizes, 1e-15), len(self._state))
                stepper = DOP853(self._change, self._clock, self._state.ravel(), until, rtol=1e-9, atol=floor)
                while stepper.status == "running" and self._work_left > 0:
                    if stepper.step():
                        self._work_left = 0
                    self._clock, self._state = stepper.t, stepper.y.reshape(self._state.shape)
                    if self._lost_mass > SPOILING_LOSS:
                        self._work_left = min(self._work_left, _MOST_WORK_ONCE_SPOILED)
                    if self._grow_if_crowded(until):
                        break
        return self._state / self._units[:, None] * (1 if self._clock == until else np.nan), self._lost_mass
