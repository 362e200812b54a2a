"""Warnings of errors that no interval covers, each with its cause and a setting that would be enough."""

import math

import numpy as np

from gpucoag import limits
from gpucoag.accuracy.assessment import Assessment
from gpucoag.errors import shorten
from gpucoag.model.forms import Step
from gpucoag.output.display import Display
from gpucoag.results.finite_size import remedies

_NOTABLE, _NOTABLE_IN_SPECTRUM = 0.05, 0.1
_LARGE = 0.2  # a total above this is worth a warning even where noise is its larger part
_AIM = 0.02
_FINE_ENOUGH = 8  # classes to a doubling, below which an unknown error of the grid is likely to be large


def complaints(found: Assessment) -> list[str]:
    """At most one for each kind of error, about the number that it harms most."""
    shares = np.nan_to_num(found.shares) * found.watched
    noise, uncovered = shares[0], shares[1:].sum(axis=0)
    notable = np.append(np.full(shares.shape[-1] - 1, _NOTABLE), _NOTABLE_IN_SPECTRUM)
    is_bad = (uncovered > notable) & ((uncovered > noise) | ((uncovered + noise > _LARGE) & (2 * uncovered > noise)))
    texts = []
    for kind, cause in enumerate((_of_step, _of_grid, _of_particles), 1):
        own = np.where(is_bad & (shares[kind] > uncovered / 3.01), shares[kind], 0)
        if own.any():
            row, output, column = map(int, np.unravel_index(own.argmax(), own.shape))
            opening, remedy = cause(found, row, output, column, float(own.max()))
            others = int(own.any(axis=1).sum()) - 1
            also = f" It harms {others} other number{'s' * (others > 1)} too." if others else ""
            texts.append(
                f"{opening}: at {Display.of(found.answer).when(found.answer.model.times[output])}, "
                f"{_title(found, row, column)} may be off by {own.max():.0%}, which no interval covers.{also} {remedy}"
            )
    if found.grid and found.grid < _FINE_ENOUGH and np.isnan(found.errors[2, :, :, 0]).all():
        texts.append(
            f"The grid of {found.grid} classes to a doubling is coarse, and its error is unknown: {found.reason}. "
            f"Compare with --grid {2 * found.grid}."
        )
    return texts


def _title(found: Assessment, row: int, column: int) -> str:
    name = shorten(found.lineup.names[column])[1:-1] if column < len(found.lineup.names) else "the distribution"
    return f"the derivative of {name} by {found.answer.parameters[row - 1]}" if row else name


def round_up(value: float) -> float:
    """To 1, 2 or 5 times a power of ten."""
    decade = 10.0 ** math.floor(math.log10(value))
    return next(float(f"{each * decade:.1g}") for each in (1, 2, 5, 10) if each * decade >= value * (1 - 1e-9))


def shorter_step(step: Step, ratio: float) -> float:
    """The ε that takes the step's error down by this ratio."""
    return float(f"{0.9 * step.epsilon / (ratio if step.direction else math.sqrt(ratio)):.2g}")


def finer_grid(found: Assessment, ratio: float) -> int:
    """The classes to a doubling that take the grid's error down by this ratio."""
    assert found.grid
    return int(found.grid * 2 ** math.ceil(math.log2(ratio) / (1 if found.ladder.has_hops else 2)))


def _of_step(found: Assessment, row: int, output: int, column: int, share: float) -> tuple[str, str]:
    name = found.answer.parameters[max(row - 1, 0)]
    step = found.steps[name]
    enough = shorter_step(step, max(share / _AIM, 2 * share**2 / _AIM))
    return (
        f"The step ε = {step.epsilon:g} in {name} is too long",
        f"Give --epsilon {name}={enough:g}, or --method tangent, which has no step.",
    )


def _of_grid(found: Assessment, row: int, output: int, column: int, share: float) -> tuple[str, str]:
    enough, has_hops = finer_grid(found, share / _AIM), found.ladder.has_hops
    remedy = f"Give --grid {enough}"
    if enough > limits.MAX_RESOLUTION:
        remedy = f"Even the finest, --grid {limits.MAX_RESOLUTION}, may not be enough"
    remedy += "; solve follows growth far more closely than a run does." if has_hops and found.record else "."
    return f"The grid of {found.grid} classes to a doubling is too coarse", remedy


def _of_particles(found: Assessment, row: int, output: int, column: int, share: float) -> tuple[str, str]:
    particles = found.answer.model.particles
    enough = round_up(particles * max(share, 2 * found.tail_shares[output, column]) / _AIM)
    remedy = (
        f"Give -N {enough:.0e}".replace("e+0", "e").replace("e+", "e")
        if enough <= limits.MAX_PARTICLES
        else "No N is enough"
    )
    return (
        f"N = {particles:,} is too small for the mean field",
        remedies(found.answer.model, remedy, found.ladder.complaint is None),
    )
