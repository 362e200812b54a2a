"""Refuses a run whose kept replicas cannot fit in memory."""

import math
from collections.abc import Sequence

import numpy as np

from gpucoag.backends.machine import require_memory
from gpucoag.planning.job import Job
from gpucoag.planning.scheme import Part
from gpucoag.results.kept_counts import LABEL_ORDER
from gpucoag.results.tally import Tally

_BYTES_PER_KEPT_VALUE = 32  # eight, and the copies that joining and saving them make
_BYTES_PER_SAMPLE = 16  # by size: eight, and the copy that xarray gets


def require_room_for_replicas(job: Job, replicas: int) -> None:
    """Check the observables and the labels' counts, whose number is known before the run."""
    require_memory(replicas * _bytes_without_sizes(job), "Keep fewer replicas, or give a target a budget of them.")


def require_room_for_sizes(job: Job, replicas: int, first_tallies: Sequence[Tally]) -> None:
    """Check the sizes too. Only the run shows how many there are, so the tallies of its first replicas stand for all.

    Later replicas add rare sizes. Those lengthen the samples, which are laid out only when they are read.
    """
    size_count = len(np.unique(np.concatenate([tally.by_size.size_keys for tally in first_tallies])))
    samples = len(first_tallies) * len(Part) * len(job.model.times) * size_count
    counts = sum(tally.kept_counts.entries / tally.replicas for tally in first_tallies if tally.kept_counts)
    replica_bytes = _bytes_without_sizes(job) + _BYTES_PER_KEPT_VALUE * counts + _BYTES_PER_SAMPLE * samples
    require_memory(
        replicas * replica_bytes,
        f"The kept densities have {size_count:,} sizes or more for each replica and time. "
        "Use fewer replicas or output times, or keep only the observables, with --bins for the sizes.",
    )


def _bytes_without_sizes(job: Job) -> int:
    values = len(job.plans) * math.prod(job.plans[0].value_shape)
    label_counts = len(job.setup.tally_sources) * len(job.model.times) * len(LABEL_ORDER)
    return _BYTES_PER_KEPT_VALUE * (values + label_counts)
