"""Evidence, from a run itself, that N is too small for the mean field.

The equation lets every particle meet its own like, and a finite system lacks the pair of a particle with itself. That
matters where an observable's change rests on a few particles. The share of those missing pairs in the change estimates
the observable's relative bias.
"""

import contextlib
import contextvars
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gpucoag.arrays import Floats, Ints
from gpucoag.errors import shorten, warn
from gpucoag.formula.evaluation import evaluate
from gpucoag.formula.node import Node
from gpucoag.formula.python_function import calls_function
from gpucoag.model import capabilities
from gpucoag.model.capabilities import Task
from gpucoag.model.forms import exposure, kernel_at
from gpucoag.model.model import Model, for_mean_field
from gpucoag.model.observables import listed_name
from gpucoag.model.typed_units import TypedUnits
from gpucoag.planning.scheme import Part
from gpucoag.results.record import Record

THRESHOLD = 0.05  # the relative bias above which a run warns
_LEAST_REPLICAS = 2  # one has no interval that could mislead
_MOST_GROUPS = 48  # of neighbouring sizes, which keeps the table of their pairs small
_MOST_GROUPS_PER_E_FOLD = 8  # so a group is at least 13% wide, across which a kernel changes little
_ROUNDING = 1e-12  # a smaller relative change in a merge means that the observable is conserved

_warns = contextvars.ContextVar("warns_of_finite_size", default=True)


class Evidence(NamedTuple):
    """The share of an observable's change that the missing pairs would make, by time."""

    observable: str
    shares: Floats


class _Rounding(NamedTuple):
    """The classes next to some sizes."""

    below: Floats
    above: Floats
    chance_above: Floats


@dataclass(frozen=True, eq=False)
class _CoarseSystem:
    """A replica's mean population in groups of neighbouring sizes.

    Attributes:
        sizes: The mean size of each group.
        counts: The mean number of particles, by time and group.
        weights: The weight of a particle, by time and group; 1 in a run without weights.
        pair_rates: The rate at which an ordered pair of particles merges, by the groups of both.
        missing_rates: For each group, the rate of the pair that one of its particles lacks.
        durations: The integral of the kernel's time factor, by time.
    """

    sizes: np.ndarray
    counts: Floats
    weights: Floats | float
    pair_rates: Floats
    missing_rates: Floats
    durations: Floats


def missing_shares(record: Record) -> list[Evidence]:
    """Return the evidence for each observable that is a sum of a formula, from a run's mean counts."""
    space = record.model.space
    rows = record.tallies[0].by_size
    density = record.estimators[0].by_size(Part.UPPER).mean / record.model.compressions[:, None]
    density_of_rows = density[rows.outputs, np.searchsorted(record.keys, rows.size_keys)]
    return missing_shares_of(record.model, rows.outputs, space.sizes(rows.size_keys), space.counts(density_of_rows))


def missing_shares_of(model: Model, outputs: Ints, sizes: np.ndarray, counts: Floats) -> list[Evidence]:
    """Return the evidence for each observable that is a sum of a formula. The shares fall as 1/N, and may pass 1.

    Args:
        outputs: For each entry, the index of its output time.
        sizes: For each entry, its size.
        counts: For each entry, the mean number of such particles in a replica that has no weights.
    """
    if not counts.any():
        return []
    system = _coarse_system(model, outputs, sizes, counts)
    return [Evidence(name, _missing_share(model, system, node)) for name, node in model.observables.formulas.items()]


def _coarse_system(model: Model, outputs: Ints, sizes: np.ndarray, counts: Floats) -> _CoarseSystem:
    group_sizes, group_counts = _group_sizes(len(model.times), outputs, sizes, counts)
    halves = group_sizes / 2
    if sizes.dtype.kind == "i":
        group_sizes = np.rint(group_sizes)
        halves = np.rint(group_sizes / 2)
    kernel = kernel_at(model)
    if calls_function(kernel.node):
        group_sizes = _classes_around(model, group_sizes).below
        halves = _classes_around(model, halves).below

    def rates_between(first: np.ndarray, second: np.ndarray) -> Floats:
        return model.space.densities(np.nan_to_num(kernel(first, second), posinf=0)) / 2

    pair_rates = rates_between(group_sizes[:, None], group_sizes)
    # Where equal sizes do not meet, a particle still lacks the partners that are about as rare as itself.
    rates_with_halves = rates_between(group_sizes, np.maximum(halves, group_sizes[0]))
    return _CoarseSystem(
        sizes=group_sizes,
        counts=group_counts,
        weights=_weights(model, group_sizes, group_counts),
        pair_rates=pair_rates,
        missing_rates=np.maximum(np.diag(pair_rates), rates_with_halves),
        durations=exposure(model, model.kernel_law),
    )


def _group_sizes(times: int, outputs: Ints, sizes: np.ndarray, counts: Floats) -> tuple[Floats, Floats]:
    """Group the sizes evenly in their logarithm. Return each occupied group's mean size, and its count by time."""
    log_sizes = np.log(sizes / sizes.min())
    groups_per_e_fold = min(_MOST_GROUPS / max(log_sizes.max(), 1), _MOST_GROUPS_PER_E_FOLD)
    group_of_entry = (log_sizes * groups_per_e_fold).astype(np.int64)
    group_counts = np.zeros((times, group_of_entry.max() + 1))
    np.add.at(group_counts, (outputs, group_of_entry), counts)
    is_occupied = group_counts.any(axis=0)
    group_masses = np.bincount(group_of_entry, counts * sizes.astype(np.float64))
    mean_sizes = group_masses[is_occupied] / group_counts.sum(axis=0)[is_occupied]
    return mean_sizes, group_counts[:, is_occupied]


def _weights(model: Model, sizes: np.ndarray, counts: Floats) -> Floats | float:
    """Return a particle's weight by time and size, where doubling and halving hold a replica at about N of them."""
    if not model.is_weighted:
        return 1.0
    weighting = model.space.weighting
    return np.outer(counts @ weighting.lightness(sizes) / model.particles, weighting.weights(sizes))


def _missing_share(model: Model, system: _CoarseSystem, formula: Node) -> Floats:
    """Return the share of the missing pairs in the change of one formula's sum, by time."""
    with np.errstate(all="ignore"):
        single = _observed(model, formula, system.sizes)
        merged = _observed(model, formula, system.sizes[:, None] + system.sizes)
        change = np.nan_to_num(np.abs(merged - single - single[:, None]), posinf=0)
        change = np.where(change > _ROUNDING * np.abs(merged), change, 0)
        missing_rate = (system.counts * system.weights) @ (system.missing_rates * np.diag(change))
        total_rate = ((system.counts @ (system.pair_rates * change)) * system.counts).sum(axis=1)
        share_of_change = missing_rate / total_rate
        # Early on the observable has hardly changed, so a large share of the change is a small one of the value.
        share_of_value = system.durations * missing_rate / (system.counts @ np.abs(single))
        return np.asarray(np.nan_to_num(np.minimum(share_of_change, share_of_value)))


def _observed(model: Model, formula: Node, sizes: np.ndarray) -> Floats:
    """Return what a particle of each size adds to a sum. For a Python function that is the mean over its rounding."""
    if not calls_function(formula):
        return evaluate(formula, {**model.params, "x": sizes})
    rounding = _classes_around(model, sizes)
    below = evaluate(formula, {**model.params, "x": rounding.below})
    above = evaluate(formula, {**model.params, "x": rounding.above})
    return below + rounding.chance_above * (above - below)


def _classes_around(model: Model, sizes: np.ndarray) -> _Rounding:
    """A saved Python function is known only on the classes, so this keeps to those that a run has."""
    classes = model.reach().classes(model.reach().likely_largest)
    slots, chance_above = classes.locate(np.clip(sizes, classes.sizes[1], classes.sizes[-2]))
    return _Rounding(classes.sizes[slots], classes.sizes[slots + 1], chance_above)


def remedies(model: Model, first: str, has_mean_field: bool = True) -> str:
    """Say what to do about an N that is too small, starting with the remedy `first`."""
    can_solve = has_mean_field and capabilities.supports(for_mean_field(model), Task.SOLVE)
    sentences = [f"{first}, or use solve." if can_solve else f"{first}."]
    if not model.is_weighted:
        if has_mean_field and capabilities.supports(model, Task.ADD_WEIGHTS):
            sentences.append("--weighting 0.5 keeps far more particles where they matter, at the same N.")
        sentences.append("If you mean a finite system, --finite turns this off.")
    return " ".join(sentences)


@contextlib.contextmanager
def unwarned_of_finite_size() -> Iterator[None]:
    """Turn the warning off, for runs whose bias is judged or removed afterwards."""
    token = _warns.set(False)
    try:
        yield
    finally:
        _warns.reset(token)


def warn_of_finite_size(record: Record) -> None:
    """Warn of the observable whose bias passes the threshold first; of several at one time, the most biased."""
    if record.replicas < _LEAST_REPLICAS or not _warns.get():
        return
    biased = [evidence for evidence in missing_shares(record) if evidence.shares.max() > THRESHOLD]
    if not biased:
        return
    output = min(int(np.argmax(evidence.shares > THRESHOLD)) for evidence in biased)
    worst = max(biased, key=lambda evidence: evidence.shares[output])
    worst_name = listed_name(worst.observable)
    biased_names = dict.fromkeys(listed_name(evidence.observable) for evidence in biased)
    others = [name for name in biased_names if name != worst_name]

    model = record.model
    when = TypedUnits(model).time.text(model.times[output])
    sentences = [
        f"N = {model.particles:,} is too small for the mean field: at t = {when}, "
        f"{_unquoted(worst_name)} rests on so few particles that it and its derivatives may be off by "
        f"{min(worst.shares[output], 1):.0%} or more, which no interval covers."
    ]
    if len(others) == 1:
        sentences.append(f"So may {_unquoted(others[0])}.")
    elif others:
        sentences.append(f"So may {_unquoted(others[0])} and others.")
    can_extrapolate = capabilities.supports(model, Task.EXTRAPOLATE)
    sentences.append(remedies(model, "Give a larger N or --extrapolate" if can_extrapolate else "Give a larger N"))
    warn(" ".join(sentences))


def _unquoted(name: str) -> str:
    """Shorten a name for a message, without the quotes that `shorten` puts around it."""
    return shorten(name)[1:-1]
