"""What replicas with exact sizes keep beside their particles, and the formulas of each side."""

import numpy as np
from numpy.typing import ArrayLike

from gpucoag.arrays import Floats, Ints
from gpucoag.backends.lockstep.labels import SHARED, label_of
from gpucoag.backends.lockstep.timing import Moments, time_share
from gpucoag.formula.evaluation import evaluate
from gpucoag.formula.node import ZERO
from gpucoag.model.columns import EXCESS_ENTRIES
from gpucoag.model.processes.growth import GrowthProcess
from gpucoag.planning.exact.passes import Passes
from gpucoag.planning.exact.records import RecordFormulas, feedback_values, sizes_of, without_deficits
from gpucoag.planning.exact.states import Culprit, bad_state
from gpucoag.planning.plan import Plan

_ROUNDING = 1e-9  # by which a rate over its bound may lie below 0


class System:
    """One side's system in every replica of a batch. Its arrays have the replicas on their first axis.

    Attributes:
        label: The one under which its accounts are kept.
        variables: By row and variable.
        sums: The feedback's sums at the last pass, by row and sum.
        held: Each law's factor in the feedback, by row and law.
        held_shares: Those over the largest of any side, which the attempts are drawn at.
        excess: By row, law and one of `EXCESS_ENTRIES`.
        condensed_until: The time up to which the passes have taken the drifts.
    """

    def __init__(self, plan: Plan, side: int, replicas: int) -> None:
        assert plan.exact
        scheme = plan.scheme
        feedback = plan.model.feedback
        self.plan = plan
        self.side = side
        self.label = int(label_of(0, side)) if scheme.has_sides else SHARED
        self.params = scheme.sides[side].params
        self.dynamics = scheme.dynamics
        self.tolerance = plan.exact.schedules[side].tolerance
        self.passes = Passes(self.dynamics, self.params, plan.exact.buckets.least_size)
        self._laws = [RecordFormulas(self.dynamics, [law.formula], self.params) for law in scheme.laws]
        steps = [process.step if isinstance(process, GrowthProcess) else ZERO for process in scheme.jumping_processes]
        self._steps = [RecordFormulas(self.dynamics, [step], self.params) for step in steps]

        starts = [evaluate(variable.start, self.params) for variable in feedback.variables.values()]
        self.variables = np.tile(starts, (replicas, 1))
        self.sums = np.zeros((replicas, len(feedback.sums)))
        self.held = np.ones((replicas, len(scheme.laws)))
        self.held_shares = np.ones_like(self.held)
        self.excess = np.zeros((replicas, len(scheme.laws), len(EXCESS_ENTRIES)))
        self.condensed_until = 0.0

    def feedback(self, rows: Ints) -> dict[str, Floats]:
        return feedback_values(self.dynamics, self.variables[rows], self.sums[rows])

    def sizes(self, records: Floats) -> Floats:
        return sizes_of(self.dynamics.fields, records)

    def lightness(self, records: Floats) -> Floats:
        """Returns one over each record's weight, and 0 for one that is gone."""
        assert self.plan.exact
        sizes = self.sizes(records)
        return self.plan.model.space.weighting.lightness(np.where(sizes < self.plan.exact.buckets.least_size, 0, sizes))

    def relaxed(self, rows: Ints, records: Floats, time: ArrayLike) -> Floats:
        """Returns the records, which belong to these replicas, with their properties advanced to this time."""
        return self.passes.relaxation.relaxed(records, time, self.feedback(rows), self.tolerance)

    def rates(self, law: int, rows: Ints, time: Floats, records: Floats, partners: Floats | None = None) -> Floats:
        """Returns a law's rates without its factors."""
        return np.asarray(self._laws[law](records, time, self.feedback(rows), partners)[0])

    def steps(self, process: int, rows: Ints, time: Floats, records: Floats) -> Floats:
        """Returns the steps of a growth, and 0 for any other process."""
        return np.asarray(self._steps[process](records, time, self.feedback(rows))[0])

    def factor_shares(self, law: int, rows: Ints, now: Moments) -> Floats:
        """Returns a law's factors in time and in the feedback, over their bounds."""
        return np.asarray(time_share(self.plan, law, self.side, now) * self.held_shares[rows, law])

    def note_ratios(self, law: int, rows: Ints, time: Floats, ratios: Floats) -> None:
        """Checks one rate over its bound in each of these replicas, and counts what the bound cuts off."""
        is_usable = np.isfinite(ratios) & (ratios >= -_ROUNDING)
        if not is_usable.all():
            raise bad_state(self.dynamics, Culprit.UNUSABLE_RATE, law, float(time[~is_usable][0]))
        self.excess[rows, law, EXCESS_ENTRIES.index("missed")] += np.maximum(ratios - 1, 0)
        self.excess[rows, law, EXCESS_ENTRIES.index("made")] += np.minimum(ratios, 1)

    def hold_factors(self, time: float) -> None:
        """Evaluates the factors in the feedback, which then hold until the next pass."""
        feedback = without_deficits(self.dynamics, feedback_values(self.dynamics, self.variables, self.sums))
        values: dict[str, ArrayLike] = {"t": time, **feedback, **self.params}
        for law, jump_law in enumerate(self.dynamics.jump_laws):
            if jump_law.held is None:
                continue
            factors = evaluate(jump_law.held, values)
            if not (np.isfinite(factors) & (factors >= 0)).all():
                raise bad_state(self.dynamics, Culprit.UNUSABLE_RATE, law, time)
            self.held[:, law] = factors
