"""One step of the pilot, split as a run splits it: half a pass, the events, and half a pass."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gpucoag.arrays import Floats
from gpucoag.errors import GpucoagError
from gpucoag.formula.evaluation import evaluate
from gpucoag.planning.exact.dynamics import Dynamics
from gpucoag.planning.exact.passes import Passes
from gpucoag.planning.exact.schedule import Pass
from gpucoag.planning.pilot.events import Events, Outcome
from gpucoag.planning.pilot.particles import Particles, inlets_of, no_particles
from gpucoag.planning.pilot.rates import Moment, Rates
from gpucoag.planning.pilot.step_errors import State, StepErrors, StepStates, step_errors

_PARTICLES = 160  # after each resampling
_SEED = 20_110_517  # any would do; a fixed one makes the pilot depend on the problem alone
_LEAST_WEIGHT = 1e-150  # per volume; products of smaller ones would underflow
_AHEAD = 8  # steps, over which the pilot looks what lasts of a pass's error
_WAIT_AFTER_FAILURE = 32  # steps without such a look, since a pass that fails is slow
_PROPERTY_TOLERANCE = 1e-2  # of a step of a property's own equation, which need only be near enough for bounds


class Step(NamedTuple):
    """A step that has been tried.

    Attributes:
        middle: The state in which the events took place.
        last: The state at its end.
        exposures: By law, the integral over the step of all that multiplies its formula.
        errors: Those that a run would make in a step of this length; None without drifts and feedback.
    """

    begin: float
    middle: State
    last: State
    exposures: Floats
    outcome: Outcome
    errors: StepErrors | None


class Stepper:
    def __init__(self, dynamics: Dynamics, least_size: float, largest_size: float) -> None:
        """Particles outside these sizes are dropped, as a replica has no room for them."""
        self.dynamics = dynamics
        self.inlets = inlets_of(dynamics)
        self._sizes = (least_size, largest_size)
        self._random = np.random.default_rng(_SEED)
        self._rates = Rates(dynamics)
        self._events = Events(dynamics, self._rates, self.inlets[1:], self._random)
        self._passes = Passes(dynamics, dynamics.model.params, least_size)
        self._steps_to_wait = 0
        # A pass that only brings properties up to date has no error of its own.
        self._is_split = bool(dynamics.drifts or dynamics.model.feedback.names)

    def start(self) -> State:
        model = self.dynamics.model
        particles = self.inlets[0].particles(0.0)
        particles = replace(particles, weights=particles.weights * model.concentration)
        feedback = model.feedback
        starts = feedback.variables.items()
        values = {name: float(evaluate(variable.start, model.params)) for name, variable in starts}
        return self.renewed(State(particles, Moment(0.0, values)))

    def renewed(self, state: State) -> State:
        """Drops the particles that are gone, resamples the others if need be, and takes the sums anew."""
        particles = state.particles
        least_size, largest_size = self._sizes
        is_kept = (
            (particles.sizes >= least_size) & (particles.sizes < largest_size) & (particles.weights > _LEAST_WEIGHT)
        )
        particles = particles.taken(is_kept)
        if particles.needs_resampling(_PARTICLES):
            particles = particles.resampled(_PARTICLES, self._random)
        feedback = self.dynamics.model.feedback
        values = dict(state.moment.feedback)
        if feedback.sums:
            sums = self._passes.summands(particles.records, state.moment.time, {}) @ particles.weights
            values.update(zip(feedback.sums, sums.tolist(), strict=True))
        return State(particles, Moment(state.moment.time, values))

    def step(self, first: State, end: float, next_output: float) -> Step:
        begin = first.moment.time
        halfway = (begin + end) / 2
        middle = first
        if self._is_split:
            (middle,) = self._passed([first], Pass(begin, begin, halfway))
        middle = self._relaxed(middle, halfway)
        exposures = self._rates.factor_integrals(begin, end) * self._rates.held(middle.moment)
        outcome = self._events.over(middle.particles.taken(middle.particles.sizes > 0), middle.moment, exposures)
        last = State(outcome.particles, middle.moment._replace(time=end))
        if not self._is_split:  # the properties catch up in the next step
            return Step(begin, middle, last, exposures, outcome, errors=None)

        last, undisturbed = self._passed([last, middle], Pass(end, halfway, end))
        (undivided,) = self._passed([first], Pass(halfway, begin, end))
        undivided = self._relaxed(undivided, end)
        ahead = self._ahead(undisturbed, undivided, min(end + _AHEAD * (end - begin), next_output))
        states = StepStates(first, middle, last, undisturbed, undivided, ahead)
        errors = step_errors(self.dynamics, self._rates, states, next_output)
        return Step(begin, middle, last, exposures, outcome, errors)

    def _ahead(self, state: State, other: State, time: float) -> tuple[State, State]:
        """Takes two states to a later time in one rough pass. They stay as they are if that fails."""
        now = state.moment.time
        self._steps_to_wait -= 1
        if time <= now or self._steps_to_wait > 0:
            return state, other
        try:
            state, other = self._passed([state, other], Pass(now, now, time))
        except GpucoagError:
            self._steps_to_wait = _WAIT_AFTER_FAILURE
        return state, other

    def _relaxed(self, state: State, time: float) -> State:
        feedback = state.moment.feedback
        records = self._passes.relaxation.relaxed(state.particles.records, time, feedback, _PROPERTY_TOLERANCE)
        return State(replace(state.particles, records=records), Moment(time, feedback))

    def _passed(self, states: list[State], times: Pass) -> list[State]:
        """Makes one pass for each of these states, all in one call."""
        feedback = self.dynamics.model.feedback
        together = no_particles(self.dynamics.fields)
        for state in states:
            together = together.joined(state.particles)
        systems = np.repeat(np.arange(len(states)), [len(state.particles) for state in states])
        values = np.array([[state.moment.feedback[name] for name in feedback.names] for state in states])
        variables, sums = np.split(values, [len(feedback.variables)], axis=1)
        passed = self._passes.advanced(
            together.records, together.weights, systems, variables, sums, times, _PROPERTY_TOLERANCE
        )
        values = np.hstack([passed.variables, passed.sums])
        results = []
        for system, state in enumerate(states):
            particles: Particles = replace(state.particles, records=passed.records[systems == system])
            moment = Moment(times.end, dict(zip(feedback.names, values[system].tolist(), strict=True)))
            results.append(State(particles, moment))
        return results
