"""Solves the mean field coarsely, to learn when a run with weights must be doubled or halved."""

import warnings

import numpy as np

from gpucoag.arrays import Floats
from gpucoag.errors import GpucoagWarning
from gpucoag.model.forms import Side
from gpucoag.model.model import Model
from gpucoag.planning.forecast import Forecast, Rescaling, Typical
from gpucoag.posing.copies import at_params
from gpucoag.solving.history import history
from gpucoag.solving.stepping import System

_RESOLUTION, _TOLERANCE, _MOST_WORK = 4, 1e-5, 3e9
_MOMENTS = 24
_KEPT_BITS, _LEAST_SHARE = 4, 1e-5  # of typical distributions, so that other machines fit the same majorant


def foresee(model: Model) -> tuple[Forecast, Typical | None]:
    if not model.is_weighted:
        return Forecast(), None
    with warnings.catch_warnings(action="ignore", category=GpucoagWarning):
        coarse = at_params(model, {}, grid=min(model.spec.grid or _RESOLUTION, _RESOLUTION))
    snapshots = history(System(coarse, Side(model.params), hops=True, follows_components=False), _TOLERANCE, _MOST_WORK)
    sizes = coarse.space.sizes(max((each.keys for each in snapshots.values()), key=len)).astype(np.float64)
    densities = np.array([np.pad(each.rows[0], (0, len(sizes) - len(each.keys))) for each in snapshots.values()])
    counts = np.maximum(densities, 0) * model.space.weighting.lightness(sizes) / model.concentration
    first_output = next((time for time in model.times if time > 0), 0.0)
    rescaling = Rescaling.following(np.array(list(snapshots)), counts.sum(axis=1), first_output)
    return Forecast(rescaling), _typical(sizes, counts[counts.any(axis=1)])


def _typical(sizes: Floats, counts: Floats) -> Typical | None:
    """Each stands for a like part of the change in the distribution's shape."""
    if not len(counts):
        return None
    shares = counts / counts.sum(axis=1, keepdims=True)
    moved = np.append(0, np.abs(np.diff(shares, axis=0)).sum(axis=1).cumsum())
    shares = shares[np.searchsorted(moved, np.linspace(0, moved[-1], _MOMENTS))]
    mantissa, exponent = np.frexp(np.where(shares > _LEAST_SHARE, shares, 0))
    return Typical(sizes, np.ldexp(np.rint(np.ldexp(mantissa, _KEPT_BITS)), exponent - _KEPT_BITS))
