"""Richardson extrapolation over grids, and its uncertainty.

A grid is given by its classes to a doubling. Its error falls as the square of the classes' width, or as the width
itself where growth hops.
"""

import itertools
import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from gpucoag.accuracy.labelled import Labelled

ORDER = 2
ORDER_WITH_HOPS = 1
GRIDS_FOR_UNCERTAINTY = 3  # two give an estimate, and the third checks it

# Both were tuned on bench.errors.
_UNCHECKED_DIVISOR = 2  # a correction that no other pair of grids checks is uncertain by a half
_DISAGREEMENT_DIVISOR = 3  # 2² - 1, as if the estimates themselves converged at second order

FINEST_IRREGULAR_GRID = 8  # a solution with growth reaches its order only beyond it

Solutions = Mapping[int, Labelled]  # by grid


@dataclass(frozen=True)
class Extrapolation:
    """The uncertainties are magnitudes, and the other two arrays have signs.

    Attributes:
        limit: The numbers on an infinitely fine grid.
        error: The numbers on the answer's grid, less that limit.
    """

    limit: Labelled
    limit_uncertainty: Labelled
    error: Labelled
    error_uncertainty: Labelled

    @classmethod
    def unknown(cls, like: Labelled) -> "Extrapolation":
        nans = like.filled(np.nan)
        return cls(limit=nans, limit_uncertainty=nans, error=nans, error_uncertainty=nans)


def extrapolate(solutions: Solutions, grid: int | None) -> Extrapolation:
    """Extrapolates from the two finest solutions. The uncertainty is how far the pair before them disagrees.

    Args:
        solutions: There must be at least two.
        grid: The one whose error is wanted, or None for whole sizes.
    """
    finest = sorted(solutions)[-GRIDS_FOR_UNCERTAINTY:]
    estimates = [_from_pair(solutions, coarse, fine, grid) for coarse, fine in itertools.pairwise(finest)]
    if len(estimates) == 1:
        return estimates[0]
    check, best = estimates
    return replace(
        best,
        limit_uncertainty=_disagreement(best.limit, check.limit, unchecked=best.limit_uncertainty),
        error_uncertainty=_disagreement(best.error, check.error, unchecked=best.error_uncertainty),
    )


def _from_pair(solutions: Solutions, coarse: int, fine: int, grid: int | None) -> Extrapolation:
    fine_error = (solutions[coarse] - solutions[fine]) / ((fine / coarse) ** ORDER - 1)
    limit = solutions[fine] - fine_error
    width_ratio = fine / (grid or math.inf)
    error = fine_error * width_ratio**ORDER
    if grid is not None and grid in solutions:  # then it need not be scaled
        error = solutions[grid] - limit
    uncertainty = abs(fine_error) / _UNCHECKED_DIVISOR
    return Extrapolation(
        limit=limit,
        limit_uncertainty=uncertainty,
        error=error,
        error_uncertainty=uncertainty * min(width_ratio, 1) ** ORDER,
    )


def _disagreement(best: Labelled, check: Labelled, unchecked: Labelled) -> Labelled:
    """Returns the uncertainty of the best estimate, which is `unchecked` where the coarser pair gave no number."""
    checked = abs(best - check) / _DISAGREEMENT_DIVISOR
    return best.with_array(np.where(np.isnan(check.array), unchecked.array, checked.array))


def with_observed_order(extrapolation: Extrapolation, solutions: Solutions) -> Extrapolation:
    """Widens the observables' uncertainties for a solution with growth, which must itself be among the solutions.

    Its flux is limited at a front, and its terms of third order can cancel those of second on a coarse grid. So the
    order is what the three finest solutions show, between 1 and 2. It is 1 if they turn, or if there are only two
    coarse ones.
    """
    *coarser, middle, fine = sorted(solutions)
    if not coarser and fine > FINEST_IRREGULAR_GRID:
        return extrapolation
    refinement = fine / middle
    last_change = solutions[middle].observed - solutions[fine].observed
    ratios = np.zeros(last_change.shape)
    if coarser:
        earlier_change = solutions[coarser[-1]].observed - solutions[middle].observed
        np.divide(earlier_change, last_change, out=ratios, where=last_change != 0)
    ratios = np.clip(np.nan_to_num(ratios), refinement**ORDER_WITH_HOPS, refinement**ORDER)
    beyond_second_order = extrapolation.error.filled(0)
    beyond_second_order.observed[:] = np.abs(last_change) * (1 / (ratios - 1) - 1 / (refinement**ORDER - 1))

    def widened(uncertainty: Labelled) -> Labelled:
        return uncertainty.with_array(np.maximum(uncertainty.array, beyond_second_order.array))

    return replace(
        extrapolation,
        limit_uncertainty=widened(extrapolation.limit_uncertainty),
        error_uncertainty=widened(extrapolation.error_uncertainty),
    )


def with_hops(smooth: Extrapolation, hop_solutions: Solutions, grid: int) -> Extrapolation:
    """Replaces the error by that of growth that hops, which is scaled to the answer's grid at first order.

    Args:
        smooth: The extrapolation of solutions without hops. Its limit is the same, and far better known.
        hop_solutions: There must be at least one, and none on a grid finer than `grid`.
    """
    grids = sorted(hop_solutions)[-2:]
    errors = [(hop_solutions[coarse] - smooth.limit) * coarse / grid for coarse in grids]
    finest = grids[-1]
    error = errors[-1]
    disagreement = error - errors[0] if len(errors) > 1 else error / _UNCHECKED_DIVISOR
    scaling_uncertainty = abs(disagreement) * (1 - finest / grid)
    return replace(
        smooth, error=error, error_uncertainty=scaling_uncertainty + smooth.limit_uncertainty * finest / grid
    )
