"""The pilot's weighted particles: how they enter, and how they are kept few."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from gpucoag.arrays import Flags, Floats, Ints
from gpucoag.planning.exact.dynamics import Dynamics, RecordFields
from gpucoag.planning.exact.records import RecordFormulas, sizes_of, with_amounts
from gpucoag.sizes.mixture import Mixture

_RARE_SHARE = 1e-7  # of the number and of the mass; a tail beyond it is no longer sampled for its own sake
_DOUBLINGS = 4096  # more than lie between any two sizes in double precision
_MOST_SURPLUS = 1.25  # of particles, over those that are wanted
_LEAST_FACTOR = 0.25  # on a weight, to put the mass right
_MOST_COPIES = 4  # a particle that should be more than so many makes the sample too coarse


@dataclass(frozen=True, eq=False)
class Particles:
    """A sample of the population.

    Attributes:
        records: By particle and field.
        weights: How many real particles each stands for, per volume that the gas had at the start.
        origins: The mode of the start or of a source that each began in. A merge keeps the larger particle's.
    """

    fields: RecordFields
    records: Floats
    weights: Floats
    origins: Ints

    def __len__(self) -> int:
        return len(self.weights)

    @cached_property
    def sizes(self) -> Floats:
        return sizes_of(self.fields, self.records)

    @property
    def number(self) -> float:
        """The real particles per volume."""
        return float(self.weights[self.sizes > 0].sum())

    @property
    def mass(self) -> float:
        """The sum of their sizes, per volume."""
        return float(self.weights @ self.sizes)

    @property
    def amounts(self) -> Floats:
        """By particle and component."""
        return self.records[:, : self.fields.amounts]

    def with_amounts(self, amounts: Floats) -> "Particles":
        """Returns the particles grown or shrunk to these. An aggregate keeps its number of primaries."""
        return replace(self, records=with_amounts(self.fields, self.records, range(self.fields.amounts), amounts.T))

    def taken(self, rows: Ints | Flags) -> "Particles":
        return Particles(self.fields, self.records[rows], self.weights[rows], self.origins[rows])

    def joined(self, other: "Particles") -> "Particles":
        return Particles(
            self.fields,
            np.concatenate([self.records, other.records]),
            np.concatenate([self.weights, other.weights]),
            np.concatenate([self.origins, other.origins]),
        )

    @cached_property
    def size_keys(self) -> Floats:
        """Numbers in the order of the sizes. Sizes that differ by rounding alone tie, so all machines sort alike."""
        with np.errstate(divide="ignore"):
            return np.log2(self.sizes).astype(np.float32).astype(np.float64)

    @cached_property
    def pair_shares(self) -> Floats:
        """By particle and partner, 1 if the partner is the larger, 0 if it is the smaller, and 1/2 if neither."""
        return np.asarray((np.sign(self.size_keys - self.size_keys[:, None]) + 1) / 2)

    @cached_property
    def _strata(self) -> Ints:
        """Numbers the groups of particles that have one origin and lie in one doubling of the size."""
        _, strata = np.unique(self.origins * _DOUBLINGS + np.floor(self.size_keys), return_inverse=True)
        return strata

    @cached_property
    def _importance(self) -> Floats:
        """The share of a sample that each deserves: a third each by number, by mass and equally among the strata."""
        by_number = self.weights / self.weights.sum()
        by_mass = by_number * self.sizes / (by_number @ self.sizes)
        numbers = np.bincount(self._strata, by_number)
        is_common = np.maximum(numbers, np.bincount(self._strata, by_mass)) > _RARE_SHARE
        factors = np.divide(1, numbers * is_common.sum(), out=np.zeros_like(numbers), where=is_common)
        return np.asarray((by_number + by_mass + by_number * factors[self._strata]) / 3)

    def needs_resampling(self, count: int) -> bool:
        if not len(self):
            return False
        return len(self) > _MOST_SURPLUS * count or bool(count * self._importance.max() > _MOST_COPIES)

    def resampled(self, count: int, random: np.random.Generator) -> "Particles":
        """Returns this many particles, by systematic sampling. Each stratum nearly keeps its number."""
        order = np.lexsort([self.size_keys, self.origins])
        expected = count * self._importance[order]
        copies = systematic_counts(expected, random.random())
        rows = np.repeat(order, copies)
        weights = self.weights[rows] / np.repeat(np.where(expected < 1, expected, copies), copies)
        strata = self._strata[rows]
        weights *= np.bincount(self._strata, self.weights)[strata] / np.bincount(strata, weights)[strata]
        return replace(self.taken(rows), weights=weights).with_mass(self.mass)

    def with_mass(self, mass: float) -> "Particles":
        """Undoes the noise in the mass. It changes the weights of the particles that hold most of it."""
        masses = self.weights * self.sizes
        parts = self.sizes / (self.sizes + np.average(self.sizes, weights=masses))
        factors = 1 + parts * (mass - masses.sum()) / (masses @ parts)
        return replace(self, weights=self.weights * np.maximum(factors, _LEAST_FACTOR))


def systematic_counts(expected: Floats, offsets: float | Floats) -> Ints:
    """Rounds expected counts so that their running sum along the last axis stays within 1 of its mean.

    The offsets are uniform random numbers, one for each such sum.
    """
    running = np.floor(np.cumsum(expected, axis=-1) + offsets)
    return np.diff(running, axis=-1, prepend=0).astype(np.int64)


class Inlet:
    """The particles of the start or of one source."""

    def __init__(self, dynamics: Dynamics, mixture: Mixture, first_origin: int) -> None:
        model = dynamics.model
        fields = dynamics.fields
        keys = mixture.support(model.params)
        shares = mixture.shares(keys, model.params) * mixture.mode_shares(keys, model.params).T  # by mode and size
        self._modes, columns = np.nonzero(shares > 0)
        sizes = mixture.space.sizes(keys)[columns]
        compositions = mixture.compositions(model.params)[self._modes] if model.space.components else 1
        records = np.zeros((len(sizes), fields.count))
        records[:, : fields.amounts] = sizes[:, None] * compositions
        self._bare = Particles(fields, records, shares[self._modes, columns], first_origin + self._modes)
        starts_by_mode = dynamics.property_starts[first_origin : first_origin + len(mixture.modes)]
        self._starts = [RecordFormulas(dynamics, starts, model.params) for starts in starts_by_mode]

    def particles(self, time: float) -> Particles:
        """Returns one for each mode and each of its sizes. Their weights add up to 1."""
        fields = self._bare.fields
        records = self._bare.records.copy()
        for mode, starts in enumerate(self._starts):
            rows = self._modes == mode
            records[rows, fields.amounts : len(fields.names)] = starts(records[rows], time, {}).T
        if fields.updated is not None:
            records[:, fields.updated] = time
        return replace(self._bare, records=records)


def inlets_of(dynamics: Dynamics) -> list[Inlet]:
    """Returns the start's inlet, and then each source's."""
    inlets = []
    first_origin = 0
    for mixture in dynamics.model.mixtures:
        inlets.append(Inlet(dynamics, mixture, first_origin))
        first_origin += len(mixture.modes)
    return inlets


def no_particles(fields: RecordFields) -> Particles:
    return Particles(fields, np.zeros((0, fields.count)), np.zeros(0), np.zeros(0, dtype=np.int64))
