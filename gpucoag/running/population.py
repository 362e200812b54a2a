"""Refuses a run whose replicas must outgrow the memory or the engine, as the solver or a pilot shows beforehand."""

import math
from typing import NamedTuple

import numpy as np

from gpucoag.arrays import Floats
from gpucoag.backends import machine
from gpucoag.backends.layout import WORD_BYTES
from gpucoag.errors import GpucoagError, LimitError, collected_warnings, warn
from gpucoag.formula.amounts import CompositionBounds
from gpucoag.formula.evaluation import evaluate
from gpucoag.model import capabilities
from gpucoag.model.capabilities import Task
from gpucoag.model.model import Model, for_mean_field, with_typical_rates
from gpucoag.model.processes.process import ACCOUNT_ENTRIES
from gpucoag.model.rate_law import RateLaw
from gpucoag.model.typed_units import TypedUnits
from gpucoag.planning.births import Births
from gpucoag.planning.job import Job
from gpucoag.planning.plan import Plan
from gpucoag.solving.history import history
from gpucoag.solving.stepping import SPOILING_LOSS
from gpucoag.solving.system import System

_COARSE_GRID = 4  # classes to a doubling
_TOLERANCE = 1e-4
_SAMPLED_SIZES = 12  # at which a rate is compared between compositions
_MOST_WORK = 3e9  # about 3 s; a run goes on without a prediction of what lies beyond

# A population so many times the capacity is neither an error of the coarse grid nor a fluctuation.
_SURE_EXCESS = 1.2
_SURE_EXCESS_WITH_BREAKUP = 2  # which multiplies both
_PILOT_ERROR = 1.5  # a further factor, since a pilot has few particles and long steps
_SURE_BIRTHS = 20  # over all replicas; the chance that none of them happens is then e⁻²⁰

_SMALLEST_USEFUL_N = 100  # below it, the bias of order 1/N makes a smaller N poor advice
_MANY_EVENTS = 1e8  # in a replica; they take a core some tens of seconds
_FEASIBLE_EVENTS = 1e9  # some minutes
_TOO_MANY_EVENTS = 1e10  # an hour


class _Capacity(NamedTuple):
    particles: float
    description: str


class _Course(NamedTuple):
    """The course that is foreseen, in a replica's particles."""

    times: Floats
    populations: Floats
    births: Floats  # so far, by time and process
    is_whole: bool  # whether it reaches the last output time
    first_generation: float  # about how many births do not depend on an earlier one

    @property
    def all_births(self) -> float:
        return float(np.maximum(self.births[-1], 0).sum())


def require_room_for_population(job: Job, replicas: int, is_on_host: bool) -> None:
    """Raises a `LimitError` if the replicas must outgrow their room, and warns if they are only likely to."""
    model = job.model
    if model.is_weighted or not model.processes:
        return
    plan = job.plans[0]
    capacity = _capacity(plan, is_on_host)
    course = _pilot_course(plan) if model.has_exact_sizes else _solved_course(plan, capacity)
    if course is None:
        return
    peak = course.populations.max()
    if peak > capacity.particles:
        can_fail_to_start = course.first_generation * replicas < _SURE_BIRTHS
        if peak > _sure_excess(plan) * capacity.particles and not can_fail_to_start:
            raise LimitError(_outgrowing(model, course, capacity, verb="would"))
        warn(_outgrowing(model, course, capacity, verb="may"))
    elif course.all_births > _TOO_MANY_EVENTS:
        warn(
            f"Through {_busiest_process(model, course.births[-1])}, each replica gains {course.all_births:.2g} "
            f"particles one by one, which takes an hour or more. {_remedies(model, course, capacity, 'end earlier')}"
        )


def _sure_excess(plan: Plan) -> float:
    """Returns by what factor the prediction must exceed the capacity for a replica to do so too.

    The solver knows a rate that depends on composition only for a typical particle. A faster removal lowers the
    population at most in proportion, but a rate that competes with breakup stands in an exponent.
    """
    model = plan.model
    has_breakup = any(process.kind == "breakup" for process in model.processes)
    excess = _SURE_EXCESS_WITH_BREAKUP if has_breakup else _SURE_EXCESS
    if model.has_exact_sizes:
        return excess * _PILOT_ERROR
    if model.kernel_law.is_mixed:
        excess *= _most_over_typical(plan, model.kernel_law)
    for process in model.processes:
        if process.law.is_mixed:
            if has_breakup or process.can_grow:
                return math.inf
            excess *= _most_over_typical(plan, process.law)
    return excess


def _most_over_typical(plan: Plan, law: RateLaw) -> float:
    """Returns how many times its typical value a rate can be for some composition, at the sizes that enter."""
    model = plan.model
    sizes = np.geomspace(plan.reach.sizes[0], plan.reach.sizes[-1], _SAMPLED_SIZES)
    pairs = {"x": sizes[:, None], "y": sizes}
    _, most = CompositionBounds(law.formula, model.params, model.compositions(model.params), model.times[-1])(pairs)
    typical = evaluate(law.of_size, {**model.params, **pairs})
    with np.errstate(all="ignore"):
        return float(np.max(np.where(most > 0, most / typical, 1), initial=1))


def _capacity(plan: Plan, is_on_host: bool) -> _Capacity:
    """Returns how many particles a replica can hold at most. Only their records take memory."""
    of_engine = _Capacity(plan.most_particles, "the engine's limit for this run")
    if not (plan.pages and is_on_host):
        return of_engine
    room = machine.memory_room()
    records = plan.pages * plan.slots.records.page
    bytes_per_particle = WORD_BYTES * plan.record_words / records
    particles = max(machine.REPLICA_SHARE * room.free_bytes / bytes_per_particle, records)
    if particles >= of_engine.particles:
        return of_engine
    kept = "states" if plan.model.has_exact_sizes else "compositions"
    return _Capacity(particles, f"the most whose {kept} fit in memory ({machine.describe_room(room)})")


def _pilot_course(plan: Plan) -> _Course | None:
    """Returns the course of the pilot of exact sizes, or None if no process adds particles."""
    from gpucoag.planning.pilot.simulation import course_of  # which other runs are spared

    model = plan.model
    assert plan.exact
    if not any(process.is_source or process.kind == "breakup" for process in model.processes):
        return None
    course = course_of(model, plan.exact.buckets.classes)
    if not course.steps:
        return None
    births = model.space.counts(np.array([step.outcome.births for step in course.steps]))  # by step and process
    is_source = np.array([process.is_source for process in model.processes])
    populations = model.particles * course.populations
    first_breakups = births[0, ~is_source].sum() * model.times[-1] / course.times[1]
    return _Course(
        times=course.times,
        populations=populations,
        births=np.cumsum(np.vstack([np.zeros(len(is_source)), births]), axis=0),
        is_whole=course.is_whole,
        first_generation=births[:, is_source].sum() + min(first_breakups, populations[0]),
    )


def _solved_course(plan: Plan, capacity: _Capacity) -> _Course | None:
    """Follows one of the plan's systems with the solver. Returns None if that cannot take the problem.

    It is asked only if the births could fill the capacity, and then a replica takes longer than it does.
    """
    births = Births(plan)
    if not births.may_reach(capacity.particles):
        return None
    model = plan.model
    coarse = model
    if not any(process.can_grow for process in model.processes):  # the hops of growth are those of the run's grid
        coarse = model.with_grid(min(model.spec.grid or _COARSE_GRID, _COARSE_GRID))
    try:
        with collected_warnings():
            system = System(with_typical_rates(coarse), plan.scheme.sides[0], hops=True, follows_components=False)
            snapshots = history(system, _TOLERANCE, _MOST_WORK)
    except GpucoagError:  # the run has checks of its own
        return None
    trusted = {time: snapshot for time, snapshot in snapshots.items() if snapshot.lost_mass <= SPOILING_LOSS}
    number = ACCOUNT_ENTRIES.index("number")
    return _Course(
        times=np.array(list(trusted)),
        populations=model.space.counts(np.array([snapshot.densities[0].sum() for snapshot in trusted.values()])),
        births=model.space.counts(np.array([snapshot.accounts[0, :, number] for snapshot in trusted.values()])),
        is_whole=max(trusted) >= model.times[-1],
        first_generation=births.first_generation,
    )


def _outgrowing(model: Model, course: _Course, capacity: _Capacity, verb: str) -> str:
    """Says which process makes a replica outgrow its room, when, and what to do."""
    first_beyond = int(np.argmax(course.populations > capacity.particles))
    peak = f"{course.populations.max():.2g}"
    if not course.is_whole:
        peak = f"at least {peak}"
    return (
        f"Through {_busiest_process(model, course.births[first_beyond])}, a replica {verb} grow to {peak} particles. "
        f"Near t = {_time_of_reaching(model, course, capacity.particles)} it {verb} pass {capacity.particles:.2g}, "
        f"which is {capacity.description}. {_remedies(model, course, capacity, 'end well before that time')}"
    )


def _busiest_process(model: Model, births: Floats) -> str:
    return model.processes[int(births.argmax())].law.owner


def _time_of_reaching(model: Model, course: _Course, population: float) -> str:
    highest_so_far = np.maximum.accumulate(course.populations)
    after = max(int(np.argmax(highest_so_far > population)), 1)
    time = np.interp(population, highest_so_far[after - 1 : after + 1], course.times[after - 1 : after + 1])
    return TypedUnits(model).time.text(float(time), 2)


def _remedies(model: Model, course: _Course, capacity: _Capacity, last_resort: str) -> str:
    """Lists what lets this problem be computed, with the best first."""
    remedies = []
    if course.is_whole:  # weights take their course from the solver, and the peak must be known
        # Even with weights, a large particle's record must take in each small particle that it meets.
        has_records = bool(model.space.components) or model.has_exact_sizes
        is_beyond_weights = has_records and model.particles * _turnover(course) > _MANY_EVENTS
        if capabilities.supports(model, Task.ADD_WEIGHTS) and not is_beyond_weights:
            remedies.append(_advice_on_weights(model, course))
        share_that_fits = capacity.particles / (_SURE_EXCESS_WITH_BREAKUP * course.populations.max())
        share_that_finishes = _FEASIBLE_EVENTS / max(course.all_births, 1)
        fitting_n = model.particles * min(share_that_fits, share_that_finishes)
        if fitting_n >= _SMALLEST_USEFUL_N:
            remedies.append(f"give an N of {10 ** math.floor(math.log10(fitting_n)):,} or less")
        if capabilities.supports(for_mean_field(model), Task.SOLVE):
            remedies.append("use `solve`")
        elif is_beyond_weights and not model.has_exact_sizes and capabilities.supports(model, Task.ADD_WEIGHTS):
            remedies.append("leave out the components, and use `solve`")
    remedies.append(last_resort)
    return f"If the rate and its unit are as meant, {'; or '.join(remedies)}."


def _advice_on_weights(model: Model, course: _Course) -> str:
    turnover = _turnover(course)
    # With a weighting of 0, the few large particles that take up a flood of small ones are not sampled.
    advice = "give --weighting 0.5, which keeps the simulated particles near N"
    if model.particles * turnover > _MANY_EVENTS:
        advice += f" (with a smaller N, since a replica still has about {turnover:.0e} events for each particle)"
    return advice


def _turnover(course: _Course) -> float:
    """Returns the births for each particle over the run, which is about the events of a replica with weights over N."""
    births = np.diff(np.maximum(course.births, 0).sum(axis=1))
    return float((births / np.maximum(course.populations[1:], 1)).sum())
