"""Evidence, from a run itself, that N is too small for the mean field.

The equation lets every particle meet its own like, and a finite system lacks the pair of a particle with itself. That
matters where an observable's change rests on a few particles. The share of those missing pairs in the change estimates
the observable's relative bias.
"""

import contextlib
import contextvars
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from gpucoag.arrays import Floats, Ints
from gpucoag.errors import shorten, warn
from gpucoag.formula.evaluation import evaluate
from gpucoag.model.derived import finite_only
from gpucoag.model.forms import exposure, kernel_at
from gpucoag.model.model import Model
from gpucoag.planning.scheme import Part
from gpucoag.results.record import Record

THRESHOLD = 0.05
_LEAST_REPLICAS = 2  # one has no interval that could mislead
_GROUPS = 48  # of neighbouring sizes
_warns = contextvars.ContextVar("warns_of_finite_size", default=True)


class Evidence(NamedTuple):
    observable: str
    shares: Floats  # by time


def missing_shares(record: Record) -> list[Evidence]:
    rows = record.tallies[0].by_size
    density = record.estimators[0].by_size(Part.UPPER).mean[rows.outputs, np.searchsorted(record.keys, rows.size_keys)]
    model = record.model
    return missing_shares_of(model, rows.outputs, model.space.sizes(rows.size_keys), model.space.counts(density))


def missing_shares_of(model: Model, outputs: Ints, sizes: np.ndarray, counts: Floats) -> list[Evidence]:
    """From the mean counts at some output times and sizes, of a replica that has no weights.

    The shares fall as 1/N, and may pass 1.
    """
    if not counts.any():
        return []
    logs = np.log(sizes / sizes.min())
    group = (logs * min(_GROUPS / max(logs.max(), 1), 8)).astype(np.int64)
    number = np.zeros((len(model.times), group.max() + 1))
    np.add.at(number, (outputs, group), counts)
    used = number.any(axis=0)
    x = np.bincount(group, counts * sizes.astype(np.float64))[used] / number.sum(axis=0)[used]
    x, number, kernel = np.rint(x) if sizes.dtype.kind == "i" else x, number[:, used], kernel_at(model)
    rates = model.space.densities(np.nan_to_num(kernel(x[:, None], x), posinf=0)) / 2
    # Where equal sizes do not meet, a particle still lacks the partners that are about as rare as itself.
    halves = np.maximum(np.rint(x / 2) if sizes.dtype.kind == "i" else x / 2, x[0])
    own_rates = np.maximum(np.diag(rates), model.space.densities(np.nan_to_num(kernel(x, halves), posinf=0)) / 2)
    weights = _weights(model, x, number)
    found, duration = [], exposure(model, model.kernel_law)
    with np.errstate(all="ignore"):
        for name, node in model.observables.formulas.items():
            own, merged = (evaluate(node, {**model.params, "x": each}) for each in (x, x[:, None] + x))
            change = np.nan_to_num(np.abs(merged - own - own[:, None]), posinf=0)
            change = np.where(change > 1e-12 * np.abs(merged), change, 0)
            missing, total = (
                (number * weights) @ (own_rates * np.diag(change)),
                ((number @ (rates * change)) * number).sum(axis=1),
            )
            # Early on, the observable has hardly changed at all.
            shares = np.minimum(missing / total, duration * missing / (number @ np.abs(own)))
            found.append(Evidence(name, np.nan_to_num(shares)))
    return found


def _weights(model: Model, sizes: np.ndarray, counts: Floats) -> Floats | float:
    """By time and size: the weight of a particle, where doubling and halving hold a replica at about N of them."""
    if not model.is_weighted:
        return 1.0
    weighting = model.space.weighting
    return np.outer(counts @ weighting.lightness(sizes) / model.particles, weighting.weights(sizes))


def remedies(model: Model, first: str, has_mean_field: bool = True) -> str:
    """What to do about an N that is too small, starting with this."""
    if model.is_weighted:
        return f"{first}, or use solve."
    may_weigh = has_mean_field and not finite_only(model.observables.derived, model.observables.names)
    weights = " --weighting 0.5 keeps far more particles where they matter, at the same N." * may_weigh
    return f"{first}, or use solve.{weights} If you mean a finite system, --finite turns this off."


@contextlib.contextmanager
def unwarned_of_finite_size() -> Iterator[None]:
    """For runs whose bias is judged or removed afterwards."""
    token = _warns.set(False)
    try:
        yield
    finally:
        _warns.reset(token)


def warn_of_finite_size(record: Record) -> None:
    if record.replicas < _LEAST_REPLICAS or not _warns.get():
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
        f"{min(worst.shares[output], 1):.0%} or more, which no interval covers.{also} "
        + remedies(record.model, "Give a larger N, --extrapolate")
    )
