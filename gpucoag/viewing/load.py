"""The entry point that reads a saved answer."""

import os
from typing import Any

from gpucoag.output import netcdf
from gpucoag.results.result import Result
from gpucoag.results.stored import rebuild_record
from gpucoag.solving.solution import rebuild_solution


def load(path: str | os.PathLike[str]) -> Any:
    """Read a `Result` or a `Solution` that was saved as NetCDF."""
    stored = netcdf.read(path)
    return rebuild_solution(stored) if stored.contents == "solution" else Result(rebuild_record(stored))
