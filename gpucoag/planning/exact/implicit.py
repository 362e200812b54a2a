"""One implicit step of the drifts and the variables together.

It is a one-leg θ method: each rate is evaluated at the old value plus θ times the change. θ is 1/2 for a slow quantity,
which gives second order, and tends to 1 for a stiff one, which then lands on its equilibrium. The *slowness* of a
quantity is 2(1 - θ). Newton's iteration solves for the changes. The particles are coupled only through the variables,
so a round of it needs only sums over them.
"""

from typing import NamedTuple

import numpy as np

from gpucoag.arrays import Flags, Floats, Ints
from gpucoag.formula.evaluation import prepared
from gpucoag.formula.slopes import symbolic_slope
from gpucoag.planning.exact.drifts import Drifts, Response
from gpucoag.planning.exact.dynamics import Dynamics
from gpucoag.planning.exact.records import RecordFormulas, feedback_values, sizes_of, with_amounts
from gpucoag.planning.exact.states import Culprit, bad_state
from gpucoag.sizes.modes import Params

NEGLIGIBLE = 1e-6  # a change of a size or of a variable, relative to it
_LEAST_ROUNDS = 2  # the second gives the coupled terms their second order
_MOST_ROUNDS = 8
_MOST_EXPONENT = 1.0  # of a variable's growth in one step; at 2 the step's factor has a pole
_SETTLED = 0.03  # the corrections as a share of the changes, below which the iteration ends


class Systems(NamedTuple):
    """The particles and the variables of several systems.

    Attributes:
        records: By record and field. None is gone.
        weights: The particles per volume that each record stands for.
        owners: The system of each record.
        variables: By system and variable.
    """

    records: Floats
    weights: Floats
    owners: Ints
    variables: Floats

    def totals(self, values: Floats) -> Floats:
        """Adds up values that are by quantity and record, with the weights. The result is by system and quantity."""
        totals = np.zeros((len(self.variables), len(values)))
        for place, by_record in enumerate(values):
            totals[:, place] = np.bincount(self.owners, by_record * self.weights, minlength=len(totals))
        return totals


class Equations:
    """The formulas that a step needs, at one set of parameters."""

    def __init__(self, dynamics: Dynamics, params: Params) -> None:
        feedback = dynamics.model.feedback
        self.dynamics = dynamics
        self.drifts = Drifts(dynamics, params)
        self.is_vapour = np.array([name in feedback.vapours for name in feedback.variables], dtype=bool)
        self.summands = RecordFormulas(dynamics, list(feedback.sums.values()), params)
        rates = dynamics.variable_rates
        slopes = [symbolic_slope(rate, name) for rate in rates for name in feedback.variables]
        self._variable_formulas = prepared([*rates, *slopes], params)

    def sums(self, systems: Systems, times: Floats) -> Floats:
        """Returns the feedback's sums by system and sum. The times are by system."""
        return systems.totals(self.summands(systems.records, times[systems.owners], {}))

    def variable_rates(self, variables: Floats, sums: Floats, times: Floats) -> tuple[Floats, Floats]:
        """Returns the variables' own rates by system and variable, and their Jacobian by system."""
        systems, count = variables.shape
        values = self._variable_formulas({**feedback_values(self.dynamics, variables, sums), "t": times})
        table = np.zeros((systems, len(values)))
        for place, value in enumerate(values):
            table[:, place] = value
        slopes = table[:, count:].reshape(systems, count, count)
        return table[:, :count], np.where(np.isfinite(slopes), slopes, 0)


class Changes(NamedTuple):
    """What a step changes.

    Attributes:
        of_drifts: By drift and record.
        of_variables: By system and variable, with what the vapours lose to the particles.
        by_own_rates: The same without that loss.
    """

    of_drifts: Floats
    of_variables: Floats
    by_own_rates: Floats


class ImplicitStep:
    """The caller sets NumPy's handling of errors.

    Args:
        equations: The formulas.
        systems: The state before the step.
        times: The middle of the step, by system.
        durations: Its length, by system.
        record_durations: Its length by record. A particle that has just entered has its own.

    Attributes:
        is_runaway: By system and variable, whether it grows too fast for a step of this length.
    """

    def __init__(
        self, equations: Equations, systems: Systems, times: Floats, durations: Floats, record_durations: Floats
    ) -> None:
        self._equations = equations
        self._drifts = equations.drifts
        self._systems = systems
        self._times = times
        self._durations = durations
        self._record_durations = record_durations
        self._amounts = systems.records[:, self._drifts.fields].T  # by amount and record
        self._sizes = sizes_of(equations.dynamics.fields, systems.records)
        # The first round sets these three.
        self.is_runaway = np.zeros(systems.variables.shape, dtype=bool)
        self._slowness = np.ones_like(self._amounts)
        self._variable_slowness = np.ones_like(systems.variables)

    def solve(self, scales: Floats) -> tuple[Changes, Flags]:
        """Returns the changes, and by system whether the iteration has settled. The scales are the variables'."""
        systems = self._systems
        unchanged = np.zeros_like(systems.variables)
        changes = Changes(np.zeros((len(self._drifts), len(self._sizes))), unchanged, unchanged)
        is_settled = np.zeros(len(unchanged), dtype=bool)
        for rounds in range(1, _MOST_ROUNDS + 1):
            before = changes
            improved = self._round(before, is_first=rounds == 1)
            # A system that has settled stays as it is, so that it does not depend on the others.
            changes = Changes(
                np.where(is_settled[systems.owners], before.of_drifts, improved.of_drifts),
                np.where(is_settled[:, None], before.of_variables, improved.of_variables),
                np.where(is_settled[:, None], before.by_own_rates, improved.by_own_rates),
            )
            if rounds >= _LEAST_ROUNDS:
                is_settled = self._is_settled(before, changes, scales)
            if is_settled.all():
                break
        return changes, is_settled

    def _is_settled(self, before: Changes, after: Changes, scales: Floats) -> Flags:
        gains = self._drifts.by_amount(after.of_drifts)
        corrections = gains - self._drifts.by_amount(before.of_drifts)
        # Each particle counts by its relative change, so that nuclei matter as much as large particles.
        sizes = self._sizes + np.maximum(gains.sum(axis=0), 0)
        excess = (np.abs(corrections) - _SETTLED * np.abs(gains)).sum(axis=0) / sizes - NEGLIGIBLE
        are_particles_settled = self._systems.totals(excess[None])[:, 0] <= 0
        allowed = _SETTLED * np.abs(after.of_variables) + NEGLIGIBLE * (scales + np.abs(after.by_own_rates))
        are_variables_settled = (np.abs(after.of_variables - before.of_variables) <= allowed).all(axis=1)
        return np.asarray(are_particles_settled & are_variables_settled)

    def _round(self, changes: Changes, is_first: bool) -> Changes:
        """Corrects the changes of each record as if the variables' were right, and then both together."""
        equations = self._equations
        drifts = self._drifts
        systems = self._systems
        owners = systems.owners
        gains = drifts.by_amount(changes.of_drifts)
        amounts = np.maximum(self._amounts + self._thetas(gains) * gains, 0)
        points = with_amounts(equations.dynamics.fields, systems.records, drifts.fields, amounts)
        sums = equations.sums(systems._replace(records=points), self._times)
        lags = self._variable_slowness / 2 * changes.of_variables
        variables = systems.variables + changes.of_variables - lags
        # A rate need not be defined for a negative vapour, so it is continued from 0 along its slope.
        deficits = np.where(equations.is_vapour, np.minimum(variables, 0), 0)
        variables = variables - deficits

        feedback = feedback_values(equations.dynamics, variables[owners], sums[owners])
        values = drifts.values(points, self._record_durations, self._times[owners], feedback)
        rates, jacobian = equations.variable_rates(variables, sums, self._times)
        rates = rates + np.einsum("svw,sw->sv", jacobian, deficits)
        if is_first:
            self._require_finite(values.changes, rates)
            self._slowness = _slowness(drifts.by_amount(values.own_slopes))

        # A stiff amount must end in equilibrium with its driver's last value, even if that driver is slow.
        catching_up = (1 - self._slowness[drifts.amount_of]) * (lags @ drifts.is_driver)[owners].T
        driver_offsets = catching_up + (deficits @ drifts.is_driver)[owners].T
        residuals = values.changes + values.driver_slopes * driver_offsets - changes.of_drifts
        response = Response(drifts, values, self._thetas(gains), amounts)
        corrected, is_used_up = drifts.clipped(changes.of_drifts + response.to(residuals), self._amounts)
        is_free = ~is_used_up[drifts.amount_of]

        forcing = drifts.is_driver[:, :, None] * values.driver_slopes * is_free  # by variable, drift and record
        own_slopes = self._durations[:, None, None] * jacobian
        if is_first:
            self.is_runaway = np.diagonal(own_slopes, axis1=1, axis2=2) > _MOST_EXPONENT
            slopes = own_slopes - self._loss_slopes(response.to(forcing) * is_free)
            self._variable_slowness = _slowness(np.diagonal(slopes, axis1=1, axis2=2))
        driver_thetas = 1 - self._slowness[drifts.amount_of] * self._variable_slowness[owners].T[:, None] / 2
        responses = response.to(forcing * driver_thetas) * is_free
        own_slopes = own_slopes * (1 - self._variable_slowness / 2)[:, None]

        by_own_rates = self._durations[:, None] * rates
        imbalance = by_own_rates - self._losses(corrected) - changes.of_variables
        matrices = np.eye(variables.shape[1]) - own_slopes + self._loss_slopes(responses)
        steps = _solved(matrices, imbalance)
        of_drifts, _ = drifts.clipped(corrected + np.einsum("vdr,rv->dr", responses, steps[owners]), self._amounts)
        by_own_rates = by_own_rates + np.einsum("svw,sw->sv", own_slopes, steps)
        return Changes(of_drifts, changes.of_variables + steps, by_own_rates)

    def _thetas(self, gains: Floats) -> Floats:
        """Returns θ by amount and record.

        A slow particle that grows manyfold gets the θ which is exact for a rate that goes as the root of its size.
        That lies between the laws of the continuum and of free molecules.
        """
        root_of_growth = np.sqrt(np.maximum(1 + gains.sum(axis=0) / self._sizes, 0))
        slow_theta = (3 + root_of_growth) / (4 * (1 + root_of_growth))
        return np.asarray(1 - self._slowness * (1 - slow_theta))

    def _losses(self, of_drifts: Floats) -> Floats:
        """Returns what the vapours lose to the particles, by system and variable."""
        return self._systems.totals(of_drifts) @ self._drifts.losses.T

    def _loss_slopes(self, responses: Floats) -> Floats:
        """Returns the Jacobian of the losses, from the drifts' responses by variable, drift and record."""
        slopes = np.zeros((len(self._times), len(responses), len(responses)))
        for variable, of_drifts in enumerate(responses):
            slopes[:, :, variable] = self._losses(of_drifts)
        return slopes

    def _require_finite(self, of_drifts: Floats, variable_rates: Floats) -> None:
        """Checks the rates of the first round. Only those belong to a state that the system really has."""
        dynamics = self._equations.dynamics
        if not np.isfinite(of_drifts).all():
            drift, record = np.argwhere(~np.isfinite(of_drifts))[0]
            raise bad_state(dynamics, Culprit.UNDEFINED_DRIFT, drift, float(self._times[self._systems.owners[record]]))
        if not np.isfinite(variable_rates).all():
            system, variable = np.argwhere(~np.isfinite(variable_rates))[0]
            raise bad_state(dynamics, Culprit.UNDEFINED_VARIABLE, variable, float(self._times[system]))


def _slowness(exponents: Floats) -> Floats:
    """Returns it for a quantity whose rate's slope times the duration is z.

    A linear decay then has the factor 1/(1 - z + z²/2), which is of second order, L-stable and positive.
    """
    return np.asarray(2 / (2 - np.minimum(exponents, 0)))


def _solved(matrices: Floats, vectors: Floats) -> Floats:
    """Solves one linear system for each vector. The solution is NaN where the matrix is singular or not finite."""
    is_regular = np.isfinite(np.linalg.slogdet(matrices)[1])
    solutions = np.full_like(vectors, np.nan)
    solutions[is_regular] = np.linalg.solve(matrices[is_regular], vectors[is_regular, :, None])[..., 0]
    return solutions
