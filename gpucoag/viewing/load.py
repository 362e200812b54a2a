"""The entry point that reads a saved answer."""

import os
from typing import Any

from gpucoag.fields.answer import Answer
from gpucoag.output import netcdf
from gpucoag.results.result import Result, answer_of
from gpucoag.results.stored import rebuild_record
from gpucoag.solving.solution import Solution, SolvedAnswer, rebuild_solution


def load(path: str | os.PathLike[str]) -> Any:
    """Read a `Result` or a `Solution` that was saved as NetCDF."""
    stored = netcdf.read(path)
    return rebuild_solution(stored) if stored.contents == "solution" else Result(rebuild_record(stored))


def any_answer(found: Result | Solution) -> Answer:
    return SolvedAnswer.of(found) if isinstance(found, Solution) else answer_of(found)
