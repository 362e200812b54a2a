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
from gpucoag.units.dimension import CONCENTRATION
from gpucoag.units.message_units import MessageUnits

_MOST_COUNTED_CONCENTRATION = 10**6  # whole concentrations above this are not taken for a replica's counts
# By how much rounding that drops sizes may change each moment without a warning.
_TOLERATED_MASS_CHANGE = 0.02
_TOLERATED_SECOND_MOMENT_CHANGE = 0.25


@dataclass(frozen=True, eq=False)
class Rounded:
    """The whole counts of ascending whole sizes that every replica starts with.

    Attributes:
        note: What scaling to whole counts changed, if they were scaled.
        warning: What to warn of, if that change is large.
    """

    sizes: Ints
    counts: Ints
    note: str | None = None
    warning: str | None = None

    @property
    def mass(self) -> int:
        return int(self.sizes @ self.counts)


@dataclass(frozen=True, eq=False)
class WeightingRule:
    """The weighting that keeps the simulated number of the first particles, at any parameters and on any grid."""

    exponent: float
    first_particles: Mixture  # the start's, or the first source's if the start is empty

    def weighting(self, space: SizeSpace, params: Params) -> Weighting:
        mixture = self.first_particles.on(space)
        keys = mixture.support(params)
        return Weighting.keeping_number(self.exponent, space.sizes(keys), mixture.shares(keys, params))


@dataclass(frozen=True, eq=False)
class Start:
    """The distribution at time zero, and the simulated particles that stand for it.

    Attributes:
        stated_concentration: A formula of the parameters; None if the modes give the concentration.
        particles: N. They stand for the concentration at `params`, which fixes a replica's volume.
        params: The problem's own parameters. The methods take others, such as those of a difference's sides.
    """

    mixture: Mixture
    stated_concentration: Node | None
    particles: int
    params: Params
    weighting_rule: WeightingRule | None = None

    @cached_property
    def names(self) -> frozenset[str]:
        """The parameters that it moves with."""
        if self.stated_concentration is None:
            return self.mixture.names
        return self.mixture.names | names_in(self.stated_concentration)

    def concentration(self, params: Params) -> float:
        """Returns the number density, which is per m³ in a physical problem."""
        if self.stated_concentration is None:
            value = float(self.mixture.amounts(params).sum())
        else:
            value = float(evaluate(self.stated_concentration, params))
        if not value > 0:
            text = MessageUnits(self.mixture.space.is_physical).text(value, CONCENTRATION)
            raise InputError(f"The concentration must be positive, not {text}.")
        if not 1e-100 <= value <= 1e100:  # so that its square is finite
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
        """Returns the number density by key."""
        return self.concentration(params) * self.mixture.shares(keys, params)

    def shared_out(self, keys: Ints, params: Params) -> Floats:
        """Returns by key and component the number density, times the component's mean share of the size."""
        if not self.mixture.modes:
            return np.zeros((len(keys), len(self.space.components)))
        return self.density(keys, params)[:, None] * self.mixture.mean_compositions(keys, params)

    @property
    def is_monomers(self) -> bool:
        return self.rounded is not None and bool(self.keys[-1] == 1)

    @cached_property
    def rounded(self) -> Rounded | None:
        """The counts that all replicas start with. It is None on a grid, or if the start moves with a parameter.

        Each replica then rounds at random.
        """
        if not isinstance(self.mixture.space, WholeSpace) or self.names:
            return None
        counts = whole_counts(self.mixture)
        note = None
        warning = None
        if counts is None or counts.sum() != self.particles:
            counts = _scaled_counts(self.shares, self.particles)
            note = _note_on_scaling(self.keys, self.shares, counts)
            warning = _warning_on_scaling(self.keys, self.shares, counts)
        mass = self.keys.astype(np.float64) @ counts
        if mass > limits.MAX_MASS:
            raise InputError(
                f"The total mass is {mass:.4g}, above the limit of {limits.MAX_MASS:.0e} for whole sizes. "
                "Give --grid 32, or a smaller N."
            )
        occupied = counts > 0
        return Rounded(sizes=self.keys[occupied], counts=counts[occupied].astype(np.int64), note=note, warning=warning)


def whole_counts(mixture: Mixture) -> np.ndarray | None:
    """Returns the counts by ascending size, if all the modes are tables that count whole particles."""
    tables = [mode for mode in mixture.modes if isinstance(mode, Table)]
    if not tables or len(tables) < len(mixture.modes):
        return None
    _, size_indices = np.unique(np.concatenate([table.sizes for table in tables]), return_inverse=True)
    counts = np.bincount(size_indices, np.concatenate([table.counts for table in tables]))
    if tables[0].is_concentration and (mixture.space.is_physical or counts.sum() > _MOST_COUNTED_CONCENTRATION):
        return None
    return counts if (counts == np.floor(counts)).all() else None


def default_particles(mixture: Mixture) -> int:
    """Returns N for a user who gave none. It is the start's own count, if that is whole."""
    counts = whole_counts(mixture)
    if counts is None:
        return limits.DEFAULT_PARTICLES
    if counts.sum() > limits.MAX_PARTICLES:
        raise InputError(
            f"The start holds {counts.sum():.4g} particles, above the limit of {limits.MAX_PARTICLES:,}. "
            "Give N, and the counts will be scaled to it."
        )
    return int(counts.sum())


def _scaled_counts(shares: Floats, particles: int) -> Ints:
    """Rounds the running sum, which keeps a thin tail where rounding each count would drop it."""
    running = np.cumsum(shares)
    running_counts: Ints = np.rint(running / running[-1] * particles).astype(np.int64)
    return np.diff(running_counts, prepend=0)


def _note_on_scaling(sizes: Ints, shares: Floats, counts: Ints) -> str:
    particles = int(counts.sum())
    return (
        f"The start's weights were scaled to N = {particles:,}. Rounding moved no count by more than "
        f"{np.abs(counts - shares * particles).max():.2g}, and the mean size from {sizes @ shares:.6g} "
        f"to {sizes @ (counts / particles):.6g}."
    )


def _warning_on_scaling(sizes: Ints, shares: Floats, counts: Ints) -> str | None:
    """Returns a warning if sizes that expect less than one particle have changed a moment by much."""
    particles = int(counts.sum())
    expected = shares * particles
    if not (expected[counts != expected] < 1).any():
        return None
    moments = (("mass", 1, _TOLERATED_MASS_CHANGE), ("second moment", 2, _TOLERATED_SECOND_MOMENT_CHANGE))
    for moment, power, tolerated in moments:
        per_particle = sizes.astype(np.float64) ** power
        change = per_particle @ counts / (per_particle @ expected) - 1
        if abs(change) > tolerated:
            return (
                f"Rounding the start to N = {particles:,} whole particles changes its {moment} by {change:+.0%}, since "
                "rare large sizes get a whole particle or none. For a run, give a larger N, or --grid 32, "
                "which rounds anew in each replica."
            )
    return None
