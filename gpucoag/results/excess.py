"""The events that a run with exact sizes has missed, since a rate was above the bound that the pilot had found."""

import numpy as np

from gpucoag.arrays import Floats
from gpucoag.model.columns import EXCESS_ENTRIES
from gpucoag.planning.scheme import Part
from gpucoag.results.estimator import Estimator
from gpucoag.results.record import Record

_FEW_EVENTS = 0.01  # of all a law's events; before so many have happened, a share of them means little


def missed_shares(estimator: Estimator, part: Part) -> Floats:
    """Returns one system's missed events over those that it has made, by output time and rate law."""
    model = estimator.setup.model
    counts = estimator.columns(part, model.observables.layout.excess).mean
    by_entry = counts.reshape(len(model.times), -1, len(EXCESS_ENTRIES))
    missed = np.maximum(by_entry[..., EXCESS_ENTRIES.index("missed")], 0)
    made = by_entry[..., EXCESS_ENTRIES.index("made")]
    made = np.maximum(made, _FEW_EVENTS * made[-1])
    return np.asarray(np.divide(missed, made, out=np.zeros_like(missed), where=made > 0))


def largest_missed_shares(record: Record) -> Floats:
    """Returns for each rate law its largest share of missed events, in any system and up to any output time."""
    shares = [missed_shares(estimator, part) for estimator in record.estimators for part in (Part.UPPER, Part.LOWER)]
    return np.asarray(np.max(shares, axis=(0, 1)))


def missed_by_name(record: Record) -> dict[str, float]:
    """Returns those shares under "kernel" and the names of the processes that have a bound."""
    shares = largest_missed_shares(record).tolist()
    by_name = {"kernel": shares[0]}
    for law, process in enumerate(record.model.processes, 1):
        if not process.is_source and not process.drift:
            by_name[process.name] = shares[law]
    return by_name
