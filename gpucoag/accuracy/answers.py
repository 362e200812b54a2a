"""A run and a solution alike."""

from gpucoag.fields.answer import Answer
from gpucoag.results.result import Result, answer_of
from gpucoag.solving.solution import Solution, SolvedAnswer


def any_answer(found: Result | Solution) -> Answer:
    return SolvedAnswer.of(found) if isinstance(found, Solution) else answer_of(found)
