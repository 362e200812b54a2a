"""Fits a run with exact sizes to its pilot: the passes, the rescaling, and the bounds on the rates."""

from collections.abc import Hashable, Sequence

import numpy as np

from gpucoag import stages
from gpucoag.arrays import Floats
from gpucoag.formula.node import names_in
from gpucoag.planning.exact.buckets import PAIR_MARGIN, Buckets
from gpucoag.planning.forecast import Forecast, Rescaling
from gpucoag.planning.majorant import Majorant
from gpucoag.planning.pilot.bounding import RateBounds, weighted_formula
from gpucoag.planning.pilot.landmarks import landmarks_of
from gpucoag.planning.pilot.scheduling import schedule_of
from gpucoag.planning.pilot.seen import SeenStates
from gpucoag.planning.pilot.simulation import Course, course_of
from gpucoag.planning.pilot.tickets import majorant_over
from gpucoag.planning.rounding import round_up
from gpucoag.planning.scheme import KERNEL, Scheme
from gpucoag.sizes.grid import Classes
from gpucoag.sizes.modes import Params

# Only an attempt can show that a rate is above its bound. So wherever a rate could be above 0, each particle makes at
# least about so many attempts in a run.
_LEAST_ATTEMPTS = 0.05
_BESIDE_JUMP = 1e-10 * np.array([-1, 1])  # relative to its time


def piloted(schemes: Sequence[Scheme], classes: Classes) -> tuple[Forecast, tuple[Majorant, ...]]:
    """Returns the forecast of a run on these buckets, and the majorant of each of its schemes."""
    model = schemes[0].model
    course = course_of(model, classes)
    sides = [side.params for scheme in schemes for side in scheme.sides]
    bounds = _SchemeBounds(course, classes, sides)
    movers = [place for place, process in enumerate(model.processes) if not process.is_source and not process.drift]

    majorants = tuple(bounds.majorant(scheme) for scheme in schemes)
    mover_bounds = [[bounds.of_mover(scheme, place) for place in movers] for scheme in schemes]
    forecast = Forecast(
        rescaling=_rescaling(course),
        schedules=(schedule_of(course, sides),),
        mover_bounds=mover_bounds if movers else (),
    )
    return forecast, majorants


def _rescaling(course: Course) -> Rescaling:
    model = course.dynamics.model
    if not model.is_weighted:
        return Rescaling()
    first_output = next((time for time in model.times if time > 0), 0.0)
    return Rescaling.following(course.times, course.populations, first_output)


class _SchemeBounds:
    """Bounds each scheme's rates at its sides' parameters. Schemes that have the same rate share the work."""

    def __init__(self, course: Course, classes: Classes, sides: Sequence[Params]) -> None:
        self._course = course
        self._classes = classes
        self._seen = SeenStates(course, Buckets(classes, margin=1.0))
        jumps, knots = landmarks_of(course.dynamics, sides)
        self._times = np.union1d(knots, np.outer(jumps, 1 + _BESIDE_JUMP))
        self._bounds: dict[Hashable, Floats] = {}
        self._majorants: dict[bytes, Majorant] = {}

    def majorant(self, scheme: Scheme) -> Majorant:
        bound = self._bound(scheme, KERNEL)
        key = bound.tobytes()
        if key not in self._majorants:
            self._majorants[key] = majorant_over(bound, self._course, self._buckets(scheme))
        return self._majorants[key]

    def of_mover(self, scheme: Scheme, place: int) -> list[float]:
        return [0.0, *self._bound(scheme, 1 + place).tolist()]

    def _buckets(self, scheme: Scheme) -> Buckets:
        return Buckets(self._classes, PAIR_MARGIN if scheme.has_sides and scheme.shares_particles else 1.0)

    def _bound(self, scheme: Scheme, law: int) -> Floats:
        dynamics = self._course.dynamics
        formula = weighted_formula(dynamics, law)
        buckets = self._buckets(scheme)
        by_side = []
        for side in scheme.sides:
            used = tuple(value for name, value in side.params.items() if name in names_in(formula))
            key = (law, buckets.margin, used)
            if key not in self._bounds:
                stages.begin(stages.BOUNDING)
                bounds = RateBounds(dynamics, self._seen, buckets, formula, side.params, self._times)
                floor = self._floor(law)
                self._bounds[key] = bounds.of_pairs(floor) if law == KERNEL else bounds.of_particles(floor)
            by_side.append(self._bounds[key])
        return round_up(np.max(by_side, axis=0))

    def _floor(self, law: int) -> float:
        """Returns the value of a law's formula at which a particle makes the least attempts."""
        course = self._course
        model = course.dynamics.model
        exposures = np.array([step.exposures[law] for step in course.steps])
        fallback = model.times[-1] or 1.0  # for a law that never acted in the pilot
        if law == KERNEL:
            exposures *= model.concentration * course.populations[1:]
            fallback *= model.concentration
        return _LEAST_ATTEMPTS / float(exposures.sum() or fallback)
