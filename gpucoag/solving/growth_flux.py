"""Growth by steps far below a class's width, to third order.

A hop to the next class is the first-order upwind scheme, which smears a narrow mode. This adds the difference to a
third-order upwind flux. A step that is a share θ of the gap really does spread the sizes, by θ times as much as the
hops, so the addition is scaled by 1 - θ.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from gpucoag.arrays import Floats, Ints
from gpucoag.formula.evaluation import evaluate
from gpucoag.formula.slopes import symbolic_slope
from gpucoag.model.processes.growth import GrowthProcess
from gpucoag.model.processes.process import BRANCHES, Jumps
from gpucoag.solving.layout import NUMBER
from gpucoag.solving.reconstruction import DOWN, INNER, UP, Reconstruction
from gpucoag.solving.recording import Recording
from gpucoag.tape.tape import Piece, Vector


class _Flow(NamedTuple):
    """The addition in one direction.

    Attributes:
        chances: That an event is a hop to the next class, by class.
        shares: 1 - θ, by inner class.
        is_small: Whether the step is below the gap, by inner class.
    """

    direction: int
    chances: Vector
    shares: Vector
    is_small: np.ndarray


class GrowthFlux:
    """The addition for one process, in the units of `GridLayout`."""

    def __init__(self, process: GrowthProcess, recording: Recording, jumps: Mapping[int, Jumps]) -> None:
        """`jumps` has the table at a rate of 1 at row 0, and a slope at each row whose parameter moves the step."""
        self._recording = recording
        system = recording.system
        classes = recording.classes
        slots = np.arange(classes.slots)
        at_sizes: dict[str, ArrayLike] = {**system.side.params, "x": recording.sizes}
        steps = {0: np.nan_to_num(evaluate(process.step, at_sizes))}
        for row in jumps.keys() - {0}:
            steps[row] = np.nan_to_num(evaluate(symbolic_slope(process.step, system.wrt[row - 1]), at_sizes))

        self._flows: list[_Flow] = []
        for direction in (UP, DOWN):
            gaps = classes.gaps(slots[1:] if direction == UP else slots[:-1])
            is_small = (np.abs(steps[0]) < gaps) & (gaps > classes.grid.unit)
            chances = {row: is_small * _rates_towards(table, slots + direction)[1:] for row, table in jumps.items()}
            if not any(of_row.any() for of_row in chances.values()):
                continue
            shares = {row: np.where(is_small, -direction * step / gaps, 0)[INNER] for row, step in steps.items()}
            self._flows.append(
                _Flow(
                    direction=direction,
                    chances=recording.table(chances.pop(0), chances),
                    shares=recording.table(shares.pop(0) + is_small[INNER], shares),
                    is_small=is_small[INNER],
                )
            )

    @property
    def is_active(self) -> bool:
        return bool(self._flows)

    def changes(self, events: Sequence[Vector]) -> list[Vector]:
        """Records the change of each block by class, from its events. The number's set the limiter for all."""
        pieces: list[list[Piece]] = [[] for _ in events]
        for flow in self._flows:
            reconstruction = Reconstruction(self._recording.sizes, flow.direction)
            # Where the gap doubles, even the first-order flux differs from the hops.
            excess_per_hop = flow.is_small * (reconstruction.flux_per_hop[INNER] - 1)
            hops = [flow.chances * of_block for of_block in events]
            stencil = reconstruction.stencil(hops[NUMBER])
            for of_block, block_hops in zip(pieces, hops, strict=True):
                flows = flow.shares * stencil.added(block_hops) + block_hops[INNER] * excess_per_hop
                of_block += [Piece(INNER.start, flows, -1), Piece(INNER.start + flow.direction, flows)]
        return [self._recording.tape.assembled(len(self._recording.sizes), of_block) for of_block in pieces]


def _rates_towards(jumps: Jumps, targets: Ints) -> Floats:
    """Returns the rate at which a particle of each slot jumps to that slot's entry in `targets`."""
    slot_count = len(targets)
    leads_there = jumps.targets[:slot_count, None] + np.arange(BRANCHES) == targets[:, None]
    return np.asarray(np.where(leads_there, jumps.rates[:slot_count], 0).sum(axis=1))
