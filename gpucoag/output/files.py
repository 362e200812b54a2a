"""The file that an answer goes to."""

import os
from pathlib import Path

from gpucoag.errors import InputError, SaveError
from gpucoag.fields.answer import Answer
from gpucoag.fields.swept import Swept
from gpucoag.output import atomic, csv_file, netcdf

# By the file's ending. To add a format, add a module with `write` and `write_sweep`.
_WRITERS = {".nc": netcdf, ".csv": csv_file}


class AnswerFile:
    """Constructing one checks the path, so that no work is done for a file that cannot be written.

    Attributes:
        can_be_loaded: Whether gpucoag can read the file back.
    """

    def __init__(self, path: str | os.PathLike[str], overwrite: bool, is_for_run: bool = False) -> None:
        self.path = Path(path)
        self._may_replace = overwrite
        suffix = self.path.suffix.lower()
        if suffix not in _WRITERS:
            raise InputError(f"The output {self.path} must end in .nc (NetCDF) or .csv (a table).")
        self._writer = _WRITERS[suffix]
        self.can_be_loaded = self._writer is netcdf
        resume = ", or --resume to go on with its run" if is_for_run and self.can_be_loaded else ""
        atomic.require_writable(self.path, overwrite, f"Pass --overwrite to replace it{resume}.")
        if self.can_be_loaded:
            netcdf.library()  # if it is missing, say so before the work

    def save(self, answer: Answer | Swept, result: object = None) -> None:
        """Writes the file. If that fails, the `SaveError` hands `result` back to the user."""
        if self.path.exists() and not self._may_replace:
            raise SaveError(f"Something else has created {self.path} meanwhile, so it was left alone.", result)
        try:
            with atomic.replacing(self.path) as staged:
                if isinstance(answer, Swept):
                    self._writer.write_sweep(answer, staged)
                else:
                    self._writer.write(answer, staged)
        except OSError as error:
            raise SaveError(f"Could not write {self.path} ({error}); what it held is unchanged.", result) from None
        self._may_replace = True  # a checkpoint is saved again and again
        atomic.remove_leftovers(self.path)
