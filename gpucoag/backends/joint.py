"""Gathers what a batch adds to the covariances."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gpucoag.arrays import Floats
from gpucoag.limits import MAX_REPLICAS
from gpucoag.planning.scheme import Scheme
from gpucoag.results.joint_sums import JointSums, has_all_series, has_joint_sums, series_count, series_of

_MOST_WAITING_VALUES = 2**23  # of one batch, which take 64 MB


@dataclass(frozen=True, eq=False)
class JointBatch:
    """Some replicas' share of the joint sums. It is empty if the run has too many covariances.

    Attributes:
        sums: Those of a run with one plan, or of all plans together.
        waiting: One plan's series, by time, series and replica, until the other plans have run the same replicas.
    """

    sums: JointSums | None = None
    waiting: Floats | None = None

    @classmethod
    def of(cls, scheme: Scheme, values: Floats) -> "JointBatch":
        """`values` is by replica, time, pair, part and named observable."""
        if not has_joint_sums(scheme):
            return cls()
        series = series_of(scheme, values)
        if has_all_series(scheme):
            return cls(sums=JointSums.of(series))
        return cls(waiting=series)

    @classmethod
    def of_pieces(cls, pieces: Sequence["JointBatch"]) -> "JointBatch":
        """Joins pieces that are in the order of their replicas."""
        waiting = [piece.waiting for piece in pieces if piece.waiting is not None]
        if waiting:
            return cls(waiting=np.concatenate(waiting, axis=2))
        return cls(sums=JointSums.combine([piece.sums for piece in pieces]))

    @classmethod
    def of_plans(cls, by_plan: Sequence["JointBatch"]) -> "JointBatch":
        """Joins the same replicas under each of a job's plans."""
        waiting = [batch.waiting for batch in by_plan if batch.waiting is not None]
        if waiting:
            return cls(sums=JointSums.of(np.concatenate(waiting, axis=1)))
        return by_plan[0]


def most_waiting_replicas(scheme: Scheme) -> int:
    """Returns how many replicas a batch may have, so that the series that wait for other plans take little memory."""
    if has_all_series(scheme) or not has_joint_sums(scheme):
        return MAX_REPLICAS
    return _MOST_WAITING_VALUES // (len(scheme.model.times) * series_count(scheme))
