"""The four errors of one answer, from a ladder of solutions and from the run itself."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from gpucoag import limits
from gpucoag.accuracy.answers import any_answer
from gpucoag.accuracy.evidence import particle_evidence, solved_shares, step_evidence
from gpucoag.accuracy.jumps import sampling_excess
from gpucoag.accuracy.ladder import Extrapolated, Ladder, OutOfTimeError
from gpucoag.arrays import Flags, Floats
from gpucoag.errors import GpucoagError
from gpucoag.fields.accounts import vanished_fragments
from gpucoag.fields.budget import ERROR_KINDS, Budget
from gpucoag.fields.field import DENSITY, Aspect, Key
from gpucoag.fields.lineup import Lineup
from gpucoag.fields.unmeasured import ONE_REPLICA, kinds_that_apply
from gpucoag.results.finite_size import missing_shares
from gpucoag.results.result import Result
from gpucoag.results.run_answer import RunAnswer
from gpucoag.running.foresight import STRAIGHTNESS
from gpucoag.sizes.grid_space import GridSpace
from gpucoag.solving.solution import Solution

_FIRST_RUNG, _LAST_RUNG = 2, 32
_SETTLED, _SETTLED_SPECTRUM = 0.002, 0.02  # doubts below these shares are not worth another rung
_SLIGHT_EVIDENCE, _FAR_BELOW = 0.01, 0.5
_BY_CHANCE, _BY_SKEW = 2, 3  # times the noise, up to which a sound interval and a skewed one may miss
_NIL = 1e-3  # of a floor, below which a derivative is 0 but for rounding
OUT_OF_TIME = "the coarse solves took longer than the time allowed, which --error-seconds sets"


class Assessment:
    """`errors` is by kind, row, time and column, with the distribution summed into the last column."""

    def __init__(self, found: Result | Solution, deadline: float, finite: bool) -> None:
        self.answer = answer = any_answer(found)
        self.record = answer.record if isinstance(answer, RunAnswer) else None
        self.steps = self.record.job.setup.steps if self.record else {}
        self.lineup, self.grid = Lineup(answer), answer.model.spec.grid
        self._judges_particles = bool(self.record) and not finite
        self.ladder = Ladder(self.lineup, self.steps, not isinstance(found, Solution) or found.hops, deadline)
        self.reason = "it belongs to a finite system, so the equation has nothing to compare it with"
        if self.grid and not self.record:
            own = self.ladder.hop_rungs if self.ladder.has_hops else self.ladder.rungs
            own[self.grid] = self.lineup.values - self._sampling_excess
        if answer.model.observables.beyond_mean_field:
            self.reason = "the solver cannot follow how components are mixed among the particles of one size"
        try:
            with np.errstate(all="ignore"):
                self._climb()
        except OutOfTimeError:
            self.reason = OUT_OF_TIME
        except GpucoagError as error:
            self.reason = f"the solver cannot take this problem: {error.args[0]}".removesuffix(".")
        if self.ladder.complaint:
            self.reason = f"the solver cannot be trusted there. {self.ladder.complaint}".removesuffix(".")

    def _climb(self) -> None:
        """What has no other measure comes first, in case the time runs out."""
        ladder, own = self.ladder, self.grid
        if not (own or self.steps or self._judges_particles):
            return
        rungs = [_FIRST_RUNG << each for each in range(7) if _FIRST_RUNG << each <= max(_LAST_RUNG, 2 * (own or 0))]
        if own:  # the answer's own grid is a rung, and the others are halves and doubles of it
            rungs = sorted({max(round(own * 2.0**each), 1) for each in range(-6, 6)} - ({1} if own > 1 else set()))
            rungs = [each for each in rungs if each <= min(max(_LAST_RUNG, 2 * own), limits.MAX_RESOLUTION)]
        if own in ladder.rungs:  # the nearest coarser ones say most about it
            rungs = [each for each in rungs if each < own][-2:] + [each for each in rungs if each > own]
        for place, resolution in enumerate(rungs):
            ladder.climb(resolution)
            if ladder.has_hops and place and resolution <= (own or 0) and own not in ladder.hop_rungs:
                ladder.climb(resolution, hops=True)
            elif ladder.has_hops and own and resolution >= own and own not in ladder.hop_rungs:
                ladder.climb(own, hops=True)
            if len(ladder.rungs) < 3:
                continue
            if self.steps and ladder.step_error is None and not self.answer.model.has_mixed_rates:
                ladder.measure_steps(max(ladder.hop_rungs) if ladder.has_hops else resolution)
            if self._is_settled():
                return

    def _is_settled(self) -> bool:
        found, summed = self.ladder.extrapolated(), self.lineup.summed
        if not found:
            return False
        doubt = found.error_doubt + found.limit_doubt * self._judges_particles
        shares = np.append(np.full(len(self.lineup.names), _SETTLED), _SETTLED_SPECTRUM)
        bearable = np.fmax(
            summed(self.lineup.noise) + summed(found.error) / 2,
            shares * self._scales(np.where(np.isnan(found.limit), self.lineup.values, found.limit)),
        )
        return not (summed(doubt) > bearable)[..., self.watched].any()

    @cached_property
    def watched(self) -> Flags:
        """By column: all but the accounts, which only explain the rest."""
        return np.array([name not in self.answer.model.observables.accounts for name in [*self.lineup.names, ""]])

    @cached_property
    def _sampling_excess(self) -> Floats:
        answer, values, count = self.answer, self.lineup.values, len(self.lineup.names)
        excess = np.zeros_like(values)
        if isinstance(space := answer.model.space, GridSpace):
            slopes = (answer[Key(DENSITY, Aspect.DERIVATIVE, name)].values for name in answer.parameters)
            rows, keys = np.array([answer.central(DENSITY), *slopes]), space.grid.locate(answer.sizes)[0]
            excess[..., :count] = sampling_excess(answer.model, keys, rows, values[..., :count], answer.parameters)
        return excess

    @cached_property
    def _extrapolated(self) -> Extrapolated:
        return self.ladder.extrapolated() or Extrapolated(*np.full((4, *self.lineup.values.shape), np.nan))

    @cached_property
    def errors(self) -> Floats:
        lineup, found = self.lineup, self._extrapolated
        noise, nothing = lineup.noise, np.zeros_like(lineup.values)
        step = self.ladder.step_error if self.steps else nothing
        step = step if step is None or not self.steps else step * self._bearing
        if step is None or np.isnan(step).any():
            guessed = step_evidence(lineup, self.steps)
            step, unsigned = (nothing, guessed) if step is None else (np.nan_to_num(step), np.isnan(step) * guessed)
        else:
            unsigned = nothing
        unsigned = unsigned + self._of_courses
        grid, doubt = (found.error + self._sampling_excess, found.error_doubt) if self.grid else (nothing, nothing)
        grid, doubt = (grid * self._bearing, doubt * self._bearing) if self.grid else (grid, doubt)
        particles = nothing
        if self._judges_particles:
            miss = np.abs(lineup.values - (found.limit + grid + step))
            noise, particles = self._noise_and_particles(miss, found.limit_doubt + doubt + unsigned)
        errors = np.array([noise, np.abs(step) + unsigned, np.abs(grid) + doubt + self._vanished, particles])
        errors[1:] = np.where(
            self.answer.trusted[:, None], errors[1:], np.nan * kinds_that_apply(self.answer)[1:, None, None, None]
        )
        return lineup.summed(errors)

    @cached_property
    def _bearing(self) -> Floats:
        """By time and column: what the mean field's errors count for, and NaN for a finite system far below it."""
        values, noise = np.abs(self.lineup.values[0]), self.lineup.noise[0]
        if not self.record or self._judges_particles:
            return np.ones(values.shape)
        # Where the mean field runs away, the limit of coarse rungs may be anything.
        finest = [self.ladder.rungs[each][0] for each in sorted(self.ladder.rungs)[-1:]]
        with np.errstate(all="ignore"):
            share = np.fmin((values + noise) / np.abs([self._extrapolated.limit[0], *finest]).max(axis=0), 1)
        is_named = np.arange(values.shape[-1]) < len(self.lineup.names)
        return np.where(is_named & (share < _FAR_BELOW), np.nan, share)

    def _noise_and_particles(self, miss: Floats, doubt: Floats) -> tuple[Floats, Floats]:
        """N's error is what the other three leave unexplained. Within their doubt, the run's own evidence decides."""
        lineup, record = self.lineup, self.record
        assert record
        share = np.minimum(particle_evidence(lineup, missing_shares(record)), 1) ** (1 if record.is_one_run else 2)
        share[:, [column for column, name in enumerate(lineup.names) if name in self._finite_names]] = 0
        unclear = lineup.noise + doubt
        beyond = np.fmax(miss - unclear, 0)
        within = np.fmin(share * np.abs(np.nan_to_num(lineup.values)), miss + unclear)
        # An interval that rests on few replicas can be far too narrow, and then more replicas are the cure.
        is_noise = (~lineup.is_trusted | (miss < _BY_SKEW * lineup.noise)) & (share < _SLIGHT_EVIDENCE)
        is_too_narrow = is_noise & (miss > _BY_CHANCE * lineup.noise)
        return lineup.noise + beyond * is_too_narrow, np.maximum(beyond * ~is_noise, within)

    @cached_property
    def _finite_names(self) -> set[str]:
        """The observables that only a finite system has."""
        model = self.answer.model
        sums = {
            name: np.ones((1, 1)) for name, each in model.observables.all_named.items() if each < model.observables.sums
        }
        sums |= {f"@{name}": np.ones((1, 1)) for name in model.observables.percentiles.wanted}
        return set(self.lineup.names) - set(model.observables.with_derived(sums, model.params, ()))

    @property
    def _of_courses(self) -> Floats:
        """A variable has no noise, but a difference divides the error of its two courses by the step."""
        values, variables = self.lineup.values, self.answer.model.feedback.variables
        found, columns = np.zeros_like(values), [at for at, name in enumerate(self.lineup.names) if name in variables]
        for row, step in enumerate(self.steps.values(), 1):
            found[row][:, columns] = STRAIGHTNESS * np.abs(values[0][:, columns]) / step.epsilon
        return found

    @property
    def _vanished(self) -> Floats:
        """No finer grid brings back the fragments that fell below the first class."""
        values, names = self.lineup.values, self.lineup.names
        missing = np.zeros_like(values)
        for name in vanished_fragments(self.answer):
            missing[..., names.index("moment0")] += np.abs(values[..., names.index(name)])
        return missing

    @cached_property
    def scales(self) -> Floats:
        """By row, time and column: the magnitude that an error is a share of."""
        found = self._extrapolated
        return self._scales(np.where(found.limit_doubt <= np.abs(found.limit) / 2, found.limit, self.lineup.values))

    def _scales(self, values: Floats) -> Floats:
        """A number that passes through 0, or that is 0 by a law of conservation, is judged beside its neighbours."""
        sizes = np.nan_to_num(self.lineup.summed(values))
        sizes[0] = np.maximum(sizes[0], 0.01 * sizes[0].max(axis=0))
        with np.errstate(all="ignore"):
            responses = np.nan_to_num(sizes[1:] / sizes[0], posinf=0)[..., [0, 1, 2, -1]].max(axis=-1, keepdims=True)
        params = np.array([abs(self.answer.model.params[name]) or np.inf for name in self.answer.parameters])
        typical = sizes[0] * np.maximum(responses, 1e-6 / params[:, None, None])
        floors = np.maximum(0.01 * typical, 0.1 * sizes[1:].max(axis=1, keepdims=True))
        sizes[1:] = np.where(
            sizes[1:].max(axis=1, keepdims=True) < _NIL * 0.01 * typical.max(axis=1, keepdims=True),
            typical,
            np.maximum(sizes[1:], floors),
        )
        return sizes

    @cached_property
    def shares(self) -> Floats:
        """The errors over their scales; 0 where there is nothing to be wrong about."""
        return np.divide(self.errors, self.scales, out=0 * self.errors, where=self.scales > 0)

    @cached_property
    def tail_shares(self) -> Floats:
        """By time and column: the relative bias from N that the mean field's own tail implies."""
        shares = solved_shares(self.ladder.finest) if self.ladder.finest else []
        return particle_evidence(self.lineup, shares)[:, : len(self.lineup.names) + 1]

    def budget(self, warnings: Sequence[str]) -> Budget:
        reasons = dict.fromkeys(ERROR_KINDS, self.reason) | {"noise": ONE_REPLICA}
        return Budget(self.answer.parameters, self.lineup.names, self.errors, reasons, warnings)
