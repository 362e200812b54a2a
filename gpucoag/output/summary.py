"""An answer on one screen: each observable with its derivatives and their whole errors, then the distribution."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from gpucoag.arrays import Floats, Ints
from gpucoag.fields.answer import Answer
from gpucoag.fields.budget import ERROR_KINDS, Budget
from gpucoag.fields.field import DENSITY, NUMBER_SPECTRUM, OBSERVED, Aspect, Field, Key
from gpucoag.fields.lineup import Lineup
from gpucoag.fields.unmeasured import budget_of
from gpucoag.model.observables import MOMENTS
from gpucoag.output.blocks import Block, PrintedTable, chosen_rows
from gpucoag.output.display import Display
from gpucoag.output.rounding import short, to_error, with_error
from gpucoag.output.typed_units import TypedUnits
from gpucoag.spellings import on_command_line

_MOST_ROWS, _SPECTRUM_ROWS, _SPECTRUM_PARAMETERS = 21, 7, 3
_VISIBLE = 0.02  # of the distribution's peak


def summary(answer: Answer, relative: bool = False) -> Iterator[Block]:
    """`relative` gives the distribution's response as ∂ln/∂ln too."""
    own = _Summary(answer, budget_of(answer), TypedUnits(answer.model, answer.channel_diameters))
    yield own.problem_line
    yield from answer.headline
    yield from own.observables()
    yield from own.distribution(relative)
    yield from own.footnotes()


@dataclass(frozen=True)
class _Summary:
    answer: Answer
    budget: Budget
    units: TypedUnits

    @property
    def problem_line(self) -> str:
        model = self.answer.model
        values = (f"{name} = {self.units.parameter_text(name, value)}" for name, value in model.params.items())
        return "; ".join(filter(None, [", ".join([f"K = {model.formula}", *values]), model.space.title]))

    def _when(self, output: int) -> str:
        return f"{self.answer.model.times[output] / self.units.time.size:g} {self.units.time.symbol}".strip()

    def _per(self, parameter: str) -> str:
        symbol = self.units.parameter(parameter).symbol
        return f"{parameter} ({symbol})" if symbol else parameter

    def observables(self) -> Iterator[Block]:
        answer, model = self.answer, self.answer.model
        names = [name for name in model.observables.names if name not in model.observables.accounts]
        names.sort(key=lambda name: (name in MOMENTS, name in model.space.components.names))
        each = max(len(answer.parameters), 1)
        shown = names[: max(_MOST_ROWS // each, len(MOMENTS))]
        count = max(_MOST_ROWS // (len(shown) * each), 1)
        outputs = chosen_rows(np.arange(len(model.times))[::-1], count, evenly=True)[::-1]
        has_units, rows = model.space.is_physical, []
        for name, output in itertools.product(shown, outputs):
            unit = self.units.observable(name)
            opening = [name, *[unit.symbol] * has_units]
            cells = [*(opening if output == outputs[0] else [""] * len(opening)), self._when(output)]
            value, cause = self._entry(name, "", output, unit.size)
            if not answer.parameters:
                rows.append([*cells, value, cause])
            for parameter in answer.parameters:
                slope, cause = self._entry(name, parameter, output, unit.size / self.units.parameter(parameter).size)
                rows.append(
                    [*cells, value, self._per(parameter), slope, self._relative(name, parameter, output), cause]
                )
                cells, value = [""] * len(cells), ""
        responses = ["by", "derivative", "∂ln/∂ln"] * bool(answer.parameters)
        header = ["", *["unit"] * has_units, "t", "value", *responses, "main error"]
        cuts = [(len(shown), len(names), "observables"), (len(outputs), len(model.times), "times")]
        cut = ", ".join(f"{few} of {all_:,} {what}" for few, all_, what in cuts if few < all_)
        yield PrintedTable("Observables, ± their total error" + f" ({cut})" * bool(cut), header, rows, 1 + has_units)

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
        values, sizes = answer.central(family)[-1], answer.channel_diameters if is_physical else answer.sizes
        visible = np.flatnonzero(values > (_VISIBLE if is_physical else _VISIBLE**2) * np.nanmax(values, initial=0))
        if not len(visible):
            return
        shown = chosen_rows(visible, _SPECTRUM_ROWS, Display.of(answer).axis.is_geometric)
        size = units.concentration.size if is_physical else 1.0
        of_value = answer[Key(family)] if Key(family) in answer else answer.systems(family)[0]
        columns = {
            f"D ({units.length.symbol})" if is_physical else "size": [
                short(each / units.length.size, 3) if is_physical else f"{each:.6g}" for each in sizes[shown]
            ],
            "value": _cells(values, of_value, shown, size),
        }
        for name in answer.parameters[:_SPECTRUM_PARAMETERS]:
            field = answer[Key(family, Aspect.RELATIVE if relative else Aspect.DERIVATIVE, name)]
            heading = f"∂ln/∂ln({name})" if relative else f"∂/∂{self._per(name)}"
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

    def footnotes(self) -> Iterator[Block]:
        lines = []
        for reason, kinds in itertools.groupby(self.budget.unknown, self.budget.reasons.get):
            lines.append(f"* leaves out an unknown error of {', '.join(kinds)}: {reason}.")
        if not self.answer.trusted.all():
            lines.append("? is NOT TO BE TRUSTED: the solver has lost mass, or did not get that far.")
        elif not Lineup(self.answer).is_trusted[..., self._own_columns].all():
            lines.append("? rests on too few non-zero replicas for its noise to be trusted.")
        yield "\n" + "\n".join([*lines, "--full prints all tables." if on_command_line.get() else ""]).strip()

    @property
    def _own_columns(self) -> list[int]:
        observables = self.answer.model.observables
        return [column for column, name in enumerate(observables.names) if name not in observables.accounts]


def _cells(values: Floats, field: Field, shown: Ints, size: float) -> list[str]:
    if not field.estimate:
        return [short(each / size, 4) for each in values[shown]]
    return [with_error(values[each] / size, field.estimate.half_width[-1, each] / size) for each in shown]
