"""The particles at time zero."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from gpucoag import limits
from gpucoag.arrays import Floats, Ints
from gpucoag.errors import InputError
from gpucoag.formula.evaluation import evaluate
from gpucoag.formula.node import Node, names_in
from gpucoag.sizes.mixture import Mixture
from gpucoag.sizes.modes import Params, Table
from gpucoag.sizes.space import SizeSpace
from gpucoag.sizes.weighting import Weighting
from gpucoag.sizes.whole_space import WholeSpace

_MOST_COUNTED_CONCENTRATION = 10**6  # whole concentrations above this are not taken for a replica's counts
_TOLERATED_CHANGES = {"mass": (1, 0.02), "second moment": (2, 0.25)}  # by rounding that drops sizes


@dataclass(frozen=True, eq=False)
class Rounded:
    """The whole counts of ascending whole sizes that every replica starts with."""

    sizes: Ints
    counts: Ints
    note: str | None  # what scaling to whole counts changed
    warning: str | None

    @property
    def mass(self) -> int:
        return int(self.sizes @ self.counts)


@dataclass(frozen=True, eq=False)
class WeightingRule:
    """The weighting that keeps the simulated number of the first particles, at any parameters and on any grid."""

    exponent: float
    first_particles: Mixture  # the start's, or the first source's if the start is empty

    def weighting(self, space: SizeSpace, params: Params) -> Weighting:
        mixture = replace(self.first_particles, space=space)
        keys = mixture.support(params)
        return Weighting.keeping_number(self.exponent, space.sizes(keys), mixture.shares(keys, params))


@dataclass(frozen=True, eq=False)
class Start:
    """N particles stand for the concentration at the problem's own parameters, which fixes a replica's volume."""

    mixture: Mixture
    stated_concentration: Node | None  # None if the modes give it
    particles: int
    params: Params
    weighting_rule: WeightingRule | None = None

    @cached_property
    def names(self) -> frozenset[str]:
        """The parameters that it moves with."""
        return self.mixture.names | (names_in(self.stated_concentration) if self.stated_concentration else set())

    def concentration(self, params: Params) -> float:
        stated = self.stated_concentration
        value = float(evaluate(stated, params) if stated else self.mixture.amounts(params).sum())
        if not value > 0:
            raise InputError(f"The concentration must be positive, not {value:g}.")
        if not 1e-100 <= value <= 1e100:
            raise InputError("The concentration must lie between 1e-100 and 1e100.")
        return value

    @cached_property
    def space(self) -> SizeSpace:
        """The mixture's space, together with what one simulated particle stands for."""
        space = self.mixture.space
        if self.weighting_rule is not None:
            space = replace(space, weighting=self.weighting_rule.weighting(space, self.params))
        return replace(space, particles=self.particles, concentration=self.concentration(self.params))

    @cached_property
    def keys(self) -> Ints:
        return self.mixture.support(self.params)

    @cached_property
    def shares(self) -> Floats:
        return self.mixture.shares(self.keys, self.params)

    def density(self, keys: Ints, params: Params) -> Floats:
        return self.concentration(params) * self.mixture.shares(keys, params)

    def shared_out(self, keys: Ints, params: Params) -> Floats:
        """By key and component: the density, times that component's mean share of the size."""
        if not self.mixture.modes:
            return np.zeros((len(keys), len(self.space.components)))
        return self.density(keys, params)[:, None] * self.mixture.mean_compositions(keys, params)

    @property
    def is_monomers(self) -> bool:
        return self.rounded is not None and bool(self.keys[-1] == 1)

    @cached_property
    def rounded(self) -> Rounded | None:
        """None on a grid, or if the start moves with a parameter. Then each replica rounds at random."""
        if not isinstance(self.mixture.space, WholeSpace) or self.names:
            return None
        counts, note, warning = whole_counts(self.mixture), None, None
        if counts is None or counts.sum() != self.particles:
            counts, note, warning = _scale(self.keys, self.shares, self.particles)
        mass = self.keys.astype(np.float64) @ counts
        if mass > limits.MAX_MASS:
            raise InputError(
                f"The total mass is {mass:.4g}, above the limit of {limits.MAX_MASS:.0e} for whole sizes. "
                "Give --grid 32, or a smaller N."
            )
        return Rounded(self.keys[counts > 0], counts[counts > 0].astype(np.int64), note, warning)


def whole_counts(mixture: Mixture) -> np.ndarray | None:
    """By ascending size, if the modes are tables that count particles."""
    tables = [mode for mode in mixture.modes if isinstance(mode, Table)]
    if not tables or len(tables) < len(mixture.modes):
        return None
    _, place = np.unique(np.concatenate([table.sizes for table in tables]), return_inverse=True)
    counts = np.bincount(place, np.concatenate([table.counts for table in tables]))
    is_counted = not tables[0].is_concentration or (
        counts.sum() <= _MOST_COUNTED_CONCENTRATION and not mixture.space.is_physical
    )
    return counts if is_counted and (counts == np.floor(counts)).all() else None


def default_particles(mixture: Mixture) -> int:
    counts = whole_counts(mixture)
    if counts is not None and counts.sum() > limits.MAX_PARTICLES:
        raise InputError(
            f"The start holds {counts.sum():.4g} particles, above the limit of {limits.MAX_PARTICLES:,}. "
            "Give N, and the counts will be scaled to it."
        )
    return limits.DEFAULT_PARTICLES if counts is None else int(counts.sum())


def _scale(sizes: Ints, fractions: Floats, particles: int) -> tuple[Ints, str, str | None]:
    # Rounding the running sum keeps a thin tail, where rounding each count would drop it.
    running = np.cumsum(fractions)
    counts = np.diff(np.rint(running / running[-1] * particles).astype(np.int64), prepend=0)
    wanted = fractions * particles
    note = (
        f"The start's weights were scaled to N = {particles:,}. Rounding moved no count by more than "
        f"{np.abs(counts - wanted).max():.2g}, and the mean size from {sizes @ fractions:.6g} "
        f"to {sizes @ (counts / particles):.6g}."
    )
    for moment, (power, tolerated) in _TOLERATED_CHANGES.items():
        each = sizes.astype(np.float64) ** power
        change = each @ counts / (each @ wanted) - 1
        if abs(change) > tolerated and (wanted[each * np.abs(counts - wanted) > 0] < 1).any():
            return (
                counts,
                note,
                f"Rounding the start to N = {particles:,} whole particles changes its {moment} by {change:+.0%}, since "
                "rare large sizes get a whole particle or none. For a run, give a larger N, or --grid 32, "
                "which rounds anew in each replica.",
            )
    return counts, note, None
