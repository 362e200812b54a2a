"""The error of a run's steps in time, from companions that follow each of its systems on two schedules at once."""

import itertools
import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from gpucoag.accuracy.companions import WORK_SHARE, Companions, Shift, Size, companion_size
from gpucoag.accuracy.subject import Subject
from gpucoag.arrays import Floats
from gpucoag.model.forms import Side
from gpucoag.model.method import Method
from gpucoag.model.model import Model
from gpucoag.planning.exact.dynamics import Dynamics
from gpucoag.planning.exact.schedule import Schedule
from gpucoag.planning.exact.twins import TwinSetup
from gpucoag.planning.job import Job, Setup
from gpucoag.planning.pilot.landmarks import landmarks_of
from gpucoag.planning.response import Response
from gpucoag.planning.scheme import Part
from gpucoag.planning.steps import scale_of
from gpucoag.results.estimator import Estimator
from gpucoag.running.bounds import with_raised_bounds
from gpucoag.running.smaller import with_particles

_ORDER = 2
_ORDER_WITH_FEEDBACK = 1  # a vapour may equilibrate within a pass, and an event's rate holds a sum from the last one
_MARGIN = 1.5  # long steps fall short of their order; the gas over two seeds shows 0.7 up to a hundred passes

_STEEPEST_POWER = 4  # of the rates, in a value's error; the order gives 2 or 3, and two seeds show up to 3
_PLAIN_TO_SEE = 3  # standard errors, from which a derivative's measured error stands

_FEWEST_STEPS_TO_JOIN = 8  # half of fewer steps would be too long to follow any order
_MOST_KEPT_VALUES = 2**22  # of a companion's replicas, which then take about 100 MB
_SAME_TIME = 1e-9  # relative; an edge so near to a jump was placed on it
_PAIR_MARGIN_FACTOR = 1.5  # on bounds that were fitted to buckets without the margin that pairs need

# A companion has at most a quarter of the run's particles, so that it also shows the bias in N.
_PARTICLE_DIVISOR = 4
_FEWEST_PARTICLES, _ENOUGH_PARTICLES = 25, 1000


class TwinShifts(NamedTuple):
    """The run's numbers less their limits.

    Attributes:
        time: For infinitely short steps.
        particles: For an infinite N; None if the companions have the run's own. It is 0 for the derivatives.
    """

    time: Shift
    particles: Shift | None


class _Measured(NamedTuple):
    """One part of a companion, by output time and column.

    Attributes:
        samples: The observables by replica, time and observable; None unless they were kept.
    """

    mean: Floats
    standard_error: Floats
    samples: Floats | None


def is_stepped(model: Model) -> bool:
    """Says whether a run follows anything in finite steps of time."""
    if not model.has_exact_sizes:
        return False
    dynamics = Dynamics(model)
    return dynamics.needs_passes or bool(dynamics.property_rates)


def time_order(model: Model) -> int:
    """Returns the order at which the error is taken to fall with the length of the steps."""
    return _ORDER_WITH_FEEDBACK if model.feedback.names else _ORDER


@dataclass(frozen=True)
class Twins:
    """Plans the companions that pair a system of a run with itself on another schedule.

    Attributes:
        model: The run's, with the companions' N.
        error_per_difference: What turns a companion's difference into the run's numbers less their limit.
    """

    run: Job
    model: Model
    other: Schedule
    error_per_difference: float

    @classmethod
    def of(cls, run: Job, particles: int) -> "Twins":
        other, step_ratio = other_schedule(run.setup.forecast.schedules[0], _fixed_times(run.setup))
        return cls(
            run, with_particles(run.model, particles), other, _MARGIN / (step_ratio ** time_order(run.model) - 1)
        )

    def job(self, index: int, side: Side) -> Job:
        """Returns the companion at these parameters, under the bounds of the run's scheme at this place."""
        setup = self.run.setup
        forecast = replace(
            setup.forecast,
            schedules=(self.other, setup.forecast.schedules[0]),
            mover_bounds=setup.forecast.mover_bounds[index : index + 1],
        )
        twin: Setup = TwinSetup(self.model, Method("double"), setup.majorants[index : index + 1], forecast, side)
        scheme = setup.schemes[index]
        if not (scheme.has_sides and scheme.shares_particles):
            twin = with_raised_bounds(twin, [_PAIR_MARGIN_FACTOR] * len(self.model.laws))
        return Job(twin, self.run.seed, self.model)


def twin_shifts(subject: Subject, companions: Companions) -> TwinShifts:
    """Runs one companion for each system of the run. A derivative's error is the difference of its two systems'."""
    job = companions.record.job
    setup = job.setup
    size = _size(subject)
    twins = Twins.of(job, size.particles)

    time = Shift(subject.zeros(), subject.zeros())
    at_smaller_n = Shift(subject.zeros(), subject.zeros())
    for index, scheme in enumerate(setup.schemes):
        jobs = [twins.job(index, side) for side in scheme.sides]
        keep = scheme.has_sides and size.replicas * math.prod(jobs[0].plans[0].value_shape) <= _MOST_KEPT_VALUES
        estimators = [companions.run(twin, size.replicas, keep).estimators[0] for twin in jobs]
        differences = [_measured(subject, estimator, Part.DIFFERENCE) for estimator in estimators]
        weights = [1.0]
        for name, step in scheme.steps.items():
            upper, lower = differences
            time.signed.derivative(name)[:] = (upper.mean - lower.mean) / step.epsilon
            time.standard_error.derivative(name)[:] = _error_of_difference(upper, lower) / step.epsilon
            weights = [step.upper_share, 1 - step.upper_share]
        if index == 0:  # a run takes its values from the first parameter's systems
            _add_values(time, differences, weights)
            _add_values(at_smaller_n, [_measured(subject, estimator, Part.LOWER) for estimator in estimators], weights)

    return TwinShifts(
        time=_bounded_by_values(subject, time.scaled(twins.error_per_difference)),
        particles=_particle_shift(subject, at_smaller_n, size),
    )


def _bounded_by_values(subject: Subject, shift: Shift) -> Shift:
    """Lowers a derivative's error that is only noise to what the error of its value allows.

    A difference magnifies the companions' noise by 1/ε. But the value's error is itself smooth in the parameter: it is
    in proportion to the value, and to a low power of the rates. Such a bound confirms no shift, so it has no sign.
    """
    magnitudes = abs(subject.numbers)
    bound = Shift(subject.zeros(), subject.zeros())
    for name, step in subject.steps.items():
        of_rates = max(Response(subject.model, name).change(step) / step.epsilon, 1 / scale_of(subject.model, name))
        with np.errstate(all="ignore"):
            factors = _STEEPEST_POWER * of_rates + magnitudes.derivative(name) / magnitudes.value
            bound.standard_error.derivative(name)[:] = factors * shift.error.value
    is_noise = np.abs(shift.signed.array) < _PLAIN_TO_SEE * shift.standard_error.array
    is_lowered = is_noise & (bound.error.array < shift.error.array)
    is_lowered[0] = False  # the row of the values
    return bound.where(is_lowered, shift)


def _size(subject: Subject) -> Size:
    particles = subject.model.particles
    fewest = min(max(particles // _PARTICLE_DIVISOR, _FEWEST_PARTICLES), _ENOUGH_PARTICLES)
    return companion_size(
        Size(particles, subject.answer.replicas),
        share=WORK_SHARE / 2,  # a difference has two companions, and that of a plain run has twice its systems
        fewest_particles=fewest,
        enough_particles=fewest,
        is_finite=subject.is_finite_system,
    )


def _fixed_times(setup: Setup) -> Floats:
    """Returns the times that must stay edges: 0, the outputs, and those at which a rate jumps."""
    sides = [side.params for scheme in setup.schemes for side in scheme.sides]
    return np.union1d([0.0, *setup.model.times], landmarks_of(Dynamics(setup.model), sides).jumps)


def other_schedule(schedule: Schedule, fixed_times: Floats) -> tuple[Schedule, float]:
    """Returns a schedule with steps twice as long, and the ratio 2; or, where some cannot be joined, half as long.

    The tolerance of the properties' own steps goes as the square of that ratio.
    """
    edges = np.array(schedule.edges)
    is_fixed = np.isclose(edges[:, None], fixed_times, rtol=_SAME_TIME, atol=0).any(axis=1)
    fixed_places = np.flatnonzero(is_fixed)
    is_too_short = 0 < len(edges) <= _FEWEST_STEPS_TO_JOIN
    if is_too_short or (np.diff(fixed_places) == 1).any():
        halved = np.union1d(edges, (edges[1:] + edges[:-1]) / 2)
        return Schedule(tuple(halved.tolist()), schedule.tolerance / 4, schedule.jumps), 0.5
    is_kept = is_fixed.copy()
    for first, last in itertools.pairwise(fixed_places):
        is_kept[first : last - 1 : 2] = True  # an odd step joins the last two
    return Schedule(tuple(edges[is_kept].tolist()), schedule.tolerance * 4, schedule.jumps), 2.0


def _measured(subject: Subject, estimator: Estimator, part: Part) -> _Measured:
    """Returns one part of a companion in the columns of the run."""
    lineup = subject.lineup
    model = estimator.setup.model
    observed = [estimator.observable(part, name) for name in lineup.names]
    if model.space.is_physical:
        spectrum = estimator.columns(part, model.observables.layout.number_spectrum)
        cells = spectrum.mean * lineup.channel_widths
        cell_errors = spectrum.standard_error * lineup.channel_widths
    else:
        sizes = model.space.sizes(estimator.keys)
        density = estimator.by_size(part)
        cells = lineup.cells_of_sizes(sizes, density.mean)
        cell_errors = np.sqrt(lineup.cells_of_sizes(sizes, density.standard_error**2, power=2))
    samples = [estimate.samples for estimate in observed if estimate.samples is not None]
    return _Measured(
        samples=np.stack(samples, axis=-1) if samples else None,
        mean=np.column_stack([*(estimate.mean for estimate in observed), cells]),
        standard_error=np.column_stack([*(estimate.standard_error for estimate in observed), cell_errors]),
    )


def _error_of_difference(upper: _Measured, lower: _Measured) -> Floats:
    """Returns its standard error. The two share their random numbers, so much of their noise may cancel."""
    errors: Floats = np.hypot(upper.standard_error, lower.standard_error)
    if upper.samples is not None and lower.samples is not None and len(upper.samples) == len(lower.samples):
        differences = upper.samples - lower.samples
        errors[:, : differences.shape[-1]] = differences.std(axis=0, ddof=1) / math.sqrt(len(differences))
    return errors


def _add_values(shift: Shift, by_side: list[_Measured], weights: list[float]) -> None:
    """The sides share their random numbers, so their standard errors add."""
    for measured, weight in zip(by_side, weights, strict=True):
        shift.signed.value[:] += weight * measured.mean
        shift.standard_error.value[:] += weight * measured.standard_error


def _particle_shift(subject: Subject, at_smaller_n: Shift, size: Size) -> Shift | None:
    """Extrapolates the values in 1/N, from those of the companions on the run's own schedule."""
    assert subject.record
    if 2 * size.particles > subject.model.particles or not subject.record.is_one_run:
        return None
    difference = Shift(subject.zeros(), subject.zeros())
    difference.signed.value[:] = at_smaller_n.signed.value - subject.numbers.value
    own_noise = subject.standard_errors.value
    work_ratio = subject.model.particles * subject.answer.replicas / (size.particles * size.replicas)
    # A few replicas may all lack a rare particle, so their noise is at least what the run's own implies.
    noise = np.fmax(at_smaller_n.standard_error.value, own_noise * math.sqrt(work_ratio))
    difference.standard_error.value[:] = np.hypot(noise, own_noise)
    return difference.scaled(1 / (subject.model.particles / size.particles - 1))
