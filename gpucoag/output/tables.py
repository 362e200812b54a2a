"""A result as tables for a person."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from gpucoag.cli.terminal import chosen_rows, figure, print_table
from gpucoag.fields.accounts import accounts_of, print_accounts
from gpucoag.fields.estimate import Estimate
from gpucoag.model.model import Model
from gpucoag.output.json_object import QUANTILES
from gpucoag.reference.comparison import Comparison
from gpucoag.results.record import Record
from gpucoag.results.sensitivity import Observed, Sensitivity
from gpucoag.units.dimension import PURE
from gpucoag.units.display import SPECTRA, diameter_unit, per_parameter, pretty, time_text

_ENDINGS = {
    "precision": "The target precision was reached.",
    "time": "The time budget ended the run.",
    "interrupt": "The run was interrupted, and can be resumed.",
    "checkpoint": "This is a checkpoint of an unfinished run, which can be resumed.",
    "limit": "These are the replicas before the one that outgrew the limits, so they leave out the fastest growth.",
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
    "source": "tangent source",
    "rejected_same": "rejected: one particle twice",
    "rejected_first": "rejected: Double's first step",
    "rejected_rate": "rejected: rate below majorant",
}
_VISIBLE = 1e-3  # of a spectrum's peak; channels below it are printed only with --rows all
_BAR = 40


def ending(record: Record) -> str | None:
    target = record.goal.target
    if record.ended_by == "replicas" and target:
        missed = " before the target precision was reached" if target.standard_error else ""
        return f"The budget of replicas ended the run{missed}."
    return _ENDINGS.get(record.ended_by)


def problem_line(model: Model) -> str:
    units = {name: pretty(each.unit if each else None) for name, each in model.dimensions.items()}
    values = (f"{name} = {value:g} {units[name]}".strip() for name, value in model.params.items())
    return ", ".join([f"K = {model.formula}", *values]) + f"; {model.space.title}" * bool(model.space.title)


def when(model: Model, time: float) -> str:
    return f"t = {time_text(time) if model.space.is_physical else f'{time:g}'}"


def observable_unit(model: Model, name: str, parameter: str | None = None) -> str:
    own = model.observable_dimensions[name]
    return (
        "?"
        if own is None
        else per_parameter(pretty(own.unit), parameter and (model.dimensions[parameter] or PURE).unit)
    )


def _with_interval(estimate: Estimate, at: Any, factor: float = 1.0) -> list[Any]:
    low, high = (figure(end[at] * factor) for end in estimate.interval)
    return [estimate.mean[at] * factor, f"[{low}, {high}]" + " ?"[int(not estimate.trusted[at])]]


@dataclass(frozen=True)
class _Printer:
    record: Record
    limit: int
    relative: bool
    bias: Record | None

    def by_size(
        self,
        symbol: str,
        main: Estimate,
        others: dict[str, Estimate],
        comparison: Comparison | None,
        kind: str = "",
        unit: str = "",
    ) -> None:
        """By size, or with `kind` by the channels of that spectrum."""
        record, model = self.record, self.record.model
        sizes, heading, factor, value_factor = record.sizes, "size", 1.0, 1.0
        if kind:
            shown = diameter_unit(record.central_spectrum.diameters)
            sizes, heading = record.central_spectrum.diameters * shown.factor, f"D ({shown.unit})"
            value_factor = SPECTRA[kind].factor
            factor = 1.0 if self.relative and others else value_factor
        for output, time in enumerate(model.times):
            candidates = np.flatnonzero(
                np.any([np.nan_to_num(each.mean[output]) != 0 for each in (main, *others.values())], axis=0)
            )
            # A long tail of sizes seen once or twice would take half the rows.
            telling = candidates[main.trusted[output, candidates]]
            if kind:
                values = getattr(record.central_spectrum, kind)[output]
                telling = np.flatnonzero(values > _VISIBLE * values.max())
            is_cut = len(candidates) > self.limit and len(telling) >= (1 if kind else self.limit)
            rows = []
            for index in chosen_rows(
                telling if is_cut else candidates, self.limit, evenly=model.spec.grid is not None and sizes[0] > 8
            ):
                at = (output, index)
                rows.append([figure(sizes[index], 4), *_with_interval(main, at, factor)])
                if comparison:
                    rows[-1] += [comparison.reference[at] * factor, figure(comparison.errors[at], 2)]
                else:
                    rows[-1] += [each.mean[at] * value_factor for each in others.values()]
            header = [heading, symbol, "95% interval", *(["reference", "error/SE"] if comparison else others)]
            count = (
                f" ({len(rows)} of {len(candidates):,} {'channels' if kind else 'sizes'})"
                if len(rows) < len(candidates)
                else ""
            )
            print_table(f"{symbol}{f' in {unit}' * bool(unit)} at {when(model, time)}{count}", header, rows)
        if comparison:
            print(f"\nReference: {comparison.source}. {_agreement(main, comparison)}")

    def observables(
        self, title: str, symbol: str, estimates: Mapping[str, list[Estimate]], others: list[str], parameter: str | None
    ) -> None:
        model = self.record.model
        has_units = bool(model.space.is_physical and not (self.relative and parameter))
        rows = [
            [
                name,
                *[observable_unit(model, name, parameter)] * has_units,
                time,
                *_with_interval(main, output),
                *(each.mean[output] for each in rest),
            ]
            for name, (main, *rest) in estimates.items()
            for output, time in enumerate(model.times)
        ]
        if rows:
            print_table(
                title, ["", *["unit"] * has_units, "t", symbol, "95% interval", *others], rows, left=1 + has_units
            )

    def sensitivity(self, sensitivity: Sensitivity, comparison: Comparison | None) -> None:
        model, name = self.record.model, sensitivity.parameter
        sides = {"μ⁺": "plus", "μ⁻": "minus"} if sensitivity.epsilon else {"μ": "plus"}
        field, by = ("relative", f"∂ln({name})") if self.relative else ("derivative", f"∂{name}")

        def symbol(of: str) -> str:
            return f"∂ln({of})/{by}" if self.relative else f"∂({of})/{by}" if len(of) > 1 else f"∂{of}/{by}"

        def columns(observed: Observed | Sensitivity) -> list[Estimate]:
            return [getattr(observed, each) for each in (field, *sides.values())]

        for kind, shown in SPECTRA.items() if sensitivity.spectrum else ():
            main, *values = columns(getattr(sensitivity.spectrum, kind))
            others = dict(zip((f"of {title} ({shown.unit})" for title in sides), values, strict=True))
            unit = "" if self.relative else per_parameter(shown.unit, (model.dimensions[name] or PURE).unit)
            self.by_size(symbol(shown.symbol), main, others, getattr(comparison, kind, None), kind, unit)
        if not sensitivity.spectrum:
            main, *values = columns(sensitivity)
            self.by_size(symbol("μ"), main, dict(zip(sides, values, strict=True)), comparison)
        titles, plain = [f"of {title}" for title in sides], f"∂ln/{by}" if self.relative else f"∂/{by}"
        self.observables(
            "Moments and observables",
            plain,
            {key: columns(each) for key, each in sensitivity.observables.items()},
            titles,
            name,
        )
        spreads = {
            key: columns(each) for key, each in sensitivity.spreads.items() if self._shows_spread(key, each.plus)
        }
        self.observables("Their standard deviation between replicas", plain, spreads, titles, name)
        if self.bias:
            biases = {key: [each.derivative] for key, each in self.bias.sensitivities[name].observables.items()}
            self.observables(f"The bias at N = {model.particles:,} that was removed", f"of ∂/∂{name}", biases, [], name)
        step = f"ε = {sensitivity.epsilon:g}" if sensitivity.epsilon else f"w = {sensitivity.weight:g}"
        print_table(
            f"One replica's variance and mean label counts, {step}",
            ["t", "total variance", "⊕", "⊖", "⊙"],
            zip(model.times, sensitivity.total_variance, *sensitivity.labels.values(), strict=True),
        )

    def _shows_spread(self, name: str, spread: Estimate) -> bool:
        return name not in self.record.model.observables.accounts and bool(np.nan_to_num(spread.mean).any())

    def values(self, comparison: Comparison | None) -> None:
        record = self.record
        for kind, shown in SPECTRA.items() if record.spectrum else ():
            self.by_size(
                shown.symbol, getattr(record.spectrum, kind), {}, getattr(comparison, kind, None), kind, shown.unit
            )
        if not record.spectrum:
            self.by_size("μ", record.density, {}, comparison)
        own = {
            name: [each] for name, each in record.observables.items() if name not in record.model.observables.accounts
        }
        self.observables("Moments and observables", "mean", own, [], None)
        if self.bias:
            biases = {name: [self.bias.observables[name]] for name in own}
            self.observables(
                f"The bias at N = {record.model.particles:,} that was removed", "of the mean", biases, [], None
            )

    def fluctuations(self) -> None:
        record, model = self.record, self.record.model
        first = next(iter(record.sensitivities.values()), None)
        if not record.is_difference:
            spreads = {name: [each] for name, each in record.spreads.items() if self._shows_spread(name, each)}
            self.observables("The observables' standard deviation between replicas", "deviation", spreads, [], None)
        if not record.keeps_replicas:
            return
        estimates = {name: each.plus for name, each in first.observables.items()} if first else record.observables
        estimates = {
            name: each
            for name, each in estimates.items()
            if each.variance.any() and name not in model.observables.accounts
        }
        rows = [
            [name, *row]
            for name, each in estimates.items()
            for row in zip(model.times, *each.quantiles(QUANTILES), strict=True)
        ]
        of = " of μ⁺" * record.is_difference
        print_table(
            f"Quantiles over the replicas{of}", ["", "t", *(f"{share:.0%}" for share in QUANTILES)], rows, left=1
        )
        own = [name for name in estimates if not name.startswith("moment")] or list(estimates)[:1]
        for name in own[:4]:
            counts, edges = estimates[name].histogram(bins=12)
            bars = ("█" * int(np.ceil(_BAR * count / counts.max())) for count in counts)
            print_table(
                f"Histogram of {name}{of} at {when(model, model.times[-1])}",
                ["", "from", "to", "replicas"],
                zip(bars, edges, edges[1:], counts, strict=False),
                left=1,
            )


def _agreement(main: Estimate, comparison: Comparison) -> str:
    usable = main.trusted & np.isfinite(comparison.errors)
    low, high = (end[usable] for end in main.interval)
    covers = (low <= comparison.reference[usable]) & (comparison.reference[usable] <= high)
    return f"It lies within {covers.mean():.0%} of the {len(covers):,} trusted intervals." if len(covers) else ""


def print_result(
    record: Record, comparisons: Mapping[str, Comparison], limit: int, relative: bool, bias: Record | None = None
) -> None:
    model, method = record.model, record.job.method.name
    print(problem_line(model))
    print(
        f"Method {method}, N = {model.particles:,}{' extrapolated to ∞' * bool(bias)}, L = {record.replicas:,}, "
        f"seed {record.job.seed}; {record.seconds:.3g} s on the {record.backend} backend."
    )
    if message := ending(record):
        print(message)
    printer = _Printer(record, limit, relative, bias)
    for name, sensitivity in record.sensitivities.items():
        printer.sensitivity(sensitivity, None if relative else comparisons.get(name))
    if not record.sensitivities:
        printer.values(comparisons.get("density"))
    printer.fluctuations()
    if model.processes:
        print_accounts(model, accounts_of(model, record.central_means))
    titles = _EVENT_TITLES if record.is_difference else _EVENT_TITLES | {"shared_both": "merge"}
    counts = [[titles.get(name, name), by_time[-1]] for name, by_time in record.events.items() if by_time[-1]]
    if counts:
        title = f"Events up to {when(model, model.times[-1])} in all replicas; acceptance {record.acceptance:.1%}"
        print_table(title, ["event", "count"], counts, left=1)
    print("\n? marks an interval that rests on too few non-zero replicas to be trusted.")
