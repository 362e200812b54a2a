"""Solves with tolerances a thousand times tighter than those of `solve`, to show what the usual ones leave wrong."""

from unittest import mock

import numpy as np

from gpucoag import Solution
from gpucoag.model.forms import Side
from gpucoag.solving import whole
from gpucoag.solving.mean_field import TOLERANCE, MeanField
from gpucoag.solving.solution import solved_answer_of
from gpucoag.solving.system import System

_TIGHTENING = 1e-3
_OF_WHOLE_SIZES = ("_RELATIVE_TOLERANCE", "_MASS_TOLERANCE", "_TAIL_MASS")


def tolerance_misses(solution: Solution) -> dict[tuple[str, str | None], np.ndarray]:
    """Returns each number's miss as a share of its stated error `time`, by observable and parameter, and then time."""
    model = solved_answer_of(solution).model
    tighter = {name: _TIGHTENING * getattr(whole, name) for name in _OF_WHOLE_SIZES}
    with mock.patch.multiple(whole, **tighter):
        tight = MeanField.of(System(model, Side(model.params), model.wrt), tolerance=_TIGHTENING * TOLERANCE)
    misses = {}
    for name, rows in tight.observables.items():
        for by, exact in zip((None, *model.wrt), rows, strict=True):
            numbers = solution.observable_derivatives[by] if by else solution.observables
            miss = np.abs(numbers[name] - exact)
            with np.errstate(divide="ignore"):
                misses[name, by] = np.divide(miss, solution.errors(name, by).time, out=0 * miss, where=miss > 0)
    return misses
