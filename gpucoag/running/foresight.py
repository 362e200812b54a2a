"""What the solver tells a run beforehand: when to double or halve, and the course of the feedback."""

import numpy as np

from gpucoag.arrays import Floats
from gpucoag.errors import collected_warnings
from gpucoag.model.forms import Side
from gpucoag.model.method import Method
from gpucoag.model.model import Model, with_typical_rates
from gpucoag.planning.forecast import Courses, Forecast, Rescaling, Typical
from gpucoag.planning.scheme import Scheme
from gpucoag.planning.schemes import SCHEMES
from gpucoag.posing.copies import at_params
from gpucoag.solving.history import feedback_history, history
from gpucoag.solving.system import System

# The coarse solution that predicts the number of simulated particles.
_COARSE_GRID = 4  # classes to a doubling
_COARSE_TOLERANCE = 1e-5
_COARSE_WORK = 3e9  # a run goes on without a prediction of what lies beyond

# The feedback's course, which a run interpolates linearly.
_COURSE_TOLERANCE = 1e-6
_POINTS_PER_STEP = 6  # of the solver
STRAIGHTNESS = 2e-5  # the relative error that leaving out points may cause
_SMALL_VALUE = 1e-3  # as a share of the largest; below it that error is absolute

# The typical distributions, for which the majorant is fitted. They are rounded so that all machines fit the same one.
_SNAPSHOTS = 24
_KEPT_BITS = 4
_LEAST_SHARE = 1e-5


def foresee(model: Model, method: Method) -> tuple[Forecast, Typical | None]:
    """What all replicas will share, and the distributions that a run with weights will pass through."""
    rescaling = Rescaling()
    typical = None
    if model.is_weighted:
        rescaling, typical = _predict_population(model)
    courses = []
    if model.feedback.names:
        courses = [_courses(scheme) for scheme in SCHEMES[method.name].all_of(model, method)]
    return Forecast(rescaling, courses), typical


def _courses(scheme: Scheme) -> list[Courses]:
    """The feedback's course for each of the scheme's forms: each side, and then its derivatives.

    Growth hops, as it will in the run, so that both use up a vapour alike.
    """
    model = scheme.model
    names = model.feedback.names
    by_form: list[Courses] = []
    for side in scheme.sides:
        system = System(with_typical_rates(model), side, tuple(scheme.gains), hops=True, follows_components=False)
        by_time = feedback_history(system, _COURSE_TOLERANCE, _POINTS_PER_STEP)
        times = np.array(list(by_time))
        for row in range(1 + len(scheme.gains)):  # the value, and then each derivative
            courses = {}
            for name in names:
                values = np.array([feedback[name][row] for feedback in by_time.values()])
                courses[name] = _thinned(times, values)
            by_form.append(courses)
    return by_form


def _thinned(times: Floats, values: Floats) -> list[list[float]]:
    """The times and values, less the points that lie on the line between those that are kept."""
    if len(times) == 1:
        constant = float(values[0])
        return [[0.0, 1.0], [constant, constant]]
    allowed = STRAIGHTNESS * np.maximum(np.abs(values), _SMALL_VALUE * np.abs(values).max())
    # A course must be exactly 0 wherever its variable has run out, since a root's slope is infinite there.
    is_zero = values == 0
    is_edge_of_zeros = is_zero[1:-1] & ~(is_zero[:-2] & is_zero[2:])
    kept = np.flatnonzero([True, *is_edge_of_zeros, True])
    while True:
        is_missed = np.abs(np.interp(times, times[kept], values[kept]) - values) > allowed
        if not is_missed.any():
            return [times[kept].tolist(), values[kept].tolist()]
        gaps_to_halve = np.unique(np.searchsorted(kept, np.flatnonzero(is_missed)))
        midpoints = (kept[gaps_to_halve - 1] + kept[gaps_to_halve]) // 2
        kept = np.union1d(kept, midpoints)


def _predict_population(model: Model) -> tuple[Rescaling, Typical | None]:
    """Follow the simulated particles of a run with weights in a coarse solution."""
    grid = min(model.spec.grid or _COARSE_GRID, _COARSE_GRID)
    with collected_warnings():
        coarse = with_typical_rates(at_params(model, {}, grid=grid))
    system = System(coarse, Side(model.params), hops=True, follows_components=False)
    snapshots = history(system, _COARSE_TOLERANCE, _COARSE_WORK)

    # The solver adds classes as the particles grow, so early snapshots are shorter.
    keys = max((snapshot.keys for snapshot in snapshots.values()), key=len)
    sizes = coarse.space.sizes(keys).astype(np.float64)
    densities = np.zeros((len(snapshots), len(sizes)))
    for index, snapshot in enumerate(snapshots.values()):
        densities[index, : len(snapshot.keys)] = snapshot.densities[0]
    counts = np.maximum(densities, 0) * model.space.weighting.lightness(sizes) / model.concentration

    first_output = next((time for time in model.times if time > 0), 0.0)
    rescaling = Rescaling.following(np.array(list(snapshots)), counts.sum(axis=1), first_output)
    has_particles = counts.any(axis=1)
    return rescaling, _typical(sizes, counts[has_particles])


def _typical(sizes: Floats, counts: Floats) -> Typical | None:
    """Choose snapshots at equal steps of the cumulative change in shape. `counts` is by time and size."""
    if not len(counts):
        return None
    shares = counts / counts.sum(axis=1, keepdims=True)
    changes = np.abs(np.diff(shares, axis=0)).sum(axis=1)
    cumulative_change = np.append(0, changes.cumsum())
    chosen = shares[np.searchsorted(cumulative_change, np.linspace(0, cumulative_change[-1], _SNAPSHOTS))]
    mantissa, exponent = np.frexp(np.where(chosen > _LEAST_SHARE, chosen, 0))
    rounded = np.ldexp(np.rint(np.ldexp(mantissa, _KEPT_BITS)), exponent - _KEPT_BITS)
    return Typical(sizes, rounded)
