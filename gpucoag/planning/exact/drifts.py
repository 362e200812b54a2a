"""The drifts of records, and their linear response within a pass."""

from typing import NamedTuple

import numpy as np

from gpucoag.arrays import Flags, Floats
from gpucoag.formula.evaluation import evaluate
from gpucoag.formula.node import ONE, ZERO, symbol, total
from gpucoag.formula.slopes import directional_slope, symbolic_slope
from gpucoag.planning.exact.dynamics import Dynamics
from gpucoag.planning.exact.records import FeedbackValues, RecordFormulas
from gpucoag.sizes.modes import Params

# Of a pivot 1 - θz in Newton's iteration. It would pass through 0 where a rate rises steeply with the amount.
_LEAST_PIVOT = 0.25
_LEAST_OTHERS = 1e-6  # the share of the other amounts below which the slope by them would be lost in rounding
_RUNAWAY = 1e100  # in sizes of the particle; it stands for an infinite loss, such as Kelvin's term can overflow to


class DriftValues(NamedTuple):
    """The rates and their slopes, each times the record's duration, by drift and record.

    The slopes by the amounts are taken as a diagonal matrix and one of rank 1. That is exact for Raoult's law, by which
    a component's rate depends on the others only through their total.

    Attributes:
        own_slopes: By the drift's own amount, beyond `common_slopes`.
        common_slopes: By any amount that drifts. It is 0 where there is only one.
        driver_slopes: By the drift's driver.
    """

    changes: Floats
    own_slopes: Floats
    common_slopes: Floats
    driver_slopes: Floats


class Drifts:
    """The drifts at one set of parameters. "Amount" here means one that some drift changes.

    Attributes:
        fields: The field of each amount.
        amount_of: The amount of each drift.
        is_driver: By variable and drift.
        losses: By variable and drift, what a vapour loses for each unit of size that the drift adds.
    """

    def __init__(self, dynamics: Dynamics, params: Params) -> None:
        self._dynamics = dynamics
        drifts = dynamics.drifts
        self.fields = sorted({drift.amount for drift in drifts})
        self.amount_of = np.array([self.fields.index(drift.amount) for drift in drifts], dtype=np.int64)

        variables = list(dynamics.model.feedback.variables)
        self.is_driver = np.zeros((len(variables), len(drifts)), dtype=bool)
        self.losses = np.zeros((len(variables), len(drifts)))
        for place, drift in enumerate(drifts):
            if drift.driver is not None:
                self.is_driver[drift.driver, place] = True
            if drift.mass_per_size is not None:
                self.losses[drift.driver, place] = evaluate(drift.mass_per_size, params)

        names = dynamics.fields.names
        formulas = [drift.rate for drift in drifts]
        formulas += [directional_slope(drift.rate, {names[drift.amount]: ONE, "x": ONE}) for drift in drifts]
        for drift in drifts:
            formulas.append(ZERO if drift.driver is None else symbolic_slope(drift.rate, variables[drift.driver]))
        if len(self.fields) > 1:
            in_proportion = {names[field]: symbol(names[field]) for field in self.fields}
            in_proportion["x"] = total(list(in_proportion.values()))
            formulas += [directional_slope(drift.rate, in_proportion) for drift in drifts]
        else:
            formulas += [ZERO] * len(drifts)
        self._formulas = RecordFormulas(dynamics, formulas, params)

    def __len__(self) -> int:
        return len(self.amount_of)

    def by_amount(self, values: Floats) -> Floats:
        """Adds up the drifts of each amount. The last two axes are the drift and the record."""
        totals = np.zeros((*values.shape[:-2], len(self.fields), values.shape[-1]))
        for drift, amount in enumerate(self.amount_of):
            totals[..., amount, :] += values[..., drift, :]
        return totals

    def values(self, records: Floats, durations: Floats, times: Floats, feedback: FeedbackValues) -> DriftValues:
        table = np.where(durations > 0, durations * self._formulas(records, times, feedback), 0)
        changes = table[: len(self)]
        slopes = table[len(self) :]
        by_own, by_driver, in_proportion = np.split(np.where(np.isfinite(slopes), slopes, 0), 3)

        amounts = records[:, self.fields].T
        own_amounts = amounts[self.amount_of]
        others = amounts.sum(axis=0) - own_amounts
        common = np.where(others > _LEAST_OTHERS * own_amounts, (in_proportion - by_own * own_amounts) / others, 0)
        least = -_RUNAWAY * records[:, : self._dynamics.fields.amounts].sum(axis=1)
        return DriftValues(np.maximum(changes, least), by_own - common, common, by_driver)

    def clipped(self, changes: Floats, amounts: Floats) -> tuple[Floats, Flags]:
        """Cuts the losses down to what there is. Returns the changes by drift, and by amount whether it is used up."""
        available = amounts + self.by_amount(np.maximum(changes, 0))
        wanted = self.by_amount(np.maximum(-changes, 0))
        is_used_up = wanted > available
        cut = changes / wanted[self.amount_of] * available[self.amount_of]
        return np.where(is_used_up[self.amount_of] & (changes < 0), cut, changes), is_used_up


class Response:
    """Solves each record's own part of a round of Newton's iteration, by the formula of Sherman and Morrison."""

    def __init__(self, drifts: Drifts, values: DriftValues, thetas: Floats, amounts: Floats) -> None:
        """The thetas and the amounts at which the values were taken are by amount and record."""
        self._drifts = drifts
        self._thetas = thetas
        self._damping = 1 / np.maximum(1 - thetas * drifts.by_amount(values.own_slopes), _LEAST_PIVOT)
        self._coupling = self._damping * drifts.by_amount(values.common_slopes)
        # If all amounts are stiff, this pivot is rightly as small as their damping.
        mean_damping = (self._damping * amounts).sum(axis=0) / amounts.sum(axis=0)
        least_pivot = _LEAST_PIVOT * np.where(mean_damping > 0, mean_damping, 1)
        self._pivot = np.maximum(1 - (thetas * self._coupling).sum(axis=0), least_pivot)

        # The drifts of one amount share its reaction by their slopes.
        steepness = np.abs(values.own_slopes) + np.abs(values.common_slopes) + np.finfo(float).tiny
        self._shares = steepness / drifts.by_amount(steepness)[drifts.amount_of]

    def to(self, forcing: Floats) -> Floats:
        """Returns the changes that follow from those which the drifts would make if their rates did not react.

        The last two axes are the drift and the record.
        """
        amount_of = self._drifts.amount_of
        by_amount = self._drifts.by_amount(forcing)
        damped = self._damping * by_amount
        total_shift = (self._thetas * damped).sum(axis=-2, keepdims=True) / self._pivot
        changes = damped + self._coupling * total_shift
        unshared = forcing - self._shares * by_amount[..., amount_of, :]
        return np.asarray(unshared + self._shares * changes[..., amount_of, :])
