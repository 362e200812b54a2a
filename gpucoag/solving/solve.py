"""The entry point that solves Smoluchowski's equation and its forward sensitivity."""

import functools
import time
from collections.abc import Callable

import numpy as np

from gpucoag import checks
from gpucoag.arrays import Floats
from gpucoag.errors import InputError, warn
from gpucoag.fields.accounts import review_answer
from gpucoag.fields.composition import Composition, composition_of
from gpucoag.fields.spectrum import Spectrum, occupied_channels
from gpucoag.model.derived import require_smooth
from gpucoag.model.forms import Side, sides_of
from gpucoag.model.method import PerParameter
from gpucoag.model.model import Model, for_mean_field
from gpucoag.model.review import review_problem
from gpucoag.model.smoothness import warn_of_jumps, warn_of_kinks
from gpucoag.planning.steps import steps_for
from gpucoag.posing.problem import Problem, model_of
from gpucoag.solving.mean_field import DEFAULT_MAX_SIZE, MeanField
from gpucoag.solving.solution import Solution, SolvedAnswer
from gpucoag.solving.stepping import System

_EMPTY_CHANNEL = 1e-10  # of the fullest, by number and by volume


def solve(
    problem: Problem,
    *,
    epsilon: PerParameter = None,
    max_size: int = DEFAULT_MAX_SIZE,
    hops: bool = False,
    progress: Callable[[float, float], None] | None = None,
) -> Solution:
    """Solve the mean-field equation, to about 1e-8 of the density (1e-6 on a grid), and warn if mass is lost.

    N plays no part: a start given as weights is used without rounding.

    Args:
        epsilon: Also give the central difference at this ε, which has the ε-bias of a run and no other.
        max_size: The truncation may grow to this many sizes or classes. Whole sizes end at 2,048 if the kernel
            is not smooth, and a grid at 4,096 classes.
        hops: Let growth hop from class to class as it does in a run. That is less accurate than the default.
        progress: Called often with the work done and the work in all.
    """
    began, model = time.perf_counter(), for_mean_field(model_of(problem))
    max_size = checks.whole("The largest truncation", max_size, 2, 2**22)
    require_smooth(model.observables.derived, model.observables.names, "The solver")
    _require_mean_compositions(model)
    review_problem(model)
    warn_of_jumps(model)
    warn_of_kinks(model)
    steps = {} if epsilon is None else steps_for(model, epsilon)
    epsilons = {name: step.epsilon for name, step in steps.items()}
    systems = [System(model, Side(model.params), model.wrt, hops=hops)]
    systems += [System(model, side, hops=hops) for name, step in steps.items() for side in sides_of(model, name, step)]

    def solved(index: int) -> MeanField:
        def report(clock: float) -> None:
            if progress:
                progress(index + clock / model.times[-1], len(systems))

        return MeanField.of(systems[index], max_size, report)

    main, *sides = fields = list(map(solved, range(len(systems))))
    for complaint in list(filter(None, (each.complaint for each in fields)))[:1]:
        warn(complaint)
    keys = np.unique(np.concatenate([each.keys for each in fields]))
    density, *slopes = main.at_keys(keys)
    at_sides = [each.at_keys(keys)[0] for each in sides]
    spectrum, *spectra = _spectra(main, sides, list(epsilons.values())) or [None]
    solution = Solution(
        np.array(model.times),
        model.space.sizes(keys),
        density,
        dict(zip(model.wrt, slopes, strict=True)),
        epsilons,
        {name: (at_sides[2 * i] - at_sides[2 * i + 1]) / step for i, (name, step) in enumerate(epsilons.items())},
        {name: rows[0] for name, rows in main.observables.items()},
        {moved: {name: rows[row] for name, rows in main.observables.items()} for row, moved in enumerate(model.wrt, 1)},
        np.max([each.lost for each in fields], axis=0),
        time.perf_counter() - began,
        problem,
        model.diameters(keys),
        spectrum,
        {name: each for name, each in zip(model.wrt, spectra, strict=False) if each},
        {name: each for name, each in zip(steps, spectra[len(model.wrt) :], strict=False) if each},
        hops,
        *_compositions(main, spectrum),
    )
    review_answer(SolvedAnswer.of(solution))
    return solution


def _spectra(solved: MeanField, sides: list[MeanField], steps: list[float]) -> list[Spectrum[Floats] | None]:
    """The values, each derivative, and each central difference."""
    observables = solved.system.model.observables
    if not len(observables.channels):
        return []
    differences = [
        (upper.columns - lower.columns) / step
        for upper, lower, step in zip(sides[::2], sides[1::2], steps, strict=True)
    ]
    number, volume = (
        np.concatenate([solved.columns, *differences])[:, :, each]
        for each in (observables.number_columns, observables.volume_columns)
    )
    kept = occupied_channels(
        np.any(
            [each[0] > _EMPTY_CHANNEL * each[0].max(axis=1, keepdims=True) for each in (number, volume)], axis=(0, 1)
        )
    )
    edges = observables.channels[kept.start : kept.stop + 1]
    return [Spectrum(edges, own[:, kept], other[:, kept]) for own, other in zip(number, volume, strict=True)]


def _require_mean_compositions(model: Model) -> None:
    observables = model.observables
    wanted = [name for name in observables.beyond_mean_field if name in observables.named]
    for name in [*wanted, *["the fraction map"] * bool(observables.mixing.mapped)][: not model.has_mixed_rates]:
        raise InputError(
            f"The solver knows only the mean composition of each size, and {name} depends on how the components are "
            "mixed among particles. Use run, or leave it out."
        )


def _compositions(
    solved: MeanField, spectrum: Spectrum[Floats] | None
) -> tuple[Composition[Floats] | None, dict[str, Composition[Floats]]]:
    """The values, and their derivatives by parameter."""
    observables = solved.system.model.observables
    first = int(np.searchsorted(observables.channels, spectrum.edges[0])) if spectrum else 0
    channels = slice(first, first + len(spectrum.edges[1:] if spectrum else ()))
    own, *slopes = (
        composition_of(observables, channels, functools.partial(np.take, rows, axis=1)) for rows in solved.columns
    )
    return own, {name: each for name, each in zip(solved.system.wrt, slopes, strict=True) if each}
