"""An answer on one screen: each observable with its derivatives and their whole errors, then the distribution."""

import itertools
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from gpucoag.arrays import Floats, Ints
from gpucoag.fields.answer import Answer
from gpucoag.fields.budget import ERROR_KINDS, Budget
from gpucoag.fields.field import DENSITY, NUMBER_SPECTRUM, OBSERVED, Aspect, Field, Key
from gpucoag.fields.lineup import Lineup
from gpucoag.fields.swept import Swept
from gpucoag.fields.unmeasured import budget_of
from gpucoag.model.observables import MOMENTS
from gpucoag.output.blocks import Block, PrintedTable, chosen_rows
from gpucoag.output.display import Display
from gpucoag.output.rounding import short, to_error, with_error
from gpucoag.output.typed_units import TypedUnits
from gpucoag.spellings import on_command_line

_MOST_ROWS, _SPECTRUM_ROWS, _SPECTRUM_PARAMETERS = 21, 7, 3
_MOST_SWEEP_ROWS = 45
_LAST = slice(-1, None)
_VISIBLE = 0.02  # of the distribution's peak
_SOLVER_ROUNDING = 1e-7  # of the strongest response of a moment


def summary(answer: Answer, relative: bool = False) -> Iterator[Block]:
    """`relative` gives the distribution's response as ∂ln/∂ln too."""
    own = _Summary.of(answer)
    yield own.problem_line()
    yield from answer.headline
    yield from own.observables()
    yield from own.distribution(relative)
    yield _footer(own.footnotes())


def sweep_summary(swept: Swept) -> Iterator[Block]:
    """One table, with a row for every value."""
    parts = [_Summary.of(each) for each in swept.answers]
    first, rows = parts[0], list[list[str]]()
    parts = [replace(each, units=first.units) for each in parts]
    yield first.problem_line(without=swept.parameter)
    yield f"A sweep over {len(parts):,} values of {swept.parameter}, each: {first.answer.caption}."
    names, outputs = first.shown(_MOST_SWEEP_ROWS // len(parts))
    for name, output in itertools.product(names, outputs):
        opening = first.opening(name, output, output == outputs[0])
        for part, value in zip(parts, swept.values, strict=True):
            rows += part.rows(name, output, [*opening, f"{first.units.in_typed_unit(swept.parameter, value):g}"])
            opening = [""] * len(opening)
    yield first.table(rows, names, outputs, [first.per(swept.parameter)])
    yield _footer(dict.fromkeys(line for each in parts for line in each.footnotes()))


def _footer(lines: Iterable[str]) -> str:
    return "\n" + "\n".join([*lines, "--full prints all tables." if on_command_line.get() else ""]).strip()


@dataclass(frozen=True)
class _Summary:
    answer: Answer
    budget: Budget
    units: TypedUnits

    @classmethod
    def of(cls, answer: Answer) -> "_Summary":
        return cls(answer, budget_of(answer), TypedUnits(answer.model, answer.channel_diameters))

    def problem_line(self, without: str = "") -> str:
        model, text = self.answer.model, self.units.parameter_text
        values = (f"{name} = {text(name, value)}" for name, value in model.params.items() if name != without)
        return "; ".join(filter(None, [", ".join([f"K = {model.formula}", *values]), model.space.title]))

    def _when(self, output: int) -> str:
        return f"{self.answer.model.times[output] / self.units.time.size:g} {self.units.time.symbol}".strip()

    def per(self, parameter: str) -> str:
        symbol = self.units.parameter(parameter).symbol
        return f"{parameter} ({symbol})" if symbol else parameter

    def observables(self) -> Iterator[Block]:
        names, outputs = self.shown(_MOST_ROWS)
        rows = [
            row
            for name, output in itertools.product(names, outputs)
            for row in self.rows(name, output, self.opening(name, output, output == outputs[0]))
        ]
        yield self.table(rows, names, outputs, [])

    def shown(self, most_rows: int) -> tuple[list[str], Ints]:
        """The observables and the output times that fit."""
        each, names = max(len(self.answer.parameters), 1), self.answer.model.leading_observables
        names = names[: max(most_rows // each, len(MOMENTS))]
        count = max(most_rows // (len(names) * each), 1)
        return names, chosen_rows(np.arange(len(self.answer.model.times))[::-1], count, evenly=True)[::-1]

    def opening(self, name: str, output: int, is_first: bool) -> list[str]:
        cells = [name, *[self.units.observable(name).symbol] * self.answer.model.space.is_physical]
        return [*(cells if is_first else [""] * len(cells)), self._when(output)]

    def rows(self, name: str, output: int, opening: list[str]) -> Iterator[list[str]]:
        size = self.units.observable(name).size
        value, cause = self._entry(name, "", output, size)
        if not self.answer.parameters:
            yield [*opening, value, cause]
        for parameter in self.answer.parameters:
            slope, cause = self._entry(name, parameter, output, size / self.units.parameter(parameter).size)
            response = [slope, self._relative(name, parameter, output), cause]
            is_nil = self._is_solver_rounding(name, parameter, output)
            yield [*opening, value, self.per(parameter), *(["0", "0", ""] if is_nil else response)]
            opening, value = [""] * len(opening), ""

    def table(self, rows: list[list[str]], names: list[str], outputs: Ints, after_time: list[str]) -> PrintedTable:
        model = self.answer.model
        has_units, responses = model.space.is_physical, ["by", "derivative", "∂ln/∂ln"] * bool(self.answer.parameters)
        header = ["", *["unit"] * has_units, "t", *after_time, "value", *responses, "main error"]
        cuts = [(len(names), len(model.leading_observables), "observables"), (len(outputs), len(model.times), "times")]
        cut = ", ".join(f"{few} of {all_:,} {what}" for few, all_, what in cuts if few < all_)
        return PrintedTable("Observables, ± their total error" + f" ({cut})" * bool(cut), header, rows, 1 + has_units)

    def _errors(self, name: str | None, parameter: str, output: int) -> Floats:
        errors = self.budget.of(name, parameter or None)
        return np.array([getattr(errors, kind)[output] for kind in ERROR_KINDS])

    def _entry(self, name: str, parameter: str, output: int, size: float) -> tuple[str, str]:
        """The number with its error, and the name of that error's largest part."""
        field = self.answer[Key(OBSERVED, Aspect.DERIVATIVE if parameter else Aspect.VALUE, parameter, name)]
        errors = self._errors(name, parameter, output)
        known = np.nansum(errors) or errors.sum()
        text = with_error(field.values[output] / size, known / size)
        is_doubtful = not (field.estimate.trusted if field.estimate else self.answer.trusted)[output]
        marks = "*" * bool(np.isnan(errors).any()) + "?" * is_doubtful
        return f"{text}{marks}", ERROR_KINDS[int(np.nanargmax(errors))] if known > 0 else ""

    def _is_solver_rounding(self, name: str, parameter: str, output: int) -> bool:
        """Whether a solved derivative is 0 but for the solver's tolerance, as that of a conserved mass is."""
        answer = self.answer
        if answer.replicas or name not in MOMENTS or not answer.trusted[output]:
            return False
        slopes, values = (
            np.array([answer[Key(OBSERVED, aspect, by, each)].values[output] for each in (name, *MOMENTS)])
            for aspect, by in ((Aspect.DERIVATIVE, parameter), (Aspect.VALUE, ""))
        )
        own, *others = np.abs(slopes / np.where(values != 0, values, np.nan))
        return bool(own < _SOLVER_ROUNDING * max(others))

    def _relative(self, name: str, parameter: str, output: int) -> str:
        value, slope = (
            self.answer[Key(OBSERVED, aspect, parameter, name)].values[output]
            for aspect in (Aspect.RELATIVE, Aspect.DERIVATIVE)
        )
        error = np.nansum(self._errors(name, parameter, output))
        return to_error(value, abs(value / slope) * error if slope else 0)

    def distribution(self, relative: bool) -> Iterator[Block]:
        answer, units, is_physical = self.answer, self.units, self.answer.model.space.is_physical
        family = NUMBER_SPECTRUM if is_physical else DENSITY
        values, sizes = (
            answer.central(family, outputs=_LAST)[-1],
            answer.channel_diameters if is_physical else answer.sizes,
        )
        visible = np.flatnonzero(values > (_VISIBLE if is_physical else _VISIBLE**2) * np.nanmax(values, initial=0))
        if not len(visible):
            return
        shown = chosen_rows(visible, _SPECTRUM_ROWS, Display.of(answer).axis.is_geometric)
        size = units.concentration.size if is_physical else 1.0
        of_value = (answer[Key(family)] if Key(family) in answer else answer.systems(family)[0]).at(_LAST)
        columns = {
            f"D ({units.length.symbol})" if is_physical else "size": [
                short(each / units.length.size, 3) if is_physical else f"{each:.6g}" for each in sizes[shown]
            ],
            "value": _cells(values, of_value, shown, size),
        }
        for name in answer.parameters[:_SPECTRUM_PARAMETERS]:
            field = answer[Key(family, Aspect.RELATIVE if relative else Aspect.DERIVATIVE, name)].at(_LAST)
            heading = f"∂ln/∂ln({name})" if relative else f"∂/∂{self.per(name)}"
            columns[heading] = _cells(
                field.values[-1], field, shown, 1 if relative else size / units.parameter(name).size
            )
        what = f"dN/dlog₁₀D ({units.concentration.symbol})" if is_physical else "The number density"
        title = f"{what} at t = {self._when(-1)}" + ", ± the noise" * bool(answer.replicas)
        yield PrintedTable(title, list(columns), list(zip(*columns.values(), strict=True)))
        lineup = Lineup(answer)
        shares = []
        for parameter, total in zip(["", *answer.parameters], lineup.summed(lineup.values)[:, -1, -1], strict=True):
            errors, of = self._errors(None, parameter, -1), f"∂/∂{parameter}" if parameter else "the values"
            if total > 0 and np.nansum(errors) > 0:
                share = short(100 * np.nansum(errors) / total, 2) + "%" + "*" * bool(np.isnan(errors).any())
                shares.append(f"{share} of {of} ({ERROR_KINDS[int(np.nanargmax(errors))]})")
        if shares:
            yield f"Summed over all sizes, the total error is {', '.join(shares)}."

    def footnotes(self) -> list[str]:
        lines = []
        for reason, kinds in itertools.groupby(self.budget.unknown, self.budget.reasons.get):
            lines.append(f"* leaves out an unknown error of {', '.join(kinds)}: {reason}.")
        if not self.answer.trusted.all():
            lines.append("? is NOT TO BE TRUSTED: the solver has lost mass, or did not get that far.")
        elif not Lineup(self.answer).is_trusted[..., self._own_columns].all():
            lines.append("? rests on too few non-zero replicas for its noise to be trusted.")
        return lines

    @property
    def _own_columns(self) -> list[int]:
        observables = self.answer.model.observables
        return [column for column, name in enumerate(observables.names) if name not in observables.accounts]


def _cells(values: Floats, field: Field, shown: Ints, size: float) -> list[str]:
    if not field.estimate:
        return [short(each / size, 4) for each in values[shown]]
    return [with_error(values[each] / size, field.estimate.half_width[-1, each] / size) for each in shown]
