"""Tables print no more digits than all the stated errors leave."""

from dataclasses import replace

import numpy as np
import pytest

import gpucoag
from gpucoag.fields.budget import ERROR_KINDS
from gpucoag.fields.unmeasured import budget_of
from gpucoag.output.blocks import PrintedTable
from gpucoag.output.rounding import to_error
from gpucoag.output.summary import summary
from gpucoag.output.tables import full_tables
from gpucoag.solving.solution import solved_answer_of


@pytest.mark.parametrize(
    ("value", "error", "text"), [(0.123456, 0.004, "0.123"), (123456, 4000, "1.23e5"), (0.123456, np.nan, "0.123")]
)
def test_a_value_ends_where_its_error_begins(value, error, text):
    assert to_error(value, error) == text


def test_an_error_of_the_values_limits_the_relative_derivative_and_the_distribution():
    """With K = 1 at t = 1 the number is 2/3, its ∂ln/∂ln is -1/3, and the density of monomers is 4/9."""
    answer = solved_answer_of(gpucoag.solve(gpucoag.Problem("rate", [1], params={"rate": 1})))
    budget = budget_of(answer)
    budget.values[ERROR_KINDS.index("grid"), 0] = 0.06
    answer = replace(answer, budget=budget)
    observables, distribution = (block for block in summary(answer) if isinstance(block, PrintedTable))
    assert observables.rows[0][observables.header.index("∂ln/∂ln")] == "-0.33"
    assert distribution.rows[0][1] == "0.44"
    by_size, by_observable, *_ = full_tables(answer, {}, limit=3, relative=True)
    assert by_size.rows[0][1] == "0.44"
    assert by_observable.rows[0][2:] == ["0.67", "-0.33"]
