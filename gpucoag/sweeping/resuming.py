"""Finds the answers that an earlier sweep already has."""

from collections.abc import Iterable, Sequence
from typing import Any

from gpucoag.accuracy.answers import any_answer
from gpucoag.errors import InputError, shorten
from gpucoag.model.model import Model
from gpucoag.model.typed_units import TypedUnits
from gpucoag.posing.copies import at_params
from gpucoag.posing.problem import Problem, model_of
from gpucoag.results.record import require_same
from gpucoag.results.result import Result
from gpucoag.running.resuming import require_same_problem
from gpucoag.solving.solution import Solution
from gpucoag.sweeping.outcome import Sweep

SWEEPS_DIFFER = "Cannot resume. The saved sweep and this one differ in"
_TUNABLE = ("particles", "grid")  # what --accuracy chooses, unless the user gave it


def saved_answers(
    earlier: Sweep, parameter: str, problems: Sequence[Problem], is_tuned: bool
) -> dict[float, Result | Solution]:
    """Return the earlier sweep's answers by value, after checking that they answer these problems.

    `is_tuned` says that the answers may have chosen their own N, grid and passes.
    """
    if not isinstance(earlier, Sweep):
        raise InputError(f"Only a sweep can be resumed as a sweep, and not {shorten(earlier)}.")
    require_same({"parameter": earlier.parameter}, {"parameter": parameter}, SWEEPS_DIFFER)
    models = {model.params[parameter]: model for model in map(model_of, problems)}
    answers = dict(zip(earlier.values.tolist(), earlier.answers, strict=True))
    for value, answer in answers.items():
        if value not in models:
            text = TypedUnits(model_of(answer.problem)).parameter_text(parameter, value)
            raise InputError(
                f"Cannot resume. The saved sweep has {parameter} = {text}, which this one lacks and would drop."
            )
        _require_answer_to(answer, models[value], is_tuned)
    return answers


def as_begun(problem: Problem, answers: Iterable[Result | Solution]) -> Problem:
    """Return the problem with the kind of sizes that a saved sweep's answers have, so that later values match them."""
    first = next(iter(answers), None)
    if first is None:
        return problem
    was_exact = any_answer(first).model.has_exact_sizes
    if was_exact == model_of(problem).has_exact_sizes:
        return problem
    return problem.replace(exact_sizes=was_exact)


def _require_answer_to(answer: Result | Solution, model: Model, is_tuned: bool) -> None:
    saved_model = any_answer(answer).model
    if is_tuned:
        chosen: dict[str, Any] = {key: getattr(saved_model.spec, key) for key in _TUNABLE if key not in model.given}
        if model.spec.passes is None:
            chosen["passes"] = saved_model.spec.passes
        model = at_params(model, {}, **chosen)
    require_same_problem(saved_model, model, SWEEPS_DIFFER, is_rounded=isinstance(answer, Result))
