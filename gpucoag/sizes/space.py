"""What the three size spaces share."""

import itertools
import math
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar, Literal

import numpy as np
from numpy.typing import ArrayLike

from gpucoag.arrays import Floats, Ints
from gpucoag.formula.node import Node
from gpucoag.sizes import laws
from gpucoag.sizes.components import Components
from gpucoag.sizes.laws import Distribution, Points
from gpucoag.sizes.modes import Mode, Params, Table
from gpucoag.sizes.weighting import Weighting
from gpucoag.units import dimension, quantity
from gpucoag.units.dimension import PURE, Dimension
from gpucoag.units.quantity import Role


@dataclass(frozen=True, kw_only=True)
class SizeSpace(ABC):
    """The sizes that particles can have, and what one simulated particle stands for.

    Each size has an integer key, in the order of the sizes.

    Attributes:
        particles: N, the number of simulated particles that stand for `concentration`.
        concentration: A number density; per m³ if the problem is physical.
        weighting: How a particle's weight follows its size. `volume`, `counts` and `densities` are for a weight of 1,
            before any doubling or halving.
        components: What a size is made up of; none unless the problem names them.
        is_exact: Whether a run keeps each particle's exact size. The grid then serves only the solver, and the counts
            by size in results.
    """

    particles: int = 1
    concentration: float = 1.0
    weighting: Weighting = field(default_factory=Weighting)
    components: Components = field(default_factory=Components, compare=False)
    is_exact: bool = False

    name: ClassVar[Literal["whole", "grid", "physical"]]
    is_physical: ClassVar[bool] = False
    size_dimension: ClassVar[Dimension] = PURE
    # What users' numbers mean in starts and bins.
    size_role: ClassVar[Role] = quantity.NUMBER
    concentration_role: ClassVar[Role] = Role(dimension.CONCENTRATION)

    @property
    def volume(self) -> float:
        """The volume that one replica simulates, N / concentration; in m³ if the problem is physical."""
        return self.particles / self.concentration

    @property
    def density_of_one(self) -> float:
        """The number density that one simulated particle stands for."""
        return self.concentration / self.particles

    def counts(self, densities: Floats) -> Floats:
        """Returns how many simulated particles, or events, stand for these amounts per volume."""
        return self.volume * densities

    def densities(self, counts: ArrayLike) -> Floats:
        """Returns the amounts per volume that these sums over simulated particles stand for."""
        return np.asarray(np.asarray(counts) / self.volume)

    @property
    def settings(self) -> dict[str, Any]:
        """The arguments of `Problem` that choose this space."""
        return {}

    @property
    def title(self) -> str:
        """A phrase such as "spheres on a grid of 32 classes to a doubling". It is empty for whole sizes."""
        return ""

    @property
    def names(self) -> frozenset[str]:
        """The parameters that a size's diameter moves with."""
        return frozenset()

    @property
    def formulas(self) -> tuple[Node, ...]:
        """The formulas in x that give a size its diameter."""
        return ()

    def stated(self, of: Dimension | None) -> Dimension | None:
        """Returns the dimension as results state it. Only a physical problem states any."""
        return None

    def diameters(self, keys: Ints, params: Params) -> Floats | None:
        """Returns the mobility diameter of each key in m, or None unless the problem is physical."""
        return None

    @abstractmethod
    def with_resolution(self, resolution: int) -> "SizeSpace":
        """Returns the space on a grid with this many classes to a doubling, which is not placed on any size."""

    def placed_on(self, size: float, has_processes: bool) -> "SizeSpace":
        """Returns the same space, in which this size has a key of its own if that can be arranged."""
        return self

    @property
    def is_placed(self) -> bool:
        """Whether `placed_on` has moved its sizes."""
        return False

    @abstractmethod
    def sizes(self, keys: Ints) -> np.ndarray:
        """Returns each key's mass in monomers, or its volume in m³. They are integers wherever they can be."""

    def distribution(self, mode: Mode, values: Mapping[str, float], params: Params, may_move: bool) -> Distribution:
        """Returns a mode in this space's sizes.

        `values` are those of the mode's law, and `may_move` says that some of them depend on parameters.
        """
        if isinstance(mode, Table):
            if mode.highs is None:
                return Points(mode.sizes, mode.counts)
            return laws.channels_curve(mode.sizes, mode.highs, mode.counts)
        if mode.kind == "monodisperse":
            return Points(np.array([values["size"]]), np.ones(1), may_move)
        return laws.curve_of(mode.kind, values)

    @abstractmethod
    def support(self, parts: Sequence[Distribution]) -> Ints:
        """Returns the keys that these distributions can occupy, in ascending order."""

    @abstractmethod
    def spread(self, part: Distribution, keys: Ints) -> Floats:
        """Returns the amount at each of these keys. Tails beyond them go to the ends."""

    @abstractmethod
    def with_neighbours(self, keys: Ints, margin: int) -> Ints:
        """Returns the keys that a run allows for. It adds `margin` on each side, so that a single size can move."""

    @abstractmethod
    def split_bins(self, edges: Sequence[float]) -> tuple[list[str], list[float]]:
        """Returns the bins as formulas where those are exact, and otherwise as edges. The other list is empty."""

    def bin_names(self, edges: Sequence[float]) -> list[str]:
        return [
            f"x >= {low:.15g}" if high == math.inf else f"{low:.15g} <= x < {high:.15g}"
            for low, high in itertools.pairwise(edges)
        ]

    @abstractmethod
    def bin_shares(self, keys: Ints, edges: Floats, params: Params) -> Floats:
        """Returns the share of a key's particles that lies in each bin, by key and bin."""


def split_between(keys: Ints, below: np.ndarray, chance: Floats, amounts: Floats) -> Floats:
    """Shares each amount between the key `below` and the next, which gets `chance` of it."""
    targets = np.concatenate([below, below + 1])
    parts = np.concatenate([amounts * (1 - chance), amounts * chance])
    indices = np.minimum(np.searchsorted(keys, targets), len(keys) - 1)
    return np.bincount(indices, parts, len(keys)).astype(float)
