"""The result file. Loading reads what the answer stored, and never its fields.

It goes through h5netcdf. The netCDF4 library crashes if two threads use it, and users' own threads may be reading
with it through xarray.
"""

import hashlib
import io
import itertools
import os
import sys
from collections.abc import Iterable
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from gpucoag.errors import InputError
from gpucoag.fields.answer import Answer, Stored, Variable, Variables
from gpucoag.fields.field import ALL_OUTPUTS
from gpucoag.fields.swept import Swept
from gpucoag.output.variables import along_time, attributes_of, sweep_attributes, sweep_variables, variables_of
from gpucoag.version import __version__

FORMAT_VERSION = 3
CONVENTIONS = "CF-1.11"
_LARGEST_CHUNK = 2**25  # bytes
_PREFIX = "exact_"
_SIGNATURE = b"\x89HDF"


def library() -> Any:
    import h5netcdf
    import h5py  # noqa: F401 (the other loads it late, where its absence would pass for damage)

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
    parts = ((outputs, variables_of(answer, outputs)) for outputs in answer.stretches)
    _write(answer.stored(), parts, attributes_of(answer), len(answer.model.times), path)


def write_sweep(swept: Swept, path: Path) -> None:
    parts = [(ALL_OUTPUTS, sweep_variables(swept))]
    _write(swept.stored(), parts, sweep_attributes(swept), len(swept.answers[0].model.times), path)


def _write(
    stored: Stored, parts: Iterable[tuple[slice, Variables]], attributes: dict[str, Any], times: int, path: Path
) -> None:
    """Each of the parts has the variables that users read, at some of the output times."""
    stated = {"format_version": stored.version, stored.contents: stored.description, "Conventions": CONVENTIONS}
    stated |= {"title": f"A {stored.contents} of gpucoag", "history": f"Written by gpucoag {__version__}"}
    stated["checksum"] = _checksum(stored)
    exact = {_PREFIX + name: variable for name, variable in stored.variables.items()}
    # In memory first, since HDF5 does not recover from a full disk.
    with io.BytesIO() as memory:
        with library().File(memory, "w") as file:
            file.attrs.update(attributes | stated)
            file.dimensions["time"], created = times, {}
            for outputs, variables in itertools.chain(parts, [(ALL_OUTPUTS, exact)]):
                for name, variable in variables.items():
                    each = _as_label(name, variable)
                    if name not in created:
                        created[name] = _create(file, name, each)
                    if each.values.size:
                        created[name][along_time(each, outputs)] = each.values
        path.write_bytes(memory.getvalue())


def _as_label(name: str, variable: Variable) -> Variable:
    """The names along an axis as characters, since under CF a coordinate of one dimension must be numbers."""
    if variable.dimensions != (name,) or variable.values.dtype != object:
        return variable
    encoded = np.array([each.encode() for each in variable.values])
    return Variable((name, f"{name}_character"), encoded.view("S1").reshape(len(encoded), -1), {"_Encoding": "utf-8"})


def _create(file: Any, name: str, variable: Variable) -> Any:
    import h5py

    axes, values, attributes = variable
    for axis, length in zip(axes, values.shape, strict=True):
        if axis not in file.dimensions:
            file.dimensions[axis] = length
    options: dict[str, Any] = {}
    if values.size > 1000 and values.dtype != object:
        fits_a_chunk = values.nbytes <= _LARGEST_CHUNK
        options = {"compression": "gzip", "compression_opts": 1, "chunks": values.shape if fits_a_chunk else True}
    created = file.create_variable(
        name, axes, h5py.string_dtype() if values.dtype == object else values.dtype, **options
    )
    created.attrs.update({"long_name": name.replace("_", " ")} | (attributes or {}))
    return created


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
    h5netcdf = library()
    try:
        with path.open("rb") as raw:
            if _is_being_written(raw):
                raise InputError(f"{path} is in use: another program has it open for writing. Close it there first.")
            if (signature := raw.read(len(_SIGNATURE))) != _SIGNATURE:
                raise damaged if _SIGNATURE.startswith(signature) else foreign
            try:
                with h5netcdf.File(raw, "r", decode_vlen_strings=True) as file:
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
