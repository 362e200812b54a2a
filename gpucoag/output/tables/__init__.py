"""All of an answer as tables for a person."""

from collections.abc import Iterator

from gpucoag.fields.answer import Answer
from gpucoag.fields.comparison import Comparisons
from gpucoag.fields.field import Aspect
from gpucoag.output.blocks import Block
from gpucoag.output.display import Display
from gpucoag.output.precision import Precision
from gpucoag.output.tables.layout import Layout
from gpucoag.output.tables.run import run_tables
from gpucoag.output.tables.solution import solution_tables


def full_tables(
    answer: Answer, comparisons: Comparisons, limit: int, relative: bool, bias: Answer | None = None
) -> Iterator[Block]:
    """Returns the tables of a run or a solution.

    Args:
        limit: The most rows of a distribution at one time.
        relative: Whether derivatives are given as ∂ln/∂ln.
        bias: What an extrapolation in N has removed.
    """
    layout = Layout(
        display=Display.of(answer),
        precision=Precision.of(answer),
        comparisons=comparisons,
        row_limit=limit,
        response=Aspect.RELATIVE if relative else Aspect.DERIVATIVE,
    )
    return run_tables(layout, bias) if answer.replicas else solution_tables(layout)
