"""What a run takes from the mean field, or from a pilot, before it starts."""

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from gpucoag.arrays import Floats, Ints
from gpucoag.planning.exact.schedule import Schedule

# For each name of the feedback, its times and its values. A course is linear between them.
Courses = Mapping[str, Sequence[Sequence[float]]]

_LEAST_POPULATION, _MOST_POPULATION = 0.5, 2  # in units of N; a replica is rescaled to stay between them
_LEAST_SHARE = 1e-8  # of the greatest population so far, below which the solver's own error would drive doublings
_MOST_RESCALINGS = 2000
_TIME_BITS = 5  # to which the gap between two rescalings is kept, so that other machines find the same times
_LEAST_GAP = 1e-12  # relative to the run's time, for that rounding


@dataclass(frozen=True)
class Rescaling:
    """Says when a replica is doubled or halved. Its volume is 2^level times N/concentration.

    Attributes:
        times: The times of the changes. An output at one of them comes before the change.
        levels: The level before the first of the times, and after each.
    """

    times: tuple[float, ...] = ()
    levels: tuple[int, ...] = (0,)

    def levels_at(self, times: ArrayLike) -> Ints:
        return np.array(self.levels)[np.searchsorted(self.times, times)]

    @classmethod
    def following(cls, times: Floats, populations: Floats, first_output: float) -> "Rescaling":
        """Returns the rescaling that keeps a population between N/2 and 2N.

        The populations are those at level 0, in units of N, and the times begin at 0.
        """
        populations = np.maximum(populations, _LEAST_SHARE * np.maximum.accumulate(populations))
        is_filling = not populations[0] > 0  # an empty start is not doubled while it fills up
        levels = [0]
        if is_filling and populations.max() > 0:
            levels = [_level_for_empty_start(times, populations, first_output)]

        change_times: list[float] = []
        for (begin, before), (end, after) in itertools.pairwise(zip(times, populations, strict=True)):
            is_filling = is_filling and after * 2.0 ** levels[-1] < _LEAST_POPULATION and after >= before
            if is_filling or not after > 0:
                continue
            while len(change_times) < _MOST_RESCALINGS:
                population = after * 2.0 ** levels[-1]
                if population < _LEAST_POPULATION:
                    levels.append(levels[-1] + 1)
                elif population > _MOST_POPULATION:
                    levels.append(levels[-1] - 1)
                else:
                    break
                share = _share_until_crossing(before, after, threshold=2.0 ** -levels[-1])
                change_times.append(begin + (end - begin) * share)

        rounded_times = _rounded_times(change_times, float(times[-1]))
        return cls(times=tuple(rounded_times), levels=tuple(levels[: len(rounded_times) + 1]))


def _level_for_empty_start(times: Floats, populations: Floats, first_output: float) -> int:
    """Returns the level at which the population reaches about N by the first output."""
    early = np.append(populations[times <= first_output], np.interp(first_output, times, populations))
    return -round(math.log2(max(early.max(), _LEAST_SHARE * populations.max())))


def _share_until_crossing(before: float, after: float, threshold: float) -> float:
    """Returns the share of an interval of time after which the population crosses the threshold."""
    # A source adds at a steady rate, and particles leave in proportion to their number.
    if after < before:
        before, threshold, after = np.log([before, threshold, after])
    return float(np.clip((threshold - before) / (after - before), 0, 1))


def _rounded_times(times: list[float], end: float) -> list[float]:
    """Rounds each time to a small share of the gap to its neighbours. They stay distinct, and before the end."""
    gaps = np.diff([0, *times, max(2 * end, 1e-300)])
    nearest_gaps = np.minimum(gaps[1:], gaps[:-1])
    rounded = []
    previous = 0.0
    for time, gap in zip(times, nearest_gaps, strict=True):
        _, exponent = math.frexp(max(gap, _LEAST_GAP * end))
        quantum = 2.0 ** (exponent - _TIME_BITS)
        previous = max(round(time / quantum) * quantum, math.nextafter(previous, math.inf))
        rounded.append(previous)
    return [time for time in rounded if time < end]


class Typical(NamedTuple):
    """Distributions of simulated particles that a run will pass through. They only make a majorant tighter."""

    sizes: Floats
    shares: Floats  # by time and size


@dataclass(frozen=True)
class Forecast:
    """All replicas share one forecast, so workers and resumed runs get it as it is.

    Attributes:
        schedules: With exact sizes, one that all systems share, or one for each side.
        mover_bounds: With exact sizes, by scheme, mover and bucket, a bound on the formula of the mover's rate times
            its factor for weights.
    """

    rescaling: Rescaling = Rescaling()
    courses: Sequence[Sequence[Courses]] = ()  # by scheme and form; a slope has the derivatives
    schedules: tuple[Schedule, ...] = ()
    mover_bounds: Sequence[Sequence[Sequence[float]]] = ()

    def describe(self) -> dict[str, Any]:
        """Returns a description for JSON, which is empty if the run takes nothing from the mean field."""
        description: dict[str, Any] = {}
        if self.rescaling != Rescaling():
            description["rescaling"] = {"times": list(self.rescaling.times), "levels": list(self.rescaling.levels)}
        if self.courses:
            description["courses"] = self.courses
        if self.schedules:
            description["schedules"] = [schedule.describe() for schedule in self.schedules]
        if self.mover_bounds:
            description["mover_bounds"] = self.mover_bounds
        return description

    @classmethod
    def rebuild(cls, description: Mapping[str, Any]) -> "Forecast":
        fields = {name: tuple(values) for name, values in description.get("rescaling", {}).items()}
        schedules = [Schedule.rebuild(kept) for kept in description.get("schedules", ())]
        return cls(
            rescaling=Rescaling(**fields),
            courses=description.get("courses", ()),
            schedules=tuple(schedules),
            mover_bounds=description.get("mover_bounds", ()),
        )
