"""NetCDF with CF units and bounds, as the ARM archive has it."""

import io
import warnings

from gpucoag.errors import InputError
from gpucoag.reading.dataset import read_dataset
from gpucoag.reading.measured_file import MeasuredFile
from gpucoag.reading.options import Options, ReadError
from gpucoag.reading.series import Readings

_ENGINE_BY_SIGNATURE = {b"CDF\x01": "scipy", b"CDF\x02": "scipy", b"\x89HDF": "h5netcdf"}


def recognises(file: MeasuredFile) -> bool:
    return file.data[:4] in _ENGINE_BY_SIGNATURE


def read(file: MeasuredFile, options: Options) -> Readings:
    import xarray

    engine = _ENGINE_BY_SIGNATURE[file.data[:4]]
    try:
        with warnings.catch_warnings(action="ignore"):  # they concern attributes that do not follow the conventions
            if engine == "h5netcdf":
                _try_to_open(file.data)
            stream = io.BytesIO(file.data)
            with xarray.open_dataset(stream, engine=engine, decode_times=False, decode_timedelta=False) as dataset:
                return read_dataset(dataset, options, "a NetCDF file")
    except (ReadError, InputError, ImportError):
        raise
    except Exception:  # damage shows in any of several layers
        raise ReadError("it is a NetCDF file that is truncated or damaged.") from None


def _try_to_open(data: bytes) -> None:
    """Let h5py raise if the file is damaged. h5netcdf would print a traceback if it failed half way through opening."""
    import h5py

    with h5py.File(io.BytesIO(data)) as opened:
        dict(opened.attrs)
