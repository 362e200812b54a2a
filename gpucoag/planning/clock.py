"""Bounds on the time factors, segment by segment."""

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
        time_factors = [time_factor for law in scheme.time_factors for time_factor in law if time_factor]
        edges = segment_edges(time_factors, scheme.model.times[-1]) if time_factors else np.zeros(2)
        bounds = np.zeros((len(edges) - 1, len(scheme.time_factors), len(scheme.forms)))
        sides = len(scheme.sides)
        bounds[:, :, :sides] = 1
        for law, own in enumerate(scheme.time_factors):
            for form, time_factor in enumerate(own):
                if time_factor:
                    least, most = time_factor.range_on(edges)
                    bounds[:, law, form] = round_up(np.maximum(most, -least if time_factor.signed else 0))
        bounds[:, :, :sides] = bounds[:, :, :sides].max(axis=2, keepdims=True)
        # Segments with the same bounds are one, since each costs a replica a draw.
        is_last = np.append(np.diff(bounds, axis=0).any(axis=(1, 2)), True)
        return cls(np.append(edges[1:-1], np.inf)[is_last], bounds[is_last])
