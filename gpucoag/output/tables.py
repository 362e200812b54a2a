"""All of an answer as tables for a person."""

import itertools
import re
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from gpucoag.arrays import Ints
from gpucoag.fields.accounts import accounts_of
from gpucoag.fields.answer import Answer
from gpucoag.fields.budget import ERROR_KINDS
from gpucoag.fields.comparison import Comparison, Comparisons, comparison_for
from gpucoag.fields.estimate import Estimate
from gpucoag.fields.field import (
    COMPONENT_MASS,
    DENSITY,
    EVENTS,
    LABELS,
    LOST_MASS,
    OBSERVED,
    SPREAD,
    TOTAL_VARIANCE,
    Aspect,
    Field,
    Key,
)
from gpucoag.model.observables import MOMENTS
from gpucoag.model.processes.process import ACCOUNT_ENTRIES
from gpucoag.output.blocks import Block, PrintedTable, chosen_rows, figure
from gpucoag.output.display import Display
from gpucoag.output.json_object import QUANTILES
from gpucoag.output.rounding import with_error
from gpucoag.units.display import pretty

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
_DIVISORS = {"epsilon": "ε", "weight": "w"}
_SYSTEMS = {Aspect.PLUS: "μ⁺", Aspect.MINUS: "μ⁻", Aspect.VALUE: "μ"}
_VISIBLE = 1e-3  # of a spectrum's peak; channels below it are printed only with --rows all
_BAR = 40
Columns = Mapping[str, Field]  # by heading; the first is the main one


def full_tables(
    answer: Answer, comparisons: Comparisons, limit: int, relative: bool, bias: Answer | None = None
) -> Iterator[Block]:
    """`limit` is the most rows of a distribution at one time, and `bias` is what an extrapolation has removed."""
    aspect = Aspect.RELATIVE if relative else Aspect.DERIVATIVE
    kind = _RunTables if answer.replicas else _SolutionTables
    return kind(answer, Display.of(answer), comparisons, limit, aspect, bias).blocks()


def _cells(field: Field, at: Any, scale: float = 1.0, has_interval: bool = False) -> list[Any]:
    if not (has_interval and field.estimate):
        return [field.values[at] * scale]
    low, high = (figure(end[at] * scale) for end in field.estimate.interval)
    return [field.values[at] * scale, f"[{low}, {high}]" + " ?"[int(not field.estimate.trusted[at])]]


def _with_noise(field: Field, at: tuple[int, int]) -> str:
    return (
        with_error(field.values[at], field.estimate.half_width[at]) if field.estimate else figure(field.values[at], 5)
    )


def _header(columns: Columns) -> list[str]:
    (heading, main), *_ = columns.items()
    return [heading, *["95% interval"] * bool(main.estimate), *list(columns)[1:]]


@dataclass(frozen=True)
class _Tables(ABC):
    answer: Answer
    display: Display
    comparisons: Comparisons
    limit: int
    response: Aspect  # the derivative, or the relative one
    bias: Answer | None

    digits: ClassVar[int] = 5

    @abstractmethod
    def blocks(self) -> Iterator[Block]: ...

    def _by_size(self, title: str, columns: Columns, output: int, candidates: Ints) -> PrintedTable:
        """Some of the candidates among a distribution's sizes or channels, at one time."""
        (main, *others), axis = columns.values(), self.display.axis
        comparison, rows = comparison_for(main.key, self.comparisons), []
        scale = self.display.shown(main.key).scale
        for index in chosen_rows(candidates, self.limit, axis.is_geometric):
            at = (output, index)
            rows.append([figure(axis.values[index], 4), *_cells(main, at, scale, has_interval=True)])
            if comparison:
                rows[-1] += [comparison.reference[at] * scale, figure(comparison.errors[at], 2)]
                rows[-1] += [] if comparison.derivative is None else [comparison.derivative[at] * scale]
            else:
                rows[-1] += [each.values[at] * self.display.shown(each.key).scale for each in others]
        header = [*_header(columns)[:2], "reference", "error/SE"] if comparison else _header(columns)
        header += ["true derivative"] * bool(comparison and comparison.derivative is not None)
        return PrintedTable(title, [axis.heading, *header], rows, digits=self.digits)

    def _by_observable(self, title: str, table: Mapping[str, Columns]) -> Iterator[Block]:
        rows = []
        for name, columns in table.items():
            main, *others = columns.values()
            for output, time in enumerate(self.answer.model.times):
                values = [*_cells(main, output, has_interval=True), *(each.values[output] for each in others)]
                rows.append([name, *self.display.unit_cells(main.key), time, *values])
        if rows:
            units = ["unit"] * len(self.display.unit_cells(main.key))
            yield PrintedTable(title, ["", *units, "t", *_header(columns)], rows, 1 + len(units), self.digits)

    def _response_heading(self, parameter: str) -> str:
        return f"∂ln/∂ln({parameter})" if self.response == Aspect.RELATIVE else f"∂/∂{parameter}"

    def _component_masses(self) -> Iterator[Block]:
        answer, names = self.answer, self.answer.model.space.components.names
        for parameter in ["", *answer.parameters] if names else ():
            aspect = Aspect.DERIVATIVE if parameter else Aspect.VALUE
            fields = [answer[Key(COMPONENT_MASS, aspect, parameter, name)] for name in names]
            total = sum(answer.central(COMPONENT_MASS, name)[-1] for name in names)
            shown = chosen_rows(np.flatnonzero(total > _VISIBLE * np.max(total)), self.limit, True)
            bands, unit = self.display.bands, f" in {pretty(fields[0].unit)}" if fields[0].unit else ""
            title = f"{self.display.component_mass}{f', by {parameter},' * bool(parameter)}{unit}"
            yield PrintedTable(
                f"{title} at {self.display.when(answer.model.times[-1])}",
                [bands.heading, *names],
                [
                    [figure(bands.values[band], 4), *(_with_noise(each, (-1, band)) for each in fields)]
                    for band in shown
                ],
            )

    def _errors(self) -> Iterator[Block]:
        if not (budget := self.answer.budget):
            return
        rows = []
        for parameter, name in itertools.product((None, *budget.parameters), (*budget.observables, None)):
            if name not in self.answer.model.observables.accounts:
                errors, names = budget.of(name, parameter), (name or "summed over sizes", parameter or "")
                by_time = zip(self.answer.model.times, *(getattr(errors, kind) for kind in ERROR_KINDS), strict=True)
                rows += [[*names, f"{time:g}", *each] for time, *each in by_time]
        title = "The four errors" + ", in SI units" * self.answer.model.space.is_physical
        yield PrintedTable(title, ["", "by", "t", *ERROR_KINDS], rows, left=2, digits=2)

    def _accounts(self) -> Iterator[Block]:
        if not self.answer.model.processes:
            return
        accounts = accounts_of(self.answer)
        rows = [
            [name, time, *(each[entry][output] if entry in each else "" for entry in ACCOUNT_ENTRIES)]
            for output, time in enumerate(self.answer.model.times)
            for name, each in accounts.items()
        ]
        title = "Accounts. Coagulation's is the balance, so it has the noise of rounding too"
        yield PrintedTable(title, ["", "t", *self.display.account_headings, "vanished"], rows, left=1)


class _SolutionTables(_Tables):
    """One table has the values with the derivatives by all parameters."""

    digits = 6

    def blocks(self) -> Iterator[Block]:
        answer, axis = self.answer, self.display.axis
        for family in self.display.distributions:
            keys = [
                Key(family, aspect, name) for aspect in (self.response, Aspect.DIFFERENCE) for name in answer.parameters
            ]
            columns = {self._heading(key): answer[key] for key in (Key(family), *keys) if key in answer}
            for output, values in enumerate(answer[Key(family)].values):
                visible = values > (_VISIBLE if axis.is_geometric and self.limit < len(values) else 1e-8) * values.max()
                lost, verdict = (
                    answer[Key(LOST_MASS)].values[output],
                    "" if answer.trusted[output] else "; NOT TO BE TRUSTED",
                )
                title = f"{self.display.when(answer.model.times[output])}; lost mass {lost:.1e}{verdict}"
                yield self._by_size(title, columns, output, np.flatnonzero(visible))
        per = {name: self.display.per(name, "").removeprefix("1 ") for name in answer.parameters}
        headings = {
            name: self._response_heading(name) + f" ({unit})" * bool(unit and self.response == Aspect.DERIVATIVE)
            for name, unit in per.items()
        }
        table = {
            member: {"value": value}
            | {headings[name]: answer[Key(OBSERVED, self.response, name, member)] for name in per}
            for member, value in answer.members(OBSERVED).items()
        }
        yield from self._by_observable("Moments and observables", table)
        yield from self._component_masses()
        yield from self._errors()
        yield from self._accounts()

    def _heading(self, key: Key) -> str:
        symbol, unit, _ = self.display.shown(key)
        symbol = re.sub(r"\(d./dlog₁₀D\)", "", symbol)  # the first column has named it
        if key.aspect == Aspect.DIFFERENCE:
            return f"{symbol}, ε = {self.answer.divisors['epsilon'][key.parameter]:g}"
        return f"{symbol} ({unit})" if unit else symbol


class _RunTables(_Tables):
    """Each parameter has its own tables, with intervals."""

    def blocks(self) -> Iterator[Block]:
        for parameter in self.answer.parameters:
            yield from self._sensitivity(parameter)
        if not self.answer.parameters:
            yield from self._values()
        spreads = {
            name: {"deviation": each} for name, each in self.answer.members(SPREAD).items() if self._varies(each)
        }
        yield from self._by_observable("The observables' standard deviation between replicas", spreads)
        yield from self._samples()
        yield from self._component_masses()
        yield from self._errors()
        yield from self._accounts()
        yield from self._events()
        yield "\n? marks an interval that rests on too few non-zero replicas to be trusted."

    def _distribution(self, columns: Columns) -> Iterator[Block]:
        (symbol, main), *_ = columns.items()
        assert main.estimate
        unit, central = self.display.shown(main.key).unit, self.answer.central(main.key.family)
        for output, time in enumerate(self.answer.model.times):
            seen = np.flatnonzero(
                np.any([np.nan_to_num(each.values[output]) != 0 for each in columns.values()], axis=0)
            )
            # A long tail of sizes seen once or twice would take half the rows.
            telling, enough = seen[main.estimate.trusted[output, seen]], self.limit
            if main.key.family != DENSITY:
                telling, enough = np.flatnonzero(central[output] > _VISIBLE * central[output].max()), 1
            candidates = telling if len(seen) > self.limit and len(telling) >= enough else seen
            count = len(chosen_rows(candidates, self.limit, self.display.axis.is_geometric))
            cut = f" ({count} of {len(seen):,} {self.display.column_name})" if count < len(seen) else ""
            title = f"{symbol}{f' in {unit}' * bool(unit)} at {self.display.when(time)}{cut}"
            yield self._by_size(title, columns, output, candidates)
        if comparison := comparison_for(main.key, self.comparisons):
            yield f"\nReference: {comparison.source}. {agreement(main.estimate, comparison)}"

    def _sensitivity(self, parameter: str) -> Iterator[Block]:
        answer = self.answer
        for family, (_, unit, _) in self.display.distributions.items():
            key = Key(family, self.response, parameter)
            systems = {_SYSTEMS[each.key.aspect]: each for each in answer.systems(family, parameter=parameter)}
            others = {f"of {name} ({unit})" if unit else name: each for name, each in systems.items()}
            yield from self._distribution({self.display.shown(key).symbol: answer[key], **others})
        titles = {OBSERVED: "Moments and observables", SPREAD: "Their standard deviation between replicas"}
        for family, title in titles.items():
            table = {}
            for name, main in answer.members(family, self.response, parameter).items():
                systems = {f"of {_SYSTEMS[each.key.aspect]}": each for each in answer.systems(family, name, parameter)}
                if family == OBSERVED or self._varies(next(iter(systems.values()))):
                    table[name] = {self._response_heading(parameter): main, **systems}
            yield from self._by_observable(title, table)
        yield from self._bias(f"of ∂/∂{parameter}", Aspect.DERIVATIVE, parameter)
        ((name, divisors),) = answer.divisors.items()
        labels = (each.values for each in answer.members(LABELS, parameter=parameter).values())
        yield PrintedTable(
            f"One replica's variance and mean label counts, {_DIVISORS[name]} = {divisors[parameter]:g}",
            ["t", "total variance", "⊕", "⊖", "⊙"],
            zip(answer.model.times, answer[Key(TOTAL_VARIANCE, parameter=parameter)].values, *labels, strict=True),
        )

    def _values(self) -> Iterator[Block]:
        for family, shown in self.display.distributions.items():
            yield from self._distribution({shown.symbol: self.answer[Key(family)]})
        table = {name: {"mean": each} for name, each in self.answer.members(OBSERVED).items() if self._is_own(name)}
        yield from self._by_observable("Moments and observables", table)
        yield from self._bias("of the mean", Aspect.VALUE)

    def _bias(self, heading: str, aspect: Aspect, parameter: str = "") -> Iterator[Block]:
        members = self.bias.members(OBSERVED, aspect, parameter) if self.bias else {}
        title = f"The bias at N = {self.answer.model.particles:,} that was removed"
        return self._by_observable(title, {name: {heading: each} for name, each in members.items()})

    def _is_own(self, observable: str) -> bool:
        return observable not in self.answer.model.observables.accounts

    def _varies(self, spread: Field) -> bool:
        return self._is_own(spread.key.member) and bool(np.nan_to_num(spread.values).any())

    def _samples(self) -> Iterator[Block]:
        times = self.answer.model.times
        fields = [
            self.answer.systems(OBSERVED, name)[0] for name in filter(self._is_own, self.answer.model.observables.names)
        ]
        kept = {
            each.key.member: each.estimate
            for each in fields
            if each.estimate and each.estimate.samples is not None and each.estimate.variance.any()
        }
        if not kept:
            return
        rows = [
            [name, *row] for name, each in kept.items() for row in zip(times, *each.quantiles(QUANTILES), strict=True)
        ]
        of = " of μ⁺" * (fields[0].key.aspect == Aspect.PLUS)
        yield PrintedTable(
            f"Quantiles over the replicas{of}", ["", "t", *(f"{share:.0%}" for share in QUANTILES)], rows, left=1
        )
        for name in ([name for name in kept if name not in MOMENTS] or list(kept)[:1])[:4]:
            counts, edges = kept[name].histogram(bins=12)
            bars = ["█" * int(np.ceil(_BAR * count / counts.max())) for count in counts]
            title = f"Histogram of {name}{of} at {self.display.when(times[-1])}"
            yield PrintedTable(
                title, ["", "from", "to", "replicas"], zip(bars, edges, edges[1:], counts, strict=False), left=1
            )

    def _events(self) -> Iterator[Block]:
        answer = self.answer
        titles = _EVENT_TITLES if len(answer.systems(DENSITY)) == 2 else _EVENT_TITLES | {"shared_both": "merge"}
        counts = [
            [titles.get(name, name), each.values[-1]]
            for name, each in answer.members(EVENTS).items()
            if each.values[-1]
        ]
        if counts:
            when, acceptance = self.display.when(answer.model.times[-1]), answer.facts["acceptance"]
            yield PrintedTable(
                f"Events up to {when} in all replicas; acceptance {acceptance:.1%}", ["event", "count"], counts, left=1
            )


def agreement(estimate: Estimate, comparison: Comparison) -> str:
    usable = estimate.trusted & np.isfinite(comparison.errors)
    low, high = (end[usable] for end in estimate.interval)
    covers = (low <= comparison.reference[usable]) & (comparison.reference[usable] <= high)
    return f"It lies within {covers.mean():.0%} of the {len(covers):,} trusted intervals." if len(covers) else ""
