"""A start for the search at which the model's particles have about the sizes that the data's have.

Where particles grow, a first guess may put none in the channels that hold them. The residuals then say little about
which way to move a mode, and a descent shrinks it instead. The number above each size responds to a mode at any
distance, so it is fitted first, on a coarse grid.
"""

from dataclasses import dataclass, fields

import numpy as np

from gpucoag.arrays import Floats
from gpucoag.fitting.data import Data, ScanData
from gpucoag.fitting.objective import Objective
from gpucoag.fitting.predictors import Solver
from gpucoag.fitting.smoothing import descend_and_smooth

_COARSE_GRID = 4  # classes to a doubling; that places a mode well, at a third of the cost of 8
_NEAR_MISFIT = 0.15  # a first guess within this misfit has its modes in place already
_ROUGH_ERROR = 0.01  # of a cumulative number, as a share of the greatest total; curves need follow nothing finer


def warm_start(objective: Objective) -> Floats | None:
    """Return the values that fit the cumulative numbers, or None if the fit needs no such start or has none."""
    if not _may_lose_modes(objective):
        return None
    first_guess = objective.unknowns.first_guess
    # Each solver limits its work by what it has needed so far, so these cheap solves must not be the search's.
    objective.cost_without_derivatives(first_guess, Solver())
    if objective.misfits[-1] <= _NEAR_MISFIT:
        return None
    cumulative = objective.with_datasets([_cumulative(data) for data in objective.datasets], Solver())
    start = cumulative.evaluate(first_guess)
    if start is None:
        return None
    return descend_and_smooth(cumulative, start).end.point


def _may_lose_modes(objective: Objective) -> bool:
    """Curves can bend to hide a misplaced mode, and counts weigh its far tail. Other fits get by with restarts."""
    if not isinstance(objective.predictor, Solver) or not (objective.unknowns.curves or objective.has_counts):
        return False
    if not all(isinstance(data, ScanData) for data in objective.datasets):
        return False
    return any(process.can_grow for data in objective.datasets for process in data.model.processes)


@dataclass(frozen=True, eq=False, kw_only=True)
class _CumulativeScans(ScanData):
    """Scans whose residuals are those of the number of particles in each channel and above it."""

    def residuals(self, predicted: Floats) -> Floats:
        return _summed_from_the_top(super().residuals(predicted))

    def residual_derivatives(self, predicted: Floats, derivatives: Floats) -> Floats:
        return _summed_from_the_top(super().residual_derivatives(predicted, derivatives))


def _summed_from_the_top(by_channel: Floats) -> Floats:
    return np.cumsum(by_channel[..., ::-1], axis=-1)[..., ::-1]


def _cumulative(data: Data) -> Data:
    assert isinstance(data, ScanData)
    settings = {field.name: getattr(data, field.name) for field in fields(data)}
    grid = data.model.spec.grid
    if grid is not None and grid > _COARSE_GRID:
        settings["model"] = data.model.with_grid(_COARSE_GRID)
    greatest_total = np.nansum(data.values * data.widths, axis=1).max()
    settings["uncertainties"] = np.broadcast_to(_ROUGH_ERROR * greatest_total / data.widths, data.values.shape)
    settings["counts"] = None
    return _CumulativeScans(**settings)
