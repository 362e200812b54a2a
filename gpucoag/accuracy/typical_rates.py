"""Which of a run's errors a stand-in can show, in which all particles have the rates of a typical composition."""

from dataclasses import replace

import numpy as np

from gpucoag.accuracy.richardson import ORDER, Extrapolation
from gpucoag.accuracy.scales import scales_of
from gpucoag.accuracy.subject import Subject
from gpucoag.arrays import Flags

_CHANCE_MISS = 2  # half-widths, beyond which hardly any sound interval misses
_LARGEST_DISTANCE = 0.25  # as a share of a number's scale; a stand-in that is further off is another problem
_SOLVER_ERROR = 1e-4  # likewise; the coarse solves are no closer than this


def as_far_as_shown(stand_in: Extrapolation, subject: Subject) -> Extrapolation:
    """Keeps the stand-in's error of the grid where it holds for the run. Its limit is never the problem's."""
    is_shown = _is_shown(stand_in, subject)
    # The distribution is judged as a whole, and a derivative means nothing where its value is wrong.
    by_cell = stand_in.error.filled(0)
    by_cell.observed[:] = is_shown[..., :-1]
    by_cell.distribution[:] = is_shown[..., -1:]
    nan_unless_shown = np.where(np.logical_and(by_cell.array, by_cell.value), 0, np.nan)
    return replace(
        stand_in,
        limit=stand_in.limit.filled(np.nan),
        error=stand_in.error + nan_unless_shown,
        error_uncertainty=stand_in.error_uncertainty + nan_unless_shown,
    )


def _is_shown(stand_in: Extrapolation, subject: Subject) -> Flags:
    """Compares the stand-in with the run, by row, time and column. The distribution is summed into the last column.

    What lies between the two is the effect of composition, and the grid's error of that effect was not measured. So
    the effect must be modest, and the error that it may have must vanish among those that are stated.
    """
    assert subject.grid
    noise = subject.half_widths.nan_as_zero().summed().array
    expected = stand_in.limit + stand_in.error + subject.sampling_excess
    uncertainty = (stand_in.limit_uncertainty + stand_in.error_uncertainty).summed().array
    effect = (subject.numbers - expected).summed().array - _CHANCE_MISS * noise - uncertainty

    # Growth that hops scatters the compositions, so all of the effect may be the grid's.
    unmeasured = effect if subject.has_hops else effect / subject.grid**ORDER
    stated = noise + stand_in.error.summed().array
    scales = scales_of(subject.numbers, subject.model.params).array
    is_modest = effect <= _LARGEST_DISTANCE * scales
    return np.asarray(is_modest & (unmeasured <= np.maximum(stated, _SOLVER_ERROR * scales)))
