"""The tables of what happened in a run's replicas: labels, kept values and events."""

from collections.abc import Iterator

import numpy as np

from gpucoag.arrays import Floats
from gpucoag.fields.answer import Answer
from gpucoag.fields.estimate import Estimate
from gpucoag.fields.field import DENSITY, EVENTS, LABELS, OBSERVED, TOTAL_VARIANCE, Aspect, Key
from gpucoag.model.observables import MOMENTS
from gpucoag.output.blocks import PrintedTable
from gpucoag.output.display import Display
from gpucoag.output.json_object import QUANTILES
from gpucoag.output.rounding import to_rough_error

_EVENT_TITLES = {
    "shared_both": "⊙+⊙ in both systems",
    "shared_plus": "⊙+⊙ in the + system",
    "shared_minus": "⊙+⊙ in the − system",
    "mixed_both": "⊕+⊙+⊖",
    "mixed_plus": "⊕+⊙",
    "mixed_minus": "⊖+⊙",
    "plus_plus": "⊕+⊕",
    "minus_minus": "⊖+⊖",
    "source": "spawn of signed particles",
    "rejected_same": "rejected: one particle twice",
    "rejected_first": "rejected: Double's first step",
    "rejected_rate": "rejected: rate below majorant",
}
_DIVISOR_SYMBOLS = {"epsilon": "ε", "weight": "w"}

# These keep the histograms to about one screen.
_MOST_HISTOGRAMS = 4
_HISTOGRAM_BINS = 12
_LONGEST_BAR = 40  # characters


def label_table(answer: Answer, parameter: str) -> PrintedTable:
    """Returns one replica's total variance and its mean count of each label, by time."""
    ((divisor_name, divisors),) = answer.divisors.items()
    divisor = f"{_DIVISOR_SYMBOLS[divisor_name]} = {divisors[parameter]:g}"
    variance = answer[Key(TOTAL_VARIANCE, parameter=parameter)].values
    counts = [field.values for field in answer.members(LABELS, parameter=parameter).values()]
    # These have no stated errors. Those of a normal sample's variance and of Poisson counts suffice to choose digits.
    columns = [_rounded(variance, variance * np.sqrt(2 / max(answer.replicas - 1, 1)))]
    columns += [_rounded(count, np.sqrt(np.abs(count) / answer.replicas)) for count in counts]
    return PrintedTable(
        title=f"One replica's variance and mean label counts, {divisor}",
        header=["t", "total variance", "⊕", "⊖", "⊙"],
        rows=zip(answer.model.times, *columns, strict=True),
    )


def sample_tables(display: Display) -> Iterator[PrintedTable]:
    """Yields the quantiles and some histograms of the observables that vary, if each replica's values were kept."""
    answer = display.answer
    observables = answer.model.observables
    times = answer.model.times
    fields = {name: answer.systems(OBSERVED, name)[0] for name in observables.names if name not in observables.accounts}
    kept = {}
    for name, field in fields.items():
        estimate = field.estimate
        if estimate and estimate.samples is not None and estimate.variance.any():
            kept[name] = estimate
    if not kept:
        return
    of_system = " of μ⁺" if fields["moment0"].key.aspect == Aspect.PLUS else ""

    rows = []
    for name, estimate in kept.items():
        for time, at_time in zip(times, estimate, strict=True):
            rows.append([name, time, *_rounded(at_time.quantiles(QUANTILES), _quantile_errors(at_time))])
    header = ["", "t", *(f"{share:.0%}" for share in QUANTILES)]
    yield PrintedTable(f"Quantiles over the replicas{of_system}", header, rows, left=1)

    # The user's own observables are drawn, or else the first moment that varies.
    drawn = [name for name in kept if name not in MOMENTS]
    if not drawn:
        drawn = [next(iter(kept))]
    for name in drawn[:_MOST_HISTOGRAMS]:
        yield _histogram(f"Histogram of {name}{of_system} at {display.when(times[-1])}", kept[name])


def _quantile_errors(estimate: Estimate) -> Floats:
    """Returns rough standard errors of the quantiles. The count of replicas below a quantile is binomial."""
    shares = np.array(QUANTILES)
    share_errors = np.sqrt(shares * (1 - shares) / estimate.replicas)
    lows = estimate.quantiles(np.maximum(shares - share_errors, 0))
    highs = estimate.quantiles(np.minimum(shares + share_errors, 1))
    return (highs - lows) / 2


def _rounded(values: Floats, errors: Floats) -> list[str]:
    return [to_rough_error(value, error) for value, error in zip(values, errors, strict=True)]


def _histogram(title: str, estimate: Estimate) -> PrintedTable:
    counts, edges = estimate.histogram(bins=_HISTOGRAM_BINS)
    bars = ["█" * int(np.ceil(_LONGEST_BAR * count / counts.max())) for count in counts]
    rows = zip(bars, edges[:-1], edges[1:], counts, strict=True)
    return PrintedTable(title, ["", "from", "to", "replicas"], rows, left=1)


def event_table(display: Display) -> Iterator[PrintedTable]:
    """Yields the count of each kind of event up to the last time, unless there were none."""
    answer = display.answer
    titles = dict(_EVENT_TITLES)
    if len(answer.systems(DENSITY)) == 1:
        titles["shared_both"] = "merge"
    counts = {name: field.values[-1] for name, field in answer.members(EVENTS).items()}
    rows = [[titles.get(name, name), count] for name, count in counts.items() if count]
    if rows:
        when = display.when(answer.model.times[-1])
        title = f"Events up to {when} in all replicas; acceptance {answer.facts['acceptance']:.1%}"
        yield PrintedTable(title, ["event", "count"], rows, left=1)
