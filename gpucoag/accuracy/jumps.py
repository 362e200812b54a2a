"""What an observable with a jump in size gains by being sampled at the classes.

A class counts wholly for one side of the jump, so the error comes and goes as the grid is refined, and follows no
order. Averaged over the sizes that each class stands for, the observable is smooth. The rest is known exactly.
"""

from collections.abc import Sequence

import numpy as np

from gpucoag.arrays import Floats, Ints
from gpucoag.formula.amounts import amount_name
from gpucoag.formula.evaluation import evaluate, names_in_conditions, switches_in
from gpucoag.formula.node import Node, names_in
from gpucoag.model.model import Model
from gpucoag.model.observables import hidden_name
from gpucoag.sizes.grid_space import GridSpace
from gpucoag.sizes.modes import Params

_SAMPLES = 64  # on each side of a class; they place a jump to about 1% of the class's width
_BLENDS = 16  # of the compositions that enter, at which a formula of the amounts is searched for a jump in size


def observables_with_jumps(model: Model, sizes: np.ndarray) -> list[str]:
    """Returns the observables that jump somewhere among these sizes, the percentiles, and the formulas of either.

    A condition on a particle's fractions alone, such as that it has any soot, is no jump in size.
    """
    observables = model.observables
    components = model.space.components.names
    entering = np.array([list(shares.values()) for shares in model.compositions(model.params)])
    blends = np.random.default_rng(0).dirichlet(np.ones(len(entering)), _BLENDS) @ entering
    shares = np.vstack([entering, blends])
    particles = {"x": sizes.astype(np.float64)}  # by composition and size
    for column, component in enumerate(components):
        particles[amount_name(component, "x")] = shares[:, column, None] * sizes

    jumping = {hidden_name(name) for name in observables.percentiles.wanted}
    for name, node in {**observables.formulas, **observables.mixing.formulas}.items():
        for switch in switches_in(node):
            states = np.atleast_1d(evaluate(switch, {**model.params, **particles})).astype(np.float64)
            if (np.abs(np.diff(states)) > 0).any():
                jumping.add(name)
    for name, node in observables.derived.items():
        if not jumping.isdisjoint(names_in(node)):
            jumping.add(name)
    return [name for name in observables.names if name in jumping]


def sampling_excess(model: Model, keys: Ints, densities: Floats, observed: Floats, wrt: Sequence[str]) -> Floats:
    """Returns the observables less their smoothed forms, by row, time and observable.

    Args:
        densities: The density and its derivatives by `wrt`, by row, time and key.
        observed: The observables and their derivatives, by row, time and observable.
    """
    observables = model.observables
    space = model.space
    listed = {name: node for name, node in observables.formulas.items() if name in observables.named}
    jumping = {name: node for name, node in listed.items() if "x" in names_in_conditions(node)}
    if not jumping or not isinstance(space, GridSpace):
        return np.zeros_like(observed)

    by_name = {name: observed[..., column] for column, name in enumerate(observables.names)}
    sampled_sums = {name: values for name, values in by_name.items() if observables[name].is_sum}
    sampled_sums |= {name: by_name[name] for name in observables.averages}
    smooth_sums = dict(sampled_sums)
    for name, node in jumping.items():
        smooth_sums[name] = sampled_sums[name] - densities @ _excess_by_class(node, space, keys, model.params)

    sampled = observables.with_derived(sampled_sums, model.params, wrt)
    smooth = observables.with_derived(smooth_sums, model.params, wrt)
    excess = 0 * observed  # NaN where the observable is
    for column, name in enumerate(observables.names):
        if name in smooth:
            excess[..., column] = sampled[name] - smooth[name]
    return excess


def _excess_by_class(node: Node, space: GridSpace, keys: Ints, params: Params) -> Floats:
    """Returns the formula at each class, less its mean under the hat function of that class."""
    below = space.grid.sizes(np.maximum(keys - 1, 0))[:, None]
    centre = space.grid.sizes(keys)[:, None]
    above = space.grid.sizes(keys + 1)[:, None]
    fractions = (np.arange(_SAMPLES) + 0.5) / _SAMPLES
    sizes = np.hstack([centre - fractions * (centre - below), centre + fractions * (above - centre)])
    if not space.is_physical:
        sizes = np.rint(sizes / space.grid.unit) * space.grid.unit
    gaps = np.where(sizes < centre, centre - below, above - centre)
    weights = (1 - np.abs(sizes - centre) / gaps) * gaps

    values = np.nan_to_num(evaluate(node, {**params, "x": np.hstack([centre, sizes])}), posinf=0, neginf=0)
    at_centre, at_samples = values[:, 0], values[:, 1:]
    return np.asarray(at_centre - (weights * at_samples).sum(axis=1) / weights.sum(axis=1))
