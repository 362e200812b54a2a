"""Particles that grow or shrink by a step."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gpucoag import limits
from gpucoag.arrays import Flags, Floats, Ints
from gpucoag.errors import InputError
from gpucoag.formula.evaluation import evaluate
from gpucoag.formula.interval import bounds
from gpucoag.formula.node import Node, apply, names_in
from gpucoag.formula.slopes import symbolic_slope
from gpucoag.model.processes.process import NO_COMPONENT, SPARE_OCTAVES, Branches, Drift, Process
from gpucoag.sizes.grid import Classes
from gpucoag.sizes.modes import Params
from gpucoag.units.typed_unit import TypedUnit

_PROBED_SIZES = 256  # about one to each doubling of all the sizes that a grid can have
_BRANCH_SHIFTS = np.array([-1, 0, 1])  # the branches lead to the nearest class and to its two neighbours


class _Landing(NamedTuple):
    """Where a step ends, by the slot from which it starts."""

    sizes: Floats  # before they are rounded to a class; negative if the particle vanishes
    nearest: Ints  # the slot of the nearest class
    offsets: Floats  # from that class, as a signed share of the gap to the next one
    is_undefined: Flags  # whether the step's formula has no value

    @property
    def moves(self) -> Flags:
        """By slot and branch, whether the branch changes anything. A jump that stays in its class is left out."""
        slots = np.arange(len(self.nearest))[:, None]
        return np.asarray((self.nearest[:, None] + _BRANCH_SHIFTS != slots) & (slots > 0))


@dataclass(frozen=True, eq=False)
class GrowthProcess(Process):
    """A step that ends between two classes goes to one of them, with the chances that keep its size on average.

    Attributes:
        step: The change of size, as a formula in x.
        added: The place of the component that grows, in a problem that has components.
        is_smooth: Whether its steps are so tiny that a run with exact sizes applies only their mean.
    """

    step: Node
    added: int = NO_COMPONENT
    is_smooth: bool = False

    kind = "growth"
    can_grow = True

    @property
    def component(self) -> int:
        return self.added

    @property
    def drift(self) -> Drift | None:
        if not self.is_smooth:
            return None
        return Drift(apply("mul", self.law.whole, self.step))

    @property
    def formulas(self) -> dict[str, Node]:
        return super().formulas | {f"The step of {self.law.owner}": self.step}

    def can_shrink(self, params: Params) -> bool:
        sizes = np.geomspace(limits.LEAST_VOLUME, limits.MAX_GRID_SIZE, _PROBED_SIZES)
        return bool((evaluate(self.step, {**params, "x": sizes}) < 0).any())

    def octaves_below(self, size: float, params: Params, end: float, time_unit: TypedUnit) -> int:
        least_step, _ = bounds(self.step, params, {"x": (limits.LEAST_VOLUME, limits.MAX_GRID_SIZE)})
        return 0 if least_step > 0 else SPARE_OCTAVES

    def effects(self, sizes: np.ndarray, params: Params) -> Floats:
        steps = evaluate(self.step, {**params, "x": sizes})
        return np.asarray(np.minimum(np.abs(steps) / sizes, 1))

    def _branches(self, classes: Classes, params: Params) -> Branches:
        landing = self._landing(classes, params)
        offsets = landing.offsets
        chances = np.stack([np.maximum(-offsets, 0), 1 - np.abs(offsets), np.maximum(offsets, 0)], axis=1)
        chances = np.where(landing.is_undefined[:, None], np.nan, chances * landing.moves)
        return Branches(landing.nearest + _BRANCH_SHIFTS[0], chances)

    def _chance_slopes(self, classes: Classes, params: Params, name: str) -> Floats | None:
        if name not in names_in(self.step):
            return None
        by_step = _slopes_by_step(self._landing(classes, params), classes)
        step_slopes = self._by_slot(symbolic_slope(self.step, name), classes, params)
        return by_step * step_slopes[:, None]

    def _landing(self, classes: Classes, params: Params) -> _Landing:
        raw_steps = self._by_slot(self.step, classes, params)
        if self.added != NO_COMPONENT and not self.is_smooth and (raw_steps < 0).any():
            raise InputError(
                f"The step of {self.law.owner} is negative. With components, growth can only add to a particle, unless "
                "its steps are tiny. Pose evaporation as a condensation with a negative rate."
            )
        steps = np.clip(np.nan_to_num(raw_steps), -2 * classes.sizes, limits.MAX_GRID_SIZE)
        sizes = classes.sizes + steps
        below, chance_above = classes.locate(sizes)
        rounds_up = chance_above > 0.5
        nearest = np.where(rounds_up, below + 1, below)
        offsets = np.where(rounds_up, chance_above - 1, chance_above)

        # A tiny step would be lost in the sum with the size, so a short one is measured against the gap itself.
        slots = np.arange(classes.slots)
        shares_of_gap = steps / classes.gaps(np.where(steps > 0, slots, np.maximum(slots - 1, 0)))
        is_short = np.abs(shares_of_gap) < 0.5
        return _Landing(
            sizes=sizes,
            nearest=np.where(is_short, slots, nearest),
            offsets=np.where(is_short, shares_of_gap, offsets),
            is_undefined=np.isnan(raw_steps),
        )


def _slopes_by_step(landing: _Landing, classes: Classes) -> Floats:
    """Returns the derivative of the branches' chances by the step, by slot and branch."""
    # On a class itself the slope is the mean of both sides', as a central difference has it.
    upper_weights = np.where(landing.offsets == 0, 0.5, landing.offsets > 0)
    upper_weights = np.where(landing.sizes >= 0, upper_weights, 0)
    lower_weights = np.where(landing.nearest > 0, 1 - upper_weights, 0)
    up = upper_weights / classes.gaps(landing.nearest)
    down = lower_weights / classes.gaps(np.maximum(landing.nearest - 1, 0))
    return np.asarray(np.stack([-down, down - up, up], axis=1) * landing.moves)
