"""What the solver tells a run beforehand: when to double or halve, and the course of the feedback."""

import warnings

import numpy as np

from gpucoag.arrays import Floats
from gpucoag.errors import GpucoagWarning, InputError
from gpucoag.model.forms import Side
from gpucoag.model.method import Method
from gpucoag.model.model import Model, with_typical_rates
from gpucoag.planning.forecast import Courses, Forecast, Rescaling, Typical
from gpucoag.planning.scheme import Scheme
from gpucoag.planning.schemes import SCHEMES
from gpucoag.posing.copies import at_params
from gpucoag.solving.history import feedback_history, history
from gpucoag.solving.stepping import System

_RESOLUTION, _TOLERANCE, _MOST_WORK = 4, 1e-5, 3e9
_MOMENTS = 24
_COURSE_TOLERANCE, _SUBSTEPS, STRAIGHTNESS = 1e-6, 6, 2e-5  # of a course
_KEPT_BITS, _LEAST_SHARE = 4, 1e-5  # of typical distributions, so that other machines fit the same majorant


def foresee(model: Model, method: Method) -> tuple[Forecast, Typical | None]:
    schemes = SCHEMES[method.name].all_of(model, method) if model.feedback.names else []
    rescaling, typical = _population(model) if model.is_weighted else (Rescaling(), None)
    return Forecast(rescaling, [_courses(each) for each in schemes]), typical


def _courses(scheme: Scheme) -> list[Courses]:
    """By form. Growth hops, as it will in the run, so that both use up a vapour alike."""
    model, found = scheme.model, []
    refusal = f"A run takes the course of {', '.join(model.feedback.names)} from the solver, which cannot"
    if model.has_mixed_rates and model.feedback.sums:
        raise InputError(f"{refusal} follow a rate that depends on composition.")
    for side in scheme.sides:
        system = System(with_typical_rates(model), side, tuple(scheme.gains), hops=True, follows_components=False)
        by_time = feedback_history(system, _COURSE_TOLERANCE, _SUBSTEPS)
        times = np.array(list(by_time))
        if times[-1] < model.times[-1]:
            raise InputError(f"{refusal} get beyond t = {times[-1]:.4g}, as at gelation. End earlier.")
        values = {name: np.array([each[name] for each in by_time.values()]) for name in model.feedback.names}
        found += [
            {name: _thinned(times, each[:, row]) for name, each in values.items()}
            for row in range(1 + len(scheme.gains))
        ]
    return list(found)


def _thinned(times: Floats, values: Floats) -> list[list[float]]:
    """Without the points that lie on the line between those that are kept."""
    if len(times) == 1:
        return [[0.0, 1.0], [float(values[0])] * 2]
    allowed = STRAIGHTNESS * np.maximum(np.abs(values), 1e-3 * np.abs(values).max())
    kept = np.array([0, len(times) - 1])
    while (misses := np.abs(np.interp(times, times[kept], values[kept]) - values) > allowed).any():
        gaps = np.unique(np.searchsorted(kept, np.flatnonzero(misses)))
        kept = np.union1d(kept, (kept[gaps - 1] + kept[gaps]) // 2)
    return [times[kept].tolist(), values[kept].tolist()]


def _population(model: Model) -> tuple[Rescaling, Typical | None]:
    """From a coarse solution."""
    with warnings.catch_warnings(action="ignore", category=GpucoagWarning):
        coarse = with_typical_rates(at_params(model, {}, grid=min(model.spec.grid or _RESOLUTION, _RESOLUTION)))
    snapshots = history(System(coarse, Side(model.params), hops=True, follows_components=False), _TOLERANCE, _MOST_WORK)
    sizes = coarse.space.sizes(max((each.keys for each in snapshots.values()), key=len)).astype(np.float64)
    densities = np.array([np.pad(each.rows[0], (0, len(sizes) - len(each.keys))) for each in snapshots.values()])
    counts = np.maximum(densities, 0) * model.space.weighting.lightness(sizes) / model.concentration
    first_output = next((time for time in model.times if time > 0), 0.0)
    rescaling = Rescaling.following(np.array(list(snapshots)), counts.sum(axis=1), first_output)
    return rescaling, _typical(sizes, counts[counts.any(axis=1)])


def _typical(sizes: Floats, counts: Floats) -> Typical | None:
    """Each stands for a like part of the change in the distribution's shape."""
    if not len(counts):
        return None
    shares = counts / counts.sum(axis=1, keepdims=True)
    moved = np.append(0, np.abs(np.diff(shares, axis=0)).sum(axis=1).cumsum())
    shares = shares[np.searchsorted(moved, np.linspace(0, moved[-1], _MOMENTS))]
    mantissa, exponent = np.frexp(np.where(shares > _LEAST_SHARE, shares, 0))
    return Typical(sizes, np.ldexp(np.rint(np.ldexp(mantissa, _KEPT_BITS)), exponent - _KEPT_BITS))
