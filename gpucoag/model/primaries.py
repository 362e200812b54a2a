"""Warnings where the fractal's formulas are applied to particles well below one primary, which are no aggregates."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from gpucoag.arrays import Flags, Floats
from gpucoag.errors import warn
from gpucoag.formula.evaluation import evaluate
from gpucoag.formula.node import names_in
from gpucoag.model.model import Model
from gpucoag.model.processes.source import SourceProcess
from gpucoag.model.typed_units import TypedUnits
from gpucoag.sizes.physical_space import PhysicalSpace

# With the default shape, a quarter of a primary has a collision diameter 10% below that of its own solid sphere.
_FEWEST_PRIMARIES = 0.25
_LEAST_DIAMETER_RATIO = 0.9  # to the solid sphere's; a definition of the user's may keep the diameters above that
_TOLERATED_SHARE = 0.05  # of the number, since the tail of any wide mode reaches below one primary


def has_primaries(model: Model) -> bool:
    return model.spec.shape == "fractal" and "prime_radius" in model.params


def warn_of_small_entering_particles(model: Model) -> None:
    """Warns of the start, and of each source, that has many particles well below one primary."""
    for owner, share in _small_shares_that_enter(model).items():
        _warn(model, f"{share:.0%} of the particles of {owner} are")


def warn_of_shrunk_particles(model: Model, sizes: Floats, densities: Floats, accounts: Mapping[str, Floats]) -> None:
    """Warns if many particles come to lie well below one primary, unless they entered so and have had their warning.

    Args:
        sizes: The volumes of the classes, in m³.
        densities: The number density, by time and class. It is NaN at times that were not reached.
        accounts: The processes' accounts by name, each by time. Particles that vanished have passed the small sizes.
    """
    if not has_primaries(model):
        return
    vanished = np.zeros(len(model.times))
    for name, account in model.observables.accounts.items():
        if account.entry == "vanished":
            vanished = vanished + accounts[name]
    number = densities.sum(axis=1) + vanished
    most_small = np.abs(densities[:, _is_below_primary(model, sizes)]).sum(axis=1) + vanished
    if not (most_small > _TOLERATED_SHARE * number).any():  # then no diameters need be computed
        return
    small = densities[:, _is_too_small(model, sizes)].sum(axis=1) + vanished
    is_too_many = small > _TOLERATED_SHARE * number
    if is_too_many.any() and not _small_shares_that_enter(model):
        first = int(np.argmax(is_too_many))
        when = model.time_unit.text(model.times[first])
        _warn(model, f"By t = {when}, {small[first] / number[first]:.0%} of the particles have come")


def _small_shares_that_enter(model: Model) -> dict[str, float]:
    """Returns the share of small particles in the start and in each source, where it is more than is tolerated."""
    if not has_primaries(model):
        return {}
    mixtures = {"the start": model.start.mixture}
    for process in model.processes:
        if isinstance(process, SourceProcess):
            mixtures[process.law.owner] = process.mixture
    shares = {}
    for owner, mixture in mixtures.items():
        if not mixture.modes:
            continue
        keys = mixture.support(model.params)
        volumes = model.space.sizes(keys)
        by_key = mixture.shares(keys, model.params)
        if by_key[_is_below_primary(model, volumes)].sum() <= _TOLERATED_SHARE:  # then no diameters need be computed
            continue
        share = float(by_key[_is_too_small(model, volumes)].sum())
        if share > _TOLERATED_SHARE:
            shares[owner] = share
    return shares


def _is_too_small(model: Model, volumes: Floats) -> Flags:
    """Whether each volume is well below a primary's, and gets a diameter that is below its own solid sphere's."""
    assert isinstance(model.space, PhysicalSpace)
    inputs: dict[str, ArrayLike] = {**model.params, "x": volumes}
    diameters = evaluate(model.space.shape.diameter, inputs)
    collision = model.scope.parse("collision_diameter(x)")
    if names_in(collision) <= set(inputs):
        diameters = np.minimum(diameters, evaluate(collision, inputs))
    is_below_sphere = diameters < _LEAST_DIAMETER_RATIO * np.cbrt(6 / np.pi * volumes)
    return np.asarray(_is_below_primary(model, volumes) & is_below_sphere)


def _is_below_primary(model: Model, volumes: Floats) -> Flags:
    primary_volume = 4 / 3 * np.pi * model.params["prime_radius"] ** 3
    return np.asarray(volumes < _FEWEST_PRIMARIES * primary_volume)


def _warn(model: Model, subject: str) -> None:
    diameter = 2 * model.params["prime_radius"]
    length = TypedUnits(model, np.array([diameter])).length
    warn(
        f"{subject} well below one primary, whose diameter is {length.text(diameter, 3)}. The "
        "fractal's formula does not hold there: it gives them a smaller diameter than a solid sphere of their volume "
        "has. Give a prime_radius no larger than their own radius, or use --shape sphere."
    )
