"""The common form of a run and a solution."""

from gpucoag.fields.answer import Answer
from gpucoag.results.result import Result, answer_of
from gpucoag.solving.solution import Solution, SolvedAnswer


def any_answer(outcome: Result | Solution) -> Answer:
    if isinstance(outcome, Solution):
        return SolvedAnswer.of(outcome)
    return answer_of(outcome)
