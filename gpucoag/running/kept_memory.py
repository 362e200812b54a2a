"""Refuses a run whose kept replicas cannot fit in memory."""

import math
from collections.abc import Sequence

import numpy as np

from gpucoag.backends.machine import require_memory
from gpucoag.model.model import Model
from gpucoag.planning.job import Job
from gpucoag.planning.scheme import Part
from gpucoag.reprs import counted
from gpucoag.results.kept_counts import LABEL_ORDER, Keep
from gpucoag.results.tally import Tally

_BYTES_PER_KEPT_VALUE = 32  # eight, and the copies that joining and saving them make
_BYTES_PER_SAMPLE = 16  # by size: eight, and the copy that xarray gets
_SURE_COUNT = 100  # of particles that a size expects over all replicas, so that it is sure to occur


def require_room_for_replicas(job: Job, replicas: int, keep: Keep) -> None:
    """Check what is known before the run: the observables, the labels' counts, and the sizes that are sure to occur."""
    require_memory(replicas * _bytes_without_sizes(job), "Keep fewer replicas, or give a target a budget of them.")
    if keep == Keep.SIZES:
        _require_room_by_size(job, replicas, _least_size_count(job.model, replicas), counts=0)


def require_room_for_sizes(job: Job, replicas: int, first_tallies: Sequence[Tally]) -> None:
    """Check the sizes too. Only the run shows how many there are, so the tallies of its first replicas stand for all.

    Later replicas add rare sizes. Those lengthen the samples, which are laid out only when they are read.
    """
    size_count = len(np.unique(np.concatenate([tally.by_size.size_keys for tally in first_tallies])))
    counts = sum(tally.kept_counts.entries / tally.replicas for tally in first_tallies if tally.kept_counts)
    _require_room_by_size(job, replicas, size_count, counts)


def _least_size_count(model: Model, replicas: int) -> int:
    """Count the start's sizes if it is an output. By any later time, a process or a merge may have emptied them."""
    start = model.start
    if model.times[0] > 0 or not start.mixture.modes:
        return 1
    if model.is_weighted:  # simulated particles then do not follow the start's shares
        return 1
    if start.rounded is not None:
        return len(start.rounded.sizes)
    return max(int(np.count_nonzero(start.shares * start.particles * replicas >= _SURE_COUNT)), 1)


def _require_room_by_size(job: Job, replicas: int, size_count: int, counts: float) -> None:
    """`counts` is how many numbers one replica's kept counts hold."""
    samples = len(job.plans) * len(Part) * len(job.model.times) * size_count
    replica_bytes = _bytes_without_sizes(job) + _BYTES_PER_KEPT_VALUE * counts + _BYTES_PER_SAMPLE * samples
    require_memory(
        replicas * replica_bytes,
        f"The kept densities have {counted(size_count, 'size')} or more for each replica and time. "
        "Use fewer replicas or output times, or keep only the observables, with --bins for the sizes.",
    )


def _bytes_without_sizes(job: Job) -> int:
    values = len(job.plans) * math.prod(job.plans[0].value_shape)
    label_counts = len(job.setup.tally_sources) * len(job.model.times) * len(LABEL_ORDER)
    return _BYTES_PER_KEPT_VALUE * (values + label_counts)
