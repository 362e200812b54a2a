"""NetCDF with CF units and bounds, as the ARM archive has it."""

import io
import warnings
from typing import TYPE_CHECKING

from gpucoag.errors import InputError
from gpucoag.reading.cdf5 import open_cdf5
from gpucoag.reading.dataset import read_dataset
from gpucoag.reading.measured_file import MeasuredFile
from gpucoag.reading.options import Options, ReadError
from gpucoag.reading.series import Readings

if TYPE_CHECKING:
    import xarray

_ENGINE_BY_SIGNATURE = {b"CDF\x01": "scipy", b"CDF\x02": "scipy", b"\x89HDF": "h5netcdf"}
_CDF5_SIGNATURE = b"CDF\x05"  # which neither of those engines reads


def recognises(file: MeasuredFile) -> bool:
    return file.data[:4] in (*_ENGINE_BY_SIGNATURE, _CDF5_SIGNATURE)


def read(file: MeasuredFile, options: Options) -> Readings:
    try:
        # The warnings concern attributes that do not follow the conventions.
        with warnings.catch_warnings(action="ignore"), _open(file.data) as dataset:
            return read_dataset(dataset, options, "a NetCDF file")
    except (ReadError, InputError, ImportError):
        raise
    except Exception:  # damage shows in any of several layers
        raise ReadError("it is a NetCDF file that is truncated or damaged.") from None


def _open(data: bytes) -> "xarray.Dataset":
    import xarray

    if data.startswith(_CDF5_SIGNATURE):
        return open_cdf5(data)
    engine = _ENGINE_BY_SIGNATURE[data[:4]]
    if engine == "h5netcdf":
        _try_to_open(data)
    return xarray.open_dataset(io.BytesIO(data), engine=engine, decode_times=False, decode_timedelta=False)


def _try_to_open(data: bytes) -> None:
    """Let h5py raise if the file is damaged. h5netcdf would print a traceback if it failed half way through opening."""
    import h5py

    with h5py.File(io.BytesIO(data)) as opened:
        dict(opened.attrs)
