"""The result file. Loading reads what the answer stored, and never its fields.

It goes through h5netcdf. The netCDF4 library crashes if two threads use it, and users' own threads may be reading
with it through xarray.
"""

import hashlib
import io
import os
import sys
from pathlib import Path
from typing import Any, BinaryIO

from gpucoag.errors import InputError
from gpucoag.fields.answer import Answer, Stored, Variable, Variables
from gpucoag.fields.swept import Swept
from gpucoag.output.variables import attributes_of, sweep_attributes, sweep_variables, variables_of

FORMAT_VERSION = 3
_PREFIX = "exact_"
_SIGNATURE = b"\x89HDF"


def library() -> Any:
    import h5netcdf

    return h5netcdf


def _checksum(stored: Stored) -> str:
    digest = hashlib.sha256(stored.description.encode())
    for name, (_, array, _) in sorted(stored.variables.items()):
        digest.update(name.encode())
        if array.dtype == object:
            digest.update(" ".join(array.flat).encode())
        else:
            digest.update(array.astype(array.dtype.newbyteorder("<")).tobytes())
    return digest.hexdigest()


def write(answer: Answer, path: Path) -> None:
    _write(answer.stored(), variables_of(answer), attributes_of(answer), path)


def write_sweep(swept: Swept, path: Path) -> None:
    _write(swept.stored(), sweep_variables(swept), sweep_attributes(swept), path)


def _write(stored: Stored, shown: Variables, attributes: dict[str, Any], path: Path) -> None:
    import h5py

    stated = {"format_version": stored.version, stored.contents: stored.description, "Conventions": "CF-1.8"}
    stated["checksum"] = _checksum(stored)
    variables = shown | {_PREFIX + name: variable for name, variable in stored.variables.items()}
    # In memory first, since HDF5 does not recover from a full disk.
    with io.BytesIO() as memory:
        with library().File(memory, "w") as file:
            file.attrs.update(attributes | stated)
            file.dimensions = {
                name: length
                for axes, values, _ in variables.values()
                for name, length in zip(axes, values.shape, strict=True)
            }
            for name, (axes, values, own) in variables.items():
                is_large = values.size > 1000 and values.dtype != object
                options = {"compression": "gzip", "compression_opts": 1} if is_large else {}
                kind = h5py.string_dtype() if values.dtype == object else values.dtype
                created = file.create_variable(name, axes, kind, data=values if values.size else None, **options)
                created.attrs.update(own or {})
        path.write_bytes(memory.getbuffer())


def is_result_file(path: str | os.PathLike[str]) -> bool:
    """By its name or its first bytes, and so also if it is damaged; unless it is a sound NetCDF file of another
    kind.
    """
    try:
        with Path(path).open("rb") as file:
            signature = file.read(len(_SIGNATURE))
            if signature != _SIGNATURE:
                return Path(path).suffix.lower() == ".nc" and not signature.startswith(b"CDF")
            import h5py

            with h5py.File(file) as opened:
                return "gpucoag_version" in opened.attrs
    except Exception:  # `read` names the cause
        return True


def read(path: str | os.PathLike[str]) -> Stored:
    path = Path(path)
    foreign = InputError(f"{path} is not a gpucoag result. Only the .nc files that it writes can be read back.")
    damaged = InputError(f"{path} is truncated or damaged, and cannot be used.")
    try:
        with path.open("rb") as raw:
            if _is_being_written(raw):
                raise InputError(f"{path} is in use: another program has it open for writing. Close it there first.")
            if (signature := raw.read(len(_SIGNATURE))) != _SIGNATURE:
                raise damaged if _SIGNATURE.startswith(signature) else foreign
            try:
                with library().File(raw, "r", decode_vlen_strings=True) as file:
                    found = dict(file.attrs)
                    names = [name for name in file.variables if name.startswith(_PREFIX)]
                    variables = {name.removeprefix(_PREFIX): Variable((), file[name][...]) for name in names}
            except Exception:  # damage shows in any of several layers
                raise damaged from None
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None
    if not {"gpucoag_version", "format_version"} <= set(found):
        raise foreign
    if str(found["format_version"]) not in map(str, range(1, FORMAT_VERSION + 1)):
        raise InputError(f"{path} has format version {found['format_version']}, which needs a newer gpucoag.")
    contents = next((each for each in ("solution", "sweep") if each in found), "run")
    stored = Stored(int(found["format_version"]), contents, str(found.get(contents)), variables)
    if _checksum(stored) != found.get("checksum"):
        raise damaged
    return stored


def _is_being_written(file: BinaryIO) -> bool:
    """HDF5 locks a file that it has open for writing."""
    if sys.platform == "win32":
        return False
    import fcntl

    try:
        fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
    except OSError as error:  # anything else means that this file system has no locks
        return isinstance(error, BlockingIOError)
    return False
