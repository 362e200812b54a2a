"""What an observable with a jump in size gains by being sampled at the classes.

A class counts wholly for one side of the jump, so the error comes and goes as the grid is refined, and follows no
order. Averaged over the sizes that each class stands for, the observable is smooth. The rest is known exactly.
"""

from collections.abc import Sequence

import numpy as np

from gpucoag.arrays import Floats, Ints
from gpucoag.formula.evaluation import evaluate, names_in_conditions
from gpucoag.formula.node import Node
from gpucoag.model.model import Model
from gpucoag.sizes.grid_space import GridSpace
from gpucoag.sizes.modes import Params

_SAMPLES = 64  # on each side of a class


def sampling_excess(model: Model, keys: Ints, rows: Floats, named: Floats, wrt: Sequence[str]) -> Floats:
    """By row, time and observable, as `named` is. `rows` has the density and its derivatives at these keys."""
    observables, space = model.observables, model.space
    jumping = {name: node for name, node in observables.formulas.items() if "x" in names_in_conditions(node)}
    if not (jumping and isinstance(space, GridSpace)):
        return np.zeros_like(named)
    sampled = {name: named[..., column] for column, name in enumerate(observables.names)}
    sums = {name: sampled[name] for name, column in observables.named.items() if column < observables.sums}
    smooth = sums | {
        name: sums[name] - rows @ _excess(node, space, keys, model.params) for name, node in jumping.items()
    }
    before, after = (observables.with_derived(each, model.params, wrt) for each in (sums, smooth))
    return np.stack([before[name] - after[name] if name in after else 0 * sampled[name] for name in sampled], axis=-1)


def _excess(node: Node, space: GridSpace, keys: Ints, params: Params) -> Floats:
    """The formula at each class, less its mean under the class's triangle."""
    before, own, after = (space.grid.sizes(np.maximum(keys + step, 0))[:, None] for step in (-1, 0, 1))
    places = (np.arange(_SAMPLES) + 0.5) / _SAMPLES
    sizes = np.hstack([own - places * (own - before), own + places * (after - own)])
    if not space.is_physical:
        sizes = np.rint(sizes / space.grid.unit) * space.grid.unit
    gaps = np.where(sizes < own, own - before, after - own)
    weights = (1 - np.abs(sizes - own) / gaps) * gaps
    values = np.nan_to_num(evaluate(node, {**params, "x": np.hstack([own, sizes])}), posinf=0, neginf=0)
    return np.asarray(values[:, 0] - (weights * values[:, 1:]).sum(axis=1) / weights.sum(axis=1))
