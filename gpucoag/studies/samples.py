"""What a study keeps of one method's runs. The fields' names are those in the saved files."""

import zipfile
from pathlib import Path
from typing import NamedTuple

import numpy as np

from gpucoag.arrays import Floats, Ints
from gpucoag.output import atomic
from gpucoag.results.record import Record, merge_records
from gpucoag.results.result import Result


class Sample(NamedTuple):
    """One method's derivative, from independent groups of replicas. The sizes are kept only on request."""

    replicas: Ints  # one number, for all groups together
    total_variance: Floats  # of one replica, by group and time
    seconds: Floats  # per replica, by group
    sizes: Ints  # or the keys of a grid's classes
    mean: Floats  # by group, time and size
    standard_error: Floats  # by time and size


def summarise(groups: list[Record], keeps_sizes: bool) -> Sample:
    merged = merge_records(groups)
    parameter = merged.model.wrt[0]
    by_group = [Result(group).sensitivities[parameter] for group in groups]
    size_count = len(merged.keys) if keeps_sizes else 0
    means = np.zeros((len(groups), len(merged.model.times), size_count))
    if keeps_sizes:
        for mean, group, sensitivity in zip(means, groups, by_group, strict=True):
            mean[:, np.searchsorted(merged.keys, group.keys)] = sensitivity.derivative.mean
    return Sample(
        replicas=np.array(merged.replicas),
        total_variance=np.array([sensitivity.total_variance for sensitivity in by_group]),
        seconds=np.array([group.seconds / group.replicas for group in groups]),
        sizes=merged.keys[:size_count],
        mean=means,
        standard_error=Result(merged).sensitivities[parameter].derivative.standard_error[:, :size_count],
    )


def save_sample(sample: Sample, path: Path) -> None:
    with atomic.replacing(path) as staged:
        np.savez_compressed(staged, **sample._asdict())


def load_sample(path: Path) -> Sample | None:
    """Return the saved sample, or None if the file is missing or damaged."""
    try:
        with path.open("rb") as file:
            return Sample(**np.load(file))
    except (OSError, ValueError, TypeError, EOFError, zipfile.BadZipFile):
        return None
