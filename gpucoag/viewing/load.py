"""The entry point that reads a saved answer."""

import json
import os
from typing import Any

from gpucoag.fields.answer import Stored
from gpucoag.fields.swept import stored_members
from gpucoag.output import netcdf
from gpucoag.results.result import Result
from gpucoag.results.stored import rebuild_record
from gpucoag.solving.solution import Solution, rebuild_solution
from gpucoag.sweeping.outcome import Sweep


def load(path: str | os.PathLike[str]) -> Any:
    """Read a `Result`, a `Solution` or a `Sweep` that was saved as NetCDF."""
    stored = netcdf.read(path)
    if stored.contents == "sweep":
        return Sweep(json.loads(stored.description)["parameter"], tuple(map(_rebuild, stored_members(stored))))
    return _rebuild(stored)


def _rebuild(stored: Stored) -> Result | Solution:
    return rebuild_solution(stored) if stored.contents == "solution" else Result(rebuild_record(stored))
