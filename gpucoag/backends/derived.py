"""Evaluates the derived observables in each replica and on each side."""

import functools
from typing import Any

import numpy as np

from gpucoag.arrays import Floats, Ints
from gpucoag.errors import InputError
from gpucoag.formula.evaluation import evaluate
from gpucoag.formula.node import Node, names_in
from gpucoag.model.derived import chain_rule
from gpucoag.model.observables import LARGEST_VALUE
from gpucoag.planning.scheme import Part, Scheme


def add_derived(scheme: Scheme, values: Floats, places: Ints) -> None:
    """Fills their columns of `values`, which is by replica, time, pair, part and column.

    It may hold only some of the observables' columns, and `places` says where each of those lies.
    """
    model, observables = scheme.model, scheme.model.observables
    used = frozenset[str]().union(*map(names_in, observables.derived.values()))
    gains = list(scheme.gains.items())

    @functools.cache
    def built_in(pair: int, part: Part) -> dict[str, Floats]:
        """The percentiles and the variables. A difference is needed only under the tangent method."""
        cells = values[:, :, pair].take(places[observables.percentile_columns], axis=-1)
        if part == Part.DIFFERENCE:
            by_name = observables.percentiles.of(cells[:, :, Part.UPPER], cells[:, :, part])
            form = scheme.forms[1 + pair]
            gain = gains[pair][1]
        else:
            by_name = observables.percentiles.of(cells[:, :, part])
            form = scheme.forms[scheme.form_of(part - Part.UPPER)]
            gain = 1
        for name in model.feedback.variables:
            course = evaluate(form.of(Node("name", name=name)), {**form.params, "t": model.times})
            by_name[name] = np.broadcast_to(gain * course, values.shape[:2])
        return {f"@{name}": array for name, array in by_name.items()}

    def inputs(pair: int, part: Part) -> dict[str, Any]:
        by_name = dict(built_in(pair, part))
        for name, column in observables.all_named.items():
            if name not in used:
                continue
            by_name[name] = values[:, :, pair, part, places[column]]
            if column < observables.sums:
                by_name[name] = model.space.densities(by_name[name])
        return by_name

    for name, node in observables.derived.items():
        for pair in range(values.shape[2]):
            upper_inputs = {**inputs(pair, Part.UPPER), **scheme.sides[0].params}
            upper = evaluate(node, upper_inputs)
            lower = evaluate(node, {**inputs(pair, Part.LOWER), **scheme.sides[-1].params})
            with np.errstate(all="ignore"):
                if gains:
                    parameter, gain = gains[pair]
                    difference = chain_rule(node, upper_inputs, inputs(pair, Part.DIFFERENCE) | {parameter: gain})
                else:
                    difference = upper - lower
            by_part = np.stack([difference, upper, lower], axis=-1)
            undefined = np.argwhere(~(np.abs(by_part) <= LARGEST_VALUE))
            if len(undefined):
                time = model.times[undefined[0, 1]]
                raise InputError(
                    f"The derived observable {name} is undefined in a replica at t = {time:g}. "
                    "Guard it with a condition, as in `a/b if b > 0 else 0`."
                )
            values[:, :, pair, :, places[observables.named[name]]] = by_part
