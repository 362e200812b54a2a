"""The grid's error of a run with components or of a finite system, from companions on other grids.

The solver cannot follow how components are mixed, nor the largest particle, but a run on a coarse grid can. Its error
is many times the run's own, so a small companion shows it well.
"""

from dataclasses import replace

import numpy as np

from gpucoag import limits
from gpucoag.accuracy import richardson
from gpucoag.accuracy.companions import WORK_SHARE, Companions, Shift, Size, companion_size
from gpucoag.accuracy.jumps import observables_with_jumps
from gpucoag.accuracy.labelled import Labelled
from gpucoag.accuracy.resolution import RateProbe
from gpucoag.accuracy.subject import Subject
from gpucoag.model.model import Model
from gpucoag.planning.job import Job
from gpucoag.results.result import Result
from gpucoag.running.foresight import foresee
from gpucoag.running.smaller import with_particles

# The order is 2, but 1 for a particle that takes up others far smaller than its class is wide. χ of
# examples/mixing.toml shows 1.6 to 2.
_SMOOTH_ORDER = 1.5
_JUMP_ORDER = 1  # a class counts wholly for one side of a jump

_GRID_RATIO = 4  # of the run's grid to a coarser one, or of a finer one to the run's
_HOP_GRID_RATIO = 2  # of a finer one, if growth hops; the hops cost in proportion
_FINEST_COARSE_GRID = 4  # it follows the order well, and a finer one would only show less
_ENOUGH_PARTICLES = 30_000  # a companion's larger bias in N counts as the grid's, so N is cut only this far
_FEWEST_PARTICLES = 1000  # and only this far where few replicas would be left
_PLAIN_TO_SEE = 4  # half-widths of the run; a companion on a finer grid can confirm an error above this


def grid_shift(subject: Subject, companions: Companions) -> Shift:
    """Estimates the run's numbers less those on an infinitely fine grid.

    A coarse grid may overrate the error, as it does of whole sizes that the run's own grid has exactly. So one that
    is plain to see is measured again on a finer grid, which is noisier but needs little extrapolation.
    """
    assert subject.grid
    orders = _orders(subject)
    coarse_grids = _coarse_grids(subject, has_jumps=bool((orders.observed == _JUMP_ORDER).any()))
    if not coarse_grids:
        return _shift_from(_finer_grid(subject), subject, companions, orders, WORK_SHARE)

    share = WORK_SHARE / len(coarse_grids)
    shift = _shift_from(coarse_grids[0], subject, companions, orders, share)
    for grid in coarse_grids[1:]:
        other = _shift_from(grid, subject, companions, orders, share)
        shift = other.where((orders.array == _JUMP_ORDER) & (other.error.array > shift.error.array), shift)

    is_plain = shift.confirmed.array > _PLAIN_TO_SEE * subject.half_widths.array
    if not is_plain[..., : len(orders.observables)].any():
        return shift
    return _shift_from(_finer_grid(subject), subject, companions, orders, WORK_SHARE).where(is_plain, shift)


def coarse_grid_and_factor(model: Model, is_first_order: bool) -> tuple[int, float]:
    """Returns one grid to compare with, and what turns its numbers less the model's into the model's error."""
    grid = model.spec.grid
    assert grid
    other = min(grid // _GRID_RATIO, _FINEST_COARSE_GRID) or _GRID_RATIO * grid
    return other, 1 / ((grid / other) ** (_JUMP_ORDER if is_first_order else _SMOOTH_ORDER) - 1)


def _orders(subject: Subject) -> Labelled:
    """Returns the order at which each number's error is taken to fall."""
    orders = subject.numbers.filled(richardson.ORDER_WITH_HOPS if subject.has_hops else _SMOOTH_ORDER)
    # The largest particle is always at a class, so it too moves in jumps.
    for name in [*observables_with_jumps(subject.model, subject.answer.sizes), *subject.finite_observables]:
        orders.observable(name)[:] = _JUMP_ORDER
    return orders


def _coarse_grids(subject: Subject, has_jumps: bool) -> list[int]:
    """Returns none if no coarser grid can stand in. A jump needs two, since on one it may lie between two classes."""
    assert subject.grid
    coarse = min(subject.grid // _GRID_RATIO, _FINEST_COARSE_GRID)
    if not coarse or not RateProbe.of(subject).is_resolved_by(coarse):
        return []
    return [coarse, coarse + 1] if has_jumps else [coarse]


def _finer_grid(subject: Subject) -> int:
    """Returns a finer grid, or the next coarser one where there is no room for that."""
    assert subject.grid
    if 2 * subject.grid > limits.MAX_RESOLUTION:
        return subject.grid // 2
    return min((_HOP_GRID_RATIO if subject.has_hops else _GRID_RATIO) * subject.grid, limits.MAX_RESOLUTION)


def _shift_from(grid: int, subject: Subject, companions: Companions, orders: Labelled, share: float) -> Shift:
    """Extrapolates from a companion on this grid, which has this share of the run's work."""
    assert subject.grid
    size = companion_size(
        Size(subject.model.particles, subject.answer.replicas),
        share=share,
        enough_particles=_ENOUGH_PARTICLES,
        fewest_particles=_FEWEST_PARTICLES,
        is_finite=subject.depends_on_n,
    )
    return _difference(subject, companions, grid, size).scaled(1 / ((subject.grid / grid) ** orders.array - 1))


def _difference(subject: Subject, companions: Companions, grid: int, size: Size) -> Shift:
    """Returns the numbers of a companion on this grid, less the run's."""
    job = companions.record.job
    model = with_particles(job.model, size.particles).with_grid(grid)
    forecast = job.setup.forecast
    if model.feedback.names:  # their courses have an error of the grid too
        forecast = replace(forecast, courses=foresee(model, job.method)[0].courses)
    setup = job.setup.on_other_grid(model, forecast)
    record = companions.run(Job(setup, job.seed, setup.model), size.replicas)
    companion = Subject.of(Result(record), finite=False)

    own_noise = subject.standard_errors.array
    work_ratio = subject.model.particles * subject.answer.replicas / (model.particles * record.replicas)
    # A few replicas may all lack a rare particle, so their noise is at least what the run's own implies.
    noise = np.fmax(_in_cells_of(subject, companion.standard_errors).array, own_noise * np.sqrt(work_ratio))
    return Shift(
        signed=_in_cells_of(subject, companion.numbers) - subject.numbers,
        standard_error=subject.labelled(np.hypot(noise, np.nan_to_num(own_noise))),
    )


def _in_cells_of(subject: Subject, numbers: Labelled) -> Labelled:
    """Cuts or pads another run's distribution, whose cells reach as far as its own largest particle."""
    fitted = subject.zeros()
    columns = min(fitted.array.shape[-1], numbers.array.shape[-1])
    fitted.array[..., :columns] = numbers.array[..., :columns]
    return fitted
