"""Evaluates the derived observables in each replica and on each side."""

import functools
from typing import Any

import numpy as np

from gpucoag.arrays import Floats
from gpucoag.errors import InputError
from gpucoag.formula.evaluation import evaluate
from gpucoag.formula.node import Node, names_in
from gpucoag.model.derived import chain_rule
from gpucoag.model.observables import LARGEST_VALUE
from gpucoag.planning.scheme import Part, Scheme


def add_derived(scheme: Scheme, values: Floats) -> None:
    """Fills their columns of `values`, which are by replica, time, pair, part and column."""
    model, observables = scheme.model, scheme.model.observables

    used = frozenset[str]().union(*map(names_in, observables.derived.values()))

    @functools.cache
    def given(pair: int, part: Part) -> dict[str, Floats]:
        """The percentiles and the variables. A difference is needed only under the tangent method."""
        cells, is_change = values[:, :, pair, :, observables.percentile_columns], part == Part.DIFFERENCE
        found = observables.percentiles.of(cells[:, :, part or Part.UPPER], cells[:, :, part] if is_change else None)
        form = scheme.forms[1 + pair if is_change else scheme.form_of(part - Part.UPPER)]
        gain = list(scheme.gains.values())[pair] if is_change else 1
        for name in model.feedback.variables:
            course = evaluate(form.of(Node("name", name=name)), {**form.params, "t": model.times})
            found[name] = np.broadcast_to(gain * course, values.shape[:2])
        return {f"@{name}": each for name, each in found.items()}

    def named(pair: int, part: Part) -> dict[str, Any]:
        return given(pair, part) | {
            name: (model.space.densities if column < observables.sums else np.asarray)(values[:, :, pair, part, column])
            for name, column in observables.all_named.items()
            if name in used
        }

    for name, node in observables.derived.items():
        column = observables.named[name]
        for pair, moved in enumerate(list(scheme.gains.items()) or [None]):
            known = {**named(pair, Part.UPPER), **scheme.sides[0].params}
            upper, lower = (
                evaluate(node, known),
                evaluate(node, {**named(pair, Part.LOWER), **scheme.sides[-1].params}),
            )
            with np.errstate(all="ignore"):
                difference = (
                    chain_rule(node, known, named(pair, Part.DIFFERENCE) | dict([moved])) if moved else upper - lower
                )
            found = np.stack([difference, upper, lower], axis=-1)
            for _, output, _ in np.argwhere(~(np.abs(found) <= LARGEST_VALUE))[:1]:
                raise InputError(
                    f"The derived observable {name} is undefined in a replica at t = {model.times[output]:g}. "
                    "Guard it with a condition, as in `a/b if b > 0 else 0`."
                )
            values[:, :, pair, :, column] = found
