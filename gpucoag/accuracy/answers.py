"""The common form of a run and a solution."""

from gpucoag.fields.answer import Answer
from gpucoag.results.result import Result, answer_of
from gpucoag.solving.solution import Solution, solved_answer_of


def any_answer(outcome: Result | Solution) -> Answer:
    if isinstance(outcome, Solution):
        return solved_answer_of(outcome)
    return answer_of(outcome)
