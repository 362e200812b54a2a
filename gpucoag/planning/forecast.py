"""What a run takes from the mean field before it starts."""

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from gpucoag.arrays import Floats, Ints

# For each name of the feedback, its times and its values. It is straight between them.
Courses = Mapping[str, Sequence[Sequence[float]]]

_LEAST_SHARE = 1e-8  # of the greatest population so far, below which the solver's own error would drive doublings
_MOST_RESCALINGS = 2000
_TIME_BITS = 5  # to which the gap between two of them is kept, so that other machines find the same times


@dataclass(frozen=True)
class Rescaling:
    """When a replica is doubled or halved. Its volume is 2^level times N/concentration.

    Attributes:
        levels: Before the first of the times, and after each. An output at one of them comes before the change.
    """

    times: tuple[float, ...] = ()
    levels: tuple[int, ...] = (0,)

    def levels_at(self, times: ArrayLike) -> Ints:
        return np.array(self.levels)[np.searchsorted(self.times, times)]

    @classmethod
    def following(cls, times: Floats, populations: Floats, first_output: float) -> "Rescaling":
        """That which keeps a population between 1/2 and 2. It is given at level 0, in units of N, from time 0 on.

        One that starts from nothing gets the level at which it reaches about 1 by the first output.
        """
        populations = np.maximum(populations, _LEAST_SHARE * np.maximum.accumulate(populations))
        levels, moments, is_filling = [0], list[float](), not populations[0] > 0
        if is_filling and populations.max() > 0:
            early = np.append(populations[times <= first_output], np.interp(first_output, times, populations))
            levels[0] = -round(math.log2(max(early.max(), _LEAST_SHARE * populations.max())))
        for (began, before), (ended, after) in itertools.pairwise(zip(times, populations, strict=True)):
            is_filling = is_filling and after * 2.0 ** levels[-1] < 0.5 and after >= before
            while len(moments) < _MOST_RESCALINGS and after > 0 and not is_filling:
                if not (change := int(after * 2.0 ** levels[-1] < 0.5) - int(after * 2.0 ** levels[-1] > 2)):
                    break
                levels.append(levels[-1] + change)
                # A source adds at a steady rate, and particles leave in proportion to their number.
                ends = np.array([before, 2.0 ** -levels[-1], after])
                first, crossed, last = np.log(ends) if after < before else ends
                moments.append(began + (ended - began) * float(np.clip((crossed - first) / (last - first), 0, 1)))
        return cls(*_rounded(moments, levels, float(times[-1])))


def _rounded(moments: list[float], levels: list[int], end: float) -> tuple[tuple[float, ...], tuple[int, ...]]:
    times, gaps = [0.0], np.diff([0, *moments, max(2 * end, 1e-300)])
    for moment, gap in zip(moments, np.minimum(gaps[1:], gaps[:-1]), strict=True):
        quantum = 2.0 ** (math.frexp(max(gap, 1e-12 * end))[1] - _TIME_BITS)
        times.append(max(round(moment / quantum) * quantum, math.nextafter(times[-1], math.inf)))
    kept = int(np.searchsorted(times[1:], end))
    return tuple(times[1 : kept + 1]), tuple(levels[: kept + 1])


class Typical(NamedTuple):
    """Distributions of simulated particles that a run will pass through. They only make a majorant tighter."""

    sizes: Floats
    shares: Floats  # by moment and size


@dataclass(frozen=True)
class Forecast:
    """All replicas share it, so workers and resumed runs get it as it is."""

    rescaling: Rescaling = Rescaling()
    courses: Sequence[Sequence[Courses]] = ()  # by scheme and form; a slope has the derivatives

    def describe(self) -> dict[str, Any]:
        """Fit for JSON, and empty if a run takes nothing."""
        own = self.rescaling
        found = {
            "rescaling": own != Rescaling() and {"times": list(own.times), "levels": list(own.levels)},
            "courses": self.courses,
        }
        return {key: value for key, value in found.items() if value}

    @classmethod
    def rebuild(cls, description: Mapping[str, Any]) -> "Forecast":
        rescaling = Rescaling(**{key: tuple(each) for key, each in description.get("rescaling", {}).items()})
        return cls(rescaling, description.get("courses", ()))
