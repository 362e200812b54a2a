"""Estimates the error that a run would make in one step, from the pass itself and from splitting it from the events.

The errors are those of some *totals*, which stand for the answers: each variable and sum, the magnitude of each field
summed over the particles, and last their number.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gpucoag.arrays import Floats
from gpucoag.planning.exact.dynamics import Dynamics
from gpucoag.planning.pilot.particles import Particles
from gpucoag.planning.pilot.rates import Moment, Rates
from gpucoag.planning.scheme import KERNEL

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
    """

    first: State
    middle: State
    last: State
    undisturbed: State
    undivided: State


class StepErrors(NamedTuple):
    """By total, the absolute errors of a step.

    Attributes:
        second_order: Those that n steps in its place would divide by n².
        first_order: Those that they would divide by n. Rates miss what events do to the feedback within a step.
    """

    second_order: Floats
    first_order: Floats


def step_errors(dynamics: Dynamics, rates: Rates, states: StepStates) -> StepErrors:
    first, middle, last, undisturbed, _ = states
    events, births = _expected_events(dynamics, rates, states)
    number = max(middle.particles.number, last.particles.number)
    renewal = births[1] / number if number else 0.0

    # Strang's splitting errs by commutators, which are near a b (a + b)/12 if its parts make the changes a and b.
    sizes = np.array([first.particles.sizes, undisturbed.particles.sizes])
    growth = _SIZE_TO_RATE * np.ptp(sizes, axis=0) / sizes.max(axis=0)
    by_events = events[1] + renewal
    by_pass = np.maximum(growth, _ratio(np.abs(events[2] - events[0]), events[:3].max(axis=0)))
    commutators = by_pass * by_events * (by_pass + by_events) / 12

    second_order = _DOUBLING * _difference(undisturbed, states.undivided, first)
    second_order += _in_totals(middle, commutators + _curvature(events), float(_curvature(births)))
    if number:  # the variables see the population only before and after the events
        turnover = min(by_events @ middle.particles.weights / number + renewal, 1)
        variables = len(dynamics.model.feedback.variables)
        second_order[:variables] += np.abs(last.totals - undisturbed.totals)[:variables] * turnover / 6
    first_order = _LAG * _in_totals(middle, np.abs(events[3] - events[2]), abs(births[3] - births[2]))
    return StepErrors(second_order, first_order)


def _expected_events(dynamics: Dynamics, rates: Rates, states: StepStates) -> tuple[Floats, Floats]:
    """Returns how much the events of a step change each particle, and the births per volume, at four sets of rates.

    Those are the first axis. They are the rates at the beginning, in the middle and at the end if there are no events,
    and then those at the end with the feedback that the events leave.
    """
    first, middle, last, undisturbed, _ = states
    integrals = rates.factor_integrals(first.moment.time, last.moment.time)
    rows = np.flatnonzero(undisturbed.particles.sizes > 0)
    lasting = middle.particles.taken(rows)
    events = np.zeros((4, len(middle.particles)))
    births = np.zeros(4)
    for place, state in enumerate([first, middle, undisturbed, State(undisturbed.particles, last.moment)]):
        exposures = integrals * rates.held(state.moment)
        # A run follows the properties and the time exactly, so their changes are left out.
        particles = _with_amounts(lasting, state.particles.taken(rows))
        moment = Moment(middle.moment.time, state.moment.feedback)
        if exposures[KERNEL]:
            meetings = rates.of_pairs(particles.records, particles.records, moment) * lasting.pair_shares
            events[place, rows] = exposures[KERNEL] * (meetings @ lasting.weights)
        for index, process in enumerate(dynamics.model.processes[: len(exposures) - 1]):
            if process.is_source:
                births[place] += exposures[1 + index] * rates.of_source(index, moment)
            else:
                effects = process.effects(lasting.sizes, dynamics.model.params)
                events[place, rows] += exposures[1 + index] * rates.of_mover(index, particles, moment) * effects
    return events, births


def _with_amounts(particles: Particles, others: Particles) -> Particles:
    fields = particles.fields
    records = particles.records.copy()
    records[:, : fields.amounts] = others.records[:, : fields.amounts]
    if fields.area is not None:
        records[:, fields.area] *= np.cbrt(others.sizes / particles.sizes) ** 2
    return replace(particles, records=records)


def _curvature(counts: Floats) -> Floats:
    """Returns the difference between the midpoint rule and Simpson's."""
    return np.asarray(np.abs(counts[0] - 2 * counts[1] + counts[2]) / 6)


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
