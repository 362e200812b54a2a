"""The file that a result goes to."""

import os
from pathlib import Path

from gpucoag.errors import GpucoagError, InputError
from gpucoag.results.result import Result
from gpucoag.storage import atomic, netcdf, tables


class SaveError(GpucoagError):
    """A result could not be written. It is at hand as `result`, and the file is as it was."""

    def __init__(self, message: str, result: Result) -> None:
        super().__init__(message)
        self.result = result


class ResultFile:
    """Constructing one checks the path, so that no work is done for a file that cannot be written."""

    def __init__(self, path: str | os.PathLike[str], overwrite: bool) -> None:
        self.path, self._may_replace = Path(path), overwrite
        if self.path.suffix.lower() not in (".nc", ".csv"):
            raise InputError(f"The output {self.path} must end in .nc (NetCDF) or .csv (a table).")
        self.can_resume = self.path.suffix.lower() == ".nc"
        remedy = "Pass --overwrite to replace it" + (", or --resume to go on with its run." * self.can_resume or ".")
        atomic.require_writable(self.path, overwrite, remedy)
        if self.can_resume:
            netcdf.netcdf4()

    def write(self, result: Result) -> None:
        if self.path.exists() and not self._may_replace:
            raise SaveError(f"Something else has created {self.path} meanwhile, so it was left alone.", result)
        try:
            with atomic.replacing(self.path) as staged:
                (netcdf if self.can_resume else tables).write(result, staged)
        except (OSError, RuntimeError) as error:  # netCDF4 raises the second for a full disk
            raise SaveError(f"Could not write {self.path} ({error}); what it held is unchanged.", result) from None
        self._may_replace = True
        atomic.remove_leftovers(self.path)
