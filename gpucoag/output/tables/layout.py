"""Lays out fields as tables: by size, or by observable and time."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

from gpucoag.arrays import Ints
from gpucoag.fields.answer import Answer
from gpucoag.fields.comparison import Comparison, Comparisons, comparison_for
from gpucoag.fields.field import Aspect, Field
from gpucoag.output.blocks import Block, PrintedTable, cell_text, chosen_rows
from gpucoag.output.display import Display
from gpucoag.output.precision import Precision
from gpucoag.output.rounding import ERROR_DIGITS, short, to_error, to_rough_error

VISIBLE = 1e-3  # as a share of a spectrum's peak; channels below it are printed only with --rows all
SIZE_DIGITS = 4  # enough to tell the classes of the finest grid apart
_RUN_DIGITS = 5
_SOLUTION_DIGITS = 6

Columns = Mapping[str, Field]  # by heading; the first is the main one, which gets an interval


@dataclass(frozen=True)
class Layout:
    """The choices that all tables of one answer share.

    Attributes:
        row_limit: The most rows of a distribution at one time.
        response: The derivative, or the relative one.
    """

    display: Display
    precision: Precision
    comparisons: Comparisons
    row_limit: int
    response: Aspect

    @property
    def answer(self) -> Answer:
        return self.display.answer

    @property
    def _digits(self) -> int:
        return _RUN_DIGITS if self.answer.replicas else _SOLUTION_DIGITS

    def response_heading(self, parameter: str) -> str:
        return f"∂ln/∂ln({parameter})" if self.response == Aspect.RELATIVE else f"∂/∂{parameter}"

    def by_size(self, title: str, columns: Columns, output: int, candidates: Ints) -> PrintedTable:
        """Returns a distribution at one time, at some of the candidates among its sizes or channels.

        A reference for the main column takes the place of the other columns.
        """
        main_heading, *other_headings = columns
        main, *others = columns.values()
        axis = self.display.axis
        scale = self.display.shown(main.key).scale
        comparison = comparison_for(main.key, self.comparisons)

        header = [axis.heading, *_main_headings(main_heading, main)]
        header += _comparison_headings(comparison) if comparison else other_headings
        outputs = slice(output, output + 1)
        errors = {field: self.precision.errors(field, outputs)[0] for field in columns.values()}
        rows = []
        for index in chosen_rows(candidates, self.row_limit, evenly=axis.is_geometric):
            at = (output, index)
            row = [cell_text(axis.values[index], SIZE_DIGITS), *_main_cells(main, at, errors[main][index], scale)]
            if comparison:
                row += _comparison_cells(comparison, at, errors[main][index], scale)
            else:
                for field in others:
                    field_scale = self.display.shown(field.key).scale
                    row.append(to_error(field.values[at] * field_scale, errors[field][index] * field_scale))
            rows.append(row)
        return PrintedTable(title, header, rows, digits=self._digits)

    def by_observable(self, title: str, columns_by_name: Mapping[str, Columns]) -> Iterator[Block]:
        """Yields a table with a row for each observable and time, unless there are no observables."""
        if not columns_by_name:
            return
        rows = []
        for name, columns in columns_by_name.items():
            main, *others = columns.values()
            unit_cells = self.display.unit_cells(main.key)
            errors = {field: self.precision.errors(field) for field in columns.values()}
            for output, time in enumerate(self.answer.model.times):
                other_cells = [to_error(field.values[output], errors[field][output]) for field in others]
                rows.append([name, *unit_cells, time, *_main_cells(main, output, errors[main][output]), *other_cells])

        # All observables have the same columns, so the last one gives the headings.
        main_heading, *other_headings = columns
        text_headings = ["", "unit"] if unit_cells else [""]
        header = [*text_headings, "t", *_main_headings(main_heading, main), *other_headings]
        yield PrintedTable(title, header, rows, left=len(text_headings), digits=self._digits)


def _main_headings(heading: str, field: Field) -> list[str]:
    return [heading, "95% interval"] if field.estimate else [heading]


def _main_cells(field: Field, at: int | tuple[int, int], error: float, scale: float = 1.0) -> list[str]:
    """Returns a value and, if it has one, its interval. A question mark follows an interval that is not trusted.

    The interval is given by its half-width, since its ends would need digits that the other errors leave unknown.
    """
    cells = [to_error(field.values[at] * scale, error * scale)]
    if estimate := field.estimate:
        mark = " " if estimate.trusted[at] else "?"
        cells.append(f"± {short(estimate.half_width[at] * scale, ERROR_DIGITS)}{mark}")
    return cells


def _comparison_headings(comparison: Comparison) -> list[str]:
    headings = ["reference", "error/SE"]
    if comparison.derivative is not None:
        headings.append("true derivative")
    return headings


def _comparison_cells(comparison: Comparison, at: tuple[int, int], error: float, scale: float) -> list[str]:
    """A reference's own error is not stated, so it ends at the digit where the estimate beside it does."""
    score = comparison.errors[at]
    reference_error = error * scale if error > 0 else math.nan
    cells = [to_rough_error(comparison.reference[at] * scale, reference_error)]
    cells.append(f"{round(score, 1) + 0.0:.1f}" if math.isfinite(score) else "n/a")
    if comparison.derivative is not None:
        cells.append(to_rough_error(comparison.derivative[at] * scale, reference_error))
    return cells
