"""The part of planning that depends on the size space."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from gpucoag import limits
from gpucoag.arrays import Floats
from gpucoag.errors import InputError
from gpucoag.formula.node import Node
from gpucoag.model.kernel import Kernel
from gpucoag.model.reach import Reach
from gpucoag.planning import grid_majorant, majorant
from gpucoag.planning.cells import Domain, WholeCells
from gpucoag.planning.forecast import Typical
from gpucoag.planning.grid_slots import GridSlots, PairTables, first_extent
from gpucoag.planning.hull import Hull
from gpucoag.planning.majorant import Majorant
from gpucoag.planning.mixing_tables import MixingTables
from gpucoag.planning.process_tables import ProcessTables
from gpucoag.planning.scheme import Scheme
from gpucoag.planning.slots import Slots
from gpucoag.planning.weights import Weights
from gpucoag.planning.whole_slots import WholeSlots
from gpucoag.sizes.grid import Classes

_LARGEST_OVER_MASS = 1024  # for a signed particle, or one that rounding has favoured
_GROWTH_ROOM = 2**18  # beyond what growth is expected to do
_MOST_REMEMBERED = 20_000  # particles and start size, up to which a setup with its tables is small enough to keep
_MOST_SAMPLES = 200


class EarlyState(NamedTuple):
    """A rough distribution early in a run, by which rates can be averaged."""

    sizes: np.ndarray
    shares: Floats
    stride: int  # how many neighbouring sizes may be lumped in a sum over pairs


@dataclass(frozen=True, eq=False)
class Planner(ABC):
    reach: Reach
    has_signed_particles: bool = False  # whose mass is not conserved
    typical: Typical | None = None
    kernels: Sequence[Sequence[Kernel]] = ()  # by scheme

    @staticmethod
    def of(reach: Reach, has_signed_particles: bool = False) -> "Planner":
        return _PLANNERS[reach.space.name](reach, has_signed_particles)

    @abstractmethod
    def majorant(self, kernels: Sequence[Kernel], headroom: int = 1, formula: Node | None = None) -> Majorant:
        """A bound on all these rates: the user's formula, or else a fitted one.

        Its sums have room for `headroom` times the particles of the start.
        """

    @abstractmethod
    def cells(self, first: Any, count: int) -> Classes | WholeCells:
        """The rows of a stored majorant."""

    @abstractmethod
    def slots(self, scheme: Scheme, majorants: tuple[Majorant, ...]) -> Slots: ...

    @abstractmethod
    def early_state(self) -> EarlyState: ...

    @property
    def has_small_tables(self) -> bool:
        return False

    def _exponential(self, sizes: np.ndarray, last_width: float) -> Floats:
        widths = np.diff(sizes, append=sizes[-1] * 1.01 + last_width)
        return np.asarray(widths * np.exp(-sizes / (2 * self.reach.mass / self.reach.particles)))


class WholePlanner(Planner):
    @cached_property
    def _domain(self) -> Domain:
        mass = int(self.reach.mass)
        if mass > limits.MAX_MASS:
            raise InputError(
                f"The total mass is {mass:.4g}, above the limit of {limits.MAX_MASS:.0e} for whole sizes. Give "
                "--grid 32."
            )
        largest_signed = min(max(_LARGEST_OVER_MASS * mass, 2**20), 2**49 - 1)
        return Domain.of(self.reach, largest_signed if self.has_signed_particles else mass)

    def majorant(self, kernels: Sequence[Kernel], headroom: int = 1, formula: Node | None = None) -> Majorant:
        if formula is None:
            return self._shared or majorant.automatic(kernels, self._domain, headroom)
        return majorant.from_formula(formula, kernels, self._domain, headroom)

    @cached_property
    def _hull(self) -> Hull | None:
        return Hull.of(self.kernels, self._domain)

    @cached_property
    def _shared(self) -> Majorant | None:
        low = self._domain.low
        return self._hull and majorant.covering(
            self._hull.most * self._domain.can_meet(low[:, None], low), self._domain
        )

    def cells(self, first: Any, count: int) -> WholeCells:
        return WholeCells()

    def slots(self, scheme: Scheme, majorants: tuple[Majorant, ...]) -> Slots:
        return WholeSlots(scheme, majorants, self._domain, self._hull)

    def early_state(self) -> EarlyState:
        sizes = Domain.of(self.reach, int(self.reach.mass)).low
        return EarlyState(sizes, self._exponential(sizes, 1), 1)

    @property
    def has_small_tables(self) -> bool:
        return bool(max(self.reach.space.particles, self.reach.keys[-1]) <= _MOST_REMEMBERED)


class GridPlanner(Planner):
    def majorant(self, kernels: Sequence[Kernel], headroom: int = 1, formula: Node | None = None) -> Majorant:
        reach = self.reach
        classes = reach.classes(reach.likely_largest * (_GROWTH_ROOM if reach.can_grow else _LARGEST_OVER_MASS))
        if formula is None:
            return grid_majorant.automatic(kernels, reach, classes, headroom, self._weights(classes), self.typical)
        return grid_majorant.from_formula(formula, kernels, reach, classes, headroom)

    def cells(self, first: Any, count: int) -> Classes:
        return replace(self.reach.early_classes, first=first, slots=count)

    def slots(self, scheme: Scheme, majorants: tuple[Majorant, ...]) -> Slots:
        classes = self.cells(majorants[0].cells.first, len(majorants[0].tickets))
        weights = self._weights(classes)
        moves = ProcessTables(scheme, self.reach, classes, weights) if scheme.model.processes else None
        pairs = PairTables(scheme, majorants, classes, weights)
        mixing = MixingTables(scheme, self.reach, classes) if scheme.model.space.components else None
        return GridSlots(classes, pairs, moves, weights, mixing, first_extent(self.reach, classes))

    def _weights(self, classes: Classes) -> Weights | None:
        space = self.reach.space
        return Weights(space.weighting, classes, not space.components) if self.reach.is_rescaled else None

    def early_state(self) -> EarlyState:
        reach, classes = self.reach, self.reach.early_classes
        shares = self._exponential(classes.sizes[1:], 0)
        shares /= shares.sum()
        shares[classes.slots_of(reach.keys) - 1] += reach.counts / reach.counts.sum()  # a wide start is far from it
        return EarlyState(classes.sizes[1:], shares, -(-len(shares) // _MOST_SAMPLES))


_PLANNERS: dict[str, type[Planner]] = {"whole": WholePlanner, "grid": GridPlanner, "physical": GridPlanner}
