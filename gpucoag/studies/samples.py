"""What a study keeps of one method's runs. The fields' names are those in the saved files."""

import zipfile
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpucoag.arrays import Floats, Ints
from gpucoag.output import atomic
from gpucoag.planning.scheme import Part
from gpucoag.results.record import Record, merge_records
from gpucoag.results.result import Result


class Sample(NamedTuple):
    """One method's derivatives, from independent groups of replicas. The sizes are kept only on request.

    Older files lack the fields that have defaults, and their `seconds` are wall time.
    """

    replicas: Ints  # one number, for all groups together
    total_variance: Floats  # of one replica, by group and time
    seconds: Floats  # of CPU time or device time per replica, by group
    sizes: Ints  # or the keys of a grid's classes
    mean: Floats  # by group, time and size
    standard_error: Floats  # by time and size
    observables: NDArray[np.str_] = np.zeros(0, np.str_)
    observable_means: Floats = np.zeros(0)  # by group, time and observable
    observable_variances: Floats = np.zeros(0)  # likewise, of one replica
    backend: str = ""
    session: str = ""  # samples that took turns on the same hardware share it, so their seconds can be compared

    def variance_of(self, observable: str | None) -> Floats:
        """Return one replica's variance by group and time. Without an observable it is the total over the sizes."""
        if observable is None:
            return self.total_variance
        return self.observable_variances[:, :, self.observables.tolist().index(observable)]

    def mean_of(self, observable: str) -> Floats:
        """Return the derivative by group and time."""
        return self.observable_means[:, :, self.observables.tolist().index(observable)]


def summarise(groups: list[Record], keeps_sizes: bool, session: str) -> Sample:
    merged = merge_records(groups)
    parameter = merged.model.wrt[0]
    by_group = [Result(group).sensitivities[parameter] for group in groups]
    size_count = len(merged.keys) if keeps_sizes else 0
    means = np.zeros((len(groups), len(merged.model.times), size_count))
    if keeps_sizes:
        for mean, group, sensitivity in zip(means, groups, by_group, strict=True):
            mean[:, np.searchsorted(merged.keys, group.keys)] = sensitivity.derivative.mean
    derivatives = [group.estimators[0].observables(Part.DIFFERENCE).values() for group in groups]
    return Sample(
        replicas=np.array(merged.replicas),
        total_variance=np.array([sensitivity.total_variance for sensitivity in by_group]),
        seconds=np.array([group.busy_seconds for group in groups]) / groups[0].replicas,
        sizes=merged.keys[:size_count],
        mean=means,
        standard_error=Result(merged).sensitivities[parameter].derivative.standard_error[:, :size_count],
        observables=np.array(merged.model.observables.names),
        observable_means=np.array([np.transpose([estimate.mean for estimate in group]) for group in derivatives]),
        observable_variances=np.array(
            [np.transpose([estimate.variance for estimate in group]) for group in derivatives]
        ),
        backend=merged.backend,
        session=session,
    )


def save_sample(sample: Sample, path: Path) -> None:
    with atomic.replacing(path) as staged:
        np.savez_compressed(staged, **sample._asdict())


def load_sample(path: Path) -> Sample | None:
    """Return the saved sample, or None if the file is missing or damaged."""
    try:
        with path.open("rb") as file:
            sample = Sample(**np.load(file))
    except (OSError, ValueError, TypeError, EOFError, zipfile.BadZipFile):
        return None
    return sample._replace(backend=str(sample.backend), session=str(sample.session))
