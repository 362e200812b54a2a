"""Warnings of errors that no interval covers, each with its cause and a setting that would be enough."""

import math
import re
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from gpucoag import limits
from gpucoag.accuracy.assessment import Assessment
from gpucoag.accuracy.estimators.particles import TAIL_MARGIN
from gpucoag.accuracy.labelled import Labelled, Place
from gpucoag.accuracy.orders import finer_grid, more_passes, passes_of, shorter_step
from gpucoag.arrays import Flags, Floats
from gpucoag.errors import shorten
from gpucoag.model import capabilities
from gpucoag.model.capabilities import Task
from gpucoag.model.model import for_mean_field
from gpucoag.model.smoothness import parameters_that_move_jumps
from gpucoag.model.typed_units import TypedUnits
from gpucoag.results.finite_size import remedies

# The limits are relative errors. docs/errors.md states them, and bench.errors counts the misses that they catch.
_NOTABLE_IN_OBSERVABLE = 0.05
_NOTABLE_IN_DISTRIBUTION = 0.1  # higher, since the cells' errors cannot cancel in the sum
_LARGE_TOTAL = 0.2  # above this, an error is worth a warning even where noise is its larger part
_PLAIN_UNIT = re.compile(r"[\w/⁻]+")
_ADVISED_ERROR = 0.02  # what the advised setting should leave

_LEAST_KINDS = 3  # so that a kind which makes up a third of the bias is always named
_TIE_MARGIN = 0.01  # so that kinds of error that are equal but for rounding are all named
_FINE_ENOUGH_GRID = 8  # classes to a doubling; below it, an unknown error of the grid is likely to be large
_LONG_STEP_MARGIN = 2  # times the error's own share; an error above a half has outgrown its order


class _Advice(NamedTuple):
    cause: str
    remedy: str


def error_warnings(assessment: Assessment) -> list[str]:
    """Returns at most one warning for each kind of error, about the number that it harms most."""
    subject = assessment.subject
    shares = {kind: share.nan_as_zero() for kind, share in assessment.shares_by_remedy.items()}
    noise = shares.pop("noise")
    uncovered = noise.with_array(np.sum([share.array for share in shares.values()], axis=0))
    is_harmed = _deserves_warning(uncovered, noise.array) & subject.is_watched & ~assessment.is_negligible
    # A kind is named where it makes up at least an equal part.
    kinds_at_work = max(sum(share.array.any() for share in shares.values()), _LEAST_KINDS)
    equal_part = uncovered.array / (kinds_at_work + _TIE_MARGIN)

    texts = []
    for kind, share in shares.items():
        harm = share.with_array(np.where(is_harmed & (share.array > equal_part), share.array, 0))
        if harm.array.any():
            texts.append(_warning(assessment, kind, harm))

    is_grid_unknown = np.isnan(assessment.errors["grid"].observable("moment0")).all()
    has_numbers = subject.answer.trusted.any()
    if subject.grid and subject.grid < _FINE_ENOUGH_GRID and is_grid_unknown and has_numbers:
        texts.append(
            f"The grid of {subject.grid} classes to a doubling is coarse, and its error is unknown: "
            f"{assessment.reason}. Compare with --grid {2 * subject.grid}."
        )
    return texts


def _deserves_warning(uncovered: Labelled, noise: Floats) -> Flags:
    """Says where the relative error beside the noise is both notable and a large part of the total."""
    notable = uncovered.filled(_NOTABLE_IN_OBSERVABLE)
    notable.distribution[:] = _NOTABLE_IN_DISTRIBUTION
    bias = uncovered.array
    is_third_of_large_total = (bias + noise > _LARGE_TOTAL) & (2 * bias > noise)
    return np.asarray((bias > notable.array) & ((bias > noise) | is_third_of_large_total))


def _warning(assessment: Assessment, kind: str, harm: Labelled) -> str:
    """`harm` is the relative error of this kind where it deserves a warning, and 0 elsewhere."""
    answer = assessment.subject.answer
    worst = harm.place_of_max()
    advice = _ADVISERS[kind](assessment, worst, harm.max())
    when = answer.model.time_unit.text(answer.model.times[worst.output])
    sentences = [
        f"{advice.cause}: at t = {when}, {_title(worst)} may be off by {harm.max():.0%}, which no interval covers."
    ]
    others = int(harm.array.any(axis=1).sum()) - 1
    if others:
        sentences.append(f"It harms {others} other {'numbers' if others > 1 else 'number'} too.")
    sentences.append(advice.remedy)
    return " ".join(sentences)


def _title(place: Place) -> str:
    name = "the distribution"
    if place.observable is not None:
        name = shorten(place.observable)[1:-1]  # without the quotes
    if place.parameter is None:
        return name
    return f"the derivative of {name} by {place.parameter}"


def _step_advice(assessment: Assessment, place: Place, share: float) -> _Advice:
    subject = assessment.subject
    name = place.parameter or subject.answer.parameters[0]  # the values come from the first one's two systems
    step = subject.steps[name]
    enough = shorter_step(step, max(share, _LONG_STEP_MARGIN * share**2) / _ADVISED_ERROR)
    model = subject.model
    units = TypedUnits(model)
    remedy = f"Give --epsilon {name}={_step_argument(units, name, enough)}"
    if capabilities.supports(model, Task.TANGENT_METHOD) and name not in parameters_that_move_jumps(model):
        remedy += ", or --method tangent, which has no step"
    return _Advice(
        cause=f"The step ε = {units.change_text(name, step.epsilon)} in {name} is too long", remedy=f"{remedy}."
    )


def _step_argument(units: TypedUnits, name: str, step: float) -> str:
    """Write a step in the typed unit, if a shell takes that as one word. A bare number is in SI units."""
    unit = units.parameter(name)
    if unit.size == 1 or not _PLAIN_UNIT.fullmatch(unit.symbol):
        return f"{step:g}"
    return f"{step / unit.size:.2g}{unit.symbol}"


def _grid_advice(assessment: Assessment, place: Place, share: float) -> _Advice:
    subject = assessment.subject
    enough = finer_grid(subject, share / _ADVISED_ERROR)
    if enough > limits.MAX_RESOLUTION:
        remedy = f"Even the finest, --grid {limits.MAX_RESOLUTION}, may not be enough"
    else:
        remedy = f"Give --grid {enough}"
    if subject.has_hops and subject.record and capabilities.supports(for_mean_field(subject.model), Task.SOLVE):
        remedy += "; solve follows growth far more closely than a run does"
    return _Advice(cause=f"The grid of {subject.grid} classes to a doubling is too coarse", remedy=f"{remedy}.")


def _particle_advice(assessment: Assessment, place: Place, share: float) -> _Advice:
    model = assessment.subject.model
    # The distribution has the bias of the number of particles.
    tail_bias = assessment.tail_bias.select([place.observable or "moment0"]).value[place.output].item()
    enough = _round_up(model.particles * max(share, TAIL_MARGIN * tail_bias) / _ADVISED_ERROR)
    if enough <= limits.MAX_PARTICLES:
        remedy = f"Give -N {enough:.0e}".replace("e+0", "e").replace("e+", "e")
    else:
        remedy = "No N is enough"
    return _Advice(
        cause=f"N = {model.particles:,} is too small for the mean field",
        remedy=remedies(model, remedy, has_mean_field=assessment.refinement.complaint is None),
    )


def _time_advice(assessment: Assessment, place: Place, share: float) -> _Advice:
    subject = assessment.subject
    if subject.record is None:
        return _Advice(
            cause="The solver's tolerance is too coarse for this problem, which magnifies small errors",
            remedy="No setting changes it, so end earlier.",
        )
    if 2 * assessment.shares_of_steps.at(place) < share:
        return _Advice(
            cause="The pilot's bounds have cut off too many events",
            remedy="Give a larger N, for which they are tried more strictly.",
        )
    passes = passes_of(subject)
    if not passes:
        return _Advice(
            cause="A property's own equation is followed too roughly",
            remedy="Smooth any jump in its rate, or give more output times.",
        )
    return _Advice(
        cause=f"The steps in time are too long with --passes {passes}",
        remedy=f"Give --passes {more_passes(subject, share / _ADVISED_ERROR)}.",
    )


def _round_up(value: float) -> float:
    """Rounds up to 1, 2 or 5 times a power of ten."""
    decade = 10.0 ** math.floor(math.log10(value))
    least = value * (1 - 1e-9)  # a round number stays, whatever its last bits are
    factor = next(factor for factor in (1, 2, 5, 10) if factor * decade >= least)
    return float(f"{factor * decade:.1g}")


# For each kind of error but the noise. An adviser gets the number that is harmed most, and its relative error.
_ADVISERS: dict[str, Callable[[Assessment, Place, float], _Advice]] = {
    "step": _step_advice,
    "grid": _grid_advice,
    "particles": _particle_advice,
    "time": _time_advice,
}
