"""A fit for a person to read, in the units that were typed."""

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING

from gpucoag.output.blocks import Block, PrintedTable
from gpucoag.output.rounding import short, to_error
from gpucoag.output.typed_units import TypedUnits
from gpucoag.posing.problem import model_of

if TYPE_CHECKING:
    from gpucoag.fitting.outcome import Fit


def fit_summary(found: "Fit") -> Iterator[Block]:
    state, parts = "converged" if found.converged else "DID NOT CONVERGE", found.experiments
    first = f", from {found.first_misfit:.2%} at the first guess" if math.isfinite(found.first_misfit) else ""
    yield (
        f"Misfit {found.misfit:.2%}{first}, over {sum(len(each.times) for each in parts):,} "
        f"{'times' if found.sizes is None else 'scans'}; {state} in {found.evaluations} evaluations and "
        f"{found.seconds:.3g} s" + ("." if found.seed is None else f", with seed {found.seed}.")
    )
    errors = {"standard error": found.standard_errors}
    errors |= {} if found.seed is None else {"Monte Carlo error": found.monte_carlo_errors}
    errors |= {"grid's error": found.grid_errors} if found.problem.grid else {}
    units, rows = TypedUnits(model_of(found.problem)), []
    for name, value in found.params.items():
        parameter, deviation = name.partition("[")[0], found.standard_errors[name]
        unit = units.parameter(parameter)
        shown, low, high = (
            to_error(
                units.in_typed_unit(parameter, each),
                max(deviation, 1e-6 * abs(value)) / unit.size if deviation < abs(value) else math.nan,
            )
            for each in (value, *found.intervals[name])
        )
        rows.append(
            [
                name,
                unit.symbol,
                shown,
                *(short(each[name] / unit.size, 2) for each in errors.values()),
                f"[{low}, {high}]",
            ]
        )
    yield PrintedTable("Fitted values", ["", "unit", "value", *errors, "95% interval"], rows, left=2)
    if len(found.params) > 1:
        cells = [
            [name, *(f"{each:.3f}" for each in row)] for name, row in zip(found.params, found.correlation, strict=True)
        ]
        yield PrintedTable("Correlation", ["", *found.params], cells, left=1)
    if len(parts) > 1:
        misfits = [[each.name, len(each.times), f"{each.misfit:.2%}"] for each in parts]
        yield PrintedTable("Experiments", ["", "times", "misfit"], misfits, left=1)
