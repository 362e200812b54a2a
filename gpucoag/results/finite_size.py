"""Evidence, from a run itself, that N is too small for the mean field.

The equation lets every particle meet its own like, and a finite system lacks the pair of a particle with itself. That
matters where an observable's change rests on a few particles. The share of those missing pairs in the change estimates
the observable's relative bias.
"""

from typing import NamedTuple

import numpy as np

from gpucoag.arrays import Floats
from gpucoag.errors import shorten, warn
from gpucoag.formula.evaluation import evaluate
from gpucoag.model.forms import kernel_at
from gpucoag.planning.scheme import Part
from gpucoag.results.record import Record
from gpucoag.results.tally import Column

THRESHOLD = 0.05
_LEAST_REPLICAS = 2  # one has no interval that could mislead
_GROUPS = 48  # of neighbouring sizes


class Evidence(NamedTuple):
    observable: str
    shares: Floats  # by time


def missing_shares(record: Record) -> list[Evidence]:
    model, rows = record.model, record.tallies[0].by_size
    if not len(rows.keys):
        return []
    counts = record.job.setup.schemes[0].parts(*rows.sums[:, : Column.NONZERO].T)[Part.UPPER] / record.replicas
    sizes = model.space.sizes(rows.size_keys)
    logs = np.log(sizes / sizes[0])
    group = (logs * min(_GROUPS / max(logs[-1], 1), 8)).astype(np.int64)
    number = np.zeros((len(model.times), group[-1] + 1))
    np.add.at(number, (rows.outputs, group), counts)
    used = number.any(axis=0)
    x, number = (
        (np.bincount(group, counts * sizes.astype(np.float64))[used] / number.sum(axis=0)[used]),
        number[:, used],
    )
    x = np.rint(x) if sizes.dtype.kind == "i" else x
    rates = model.space.densities(np.nan_to_num(kernel_at(model)(x[:, None], x), posinf=0)) / 2
    found = []
    with np.errstate(all="ignore"):
        for name, node in model.observables.formulas.items():
            own, merged = (evaluate(node, {**model.params, "x": each}) for each in (x, x[:, None] + x))
            change = np.nan_to_num(np.abs(merged - own - own[:, None]), posinf=0)
            flows = rates * np.where(change > 1e-12 * np.abs(merged), change, 0)
            missing, total = number @ np.diag(flows), ((number @ flows) * number).sum(axis=1)
            # Early on, the observable has hardly changed at all.
            shares = np.minimum(missing / total, np.array(model.times) * missing / (number @ np.abs(own)))
            found.append(Evidence(name, np.minimum(np.nan_to_num(shares), 1)))
    return found


def warn_of_finite_size(record: Record) -> None:
    if record.replicas < _LEAST_REPLICAS:
        return
    biased = [each for each in missing_shares(record) if each.shares.max() > THRESHOLD]
    if not biased:
        return
    firsts = [int(np.argmax(each.shares > THRESHOLD)) for each in biased]
    output, worst = min(zip(firsts, biased, strict=True), key=lambda pair: (pair[0], -pair[1].shares[pair[0]]))
    others = [each.observable for each in biased if each is not worst]
    also = f" So may {shorten(others[0])[1:-1]}{' and others' * (len(others) > 1)}." if others else ""
    warn(
        f"N = {record.model.particles:,} is too small for the mean field: at t = {record.model.times[output]:g}, "
        f"{shorten(worst.observable)[1:-1]} rests on so few particles that it and its derivatives may be off by "
        f"{worst.shares[output]:.0%} or more, which no interval covers.{also} Give a larger N, --extrapolate, or use "
        "solve. If you mean a finite system, --finite turns this off."
    )
