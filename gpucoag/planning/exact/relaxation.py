"""Brings the properties of records up to date, by adaptive exponential steps of each record's own equation."""

import numpy as np
from numpy.typing import ArrayLike

from gpucoag.arrays import Floats
from gpucoag.formula.node import names_in
from gpucoag.formula.slopes import symbolic_slope
from gpucoag.planning.exact.dynamics import Dynamics
from gpucoag.planning.exact.records import FeedbackValues, RecordFormulas
from gpucoag.planning.exact.states import Culprit, bad_state
from gpucoag.sizes.modes import Params

_SAFETY = 0.9  # on the step that the estimate of the error allows
_LEAST_FACTOR = 0.1  # from one step to the next
_MOST_FACTOR = 10.0
_MOST_STEPS = 10_000  # of one record in one call; a rate that has no solution would take steps for ever
# Steps that are too short to move the time are sound while a particle coalesces at once, which takes far fewer.
_MOST_STALLED_STEPS = 200


class Relaxation:
    """The properties' own equations at one set of parameters."""

    def __init__(self, dynamics: Dynamics, params: Params) -> None:
        self._dynamics = dynamics
        self._places = list(dynamics.property_rates)
        rates = list(dynamics.property_rates.values())
        slopes = [symbolic_slope(rate, dynamics.fields.names[place]) for place, rate in dynamics.property_rates.items()]
        self._formulas = RecordFormulas(dynamics, [*rates, *slopes], params)
        # A step is of second order if the slope is the whole Jacobian, and otherwise of first.
        self._is_alone = len(rates) == 1 and "t" not in names_in(rates[0])
        self._error_order = 3 if self._is_alone else 2

    def relaxed(self, records: Floats, time: ArrayLike, feedback: FeedbackValues, tolerance: float) -> Floats:
        """Returns the records with their properties advanced to this time, which is one for all or one for each.

        Records that are gone, or are up to date, stay as they are. The feedback is held constant.
        """
        fields = self._dynamics.fields
        if fields.updated is None:
            return records
        records = records.copy()
        ends = np.broadcast_to(time, len(records))
        rows = np.flatnonzero((records[:, fields.updated] < ends) & records[:, : fields.amounts].any(axis=1))
        spans = ends - records[:, fields.updated]
        steps = spans[rows]
        feedback_by_record = {name: np.broadcast_to(value, len(records)) for name, value in feedback.items()}
        steps_taken = 0
        stalled_steps = 0
        while len(rows):
            moving = records[rows]
            remaining = ends[rows] - moving[:, fields.updated]
            steps = np.minimum(steps, remaining)
            their_feedback = {name: value[rows] for name, value in feedback_by_record.items()}
            with np.errstate(all="ignore"):
                stepped, errors = self._stepped(moving, steps, spans[rows], their_feedback)
                worst = errors.max(axis=0) / tolerance
                factors = np.clip(_SAFETY * worst ** (-1 / self._error_order), _LEAST_FACTOR, _MOST_FACTOR)
            steps_taken += 1
            is_accepted = worst <= 1
            moves_time = is_accepted & (stepped[:, fields.updated] > moving[:, fields.updated])
            stalled_steps = 0 if moves_time.any() else stalled_steps + 1
            if steps_taken > _MOST_STEPS or stalled_steps > _MOST_STALLED_STEPS:
                place = self._places[errors[:, 0].argmax()]
                raise bad_state(self._dynamics, Culprit.UNFOLLOWED_PROPERTIES, place, float(moving[0, fields.updated]))

            is_done = is_accepted & (steps == remaining)
            stepped[is_done, fields.updated] = ends[rows[is_done]]
            records[rows[is_accepted]] = stepped[is_accepted]
            self._require_area(stepped[is_accepted])
            steps = (steps * factors)[~is_done]
            rows = rows[~is_done]
        return records

    def _stepped(
        self, records: Floats, steps: Floats, spans: Floats, feedback: FeedbackValues
    ) -> tuple[Floats, Floats]:
        """Returns the records after one step, and its relative error by property and record.

        The spans are the whole times that the records must be advanced by.
        """
        updated = self._dynamics.fields.updated
        times = records[:, updated]
        rates, slopes = self._rates_and_slopes(records, times, feedback)
        if not np.isfinite(rates).all():
            place, row = np.argwhere(~np.isfinite(rates))[0]
            raise bad_state(self._dynamics, Culprit.UNFOLLOWED_PROPERTIES, self._places[place], float(times[row]))

        exponents = steps * slopes
        effective_steps = steps * np.where(exponents == 0, 1, np.expm1(exponents) / exponents)
        changes = effective_steps * rates
        before = records[:, self._places].T
        stepped = records.copy()
        stepped[:, self._places] = (before + changes).T
        stepped[:, updated] += steps

        last_rates, last_slopes = self._rates_and_slopes(stepped, times + steps, feedback)
        defects = last_rates - rates - slopes * changes
        decays = np.minimum(exponents, 0)
        corrections = effective_steps * defects * (1 - decays) / (self._error_order - decays)
        stepped[:, self._places] += corrections.T
        scales = np.maximum(np.abs(before), np.abs(before + changes))
        if not self._is_alone:
            # A property may then start from 0 at a rate of 0, so it is measured by what it can reach.
            stiffness = np.maximum(np.abs(slopes), np.abs(last_slopes))
            scales = np.maximum(scales, np.abs(last_rates) * spans / (1 + spans * stiffness))
        errors = np.where(corrections == 0, 0, np.abs(corrections) / scales)
        return stepped, np.where(np.isnan(errors), np.inf, errors)

    def _rates_and_slopes(self, records: Floats, times: Floats, feedback: FeedbackValues) -> tuple[Floats, Floats]:
        """Returns both by property and record. A slope that is not finite, as a root's is at 0, counts as 0."""
        values = self._formulas(records, times, feedback)
        slopes = values[len(self._places) :]
        return values[: len(self._places)], np.where(np.isfinite(slopes), slopes, 0)

    def _require_area(self, records: Floats) -> None:
        fields = self._dynamics.fields
        if fields.area is None:
            return
        is_negative = records[:, fields.area] < 0
        if is_negative.any():
            time = float(records[is_negative.argmax(), fields.updated])
            raise bad_state(self._dynamics, Culprit.NEGATIVE_AREA, fields.area, time)
