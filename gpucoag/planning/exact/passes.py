"""A pass over all records in NumPy, which applies the drifts and integrates the variables.

A pass is one implicit step, unless that fails. A system whose iteration does not settle, whose vapour would become
negative, or whose variable would run away, takes the pass in shorter steps.
"""

from typing import NamedTuple

import numpy as np

from gpucoag.arrays import Flags, Floats, Ints
from gpucoag.planning.exact.dynamics import Dynamics
from gpucoag.planning.exact.implicit import NEGLIGIBLE, Equations, ImplicitStep, Systems
from gpucoag.planning.exact.records import feedback_values, sizes_of, with_amounts
from gpucoag.planning.exact.relaxation import Relaxation
from gpucoag.planning.exact.schedule import DEFAULT_TOLERANCE, Pass
from gpucoag.planning.exact.states import Culprit, bad_state
from gpucoag.sizes.modes import Params

_AFTER_FAILURE = 0.25  # the factor on the length of a step
_AFTER_SUCCESS = 2.0
# After so many, the rest of the pass is one step. The iteration need never settle on a rate that jumps.
_MOST_FAILURES = 32
_CLEARLY_NEGATIVE = 1e-3  # of a vapour's scale
_RESIDUE = 1e-14  # of an amount; rounding can leave this much of one that is used up


class Passed(NamedTuple):
    """The state after a pass.

    Attributes:
        records: By record and field. One that is gone has size 0.
        variables: By system and variable.
        sums: By system and sum, with the weights that were given. So they hold on average once the caller has left out
            or copied records for their new weights.
        added: By system and drift, the size that it has added per volume.
        vanished: By system and drift, the number of particles per volume of which it has left nothing.
        failures: By system, how often a step had to be shortened. A good schedule seldom needs that.
    """

    records: Floats
    variables: Floats
    sums: Floats
    added: Floats
    vanished: Floats
    failures: Ints


class Passes:
    """Makes the passes of many systems at once, which all have one set of parameters."""

    def __init__(self, dynamics: Dynamics, params: Params, least_size: float = 0.0) -> None:
        """A particle that shrinks below the least size is gone, and its vapours get back what was left of it."""
        self.dynamics = dynamics
        self.relaxation = Relaxation(dynamics, params)
        self._equations = Equations(dynamics, params)
        self.summands = self._equations.summands
        self._least_size = least_size

    def sums(self, records: Floats, weights: Floats, systems: Ints, variables: Floats, time: float) -> Floats:
        """Returns the feedback's sums by system and sum. The arguments are as in `advanced`."""
        rows = sizes_of(self.dynamics.fields, records) > 0
        present = Systems(records[rows], weights[rows], systems[rows], variables)
        return self._equations.sums(present, np.full(len(variables), time))

    def advanced(
        self,
        records: Floats,
        weights: Floats,
        systems: Ints,
        variables: Floats,
        sums: Floats,
        step: Pass,
        tolerance: float = DEFAULT_TOLERANCE,
    ) -> Passed:
        """Makes one pass. The arguments stay as they are.

        Args:
            records: By record and field. Those of size 0 are passed over.
            weights: How many particles each record stands for, per volume that the gas had at the start.
            systems: The system that each record belongs to, counted from 0.
            variables: By system and variable.
            sums: By system and sum, from the last pass. The properties follow them up to this one.
            step: The times of the pass.
            tolerance: That of the properties' own equations.
        """
        feedback = feedback_values(self.dynamics, variables[systems], sums[systems])
        records = self.relaxation.relaxed(records, step.at, feedback, tolerance)
        state = Systems(records.copy(), weights, systems, variables.copy())
        progress = _Progress(self._equations, state, step, self._least_size)
        with np.errstate(all="ignore"):
            while progress.remaining.any():
                progress.try_step()
        sums = self.sums(state.records, weights, systems, state.variables, step.end)
        return Passed(state.records, state.variables, sums, progress.added, progress.vanished, progress.failures)


class _Progress:
    """Systems on their way through one pass. It changes their records and variables in place.

    Attributes:
        remaining: By system, the share of the pass that is still to do.
        added: As in `Passed`.
        vanished: As in `Passed`.
        failures: As in `Passed`.
    """

    def __init__(self, equations: Equations, state: Systems, step: Pass, least_size: float) -> None:
        count = len(state.variables)
        self.remaining = np.ones(count)
        self.added = np.zeros((count, len(equations.drifts)))
        self.vanished = np.zeros_like(self.added)
        self._equations = equations
        self._fields = fields = equations.dynamics.fields
        self._state = state
        self._step = step
        self._least_size = least_size
        self._shares = np.ones(count)  # of the pass, which the next step tries
        self.failures = np.zeros(count, dtype=np.int64)

        self._floors = np.where(equations.is_vapour, np.minimum(state.variables, 0), -np.inf)
        self._scales = np.abs(state.variables)

        self._record_durations = np.full(len(state.records), step.end - step.begin)
        if fields.delay is not None:
            sizes = sizes_of(fields, state.records)
            delays = state.records[:, fields.delay] / np.where(sizes > 0, sizes, 1)
            self._record_durations = np.maximum(self._record_durations + delays, 0)
            state.records[:, fields.delay] = 0

    def try_step(self) -> None:
        """Tries one step in each system that has not reached the end."""
        state = self._state
        drifts = self._equations.drifts
        is_unfinished = self.remaining > 0
        active = np.flatnonzero(is_unfinished)
        rows = np.flatnonzero(is_unfinished[state.owners] & (sizes_of(self._fields, state.records) > 0))
        owners = np.searchsorted(active, state.owners[rows])
        before = Systems(state.records[rows], state.weights[rows], owners, state.variables[active])

        is_forced = self.failures[active] >= _MOST_FAILURES
        remaining = self.remaining[active]
        shares = np.where(is_forced, remaining, np.minimum(self._shares[active], remaining))
        length = self._step.end - self._step.begin
        begins = self._step.end - remaining * length
        durations = shares * length
        record_durations = shares[owners] * self._record_durations[rows]
        step = ImplicitStep(self._equations, before, begins + durations / 2, durations, record_durations)
        changes, is_settled = step.solve(self._scales[active])

        records, of_drifts, is_last_loss = self._applied(before.records, changes.of_drifts)
        added = before.totals(of_drifts)
        variables = before.variables + changes.by_own_rates - added @ drifts.losses.T
        scales = self._scales[active] + np.abs(changes.by_own_rates)
        deficits = self._floors[active] - variables
        is_undefined = ~np.isfinite(variables) | step.is_runaway
        is_sound = ~(is_undefined | (deficits > NEGLIGIBLE * scales)).any(axis=1)
        if is_forced.any():
            is_negative = deficits > _CLEARLY_NEGATIVE * scales
            self._refuse(Culprit.UNDEFINED_DRIFT, ~np.isfinite(added[is_forced]), begins[is_forced])
            self._refuse(Culprit.UNDEFINED_VARIABLE, is_undefined[is_forced], begins[is_forced])
            self._refuse(Culprit.NEGATIVE_VAPOUR, is_negative[is_forced], begins[is_forced])
        is_taken = is_forced | (is_settled & is_sound)

        taken = active[is_taken]
        state.records[rows[is_taken[owners]]] = records[is_taken[owners]]
        state.variables[taken] = variables[is_taken]
        self.added[taken] += added[is_taken]
        self.vanished[taken] += before.totals(is_last_loss)[is_taken]
        self.remaining[taken] -= shares[is_taken]
        self._scales[taken] = scales[is_taken]
        self._shares[active] = shares * np.where(is_taken, _AFTER_SUCCESS, _AFTER_FAILURE)
        self.failures[active] += ~is_taken

    def _applied(self, records: Floats, of_drifts: Floats) -> tuple[Floats, Floats, Floats]:
        """Returns the changed records, what each drift has really changed, and 1 where it has left nothing."""
        drifts = self._equations.drifts
        before = records[:, drifts.fields].T
        amounts = before + drifts.by_amount(of_drifts)
        amounts[amounts < _RESIDUE * before] = 0
        resized = with_amounts(self._fields, records, drifts.fields, amounts)
        is_gone = (sizes_of(self._fields, resized) < self._least_size) | (sizes_of(self._fields, resized) == 0)
        is_last_loss = np.zeros_like(of_drifts)
        if not is_gone.any():
            return resized, of_drifts, is_last_loss

        gone = np.flatnonzero(is_gone)
        resized[gone] = 0
        of_drifts = of_drifts.copy()
        is_last_loss[of_drifts[:, gone].argmin(axis=0), gone] = 1
        for amount, leftover in enumerate(amounts[:, gone]):
            first_drift = np.flatnonzero(drifts.amount_of == amount)[0]
            of_drifts[first_drift, gone] -= leftover
        return resized, of_drifts, is_last_loss

    def _refuse(self, culprit: Culprit, is_faulty: Flags, times: Floats) -> None:
        """Stops the run at the first fault. The flags are by system, and then by drift or variable."""
        if is_faulty.any():
            system, place = np.argwhere(is_faulty)[0]
            raise bad_state(self._equations.dynamics, culprit, place, float(times[system]))
