"""A pass over all records in NumPy: the drifts and the variables take one implicit step together.

The step is a one-leg θ method, in which each rate is evaluated once, at the old value plus θ times the change. θ is
1/2 for a slow quantity, which gives second order, and tends to 1 for a stiff one, which then lands on its equilibrium.
Newton's iteration solves for the changes. The particles are coupled only through the variables, so a round of it needs
only a few sums over them.
"""

from typing import NamedTuple

import numpy as np

from gpucoag.arrays import Floats, Ints
from gpucoag.formula.evaluation import prepared
from gpucoag.formula.node import ZERO, Node, apply
from gpucoag.formula.slopes import symbolic_slope
from gpucoag.planning.exact.dynamics import Dynamics
from gpucoag.planning.exact.records import RecordFormulas, feedback_values, sizes_of
from gpucoag.planning.exact.relaxation import Relaxation
from gpucoag.planning.exact.schedule import DEFAULT_TOLERANCE, Pass
from gpucoag.planning.exact.states import bad_drift, bad_variable
from gpucoag.sizes.modes import Params

_LEAST_ROUNDS = 2  # of Newton's iteration; the second gives the coupled terms their second order
_MOST_ROUNDS = 8
_SETTLED = 0.03  # the corrections as a share of the changes, below which the iteration ends
_MOST_GROWTH = 8.0  # of the exponent in the first guess for a rate that rises with the amount
_ROUNDING = 1e-12  # relative; a correction below it is noise
_NEGATIVE_VAPOUR = 1e-2  # of its turnover in a pass; the unfinished iteration can leave a vapour that far below 0


class Passed(NamedTuple):
    """The state after a pass.

    Attributes:
        records: By record and field. One that is gone has size 0.
        variables: By system and variable.
        sums: By system and sum, as they are once the caller has left out or copied records for their new weights.
        added: By system and drift, the size that it has added per volume.
        vanished: By system and drift, the number of particles per volume of which it has left nothing.
    """

    records: Floats
    variables: Floats
    sums: Floats
    added: Floats
    vanished: Floats


class Passes:
    """Makes the passes of many systems at once, which all have one set of parameters."""

    def __init__(self, dynamics: Dynamics, params: Params, least_size: float = 0.0) -> None:
        """A particle that shrinks below the least size is gone, and its vapours get back what was left of it."""
        self.dynamics = dynamics
        self.least_size = least_size
        self.relaxation = Relaxation(dynamics, params)
        feedback = dynamics.model.feedback
        names = list(feedback.variables)
        drifts = dynamics.drifts
        self.is_vapour = np.array([name in feedback.vapours for name in names], dtype=bool)
        self.summands = RecordFormulas(dynamics, list(feedback.sums.values()), params)

        rates = [drift.rate for drift in drifts]
        by_amount = [self._slope_by_amount(drift.rate, drift.amount) for drift in drifts]
        by_driver = [
            ZERO if drift.driver is None else symbolic_slope(drift.rate, names[drift.driver]) for drift in drifts
        ]
        self.drift_formulas = RecordFormulas(dynamics, [*rates, *by_amount, *by_driver], params)

        variable_rates = [variable.rate for variable in feedback.variables.values()]
        jacobian = [symbolic_slope(rate, name) for rate in variable_rates for name in names]
        self.variable_formulas = prepared([*variable_rates, *jacobian], params)

        self.amounts = np.zeros((dynamics.fields.amounts, len(drifts)))  # 1 where a drift changes an amount
        self.drivers = np.zeros((len(names), len(drifts)))  # 1 where a variable is a drift's driver
        self.losses = np.zeros((len(names), len(drifts)))  # of a vapour, for each unit of size that a drift adds
        for place, drift in enumerate(drifts):
            self.amounts[drift.amount, place] = 1
            if drift.driver is not None:
                self.drivers[drift.driver, place] = 1
            if drift.mass_per_size is not None:
                self.losses[drift.driver, place] = prepared([drift.mass_per_size], params)({})[0]

    def _slope_by_amount(self, rate: Node, amount: int) -> Node:
        name = self.dynamics.fields.names[amount]
        if name == "x":
            return symbolic_slope(rate, "x")
        return apply("add", symbolic_slope(rate, name), symbolic_slope(rate, "x"))

    def sums(self, records: Floats, weights: Floats, systems: Ints, variables: Floats, time: float) -> Floats:
        """Returns the feedback's sums by system and sum. The arguments are as in `advanced`."""
        is_present = sizes_of(self.dynamics.fields, records) > 0
        values = self.summands(records[is_present], time, {})
        return _totals(values * weights[is_present], systems[is_present], len(variables))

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
        dynamics = self.dynamics
        feedback = feedback_values(dynamics, variables[systems], sums[systems])
        records = self.relaxation.relaxed(records, step.at, feedback, tolerance).copy()
        rows = np.flatnonzero(sizes_of(dynamics.fields, records) > 0)
        with np.errstate(all="ignore"):
            iteration = _Iteration(self, records[rows], weights[rows], systems[rows], variables, step)
            iteration.solve()
            records[rows], new_variables, added, vanished = iteration.applied()
        return Passed(
            records, new_variables, self.sums(records, weights, systems, variables, step.end), added, vanished
        )


def _totals(values: Floats, systems: Ints, count: int) -> Floats:
    """Adds up values that are by quantity and record, to totals by system and quantity."""
    totals = np.zeros((count, len(values)))
    for place, by_record in enumerate(values):
        totals[:, place] = np.bincount(systems, by_record, minlength=count)
    return totals


class _Iteration:
    """Newton's iteration for the changes in one pass."""

    def __init__(
        self, passes: Passes, records: Floats, weights: Floats, systems: Ints, variables: Floats, step: Pass
    ) -> None:
        self.passes = passes
        self.fields = fields = passes.dynamics.fields
        self.records = records
        self.weights = weights
        self.systems = systems
        self.variables = variables
        self.step = step
        self.time = (step.begin + step.end) / 2
        self.amounts = records[:, : fields.amounts].T  # by amount and record
        self.sizes = sizes_of(fields, records)
        self.durations = np.full(len(records), step.end - step.begin)
        if fields.delay is not None:
            self.durations = np.maximum(self.durations + records[:, fields.delay] / self.sizes, 0)
        self.changes = np.zeros((len(passes.dynamics.drifts), len(records)))  # by drift and record
        self.slowness = np.ones_like(self.amounts)
        self.variable_changes = np.zeros_like(variables)
        self.variable_thetas = np.full_like(variables, 0.5)
        self.own_changes = np.zeros_like(variables)

    def totals(self, values: Floats) -> Floats:
        return _totals(values * self.weights, self.systems, len(self.variables))

    def solve(self) -> None:
        for rounds in range(1, _MOST_ROUNDS + 1):
            before = self.changes
            variables_before = self.variable_changes
            self._round(is_first=rounds == 1)
            if rounds >= _LEAST_ROUNDS and self._is_settled(before, variables_before):
                break

    def _is_settled(self, before: Floats, variables_before: Floats) -> bool:
        sizes = self.sizes + np.abs(self.changes.sum(axis=0))
        corrections = self.totals(np.abs(self.changes - before) / sizes)
        allowed = self.totals(_SETTLED * np.abs(self.changes) / sizes + _ROUNDING)
        variable_corrections = np.abs(self.variable_changes - variables_before)
        variables_allowed = _SETTLED * np.abs(self.variable_changes) + _ROUNDING * np.abs(self.variables)
        return bool((corrections <= allowed).all() and (variable_corrections <= variables_allowed).all())

    def _resized(self, amounts: Floats) -> Floats:
        records = self.records.copy()
        records[:, : self.fields.amounts] = amounts.T
        if self.fields.area is not None:
            records[:, self.fields.area] *= np.cbrt(amounts.sum(axis=0) / self.sizes) ** 2
        return records

    def _round(self, is_first: bool) -> None:
        passes = self.passes
        dynamics = passes.dynamics
        duration = self.step.end - self.step.begin
        gains = np.maximum(passes.amounts @ self.changes, -self.amounts)
        growth = np.sqrt(np.maximum(1 + gains.sum(axis=0) / self.sizes, 0))
        thetas = 1 - self.slowness * (1 - (3 + growth) / (4 * (1 + growth)))
        points = self._resized(self.amounts + thetas * gains)
        sums = self.totals(passes.summands(points, self.time, {}))
        variable_points = self.variables + self.variable_thetas * self.variable_changes

        feedback = feedback_values(dynamics, variable_points[self.systems], sums[self.systems])
        rates, by_amount, by_driver = np.split(passes.drift_formulas(points, self.time, feedback), 3)
        by_amount = np.where(np.isfinite(by_amount), by_amount, 0)
        by_driver = np.where(np.isfinite(by_driver), by_driver, 0)
        exponents = self.durations * (passes.amounts @ by_amount)
        slowness = 2 / (2 - np.minimum(exponents, 0))
        damping = slowness / (slowness**2 - 2 * slowness + 2)
        if is_first:
            self.slowness = slowness
            rising = np.clip(exponents, 0, _MOST_GROWTH)
            damping = damping * (1 + rising / 2 + rising**2 / 12)
        their_slowness = passes.amounts.T @ self.slowness
        lags = (1 - their_slowness) * (((1 - self.variable_thetas) * self.variable_changes) @ passes.drivers)[
            self.systems
        ].T
        rates = rates + by_driver * lags
        is_bad = np.isnan(rates) | (rates == np.inf)
        if is_bad.any():
            raise bad_drift(dynamics, int(is_bad.any(axis=1).argmax()), self.time)
        their_damping = passes.amounts.T @ damping
        changes = self.changes + their_damping * (self.durations * rates - self.changes)
        responses = self.durations * their_damping * by_driver
        limits = -passes.amounts.T @ self.amounts
        responses = np.where(changes < limits, 0, responses)
        changes = np.maximum(changes, limits)

        count = self.variables.shape[1]
        values = passes.variable_formulas({**feedback_values(dynamics, variable_points, sums), "t": self.time})
        table = np.zeros((len(self.variables), len(values)))
        for place, value in enumerate(values):
            table[:, place] = value
        jacobian = duration * np.nan_to_num(table[:, count:], posinf=0, neginf=0).reshape(len(table), count, count)
        first_sums = self.totals(responses) @ passes.losses.T
        second_sums = self.totals(responses * their_slowness) @ passes.losses.T
        if is_first:
            z = np.minimum(np.diagonal(jacobian, axis1=1, axis2=2) - first_sums, 0)
            self.variable_thetas = (1 - z) / (2 - z)
        thetas_v = self.variable_thetas
        residuals = duration * table[:, :count] - self.totals(changes) @ passes.losses.T - self.variable_changes
        matrix = np.eye(count) * (1 + first_sums - (1 - thetas_v) * second_sums)[:, None] - jacobian * thetas_v[:, None]
        steps = np.linalg.solve(matrix, residuals[..., None])[..., 0]
        self.variable_changes = self.variable_changes + steps
        self.own_changes = duration * table[:, :count] + np.einsum("sij,sj->si", jacobian, thetas_v * steps)
        taus = 1 - their_slowness * ((1 - thetas_v) @ passes.drivers)[self.systems].T
        self.changes = np.maximum(changes + responses * taus * (steps @ passes.drivers)[self.systems].T, limits)

    def applied(self) -> tuple[Floats, Floats, Floats, Floats]:
        passes = self.passes
        amounts = np.maximum(self.amounts + passes.amounts @ self.changes, 0)
        records = self._resized(amounts)
        is_gone = amounts.sum(axis=0) <= passes.least_size
        records[is_gone] = 0
        if self.fields.delay is not None:
            records[:, self.fields.delay] = 0
        added = self.totals(self.changes)
        variables = self.variables + self.own_changes - added @ passes.losses.T
        turnover = np.abs(self.variables) + np.abs(self.own_changes) + np.abs(added) @ passes.losses.T
        is_bad = ~np.isfinite(variables) | (passes.is_vapour & (variables < -_NEGATIVE_VAPOUR * turnover))
        if is_bad.any():
            raise bad_variable(passes.dynamics, int(is_bad.any(axis=0).argmax()), self.step.end)
        is_cause = np.arange(len(self.changes))[:, None] == (self.changes.argmin(axis=0) if len(self.changes) else 0)
        return records, variables, added, self.totals(is_cause & is_gone)
