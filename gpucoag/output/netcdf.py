"""The result file. Loading reads what the answer stored, and never its fields.

It goes through h5netcdf. The netCDF4 library crashes if two threads use it, and users' own threads may be reading
with it through xarray.
"""

import hashlib
import io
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

FORMAT_VERSION = 4
CONVENTIONS = "CF-1.11"
_LARGEST_CHUNK = 2**25  # bytes
_MOST_UNCOMPRESSED = 1000  # values; for fewer, the index of the chunks takes more room than compression saves
_PREFIX = "exact_"  # of the variables that an answer is rebuilt from
_SIGNATURE = b"\x89HDF"
_CLASSIC_SIGNATURE = b"CDF"  # of NetCDF before version 4, which gpucoag never writes


def library() -> Any:
    """Imports h5netcdf, which is slow to load."""
    import h5netcdf
    import h5py  # noqa: F401 (the other loads it late, where its absence would pass for damage)

    return h5netcdf


def _checksum(stored: Stored) -> str:
    """Returns a digest that does not depend on the machine's byte order."""
    digest = hashlib.sha256(stored.description.encode())
    for name in sorted(stored.variables):
        array = stored.variables[name].values
        digest.update(name.encode())
        if array.dtype == object:
            digest.update(" ".join(array.flat).encode())
        else:
            digest.update(np.ascontiguousarray(array, array.dtype.newbyteorder("<")).data)
    return digest.hexdigest()


def write(answer: Answer, path: Path) -> None:
    parts = ((outputs, variables_of(answer, outputs)) for outputs in answer.store.time_chunks)
    _write(path, answer, parts, attributes_of(answer), time_count=len(answer.model.times))


def write_sweep(swept: Swept, path: Path) -> None:
    parts = [(ALL_OUTPUTS, sweep_variables(swept))]
    _write(path, swept, parts, sweep_attributes(swept), time_count=len(swept.answers[0].model.times))


def _write(
    path: Path,
    answer: Answer | Swept,
    parts: Iterable[tuple[slice, Variables]],
    attributes: dict[str, Any],
    time_count: int,
) -> None:
    """Writes what users read, and then what the answer is rebuilt from.

    Args:
        parts: Each has some of the output times, and the variables that users read at those times.
    """
    # The file is built in memory first, since HDF5 does not recover from a full disk.
    with io.BytesIO() as memory:
        with library().File(memory, "w") as file:
            file.dimensions["time"] = time_count
            _write_parts(file, parts)
            stored = answer.stored()  # only now, so that it does not lie in memory beside the parts
            exact = {_PREFIX + name: variable for name, variable in stored.variables.items()}
            _write_parts(file, [(ALL_OUTPUTS, exact)])
            file.attrs.update(attributes | _format_attributes(stored))
        path.write_bytes(memory.getvalue())


def _format_attributes(stored: Stored) -> dict[str, Any]:
    return {
        "format_version": stored.version,
        stored.contents: stored.description,
        "Conventions": CONVENTIONS,
        "title": f"A {stored.contents} of gpucoag",
        "history": f"Written by gpucoag {__version__}",
        "checksum": _checksum(stored),
    }


def _write_parts(file: Any, parts: Iterable[tuple[slice, Variables]]) -> None:
    created = {}
    for outputs, variables in parts:
        for name, variable in variables.items():
            encoded = _encode_labels(name, variable)
            if name not in created:
                created[name] = _create(file, name, encoded)
            if encoded.values.size:
                created[name][along_time(encoded, outputs)] = encoded.values


def _encode_labels(name: str, variable: Variable) -> Variable:
    """Turns the names along an axis into characters, since under CF a coordinate of one dimension must be numbers."""
    if variable.dimensions != (name,) or variable.values.dtype != object:
        return variable
    labels = np.array([label.encode() for label in variable.values])
    characters = labels.view("S1").reshape(len(labels), -1)
    return Variable((name, f"{name}_character"), characters, {"_Encoding": "utf-8"})


def _create(file: Any, name: str, variable: Variable) -> Any:
    """Adds an empty variable to the file, with any of its axes that are new."""
    import h5py

    values = variable.values
    for axis, length in zip(variable.dimensions, values.shape, strict=True):
        if axis not in file.dimensions:
            file.dimensions[axis] = length
    is_text = values.dtype == object
    options: dict[str, Any] = {}
    if values.size > _MOST_UNCOMPRESSED and not is_text:
        chunks = values.shape if values.nbytes <= _LARGEST_CHUNK else True  # True lets HDF5 choose
        options = {"compression": "gzip", "compression_opts": 1, "chunks": chunks}
    dtype = h5py.string_dtype() if is_text else values.dtype
    created = file.create_variable(name, variable.dimensions, dtype, **options)
    created.attrs.update({"long_name": name.replace("_", " ")} | (variable.attributes or {}))
    return created


def is_result_file(path: str | os.PathLike[str]) -> bool:
    """Says whether a file is meant as a result, by its name or its first bytes.

    A damaged file counts as one, and a sound NetCDF file of another kind does not.
    """
    try:
        with Path(path).open("rb") as file:
            signature = file.read(len(_SIGNATURE))
            if signature != _SIGNATURE:
                return Path(path).suffix.lower() == ".nc" and not signature.startswith(_CLASSIC_SIGNATURE)
            import h5py

            with h5py.File(file) as opened:
                return "gpucoag_version" in opened.attrs
    except Exception:  # `read` names the cause
        return True


def read(path: str | os.PathLike[str]) -> Stored:
    """Returns what a result file has stored. It raises `InputError` for any file that cannot be used."""
    path = Path(path)
    attributes, variables = _read_hdf5(path)
    if "gpucoag_version" not in attributes or "format_version" not in attributes:
        raise _foreign_file(path)
    version = attributes["format_version"]
    if str(version) not in map(str, range(1, FORMAT_VERSION + 1)):
        raise InputError(f"{path} has format version {version}, which needs a newer gpucoag.")
    contents = next((kind for kind in ("solution", "sweep") if kind in attributes), "run")
    stored = Stored(
        version=int(version), contents=contents, description=str(attributes.get(contents)), variables=variables
    )
    if _checksum(stored) != attributes.get("checksum"):
        raise _damaged_file(path)
    return stored


def _read_hdf5(path: Path) -> tuple[dict[str, Any], Variables]:
    """Returns the file's attributes, and the variables that an answer is rebuilt from."""
    h5netcdf = library()
    try:
        with path.open("rb") as raw:
            _require_readable_hdf5(raw, path)
            try:
                with h5netcdf.File(raw, "r", decode_vlen_strings=True) as file:
                    names = [name for name in file.variables if name.startswith(_PREFIX)]
                    variables = {name.removeprefix(_PREFIX): Variable((), file[name][...]) for name in names}
                    return dict(file.attrs), variables
            except Exception:  # damage shows in any of several layers
                raise _damaged_file(path) from None
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None


def _require_readable_hdf5(file: BinaryIO, path: Path) -> None:
    if _is_being_written(file):
        raise InputError(f"{path} is in use: another program has it open for writing. Close it there first.")
    signature = file.read(len(_SIGNATURE))
    if signature == _SIGNATURE:
        return
    if _SIGNATURE.startswith(signature):
        raise _damaged_file(path)
    raise _foreign_file(path)


def _foreign_file(path: Path) -> InputError:
    return InputError(f"{path} is not a gpucoag result. Only the .nc files that it writes can be read back.")


def _damaged_file(path: Path) -> InputError:
    return InputError(f"{path} is truncated or damaged, and cannot be used.")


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
