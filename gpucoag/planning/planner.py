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
from gpucoag.planning.exact.buckets import BUCKET_GRID
from gpucoag.planning.forecast import Typical
from gpucoag.planning.grid_slots import GridSlots, first_extent
from gpucoag.planning.hull import Hull
from gpucoag.planning.majorant import Majorant
from gpucoag.planning.mixing_tables import MixingTables
from gpucoag.planning.pair_tables import PairTables
from gpucoag.planning.process_tables import ProcessTables
from gpucoag.planning.rounding import ceiling_division
from gpucoag.planning.scheme import Scheme
from gpucoag.planning.slots import Slots
from gpucoag.planning.weights import Weights
from gpucoag.planning.whole_slots import WholeSlots
from gpucoag.recent import Recent
from gpucoag.sizes.grid import Classes

_LARGEST_OVER_MASS = 1024  # for a signed particle, or one that rounding has favoured
_LEAST_SIGNED_LIMIT = 2**20  # on a signed particle's size, however small the mass
_MOST_SIGNED_LIMIT = 2**49 - 1  # so that a size and an output's index fit one 64-bit key of a tally
_GROWTH_ROOM = 2**18  # beyond what growth is expected to do
_MOST_LUMPS = 200  # of sizes, in a sum over pairs


class EarlyState(NamedTuple):
    """A rough distribution early in a run, by which rates can be averaged."""

    sizes: np.ndarray
    shares: Floats  # not normalised
    stride: int  # how many neighbouring sizes may be lumped in a sum over pairs


@dataclass(frozen=True, eq=False)
class Planner(ABC):
    """Makes the majorants and the slots of one size space."""

    reach: Reach
    has_signed_particles: bool = False  # whose mass is not conserved
    typical: Typical | None = None
    kernels: Sequence[Sequence[Kernel]] = ()  # by scheme

    @staticmethod
    def of(reach: Reach, has_signed_particles: bool = False) -> "Planner":
        if reach.space.is_exact:
            return ExactPlanner(reach)
        return _PLANNERS[reach.space.name](reach, has_signed_particles)

    @abstractmethod
    def majorant(self, kernels: Sequence[Kernel], headroom: int = 1, formula: Node | None = None) -> Majorant:
        """Returns a bound on all these rates: the user's formula, or else a fitted one.

        Its sums have room for `headroom` times the particles of the start.
        """

    @abstractmethod
    def cells(self, first: Any, count: int) -> Classes | WholeCells:
        """Says what the rows of a stored majorant stand for, from their number and the key of a grid's first class."""

    @abstractmethod
    def slots(self, scheme: Scheme, majorants: tuple[Majorant, ...]) -> Slots: ...

    @abstractmethod
    def early_state(self) -> EarlyState: ...

    def _exponential_shares(self, sizes: np.ndarray, extra_last_width: float) -> Floats:
        """Returns the shares of an exponential distribution with twice the start's mean size."""
        widths = np.diff(sizes, append=sizes[-1] * 1.01 + extra_last_width)
        mean = 2 * self.reach.mass / self.reach.particles
        return np.asarray(widths * np.exp(-sizes / mean))


class WholePlanner(Planner):
    @cached_property
    def _domain(self) -> Domain:
        mass = int(self.reach.mass)
        if mass > limits.MAX_MASS:
            raise InputError(
                f"The total mass is {mass:.4g}, above the limit of {limits.MAX_MASS:.0e} for whole sizes. Give "
                "--grid 32."
            )
        largest = mass
        if self.has_signed_particles:
            largest = min(max(_LARGEST_OVER_MASS * mass, _LEAST_SIGNED_LIMIT), _MOST_SIGNED_LIMIT)
        return Domain.of(self.reach, largest)

    def majorant(self, kernels: Sequence[Kernel], headroom: int = 1, formula: Node | None = None) -> Majorant:
        if formula is not None:
            return majorant.from_formula(formula, kernels, self._domain, headroom)
        if self._hull_majorant is not None:
            return self._hull_majorant
        return majorant.automatic(kernels, self._domain, headroom)

    @cached_property
    def _hull(self) -> Hull | None:
        return Hull.of(self.kernels, self._domain)

    @cached_property
    def _hull_majorant(self) -> Majorant | None:
        """One majorant for all schemes, if their kernels are close enough to share it."""
        if self._hull is None:
            return None
        domain = self._domain
        bound = np.where(domain.can_meet(domain.low[:, None], domain.low), self._hull.most, 0.0)
        return majorant.covering(bound, domain)

    def cells(self, first: Any, count: int) -> WholeCells:
        return WholeCells()

    def slots(self, scheme: Scheme, majorants: tuple[Majorant, ...]) -> Slots:
        return WholeSlots(scheme=scheme, majorants=majorants, domain=self._domain, hull=self._hull)

    def early_state(self) -> EarlyState:
        sizes = Domain.of(self.reach, int(self.reach.mass)).low
        return EarlyState(sizes, self._exponential_shares(sizes, extra_last_width=1), stride=1)


class GridPlanner(Planner):
    @cached_property
    def classes(self) -> Classes:
        """All the classes that a replica has room for."""
        room = _GROWTH_ROOM if self.reach.can_grow else _LARGEST_OVER_MASS
        return self.reach.classes(self.reach.likely_largest * room)

    def majorant(self, kernels: Sequence[Kernel], headroom: int = 1, formula: Node | None = None) -> Majorant:
        reach = self.reach
        classes = self.classes
        if formula is not None:
            return grid_majorant.from_formula(formula, kernels, reach, classes, headroom)
        return grid_majorant.automatic(kernels, reach, classes, headroom, self._weights(classes), self.typical)

    def cells(self, first: Any, count: int) -> Classes:
        return replace(self.reach.early_classes, first=first, slots=count)

    def slots(self, scheme: Scheme, majorants: tuple[Majorant, ...]) -> Slots:
        model = scheme.model
        classes = self.cells(majorants[0].cells.first, len(majorants[0].tickets))
        weights = self._weights(classes)
        return GridSlots(
            classes=classes,
            weights=weights,
            process_tables=ProcessTables(scheme, self.reach, classes, weights) if model.processes else None,
            pairs=self._pair_tables(scheme, majorants, classes),
            mixing_tables=MixingTables(scheme, self.reach, classes) if model.space.components else None,
            in_use=first_extent(self.reach, classes),
        )

    def _pair_tables(self, scheme: Scheme, majorants: tuple[Majorant, ...], classes: Classes) -> PairTables:
        """These are by far a plan's largest tables, so the schemes that do not move the kernel share them."""

        def make() -> PairTables:
            return PairTables(scheme, majorants, classes, self._weights(classes))

        if scheme.moves_kernel:
            return make()
        key = tuple((majorant.scale, majorant.tickets.tobytes()) for majorant in majorants)
        return self._shared_pair_tables.get(key, make)

    @cached_property
    def _shared_pair_tables(self) -> Recent[PairTables]:
        return Recent(1)

    def _weights(self, classes: Classes) -> Weights | None:
        if not self.reach.is_rescaled:
            return None
        space = self.reach.space
        return Weights(space.weighting, classes, may_skip=not space.components)

    def early_state(self) -> EarlyState:
        reach = self.reach
        classes = reach.early_classes
        sizes = classes.sizes[1:]
        shares = self._exponential_shares(sizes, extra_last_width=0)
        shares /= shares.sum()
        # A wide start is far from that exponential, so the start itself counts as much.
        shares[classes.slots_of(reach.keys) - 1] += reach.counts / reach.counts.sum()
        return EarlyState(sizes, shares, stride=ceiling_division(len(sizes), _MOST_LUMPS))


class ExactPlanner(GridPlanner):
    """With exact sizes the majorants come from a pilot, and their rows are buckets."""

    def cells(self, first: Any, count: int) -> Classes:
        return Classes(BUCKET_GRID, first, count)


_PLANNERS: dict[str, type[Planner]] = {"whole": WholePlanner, "grid": GridPlanner, "physical": GridPlanner}
