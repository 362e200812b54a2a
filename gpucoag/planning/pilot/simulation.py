"""Takes the pilot from the start to the last output, in steps that it chooses. Its work is bounded by counts."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gpucoag import stages
from gpucoag.arrays import Floats
from gpucoag.errors import GpucoagError, InputError
from gpucoag.model.model import Model
from gpucoag.planning.exact.buckets import Buckets
from gpucoag.planning.exact.dynamics import Dynamics
from gpucoag.planning.pilot.landmarks import landmarks_of
from gpucoag.planning.pilot.particles import Particles
from gpucoag.planning.pilot.step_errors import State
from gpucoag.planning.pilot.stepping import Step, Stepper
from gpucoag.posing.description import describe
from gpucoag.recent import Recent
from gpucoag.sizes.grid import Classes

# What one step may do. A run's steps are shorter, by what the errors of these show.
_SECOND_ORDER_ERROR = 3e-3
_FIRST_ORDER_ERROR = 2e-2
_CHANGE = 0.25  # of the particles by events, as in `Outcome`
_GROWTH = 0.3  # of the particles in the pass, as in `StepErrors`
_FALL = 0.4  # of the logarithm of the number
_RISE = 1.1  # of the same; a source's births are right in any step

_LEAST_NUMBER = 1e-8  # of the greatest so far, below which the number's changes do not count
_SMALL_TOTAL = 1e-3  # of the greatest so far, below which the error of any other total is taken as absolute
_ANTICIPATION = 0.03  # the share of a total's rise until the next output, at its present pace, that it has in advance

# The choice of the next step
_FEWEST_STEPS = 12
_REJECTED = 1.6  # times the length that a step should have had
_MOST_LENGTHENING = 2.5
_MOST_SHORTENING = 50
_SHORTENING_AT_FAULT = 4
_SHORTEST = 1e-15  # of the last time
_SURE_FAULT = 1e-12  # of the time so far; a fault in a step so short is the problem's own

# A variable that may run away
_RUNAWAY_STEPS = 4  # in each of which its relative rate has risen
_QUICKENING = 1.02  # by at least this factor
_RUNAWAY_RISE = 0.3  # of its logarithm, that the next step may then bring
_RUNAWAY_RATE = 1e9  # its relative rate times the time so far, at which it has run away

# The bounds on the work
_MOST_OUTPUT_STOPS = 16
_MOST_LANDMARK_STOPS = 96
_STRICT_TRIALS = 120  # after which steps may do more and more
_TRIALS_TO_DOUBLE = 20  # what they may do
_MOST_TRIALS = 600

_recent_courses = Recent["Course"](2)


@dataclass(frozen=True, eq=False)
class Course:
    """What the pilot has passed through.

    Attributes:
        entering: All the particles that the start and the sources can bring, even a source that brought none.
        steps: They reach the last output, unless the pilot ran out of work.
    """

    dynamics: Dynamics
    entering: Particles
    start: State
    steps: list[Step]

    @cached_property
    def states(self) -> list[State]:
        """The start, and the state after each step."""
        return [self.start, *(step.last for step in self.steps)]

    @cached_property
    def times(self) -> Floats:
        """Those of the `states`."""
        return np.array([state.moment.time for state in self.states])

    @property
    def is_whole(self) -> bool:
        return bool(self.times[-1] >= self.dynamics.model.times[-1])

    def simulated(self, particles: Particles) -> Floats:
        """Returns for each particle how many a run simulates in its place, per volume."""
        return particles.weights * self.dynamics.model.space.weighting.lightness(particles.sizes)

    @cached_property
    def populations(self) -> Floats:
        """By time, the simulated particles in units of N, before any doubling or halving."""
        densities = np.array([self.simulated(state.particles).sum() for state in self.states])
        return np.asarray(densities / self.dynamics.model.concentration)


def course_of(model: Model, classes: Classes) -> Course:
    """Runs the pilot at the model's own parameters, within these buckets, unless it has just done so."""
    return _recent_courses.get(repr((describe(model), classes)), lambda: _simulated(model, classes))


def _simulated(model: Model, classes: Classes) -> Course:
    dynamics = Dynamics(model)
    buckets = Buckets(classes, margin=1.0)
    stepper = Stepper(dynamics, buckets.least_size, float(buckets.highs[-1]))
    entering, *sources = [inlet.particles(0.0) for inlet in stepper.inlets]
    for source in sources:
        entering = entering.joined(source)
    start = stepper.start()
    with np.errstate(under="ignore"):
        return Course(dynamics, entering, start, _steps(stepper, start))


def _steps(stepper: Stepper, state: State) -> list[Step]:
    model = stepper.dynamics.model
    last_time = model.times[-1]
    stops = _stops(stepper.dynamics)
    steps: list[Step] = []
    peaks = state.totals
    length = last_time / _FEWEST_STEPS
    for trial in range(_MOST_TRIALS + len(stops)):
        time = state.moment.time
        if time >= last_time:
            break
        stages.begin(stages.BOUNDING)
        shortest = _SHORTEST * last_time
        end = _end_of_step(time, max(length, shortest), stop=float(stops[np.searchsorted(stops, time, "right")]))
        next_output = model.times[np.searchsorted(model.times, end)]
        try:
            step = stepper.step(state, end, next_output)
        except GpucoagError:
            if end - time <= max(_SURE_FAULT * time, 2 * shortest):
                raise
            length = (end - time) / _SHORTENING_AT_FAULT
            continue

        allowance = 2 ** (max(trial - len(stops) - _STRICT_TRIALS, 0) / _TRIALS_TO_DOUBLE)
        excess = _excess(state, step, peaks, next_output) / allowance
        if excess > _REJECTED and end - time > 2 * shortest:
            length = (end - time) / min(excess, _MOST_SHORTENING)
            continue
        longest = min(max(length, _MOST_LENGTHENING * (end - time)), last_time / _FEWEST_STEPS)
        length = min((end - time) / excess, longest) if excess else longest
        if excess > 1 and steps:  # where steps must shorten, they mostly go on doing so
            length *= np.clip((end - time) / (time - steps[-1].begin), 1 / _MOST_LENGTHENING, 1)
        steps.append(step)
        length = _few_bits(min(length, _longest_before_runaway(stepper.dynamics, steps)))
        state = stepper.renewed(step.last)
        peaks = np.maximum(peaks, state.totals)
    return steps


def _longest_before_runaway(dynamics: Dynamics, steps: list[Step]) -> float:
    """Limits the step while a variable rises ever faster, and refuses one that passes every bound at some time.

    An implicit step could jump over such a pole.
    """
    recent = steps[-_RUNAWAY_STEPS:]
    if len(recent) < _RUNAWAY_STEPS:
        return math.inf
    times = np.array([step.last.moment.time for step in recent])
    magnitudes = np.array([step.last.totals[: len(dynamics.model.feedback.variables)] for step in recent])
    with np.errstate(all="ignore"):
        rates = np.diff(np.log(magnitudes), axis=0) / np.diff(times)[:, None]
        quickens = (rates[0] > 0) & (rates[1:] > _QUICKENING * rates[:-1]).all(axis=0)
    if not quickens.any():
        return math.inf
    last_rates = np.where(quickens, rates[-1], 0)
    if last_rates.max() * times[-1] > _RUNAWAY_RATE:
        name = dynamics.model.feedback.names[int(last_rates.argmax())]
        when = dynamics.model.time_unit.text(times[-1], 3)
        raise InputError(f"The variable {name} grows without bound near t = {when}. Check its rate, or end earlier.")
    return float(_RUNAWAY_RISE / last_rates.max())


def _stops(dynamics: Dynamics) -> Floats:
    """Returns the times that no step crosses. Where there are many, a sample of them must do."""
    outputs = np.array([time for time in dynamics.model.times if time > 0])
    landmarks = np.union1d(*landmarks_of(dynamics))
    sampled_outputs = outputs[:: len(outputs) // _MOST_OUTPUT_STOPS + 1]
    sampled_landmarks = landmarks[:: len(landmarks) // _MOST_LANDMARK_STOPS + 1]
    return np.unique([*sampled_outputs, *sampled_landmarks, dynamics.model.times[-1]])


def _end_of_step(time: float, length: float, stop: float) -> float:
    """Shortens or stretches a step, so that none that is tiny is left before the stop."""
    count = round((stop - time) / length)
    if count <= 1:
        return stop
    return time + (stop - time) / count


def _few_bits(length: float) -> float:
    """Rounds a step's length, so that last-bit differences between machines do not grow."""
    return float(np.float32(length)) or length


def _excess(first: State, step: Step, peaks: Floats, next_output: float) -> float:
    """Returns about how many times too long a step was."""
    excesses = [step.outcome.change / _CHANGE]
    before = step.middle.particles.number
    if before > 0:
        least = _LEAST_NUMBER * max(peaks[-1], before)
        rise = math.log((step.outcome.particles.number + least) / (before + least))
        excesses.append(max(rise / _RISE, -rise / _FALL))
    if step.errors is not None:
        excesses.append(step.errors.growth / _GROWTH)
        end = step.last.moment.time
        rises = np.maximum(step.last.totals - first.totals, 0)
        scales = error_scales(first.totals, step.last.totals, peaks)
        scales += _ANTICIPATION * rises * (next_output - end) / (end - step.begin)
        excesses.append((relative_error(step.errors.second_order, scales) / _SECOND_ORDER_ERROR) ** (1 / 3))
        excesses.append((relative_error(step.errors.first_order, scales) / _FIRST_ORDER_ERROR) ** (1 / 2))
    return max(excesses)


def error_scales(before: Floats, after: Floats, peaks: Floats) -> Floats:
    """Returns by total what its error in a step is measured against, given its values and its greatest one."""
    floors = _SMALL_TOTAL * peaks
    floors[-1] = _LEAST_NUMBER * peaks[-1]
    return np.asarray(np.maximum(np.maximum(before, after), floors))


def relative_error(errors: Floats, scales: Floats) -> float:
    """Returns the greatest over the totals."""
    is_present = scales > 0
    return float(np.max(errors[is_present] / scales[is_present], initial=0))
