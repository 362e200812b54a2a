"""What condensation or evaporation adds to the equation on a grid."""

import math
from collections.abc import Sequence

import numpy as np

from gpucoag.model.processes.process import ACCOUNT_ENTRIES, Drift, Process
from gpucoag.solving.drift_flux import drift_flows, split_speeds
from gpucoag.solving.layout import NUMBER
from gpucoag.solving.reconstruction import DOWN, UP
from gpucoag.solving.recording import Recording, scaled_by
from gpucoag.solving.term import Change, Term, change_by_growth
from gpucoag.tape.steps import ALL_SO_FAR, FUNCTIONS
from gpucoag.tape.tape import Piece, Vector

# A Kelvin term has no bound, but a new stepper must resolve the fastest rate within the precision of its clock. So
# particles hop at most so often by the last output time, unless that leaves them too few hops by the first.
_MOST_HOPS_BY_THE_END = 1e10
_MOST_HOPS_BY_THE_FIRST_TIME = 1e5


class DriftTerm(Term):
    """A smooth change of every particle's size. Its account has exactly the mass that the classes gain.

    A particle vanishes when it hops down from the first class. Where the first classes shrink too fast to follow, they
    are *closed*: their particles vanish in one hop.
    """

    def __init__(self, process: Process, drift: Drift, recording: Recording, noise: float) -> None:
        """Densities below `noise` may be the stepper's error.

        The limiter leaves them alone, since it would turn them into a nonlinearity as stiff as the Kelvin term.
        """
        self._recording = recording
        system = recording.system
        sizes = recording.sizes
        self._component = process.component if system.components else None
        self._rate = recording.formulas.finite(drift.rate, {"x": sizes})
        self._raw_rate = recording.formulas.raw[drift.rate]
        self._probe = recording.probe(process.law.owner, len(sizes))

        gaps = recording.classes.gaps(np.arange(recording.classes.slots))
        self._gaps = {UP: gaps[1:], DOWN: gaps[:-1]}
        self._noise = noise * np.minimum(system.typical_size / sizes, 1)  # moments weigh large sizes more
        output_times = [time for time in system.model.times if time > 0] or [1.0]
        by_the_end = _MOST_HOPS_BY_THE_END / output_times[-1]
        self._fastest_rate = max(by_the_end, _MOST_HOPS_BY_THE_FIRST_TIME / output_times[0])

    def change(self, densities: Sequence[Vector]) -> Change:
        by_class = [density[1:] for density in densities]
        if self._component is None:
            return self._moved(by_class)
        return change_by_growth(self._moved, by_class, self._recording.sizes, self._component)

    def _motion(self) -> tuple[Vector, Vector]:
        """Records the speeds, and whether each class is closed."""
        tape = self._recording.tape
        fastest = self._fastest_rate * self._gaps[DOWN]
        shrinks_too_fast = self._raw_rate < -fastest
        grows_too_fast = self._raw_rate > fastest
        rate = scaled_by(self._rate, self._probe)
        speeds = shrinks_too_fast.where(-fastest, grows_too_fast.where(fastest, rate))
        first = speeds[0] * self._slowing_below(speeds.frozen)
        speeds = tape.assembled(speeds.length, [Piece(0, first), Piece(1, speeds[1:])])
        return speeds, tape.compute(ALL_SO_FAR, shrinks_too_fast)

    def _slowing_below(self, speeds: Vector) -> Vector:
        """Records the factor on the first class's speed that gives its last hop the time of all the way down to 0.

        A speed that goes as the power p of the size takes 1/(1 - p) times as long as a steady one.
        """
        tape = self._recording.tape
        sizes = self._recording.sizes
        first, second = speeds[0], speeds[1]
        power = tape.compute(FUNCTIONS["log"], second / first) * (1 / math.log(sizes[1] / sizes[0]))
        slows_down = (second < first) * (first < 0.0)
        return slows_down.where(tape.compute(FUNCTIONS["max"], 1.0 - power, 0.0), 1.0)

    def _moved(self, densities: Sequence[Vector]) -> Change:
        """Records the change if particles take what they carry with them."""
        tape = self._recording.tape
        sizes = self._recording.sizes
        speeds, is_closed = self._motion()
        split = split_speeds(speeds)
        is_open = 1.0 - is_closed
        upwards = drift_flows(UP, split, densities, is_open, sizes, self._gaps[UP], self._noise)
        downwards = drift_flows(DOWN, split, densities, is_open, sizes, self._gaps[DOWN], self._noise)
        vanishing_rates = is_closed * self._fastest_rate
        gone = [density * vanishing_rates for density in densities]

        # These are the net flows upwards, across the gap above each slot.
        flows = []
        blocks = []
        for up, down, of_block in zip(upwards, downwards, gone, strict=True):
            flows.append(tape.assembled(len(sizes) + 1, [Piece(1, up), Piece(0, down, -1)]))
            blocks.append(flows[-1][:-1] - flows[-1][1:] - of_block)

        vanished = gone[NUMBER].dot(1.0) - flows[NUMBER][0]
        gained = flows[NUMBER][:-1].dot(self._gaps[DOWN]) - gone[NUMBER].dot(sizes)
        entries = {"number": -vanished, "mass": gained, "vanished": vanished}
        account = [Piece(place, entries[entry]) for place, entry in enumerate(ACCOUNT_ENTRIES)]
        return Change(blocks, lost_mass=flows[NUMBER][-1] * sizes[-1], account=tape.assembled(len(account), account))
