"""Places a run's steps, so that the fewest of them keep the error that the pilot foresees within a tolerance."""

import itertools
import math
from collections.abc import Sequence

import numpy as np

from gpucoag.arrays import Floats, Ints
from gpucoag.errors import warn
from gpucoag.model.smoothness import has_switch_at_passes
from gpucoag.planning.exact.schedule import Schedule
from gpucoag.planning.pilot.landmarks import Landmarks, landmarks_of
from gpucoag.planning.pilot.simulation import Course, error_scales, relative_error
from gpucoag.sizes.modes import Params

# For the sums of the steps' estimated errors. Those are magnitudes, so the answers' errors are smaller.
_SECOND_ORDER_TOLERANCE = 2e-3
_FIRST_ORDER_TOLERANCE = 1e-2
_HINDSIGHT = 0.3  # the share of a total at the next output against which an earlier error is measured, if that is more

_FEWEST_STEPS = 8
# A condition on the state changes up to half a step too early or late, which halving a step need not show.
_FEWEST_STEPS_WITH_SWITCH = 400
MOST_STEPS = 4000
_GRADING = 0.7  # the most by which the steps' length changes, per time
_CELLS = np.union1d(2.0 ** -np.arange(1, 25), 1 - 2.0 ** -np.arange(0, 25))  # as shares of a piece; fine at its ends
_SAME_TIME = 1e-10  # relative; a jump so near to an output lies on it
_EDGE_BITS = 5  # to which the gap between two edges is kept, so that other machines find the same edges
_COUNT_SLACK = 0.1  # of a step, so that rounding in a whole count cannot add one


def schedule_of(course: Course, sides: Sequence[Params]) -> Schedule:
    """Returns the schedule for systems that have any of these parameters."""
    dynamics = course.dynamics
    model = dynamics.model
    if not dynamics.needs_passes:
        return Schedule()
    if not course.steps:
        return Schedule(edges=tuple(np.union1d([0.0], model.times).tolist()))

    landmarks = landmarks_of(dynamics, sides)
    fixed = _fixed_edges(model.times, landmarks.jumps)
    pieces, lengths = _wanted_lengths(course, landmarks, fixed)
    stretches = [_running_counts(pieces, lengths, begin, end) for begin, end in itertools.pairwise(fixed)]
    wanted = np.array([running[-1] for _, running in stretches])
    counts = np.maximum(np.ceil(wanted - _COUNT_SLACK), 1).astype(np.int64)
    if model.spec.passes is not None:
        counts = _shared_out(model.spec.passes, wanted)
    elif wanted.sum() > MOST_STEPS:
        counts = _shared_out(MOST_STEPS, wanted)
        warn(
            f"The problem changes so fast that it wants about {wanted.sum():.2g} passes, and a run takes at most "
            f"{MOST_STEPS:,} by itself. Look at the stated error of the steps in time, and give more with --passes."
        )

    edges = [0.0]
    for count, (times, running) in zip(counts, stretches, strict=True):
        edges += _rounded(np.interp(np.linspace(0, running[-1], count + 1), running, times))
    return Schedule(edges=tuple(edges), jumps=_nearest_edges(fixed, landmarks.jumps))


def _fixed_edges(outputs: Sequence[float], jumps: Floats) -> Floats:
    edges = np.union1d([0.0], outputs)
    after = np.searchsorted(edges, jumps)
    distances = np.minimum(edges[after] - jumps, jumps - edges[after - 1])
    return np.union1d(edges, jumps[distances > _SAME_TIME * jumps])


def _nearest_edges(edges: Floats, times: Floats) -> tuple[float, ...]:
    places = np.searchsorted((edges[1:] + edges[:-1]) / 2, times)
    return tuple(np.unique(edges[places]).tolist())


def _wanted_lengths(course: Course, landmarks: Landmarks, fixed: Floats) -> tuple[Floats, Floats]:
    """Returns the edges of pieces of time, and the length that a step should have in each."""
    times = course.times
    pieces = np.unique(np.concatenate([times, landmarks.knots, fixed]))
    pilot_steps = np.minimum(np.searchsorted(times, pieces[:-1], "right") - 1, len(course.steps) - 1)
    densities = (_divisions(course) / np.diff(times))[pilot_steps]
    knot_gaps = np.diff(landmarks.knots)[np.searchsorted(landmarks.knots, pieces[:-1], "right") - 1]
    fewest = _FEWEST_STEPS_WITH_SWITCH if has_switch_at_passes(course.dynamics.model) else _FEWEST_STEPS
    return pieces, 1 / np.maximum(densities, 1 / np.minimum(knot_gaps, pieces[-1] / fewest))


def _divisions(course: Course) -> Floats:
    """Returns into how many steps a run should divide each of the pilot's.

    If n steps have the error e/nᵖ, then the fewest steps for a given sum of errors have n in proportion to e^(1/(p+1)).
    """
    outputs = course.dynamics.model.times
    totals = np.array([state.totals for state in course.states])  # by time and total
    peaks = np.maximum.accumulate(totals)
    errors = np.zeros((len(course.steps), 2))  # by step and order
    for index, step in enumerate(course.steps):
        if step.errors is None:
            continue
        next_output = outputs[np.searchsorted(outputs, course.times[index + 1])]
        later = totals[min(np.searchsorted(course.times, next_output), len(totals) - 1)]
        scales = np.maximum(error_scales(totals[index], totals[index + 1], peaks[index]), _HINDSIGHT * later)
        errors[index] = (
            relative_error(step.errors.first_order, scales),
            relative_error(step.errors.second_order, scales),
        )

    generations = _generations(course)
    first_roots = np.sqrt(errors[:, 0])
    second_roots = np.cbrt(errors[:, 1])
    for_first_order = first_roots * first_roots.sum() / (_FIRST_ORDER_TOLERANCE * generations)
    for_second_order = second_roots * math.sqrt(second_roots.sum() / (_SECOND_ORDER_TOLERANCE * generations))
    return np.asarray(np.maximum(for_first_order, for_second_order))


def _generations(course: Course) -> float:
    """Returns how often events replace the particles, but at least 1. The errors of one generation fade with it."""
    removed_shares = 0.0
    for step in course.steps:
        before = step.middle.particles.number
        after = step.outcome.particles.number
        if before + after > 0:
            removed_shares += (before + step.outcome.births.sum() - after) / ((before + after) / 2)
    return max(removed_shares, 1)


def _running_counts(pieces: Floats, lengths: Floats, begin: float, end: float) -> tuple[Floats, Floats]:
    """Returns times from `begin` to `end`, and how many steps are wanted up to each.

    Steps shorten gradually towards short ones, since a long step would otherwise reach into a pulse.
    """
    first, last = np.searchsorted(pieces, [begin, end])
    starts = pieces[first:last, None] + np.diff(pieces[first : last + 1])[:, None] * _CELLS
    times = np.append(np.minimum(starts, pieces[first + 1 : last + 1, None]), end)
    slopes = _GRADING * ((times[1:] + times[:-1]) / 2 - begin)
    cell_lengths = np.repeat(lengths[first:last], len(_CELLS))
    after_short = np.minimum.accumulate(cell_lengths - slopes) + slopes
    before_short = np.minimum.accumulate((cell_lengths + slopes)[::-1])[::-1] - slopes
    graded = np.maximum(np.minimum(after_short, before_short), cell_lengths.min())
    return times, np.append(0, np.cumsum(np.diff(times) / graded))


def _shared_out(total: int, wanted: Floats) -> Ints:
    """Divides steps among the stretches in proportion to what each wants. Each gets one, even if that makes more."""
    counts = np.ones(len(wanted), dtype=np.int64)
    spare = total - len(wanted)
    if spare <= 0:
        return counts
    claims = np.maximum(wanted * (total / wanted.sum()) - 1, 0).astype(np.float32).astype(np.float64)
    running = np.rint(spare * np.cumsum(claims) / claims.sum())
    return np.asarray(counts + np.diff(running, prepend=0).astype(np.int64))


def _rounded(edges: Floats) -> list[float]:
    """Rounds the inner edges to a small share of the gap to their neighbours, and leaves out the first edge."""
    gaps = np.diff(edges)
    _, exponents = np.frexp(np.minimum(gaps[1:], gaps[:-1]))
    inner = np.ldexp(np.rint(np.ldexp(edges[1:-1], _EDGE_BITS - exponents)), exponents - _EDGE_BITS)
    inner = np.unique(inner[(inner > edges[0]) & (inner < edges[-1])])
    return [*inner.tolist(), float(edges[-1])]
