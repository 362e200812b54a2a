"""The entry point that reads a saved answer."""

import json
import os
from typing import Any

from gpucoag.fields.answer import Stored
from gpucoag.fields.swept import stored_members
from gpucoag.output import netcdf
from gpucoag.results.result import Result
from gpucoag.results.stored import rebuild_record
from gpucoag.solving.solution import Solution, solution_of
from gpucoag.solving.solved_answer import rebuild_solved_answer
from gpucoag.sweeping.outcome import Sweep


def load(path: str | os.PathLike[str]) -> Any:
    """Read a `Result`, a `Solution` or a `Sweep` that was saved as NetCDF."""
    stored = netcdf.read(path)
    if stored.contents == "sweep":
        parameter = json.loads(stored.description)["parameter"]
        answers = tuple(_rebuild(member) for member in stored_members(stored))
        return Sweep(parameter, answers)
    return _rebuild(stored)


def _rebuild(stored: Stored) -> Result | Solution:
    if stored.contents == "solution":
        return solution_of(rebuild_solved_answer(stored))
    return Result(rebuild_record(stored))
