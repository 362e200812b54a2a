"""Finds how long the solver's steps may be, at each time, without passing over a pulse in some functions of time.

The time is cut into equal segments, and those that need it are cut again. Interval arithmetic bounds each function on
each segment, and bounds cannot overlook a pulse. A step may then be as long as three rules allow:

- Over two steps, the area between the bounds is a small share of the function's integral.
- It is also a moderate share of what the function would add up to if it always had its present value.
- In one step the function changes by at most half its range, or half the height of a pulse that was found there.
"""

import functools
from typing import Any, NamedTuple

import numpy as np

from gpucoag.arrays import Flags, Floats, Ints
from gpucoag.formula.evaluation import evaluate_all
from gpucoag.formula.interval import bounds_of_all
from gpucoag.model import timing
from gpucoag.model.timing import TimeFactor

# A round of cuts costs about the same for any few hundred segments, so there are few rounds, which cut finely.
_FIRST_SEGMENTS = 256
_PIECES = 8  # of a segment that is cut again
_NARROWEST = 2.0**-45  # as a share of the last time; its pieces would be near the rounding of the time
_MOST_SEGMENTS = 16384
_MOST_SEGMENTS_OF_SLOPES = 4096  # fewer, since the caller can do without slopes

_LOCAL_SLACK = 0.03  # the share in the second rule

# A segment holds a pulse if it stands out from those that lie two and three places to either side of it.
_NEAR = 2
_FAR = 3
_OVER_NEIGHBOURS = 1.5  # its gap over the greatest of theirs
_OVER_ONE_SIDE = 4  # a further factor if only the quieter side counts, which noise would else pass
_OVER_JUMP = 4  # its excess gap over the jump between the two sides, since a jump is no pulse
_LEAST_CONTRAST = 1e-3  # a pulse's height over the function's value


class SafeSteps(NamedTuple):
    """The longest step on each segment of time. It is infinite where nothing changes.

    Attributes:
        edges: Those of the segments, from 0 to the last time.
        is_complete: If not, there were too few segments to rule out a pulse everywhere.
    """

    edges: Floats
    steps: Floats
    is_complete: bool = True

    def combined_with(self, other: "SafeSteps") -> "SafeSteps":
        """Returns the steps that are safe for both."""
        edges = np.union1d(self.edges, other.edges)
        own_steps = self.steps[self.edges.searchsorted(edges[:-1], "right") - 1]
        other_steps = other.steps[other.edges.searchsorted(edges[:-1], "right") - 1]
        return SafeSteps(edges, np.minimum(own_steps, other_steps), self.is_complete and other.is_complete)


class _Segments(NamedTuple):
    """What is known on some segments of one width. All arrays but `places` are by function and segment.

    Attributes:
        places: Each segment's beginning, in widths.
        gaps: The distance between the bounds. It is infinite where a bound is missing.
        spreads: The range of the samples at the segment's ends and middle.
        least_magnitudes: The least magnitude of those samples.
        magnitudes: The greatest.
        has_pulse: Whether a pulse that is at most a few segments wide may lie in it.
        heights: The height of the last pulse that was found around it, or infinity if there was none.
    """

    width: float
    places: Ints
    gaps: Floats
    spreads: Floats
    least_magnitudes: Floats
    magnitudes: Floats
    has_pulse: Flags
    heights: Floats

    def select(self, is_wanted: Flags) -> "_Segments":
        arrays: list[Any] = [np.compress(is_wanted, array, axis=-1) for array in self[1:]]
        return _Segments(self.width, *arrays)


@functools.lru_cache(maxsize=64)
def safe_steps(functions: tuple[TimeFactor, ...], end: float, are_slopes: bool = False) -> SafeSteps:
    """Returns the safe steps from time 0 to `end`, and refuses a function that is unusable or has a pole.

    Args:
        functions: They all have the same parameters.
        are_slopes: Whether they are derivatives. There may be hundreds, each of which is zero for most of the time,
            so the first rule is eased for them.
    """
    with np.errstate(all="ignore"):
        safe = _Survey(functions, end, are_slopes).safe_steps()
    if safe is None:  # halving names the fault, or spends its segments where they are needed most
        edges = timing.segment_edges(functions, end, is_tight=False)
        safe = SafeSteps(edges, np.diff(edges) / 2, not timing.is_exhausted(edges))
    safe.edges.flags.writeable = False
    safe.steps.flags.writeable = False
    return safe


class _Survey:
    """Cuts the time for one group of functions."""

    def __init__(self, functions: tuple[TimeFactor, ...], end: float, are_slopes: bool) -> None:
        self._functions = functions
        self._nodes = [function.node for function in functions]
        self._params = functions[0].params
        self._is_unsigned = np.array([not function.signed for function in functions])
        self._end = end
        self._are_slopes = are_slopes

    def safe_steps(self) -> SafeSteps | None:
        """Returns None if a function seems unusable, or needs too many segments."""
        most_segments = _MOST_SEGMENTS_OF_SLOPES if self._are_slopes else _MOST_SEGMENTS
        settled: list[_Segments] = []
        settled_integrals = np.full((len(self._functions), 1), timing.LEAST_INTEGRAL)
        segment_count = _FIRST_SEGMENTS
        is_complete = True

        segments = self._examined(np.zeros(1, dtype=np.int64), _FIRST_SEGMENTS, self._end / _FIRST_SEGMENTS, None)
        while segments is not None and segment_count <= _MOST_SEGMENTS:
            # These are about the least that they can be, so that an undiscovered pulse does not excuse itself.
            least_areas = segments.least_magnitudes * segments.width
            integrals = settled_integrals + least_areas.sum(axis=1, keepdims=True)

            is_coarse = segments.has_pulse | (self._coarseness(segments, integrals) > 1)
            is_cut = np.asarray((is_coarse & _matters(segments, integrals)).any(axis=0))
            if segment_count + is_cut.sum() * (_PIECES - 1) > most_segments:
                if not self._are_slopes:
                    return None
                is_complete = False
            if not is_complete or segments.width < _NARROWEST * self._end:
                is_cut[:] = False
            if segments.width > timing.SLIVER * self._end:  # a pole is looked for in any case
                is_cut |= np.isinf(segments.gaps).any(axis=0)

            settled.append(segments.select(~is_cut))
            if not is_cut.any():
                return self._assembled(settled, integrals, is_complete)
            settled_integrals += least_areas[:, ~is_cut].sum(axis=1, keepdims=True)
            segment_count += int(is_cut.sum()) * (_PIECES - 1)
            heights = np.where(segments.has_pulse, segments.gaps, segments.heights)[:, is_cut]
            segments = self._examined(segments.places[is_cut] * _PIECES, _PIECES, segments.width / _PIECES, heights)
        return None

    def _examined(self, firsts: Ints, count: int, width: float, heights: Floats | None) -> _Segments | None:
        """Examines a run of `count` segments from each of these places. Returns None if a value is unusable.

        `heights` are by function and run. Without them, a function's whole range counts as a pulse's height.
        """
        # Each run gets a margin for the neighbours. The arrays here are by function, run and place in the run.
        half_widths = 2 * firsts[:, None] + np.arange(-2 * _FAR, 2 * (count + _FAR) + 1)
        times = np.clip(half_widths * (width / 2), 0, self._end)
        values = np.array(evaluate_all(self._nodes, {**self._params, "t": times}))
        if not np.isfinite(values).all() or (values[self._is_unsigned] < 0).any():
            return None
        least, most = bounds_of_all(self._nodes, self._params, {"t": (times[:, :-1:2], times[:, 2::2])})
        gaps = most - np.where(self._is_unsigned[:, None, None] & np.isnan(least), 0, least)
        gaps[~np.isfinite(gaps)] = np.inf

        def shifted(array: Floats, offset: int = 0) -> Floats:
            """Takes the entry that lies so many places from each segment, by function and segment."""
            return array[..., _FAR + offset : _FAR + offset + count].reshape(len(array), -1)

        middles = values[..., 1::2]
        samples = np.array([shifted(values[..., ::2]), shifted(middles), shifted(values[..., 2::2])])
        spreads = np.ptp(samples, axis=0)
        sample_magnitudes = np.abs(samples)
        magnitudes = sample_magnitudes.max(axis=0)
        own_gaps = shifted(gaps)

        # The segment's own samples reveal a pulse even among many others. Its neighbours reveal one that happens to
        # cover a sample, or is low and lies on a slope. Beside a jump, only the quieter side can tell.
        has_pulse = timing.may_hide_pulse(own_gaps, spreads, magnitudes)
        gaps_before = np.maximum(shifted(gaps, -_FAR), shifted(gaps, -_NEAR))
        gaps_after = np.maximum(shifted(gaps, _NEAR), shifted(gaps, _FAR))
        jumps = _jumps(*(shifted(middles, offset) for offset in (-_FAR, -_NEAR, _NEAR, _FAR)))
        has_pulse |= _stands_out(own_gaps, np.maximum(gaps_before, gaps_after), jumps, magnitudes)
        quiet_gaps = _OVER_ONE_SIDE * np.minimum(gaps_before, gaps_after)
        has_pulse |= _stands_out(own_gaps, quiet_gaps, np.abs(samples[2] - samples[0]), magnitudes)

        if heights is None:
            ranges = np.ptp(values, axis=-1)
            heights = np.where(ranges > _LEAST_CONTRAST * magnitudes.max(axis=1, keepdims=True), ranges, np.inf)
        return _Segments(
            width=width,
            places=(firsts[:, None] + np.arange(count)).ravel(),
            gaps=own_gaps,
            spreads=spreads,
            least_magnitudes=sample_magnitudes.min(axis=0),
            magnitudes=magnitudes,
            has_pulse=has_pulse & np.isfinite(own_gaps),
            heights=np.repeat(heights, count, axis=1),
        )

    def _coarseness(self, segments: _Segments, integrals: Floats) -> Floats:
        """Returns the area between the bounds over what the first rule allows, by function and segment."""
        if self._are_slopes:
            integrals = np.maximum(integrals, segments.magnitudes * self._end)
        return segments.gaps * segments.width / (timing.LOOSE_SLACK * integrals)

    def _assembled(self, settled: list[_Segments], integrals: Floats, is_complete: bool) -> SafeSteps | None:
        """Puts the segments of all rounds in order. Returns None if a missing bound may be a pole."""
        begins = np.concatenate([segments.places * segments.width for segments in settled])
        order = np.argsort(begins)
        edges = np.append(begins[order], self._end)
        is_unbounded = np.any([np.isinf(segments.gaps).any(axis=1) for segments in settled], axis=0)
        if not all(self._functions[index].is_bounded(edges) for index in np.flatnonzero(is_unbounded)):
            return None
        steps = np.concatenate([self._steps(segments, integrals) for segments in settled])
        return SafeSteps(edges, steps[order], is_complete)

    def _steps(self, segments: _Segments, integrals: Floats) -> Floats:
        """Applies the three rules. The area between the bounds grows as the square of a segment's width."""
        areas = segments.gaps * segments.width
        local_coarseness = areas / (_LOCAL_SLACK * segments.magnitudes * self._end)
        coarseness = np.maximum(self._coarseness(segments, integrals), local_coarseness)
        # This is how many times wider each segment could be.
        stretches = np.minimum(coarseness**-0.5, segments.heights / segments.spreads)
        stretch = np.where(_matters(segments, integrals), np.fmax(stretches, 1), np.inf).min(axis=0)
        return np.asarray(stretch * segments.width / 2)


def _matters(segments: _Segments, integrals: Floats) -> Flags:
    """Says by function and segment whether the area between the bounds is known, and is not negligible."""
    return (segments.gaps * segments.width > timing.HIDDEN_SLACK * integrals) & np.isfinite(segments.gaps)


def _jumps(far_before: Floats, before: Floats, after: Floats, far_after: Floats) -> Floats:
    """Returns the change across a segment that the slopes on its two sides do not explain."""
    mean_slope = ((before - far_before) + (far_after - after)) / (2 * (_FAR - _NEAR))
    return np.abs(after - before - 2 * _NEAR * mean_slope)


def _stands_out(gaps: Floats, neighbour_gaps: Floats, jumps: Floats, magnitudes: Floats) -> Flags:
    """Says whether a segment's bounds are much wider than its neighbours', and no jump explains that."""
    least_excess = np.maximum(_OVER_JUMP * jumps, _LEAST_CONTRAST * magnitudes)
    return (gaps > _OVER_NEIGHBOURS * neighbour_gaps) & (gaps - neighbour_gaps > least_excess)
