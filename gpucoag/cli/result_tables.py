"""A result as tables for a person."""

from typing import Any

import numpy as np

from gpucoag.cli.terminal import chosen_rows, figure, print_table
from gpucoag.reference.comparison import Comparison
from gpucoag.results.estimate import Estimate
from gpucoag.results.result import Result

_ENDINGS = {
    "precision": "The target precision was reached.",
    "time": "The time budget ended the run.",
    "interrupt": "The run was interrupted, and can be resumed.",
    "checkpoint": "This is a checkpoint of an unfinished run, which can be resumed.",
}
_EVENT_TITLES = {
    "shared_both": "⊙+⊙ in both systems",
    "shared_plus": "⊙+⊙ in the + system",
    "shared_minus": "⊙+⊙ in the − system",
    "mixed_both": "⊕+⊙+⊖",
    "mixed_plus": "⊕+⊙",
    "mixed_minus": "⊖+⊙",
    "plus_plus": "⊕+⊕",
    "minus_minus": "⊖+⊖",
    "source": "source",
    "rejected_same": "rejected: one particle twice",
    "rejected_first": "rejected: Double's first step",
    "rejected_rate": "rejected: rate below majorant",
}


def ending(result: Result) -> str | None:
    target = result._goal.target
    if result.ended_by == "replicas" and target:
        missed = " before the target precision was reached" if target.standard_error else ""
        return f"The budget of replicas ended the run{missed}."
    return _ENDINGS.get(result.ended_by)


def _with_interval(estimate: Estimate, at: Any) -> list[Any]:
    low, high = estimate.interval
    return [
        estimate.mean[at],
        f"[{figure(low[at])}, {figure(high[at])}]" + " ?"[int(not estimate.trusted[at])],
    ]


def _print_by_size(
    result: Result,
    symbol: str,
    main: Estimate,
    others: dict[str, Estimate],
    comparison: Comparison | None,
    limit: int,
) -> None:
    seen = np.any([each.mean != 0 for each in (main, *others.values())], axis=0)
    for output, time in enumerate(result.times):
        candidates = np.flatnonzero(seen[output])
        # A long tail of sizes seen once or twice would take half the rows.
        trusted = candidates[main.trusted[output, candidates]]
        rows = []
        for index in chosen_rows(trusted if len(candidates) > limit <= len(trusted) else candidates, limit):
            at = (output, index)
            rows.append([result.sizes[index], *_with_interval(main, at)])
            if comparison:
                rows[-1] += [comparison.reference[at], figure(comparison.errors[at], 2)]
            else:
                rows[-1] += [each.mean[at] for each in others.values()]
        header = ["size", symbol, "95% interval", *(["reference", "error/SE"] if comparison else others)]
        shown = f" ({len(rows)} of {len(candidates):,} sizes)" if len(rows) < len(candidates) else ""
        print_table(f"{symbol} at t = {time:g}{shown}", header, rows)
    if comparison:
        print(f"\nReference: {comparison.source}.")


def _print_observables(result: Result, symbol: str, estimates: dict[str, list[Estimate]], others: list[str]) -> None:
    rows = [
        [name, time, *_with_interval(main, output), *(each.mean[output] for each in rest)]
        for name, (main, *rest) in estimates.items()
        for output, time in enumerate(result.times)
    ]
    print_table("Moments and observables", ["", "t", symbol, "95% interval", *others], rows, left=1)


def print_result(result: Result, comparisons: dict[str, Comparison], limit: int) -> None:
    problem, is_tangent = result.problem, result.method.name == "tangent"
    print(", ".join([f"K = {problem.formula}", *(f"{name} = {value:g}" for name, value in problem.params.items())]))
    print(
        f"Method {result.method.name}, N = {problem.particles:,}, L = {result.replicas:,}, seed {result.seed}; "
        f"{result.seconds:.3g} s on the {result.backend} backend."
    )
    if message := ending(result):
        print(message)
    for name, sensitivity in result.sensitivities.items():
        sides = {"μ": "plus"} if is_tangent else {"μ⁺": "plus", "μ⁻": "minus"}
        densities = {title: getattr(sensitivity, side) for title, side in sides.items()}
        _print_by_size(result, f"∂μ/∂{name}", sensitivity.derivative, densities, comparisons.get(name), limit)
        observed = {
            key: [each.derivative, *(getattr(each, side) for side in sides.values())]
            for key, each in sensitivity.observables.items()
        }
        _print_observables(result, f"∂/∂{name}", observed, [f"of {title}" for title in sides])
        step = f"w = {sensitivity.weight:g}" if is_tangent else f"ε = {sensitivity.epsilon:g}"
        print_table(
            f"One replica's variance and mean label counts, {step}",
            ["t", "total variance", "⊕", "⊖", "⊙"],
            zip(result.times, sensitivity.total_variance, *sensitivity.labels.values(), strict=True),
        )
    if not result.sensitivities:
        _print_by_size(result, "μ", result.density, {}, comparisons.get("density"), limit)
        _print_observables(result, "mean", {name: [each] for name, each in result.observables.items()}, [])
    titles = (
        _EVENT_TITLES if result.method.name not in ("plain", "tangent") else _EVENT_TITLES | {"shared_both": "merge"}
    )
    counts = [[titles[name], by_time[-1]] for name, by_time in result.events.items() if by_time[-1]]
    if counts:
        title = f"Events up to t = {result.times[-1]:g} in all replicas; acceptance {result.acceptance:.1%}"
        print_table(title, ["event", "count"], counts, left=1)
    print("\n? marks an interval that rests on too few non-zero replicas to be trusted.")
