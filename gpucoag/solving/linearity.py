"""Checks whether the parameters' errors are small enough for a linear estimate of their effect.

The problem is solved on a coarse grid, with its derivatives and then one standard deviation to either side along a few
directions. The work is counted and not timed, so that the verdict is the same on any machine.
"""

from dataclasses import replace

import numpy as np

from gpucoag.arrays import Floats
from gpucoag.errors import GpucoagError, collected_warnings, inform, uninformed, warn
from gpucoag.formula.entries import without_index
from gpucoag.model.forms import Side
from gpucoag.model.functions import tabulated_parameters
from gpucoag.model.model import Model, for_mean_field, with_typical_rates
from gpucoag.model.typed_units import TypedUnits
from gpucoag.posing.description import describe
from gpucoag.recent import Recent
from gpucoag.solving.mean_field import MeanField
from gpucoag.solving.system import System

_GRID = 8  # classes to a doubling; its error is much the same in all the solves, and so cancels
_TOLERANCE = 1e-6  # relative, of one step
_MOST_DIRECTIONS = 4
_MOST_WORK = 2e9  # about two seconds
_LEAST_VARIANCE = 1e-6  # of a principal direction of the correlations, below which the parameters hardly move

# Of the standard deviation. A result that goes as 1/k is this far from linear at an error of 20% in k, where its true
# spread is about a fifth more than the linear estimate.
_MOST_DEPARTURE = 0.25
# Where a standard deviation passes through 0 in time, this share of its greatest relative size stands in for it.
_LEAST_SHARE_OF_PEAK = 0.2
_NEGLIGIBLE = 2e-3  # a departure below this share of the value matters to nobody
_SOLVER_NOISE = 1e-5  # as a share of an observable's greatest value

_REMEDY = "Solve the problem at samples of the parameters instead."

_recent_complaints = Recent[str](8)


class _UncheckedError(Exception):
    """The check cannot be made. Its text says why."""


def review_param_errors(model: Model) -> None:
    """Warns if the uncertainty from the parameters is unknown, or if its linear estimate is doubtful."""
    covariance = model.param_covariance
    is_unknown = np.isnan(covariance.deviations)
    if is_unknown.any():
        names = dict.fromkeys(without_index(covariance.names[row]) for row in np.flatnonzero(is_unknown))
        warn(
            f"The error of {', '.join(names)} is unknown, as when a fit's data did not determine it. So is the "
            "uncertainty of all that depends on it. State one in param_errors."
        )
        return
    if not covariance.deviations.any() or model.times[-1] == 0:
        return
    try:
        with collected_warnings(), uninformed():
            complaint = _recent_complaints.get(
                (repr(describe(model, is_rounded=False)), *model.functions), lambda: _Trial(model).complaint()
            )
    except _UncheckedError as obstacle:
        inform(f"The uncertainty from the parameters is a linear estimate, and is not checked: {obstacle}.")
        return
    if complaint:
        warn(f"The parameters' errors are too large for a linear estimate of their effect. {complaint} {_REMEDY}")


class _Trial:
    """The coarse solution at the problem's own values, and the solves around it.

    Arrays of results are by observable and time, and a step is by parameter and in standard deviations.
    """

    def __init__(self, model: Model) -> None:
        self._covariance = model.param_covariance
        self._work_left = _MOST_WORK
        if not tabulated_parameters(model).isdisjoint(self._covariance.names):
            raise _UncheckedError("a Python function was saved as a table, which has no other values of its parameters")
        try:
            self._model = _coarse(model)
            central = self._solve(self._model, self._covariance.names)
        except GpucoagError:
            raise _UncheckedError("the solver cannot take this problem") from None
        self._is_trusted = central.trusted
        if not self._is_trusted.any():
            raise _UncheckedError("the solver cannot be trusted at these times")
        self._names = [name for name in model.leading_observables if name in central.observables]
        rows = np.nan_to_num(self._rows_of(central))
        self._values = rows[0]
        self._effects = np.moveaxis(rows[1:], 0, -1) * self._covariance.deviations  # with the parameter last
        variances = (self._effects @ self._covariance.correlation * self._effects).sum(axis=-1)
        self._deviations = np.sqrt(np.maximum(variances, 0))

    def complaint(self) -> str:
        """Describes the worse side of the first direction that departs too far from the linear estimate, if any."""
        allowed = self._allowed_departures()
        for direction in self._directions():
            # One side may lie beyond a bound, as below a rate of 0. The other then speaks for both.
            sides = [(step, self._solved_at(step)) for step in (direction, -direction)]
            solved_sides = [(step, solved) for step, solved in sides if solved]
            if not solved_sides or not all(solved.trusted[self._is_trusted].all() for _, solved in solved_sides):
                return f"One standard deviation away, mostly in {self._leader(direction)}, the solver finds no answer."
            texts_by_excess = {}
            for step, solved in solved_sides:
                changes = self._rows_of(solved)[0] - self._values
                linear = self._effects @ step
                excess = np.nan_to_num(np.abs(changes - linear) / allowed)
                worst = np.unravel_index(excess.argmax(), excess.shape)
                if excess[worst] > 1:
                    texts_by_excess[excess[worst]] = self._departure_text(step, worst, changes[worst], linear[worst])
            if texts_by_excess:
                return texts_by_excess[max(texts_by_excess)]
        return ""

    def _allowed_departures(self) -> Floats:
        magnitudes = np.abs(self._values)
        floor = _NEGLIGIBLE * magnitudes + _SOLVER_NOISE * magnitudes.max(axis=1, keepdims=True)
        shares = np.divide(self._deviations, magnitudes, out=np.zeros_like(magnitudes), where=magnitudes > floor)
        stand_in = _LEAST_SHARE_OF_PEAK * np.minimum(shares.max(axis=1, keepdims=True), 1) * magnitudes
        allowed = np.maximum(_MOST_DEPARTURE * np.maximum(self._deviations, stand_in), floor)
        return np.where(allowed > 0, allowed, np.inf)  # nothing can be said of what is always 0

    def _directions(self) -> Floats:
        """Returns independent steps of one standard deviation, with those first that move the observables most.

        With few parameters they span all directions, and so find an observable that is at its peak.
        """
        variances, axes = np.linalg.eigh(self._covariance.correlation)
        is_kept = variances > _LEAST_VARIANCE
        root = axes[:, is_kept] * np.sqrt(variances[is_kept])
        scales = np.maximum(self._deviations, self._allowed_departures())
        responses = ((self._effects @ root) / scales[..., None]).reshape(-1, root.shape[1])
        _, rotation = np.linalg.eigh(responses.T @ responses)
        return np.asarray((root @ rotation).T[::-1][:_MOST_DIRECTIONS])

    def _solved_at(self, step: Floats) -> MeanField | None:
        """Returns None if the problem does not allow those values."""
        covariance = self._covariance
        nodes = {name for curve in self._model.curves.values() for name in curve.parameters}
        params = {}
        for name, change, is_fitted in zip(
            covariance.names, step * covariance.deviations, covariance.is_fitted, strict=True
        ):
            value = self._model.params[name]
            # A fit's errors and a curve's are those of a logarithm, in which a ridge such as a*b = 1 is straight.
            is_logarithmic = value > 0 and (name in nodes or (is_fitted and abs(change) < value))
            with np.errstate(over="ignore"):
                params[name] = value * np.exp(change / value) if is_logarithmic else value + change
        try:
            return self._solve(self._model.with_params(params), ())
        except GpucoagError:
            return None

    def _solve(self, model: Model, wrt: tuple[str, ...]) -> MeanField:
        solved = MeanField.of(System(model, Side(model.params), wrt), tolerance=_TOLERANCE, most_work=self._work_left)
        self._work_left -= solved.work
        if self._work_left <= 0:
            raise _UncheckedError("the solves for that need too much work")
        return solved

    def _rows_of(self, solved: MeanField) -> Floats:
        """Returns the value and the derivatives by row, observable and time, with NaN at untrusted times."""
        rows = np.stack([solved.observables[name] for name in self._names], axis=1)
        return np.where(self._is_trusted, rows, np.nan)

    def _leader(self, step: Floats) -> str:
        return without_index(self._covariance.names[np.abs(step).argmax()])

    def _departure_text(self, step: Floats, place: tuple[np.intp, ...], change: float, linear: float) -> str:
        observable, output = place
        name = self._names[observable]
        units = TypedUnits(self._model)
        magnitude = abs(self._values[place])
        if magnitude:
            changes = f"{100 * change / magnitude:+.3g}%, where the estimate has {100 * linear / magnitude:+.3g}%"
        else:
            changes = (
                f"{units.observable_text(name, change, 3)}, "
                f"where the estimate has {units.observable_text(name, linear, 3)}"
            )
        return (
            f"One standard deviation away, mostly in {self._leader(step)}, {name} at "
            f"t = {units.time.text(self._model.times[output])} changes by {changes}."
        )


def _coarse(model: Model) -> Model:
    """Returns a stand-in that is quick to solve. The fraction map would take most of a solution's memory."""
    model = with_typical_rates(for_mean_field(model).with_grid(min(model.spec.grid or _GRID, _GRID)))
    mixing = replace(model.observables.mixing, mapped=None)
    return replace(model, observables=replace(model.observables, mixing=mixing))
