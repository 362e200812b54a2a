"""The file that a result goes to."""

import os
from pathlib import Path

from gpucoag.errors import GpucoagError, InputError
from gpucoag.output import atomic, netcdf, tables
from gpucoag.results.record import Record


class WriteError(GpucoagError):
    """The file is as it was."""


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
            netcdf.library()

    def write(self, record: Record) -> None:
        if self.can_resume and not record.is_one_run:
            raise InputError("An extrapolation has two runs in it, so it can be saved as .csv only.")
        if self.path.exists() and not self._may_replace:
            raise WriteError(f"Something else has created {self.path} meanwhile, so it was left alone.")
        try:
            with atomic.replacing(self.path) as staged:
                (netcdf if self.can_resume else tables).write(record, staged)
        except OSError as error:
            raise WriteError(f"Could not write {self.path} ({error}); what it held is unchanged.") from None
        self._may_replace = True
        atomic.remove_leftovers(self.path)
