"""The part of a tape that one result needs."""

from dataclasses import dataclass, replace

import numpy as np

from gpucoag.tape.steps import STEP_WORK, MapStep, Seed, Stage, Step
from gpucoag.tape.tape import Mark, Vector

_WORK_OF_ROW_IN_LANES = 0.6  # beside a row alone
_ROWS_ALONE = 2  # more go through the steps in lanes of four


@dataclass(frozen=True)
class Program:
    """Steps for a result and its derivatives. Those that depend on the time alone belong to the whole tape."""

    output: Vector
    in_state: list[Step]
    for_slopes: list[Step]
    linear: list[MapStep]
    seeds: list[Seed]

    @classmethod
    def of(cls, output: Vector, mark: Mark | None = None) -> "Program":
        """Takes the steps up to a mark, at which the output was complete, or else all of them."""
        tape = output.tape
        mark = mark or tape.mark
        return cls(
            output=output,
            in_state=tape.steps[Stage.STATE][: mark.in_state],
            for_slopes=tape.steps[Stage.SLOPE][: mark.for_slopes],
            linear=tape.linear_steps[: mark.linear],
            seeds=tape.seeds[: mark.seeds],
        )

    def without_slopes(self) -> "Program":
        return replace(self, for_slopes=[], linear=[], seeds=[])

    def stiff_part(self, moved: Vector) -> "Program":
        """Keeps the linear steps that lead from this part of the state to the output without a weak coupling."""
        assert moved.tangent is not None
        is_moved = bytearray(self.output.tape.tangent_count)
        is_moved[moved.tangent : moved.tangent + moved.length] = bytes([True]) * moved.length
        kept = []
        for step in self.linear:
            if not step.is_weak and True in is_moved[step.source : step.source + step.map.source_length]:
                is_moved[step.target : step.target + step.map.target_length] = bytes([True]) * step.map.target_length
                kept.append(step)
        return replace(self, linear=kept, seeds=[])

    def work(self, row_count: int) -> float:
        """Returns what one sweep costs the compiled code, in about nanoseconds. Row 0 is the value."""
        steps = [*self.output.tape.steps[Stage.TIME], *self.in_state, *self.for_slopes]
        work = sum(step.work for step in steps) + STEP_WORK * len(self.seeds)
        derivatives = float(row_count - 1)
        if derivatives > _ROWS_ALONE:
            derivatives = _WORK_OF_ROW_IN_LANES * np.ceil(derivatives / 4) * 4
        return work + derivatives * sum(step.work for step in self.linear)
