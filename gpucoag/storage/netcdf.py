"""The result file; docs/files.md gives its format. Loading reads the exact tallies and never the estimates."""

import hashlib
import json
import os
import warnings
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from gpucoag.arrays import Objects
from gpucoag.errors import InputError
from gpucoag.model.target import Target
from gpucoag.planning.job import Job
from gpucoag.planning.majorant import Majorant
from gpucoag.results.exact_sums import SCALE_BITS
from gpucoag.results.result import Goal, Result
from gpucoag.results.tally import OUTPUT_BITS, SizeSums, Tally
from gpucoag.storage.variables import Variables, attributes, estimates

FORMAT_VERSION = 1
_PREFIX = "exact_"
_VALUES = ("tally", "time", "quantity", "observable")


def netcdf4() -> Any:
    with warnings.catch_warnings():  # its wheels warn of the NumPy they were built with
        warnings.simplefilter("ignore", RuntimeWarning)
        import netCDF4
    return netCDF4


def _to_text(integers: Objects, scale_bits: int) -> Objects:
    """Hexadecimal mantissa and binary exponent, which hold any of the sums exactly."""

    def text(value: int) -> str:
        zeros = (value & -value).bit_length() - 1 if value else scale_bits
        return f"{value >> zeros:#x}p{zeros - scale_bits}"

    return np.array([text(value) for value in integers.flat], dtype=object).reshape(integers.shape)


def _from_text(texts: Objects, scale_bits: int) -> Objects:
    parts = (text.split("p") for text in texts.flat)
    values = [int(mantissa, 16) << int(exponent) + scale_bits for mantissa, exponent in parts]
    return np.array(values, dtype=object).reshape(texts.shape)


def _exact(result: Result) -> Variables:
    tallies, start, majorants = result._tallies, result.problem._start, result._job.majorants
    rows = [tally.by_size for tally in tallies]
    bases = max(majorant.weights.shape[1] for majorant in majorants)
    weights = [np.pad(m.weights, ((0, 0), (0, bases - m.weights.shape[1]))) for m in majorants]
    variables: Variables = {
        "start_size": (("start",), start.sizes),
        "start_count": (("start",), start.counts),
        "majorant_weights": (("majorant", "cell", "basis"), np.array(weights)),
        "majorant_scale": (("majorant",), np.array([majorant.scale for majorant in majorants])),
        "row_tally": (("row",), np.repeat(np.arange(len(rows)), [len(part.keys) for part in rows])),
        "row_time": (("row",), np.concatenate([part.outputs for part in rows])),
        "row_size": (("row",), np.concatenate([part.sizes for part in rows])),
        "row_sums": (("row", "column"), np.concatenate([part.sums for part in rows])),
        "events": (("tally", "time", "event"), np.array([tally.events for tally in tallies])),
        "value_sums": (_VALUES, _to_text(np.array([tally.value_sums for tally in tallies]), SCALE_BITS)),
        "value_squares": (
            _VALUES,
            _to_text(np.array([tally.value_squares for tally in tallies]), 2 * SCALE_BITS),
        ),
        "value_nonzero": (
            ("tally", "time", "observable"),
            np.array([tally.value_nonzero for tally in tallies]),
        ),
    }
    if tallies[0].kept is not None:
        variables["values"] = (
            ("tally", "replica", *_VALUES[1:]),
            np.array([tally.kept for tally in tallies]),
        )
    return variables


def _checksum(run: str, arrays: dict[str, np.ndarray]) -> str:
    digest = hashlib.sha256(run.encode())
    for name, array in sorted(arrays.items()):
        digest.update(name.encode())
        if array.dtype == object:
            digest.update(" ".join(array.flat).encode())
        else:
            digest.update(array.astype(array.dtype.newbyteorder("<")).tobytes())
    return digest.hexdigest()


def write(result: Result, path: Path) -> None:
    description = result._job.describe()
    del description["problem"]["initial"]
    run = json.dumps(
        description
        | {
            "goal": asdict(result._goal),
            "replica_ranges": [[each.start, each.stop] for each in result.replica_ranges],
            "backend": result.backend,
            "seconds": result.seconds,
            "ended_by": result.ended_by,
        }
    )
    exact = _exact(result)
    checksum = _checksum(run, {name: array for name, (_, array) in exact.items()})
    variables = estimates(result) | {_PREFIX + name: variable for name, variable in exact.items()}
    with netcdf4().Dataset(path, "w") as file:
        file.setncatts({**attributes(result), "format_version": FORMAT_VERSION, "run": run, "checksum": checksum})
        for name, (dimensions, array) in variables.items():
            for dimension, length in zip(dimensions, array.shape, strict=True):
                if dimension not in file.dimensions:
                    file.createDimension(dimension, length)
            options = {"compression": "zlib", "complevel": 1} if array.size > 1000 and array.dtype != object else {}
            kind = str if array.dtype == object else array.dtype
            file.createVariable(name, kind, dimensions, fill_value=False, **options)[:] = array


def load(path: str | os.PathLike[str]) -> Result:
    """Read a result that was saved as NetCDF."""
    path = Path(path)
    try:
        with path.open("rb") as raw:
            signature = raw.read(4)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None
    foreign = InputError(f"{path} is not a gpucoag result. Only the .nc files that it writes can be read back.")
    damaged = InputError(f"{path} is truncated or damaged, and cannot be used.")
    if signature != b"\x89HDF":
        raise damaged if b"\x89HDF".startswith(signature) else foreign
    try:
        with netcdf4().Dataset(path.resolve()) as file:
            file.set_auto_mask(False)
            found = {name: file.getncattr(name) for name in file.ncattrs()}
            names = [name for name in file.variables if name.startswith(_PREFIX)]
            arrays = {name.removeprefix(_PREFIX): file[name][:] for name in names}
    except (OSError, RuntimeError, AttributeError, UnicodeError):
        raise damaged from None
    if not {"gpucoag_version", "format_version"} <= set(found):
        raise foreign
    if str(found["format_version"]) != str(FORMAT_VERSION):
        raise InputError(f"{path} has format version {found['format_version']}, which needs a newer gpucoag.")
    if _checksum(str(found.get("run")), arrays) != found.get("checksum"):
        raise damaged
    return _rebuild(json.loads(found["run"]), arrays)


def _rebuild(run: dict[str, Any], arrays: dict[str, np.ndarray]) -> Result:
    run["problem"]["initial"] = (arrays["start_size"], arrays["start_count"])
    majorants = [
        Majorant(np.ascontiguousarray(weights[:, weights[0] > 0]), float(scale))
        for weights, scale in zip(arrays["majorant_weights"], arrays["majorant_scale"], strict=True)
    ]
    ranges = tuple(range(*ends) for ends in run["replica_ranges"])
    keys = arrays["row_size"] << OUTPUT_BITS | arrays["row_time"]
    tallies = tuple(
        Tally(
            sum(map(len, ranges)),
            SizeSums(keys[arrays["row_tally"] == index], arrays["row_sums"][arrays["row_tally"] == index]),
            events,
            _from_text(arrays["value_sums"][index], SCALE_BITS),
            _from_text(arrays["value_squares"][index], 2 * SCALE_BITS),
            arrays["value_nonzero"][index],
            arrays["values"][index] if "values" in arrays else None,
        )
        for index, events in enumerate(arrays["events"])
    )
    target = run["goal"]["target"]
    goal = Goal(**run["goal"] | {"target": target and Target(**target)})
    return Result(Job.rebuild(run, majorants), tallies, goal, ranges, run["backend"], run["seconds"], run["ended_by"])
