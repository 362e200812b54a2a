"""Estimates the error that a run would make in one step, from the pass itself and from splitting it from the events.

The errors are those of some *totals*, which stand for the answers: each variable and sum, the magnitude of each field
summed over the particles, and last their number.
"""

from typing import NamedTuple

import numpy as np

from gpucoag.arrays import Floats
from gpucoag.formula.node import names_in
from gpucoag.planning.exact.dynamics import Dynamics
from gpucoag.planning.pilot.particles import Particles
from gpucoag.planning.pilot.rates import Moment, Rates
from gpucoag.planning.scheme import KERNEL

# One long pass shows only roughly what lasts of an error, so the share is kept between these.
_LEAST_LASTING = 0.01
_MOST_LASTING = 2
_MOST_FALL = 1000  # of a total, by which an error that is left becomes relatively larger
_LEAST_LASTING_IN_SIZES = 0.3  # such a pass evens out the particles far sooner than they would

_DOUBLING = 4 / 3  # a step's error over its difference from two half steps, at second order
_SIZE_TO_DIAMETER = 1 / 3  # of relative changes
_LAG = 0.4  # of the events' effect on a rate, that a step misses: 1/2 if it is immediate, and 1/3 if it builds up
_SIZE_TO_RATE = 1 / 2  # of relative changes; a rate of condensation goes as a power of the size from 1/3 to 2/3


class State(NamedTuple):
    particles: Particles
    moment: Moment

    @property
    def totals(self) -> Floats:
        particles = self.particles
        of_fields = particles.weights @ np.abs(particles.records[:, : len(particles.fields.names)])
        return np.array([*np.abs(list(self.moment.feedback.values())), *of_fields, particles.number])


class StepStates(NamedTuple):
    """The states of one step. All but `last` have the same particles, in the same order.

    Attributes:
        middle: After half a pass.
        last: After the events and another half.
        undisturbed: After both halves, without events.
        undivided: After one whole pass, without events.
        ahead: The last two after one more pass, which is long.
    """

    first: State
    middle: State
    last: State
    undisturbed: State
    undivided: State
    ahead: tuple[State, State]


class StepErrors(NamedTuple):
    """By total, the absolute errors of a step.

    Attributes:
        second_order: Those that n steps in its place would divide by n².
        first_order: Those that they would divide by n. Rates miss what events do to the feedback within a step.
        growth: The mean relative change of a particle's size. If it is large, the estimates are too low.
    """

    second_order: Floats
    first_order: Floats
    growth: float


class _Counts(NamedTuple):
    """The events in a step, if their rates were throughout those of one of the `StepStates`.

    The last two take only the feedback from theirs, and the particles from `undisturbed`.
    """

    first: Floats
    middle: Floats
    undisturbed: Floats
    last: Floats
    undivided: Floats

    @property
    def second_order_error(self) -> Floats:
        """That of the midpoint rule against Simpson's, and what the pass's error in the feedback causes."""
        curvature = np.abs(self.first - 2 * self.middle + self.undisturbed) / 6
        return np.asarray(curvature + np.abs(self.undivided - self.undisturbed))

    @property
    def first_order_error(self) -> Floats:
        return np.asarray(_LAG * np.abs(self.last - self.undisturbed))

    @property
    def relative_change(self) -> Floats:
        return _ratio(np.abs(self.undisturbed - self.first), np.maximum(self.undisturbed, self.first))


def step_errors(dynamics: Dynamics, rates: Rates, states: StepStates, next_output: float) -> StepErrors:
    middle = states.middle
    events, births = _expected_events(dynamics, rates, states)
    number = max(states.first.particles.number, states.last.particles.number) or np.inf
    shares = middle.particles.weights / number
    renewal = float(births.middle) / number

    # Strang's splitting errs by commutators, which are near a b (a + b)/12 if its parts make the changes a and b.
    sizes = np.array([states.first.particles.sizes, states.undisturbed.particles.sizes])
    growth = np.ptp(sizes, axis=0) / sizes.max(axis=0)
    by_pass = np.maximum(_SIZE_TO_RATE * growth, events.relative_change)
    by_events = events.middle + renewal
    commutators = by_pass * by_events * (by_pass + by_events) / 12

    variables = len(dynamics.model.feedback.variables)
    second_order = _lasting_pass_errors(states, variables, next_output)
    second_order += _in_totals(middle, commutators + events.second_order_error, float(births.second_order_error))
    # The variables see the population only before and after the events.
    turnover = min(events.middle @ shares + renewal, 1)
    second_order[:variables] += np.abs(states.last.totals - states.undisturbed.totals)[:variables] * turnover / 6
    first_order = _in_totals(middle, events.first_order_error, float(births.first_order_error))
    return StepErrors(second_order, first_order, float(growth @ shares))


def _expected_events(dynamics: Dynamics, rates: Rates, states: StepStates) -> tuple[_Counts, _Counts]:
    """Returns how much the events of a step change each particle, and the births per volume."""
    middle = states.middle
    integrals = rates.factor_integrals(states.first.moment.time, states.last.moment.time)
    rows = np.flatnonzero(states.undisturbed.particles.sizes > 0)
    lasting = middle.particles.taken(rows)
    kernel_has_feedback = not names_in(dynamics.jump_laws[KERNEL].law.formula).isdisjoint(middle.moment.feedback)
    cases = [states.first, middle, states.undisturbed]
    cases += [State(states.undisturbed.particles, state.moment) for state in (states.last, states.undivided)]

    events = np.zeros((len(cases), len(middle.particles)))
    births = np.zeros(len(cases))
    merges = np.zeros(len(rows))
    for place, state in enumerate(cases):
        exposures = integrals * rates.held(state.moment)
        # A run follows the properties and the time exactly, so their changes are left out.
        particles = lasting.with_amounts(state.particles.amounts[rows])
        moment = Moment(middle.moment.time, state.moment.feedback)
        if place == 0 or kernel_has_feedback or state.particles is not cases[place - 1].particles:
            pair_rates = rates.of_pairs(particles.records, particles.records, moment)
            merges = (pair_rates * lasting.pair_shares) @ lasting.weights
        events[place, rows] = exposures[KERNEL] * merges
        for index, process in enumerate(dynamics.model.processes[: len(exposures) - 1]):
            if process.is_source:
                births[place] += exposures[1 + index] * rates.of_source(index, moment)
            else:
                effects = process.effects(lasting.sizes, dynamics.model.params)
                events[place, rows] += exposures[1 + index] * rates.of_mover(index, particles, moment) * effects
    return _Counts(*events), _Counts(*births)


def _lasting_pass_errors(states: StepStates, variables: int, next_output: float) -> Floats:
    """Returns by total the pass's own error, as far as it lasts.

    Most of it is soon forgotten where a vapour or a component is near its equilibrium.
    """
    local = _difference(states.undisturbed, states.undivided, states.first)
    later = _difference(*states.ahead, states.first)
    begin = states.undisturbed.moment.time
    end = states.ahead[0].moment.time
    if end > begin:  # what a variable forgets, it goes on forgetting
        kept_shares = np.minimum(_ratio(later, local)[:variables], 1) ** ((next_output - end) / (end - begin))
        later[:variables] *= np.minimum(_MOST_FALL * kept_shares, 1)
    now = states.undisturbed.totals
    later *= np.maximum(_ratio(now, np.maximum(states.ahead[0].totals, now / _MOST_FALL)), 1)
    later[-1] = max(later[-1], _LEAST_LASTING_IN_SIZES * local[-1])
    return np.asarray(_DOUBLING * np.clip(later, _LEAST_LASTING * local, _MOST_LASTING * local))


def _difference(state: State, other: State, first: State) -> Floats:
    """Returns by total how far two states of the same particles differ. The number stands for their diameters too."""
    particles = state.particles
    of_feedback = [abs(value - other.moment.feedback[name]) for name, value in state.moment.feedback.items()]
    differences = np.abs(particles.records - other.particles.records)[:, : len(particles.fields.names)]
    sizes = np.maximum(first.particles.sizes, particles.sizes)
    of_number = _SIZE_TO_DIAMETER * particles.weights @ (np.abs(particles.sizes - other.particles.sizes) / sizes)
    return np.array([*of_feedback, *(particles.weights @ differences), of_number])


def _in_totals(state: State, chances: Floats, births: float) -> Floats:
    """Returns the errors of the totals, from each particle's chance of a wrong event and the error of the births."""
    errors = np.zeros(len(state.totals))
    particles = state.particles
    fields = len(particles.fields.names)
    errors[-1 - fields : -1] = (chances * particles.weights) @ np.abs(particles.records[:, :fields])
    errors[-1] = chances @ particles.weights + births
    return errors


def _ratio(numerators: Floats, denominators: Floats) -> Floats:
    return np.asarray(np.divide(numerators, denominators, out=np.zeros_like(numerators), where=denominators > 0))
