"""Bounds on the factors in time, segment by segment."""

from dataclasses import dataclass

import numpy as np

from gpucoag.arrays import Floats
from gpucoag.model.timing import segment_edges
from gpucoag.planning.rounding import round_up
from gpucoag.planning.scheme import Scheme


@dataclass(frozen=True, eq=False)
class Clock:
    ends: Floats  # of the segments; the last has none
    bounds: Floats  # by segment, law and form

    @classmethod
    def of(cls, scheme: Scheme) -> "Clock":
        factors = [factor for law in scheme.time_factors for factor in law if factor]
        edges = segment_edges(factors, scheme.model.times[-1]) if factors else np.zeros(2)
        bounds = np.zeros((len(edges) - 1, len(scheme.time_factors), len(scheme.forms)))
        sides = len(scheme.sides)
        bounds[:, :, :sides] = 1
        for law, own in enumerate(scheme.time_factors):
            for form, factor in enumerate(own):
                if factor:
                    least, most = factor.range_on(edges)
                    bounds[:, law, form] = round_up(np.maximum(most, -least if factor.signed else 0))
        bounds[:, :, :sides] = bounds[:, :, :sides].max(axis=2, keepdims=True)
        # Segments with the same bounds are one, since each costs a replica a draw.
        is_last = np.append(np.diff(bounds, axis=0).any(axis=(1, 2)), True)
        return cls(np.append(edges[1:-1], np.inf)[is_last], bounds[is_last])
