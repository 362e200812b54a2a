"""The segments of time, with the bounds on the time factors and a replica's volume in each."""

import itertools
from dataclasses import dataclass

import numpy as np

from gpucoag.arrays import Floats, Ints
from gpucoag.model.timing import segment_edges
from gpucoag.planning.forecast import Rescaling
from gpucoag.planning.rounding import round_up
from gpucoag.planning.scheme import Scheme


@dataclass(frozen=True, eq=False)
class Clock:
    ends: Floats  # of the segments; the last has none
    bounds: Floats  # by segment, law and form
    levels: Ints  # by segment, as `Rescaling` has them
    term_bounds: Floats  # by segment, law and form: the scale of a sum of terms, and 1 for any other rate

    @classmethod
    def of(cls, scheme: Scheme, rescaling: Rescaling) -> "Clock":
        time_factors = [time_factor for law in scheme.time_factors for time_factor in law if time_factor]
        stretches = itertools.pairwise([0.0, *rescaling.times, scheme.model.times[-1]])
        edges = np.concatenate([[0], *(segment_edges(time_factors, end, began)[1:] for began, end in stretches)])
        terms = [scheme.terms(law) for law in range(len(scheme.model.laws))]
        if any(terms) and edges[-1]:
            edges = np.union1d(edges, np.concatenate([each.knots[each.firsts] for own in terms for each in own]))
        bounds = np.zeros((len(edges) - 1, len(scheme.time_factors), len(scheme.forms)))
        sides = len(scheme.sides)
        bounds[:, :, :sides] = 1
        for law, own in enumerate(scheme.time_factors):
            for form, time_factor in enumerate(own):
                if time_factor:
                    least, most = time_factor.range_on(edges)
                    bounds[:, law, form] = round_up(np.maximum(most, -least if time_factor.signed else 0))
        term_bounds = np.ones(bounds.shape)
        for law, of_forms in enumerate(terms):
            for form, each in enumerate(of_forms):
                term_bounds[:, law, form] = round_up(each.scales_on(edges))
        for table in (bounds, term_bounds):
            table[:, :, :sides] = table[:, :, :sides].max(axis=2, keepdims=True)
        levels = rescaling.levels_at(edges[1:])
        # Segments that are alike are one, since each costs a replica a draw.
        changes = np.diff(np.hstack([bounds, term_bounds]), axis=0).any(axis=(1, 2)) | (np.diff(levels) != 0)
        is_last = np.append(changes, True)
        return cls(np.append(edges[1:-1], np.inf)[is_last], bounds[is_last], levels[is_last], term_bounds[is_last])

    def levels_at(self, times: tuple[float, ...]) -> Ints:
        return self.levels[np.searchsorted(self.ends, times)]

    @property
    def settled_from(self) -> int:
        """The first segment after the last doubling or halving."""
        return int(np.flatnonzero(np.diff(self.levels)).max(initial=-1)) + 1
