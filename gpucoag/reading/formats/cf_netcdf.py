"""NetCDF with CF units and bounds, as the ARM archive has it."""

import io
import warnings

from gpucoag.errors import InputError
from gpucoag.reading.dataset import read_dataset
from gpucoag.reading.measured_file import MeasuredFile
from gpucoag.reading.options import Options, ReadError
from gpucoag.reading.series import Readings

_ENGINES = {b"CDF\x01": "scipy", b"CDF\x02": "scipy", b"\x89HDF": "h5netcdf"}


def recognises(file: MeasuredFile) -> bool:
    return file.data[:4] in _ENGINES


def read(file: MeasuredFile, options: Options) -> Readings:
    import h5py
    import xarray

    try:
        with warnings.catch_warnings(action="ignore"):  # of attributes that do not follow the conventions
            engine = _ENGINES[file.data[:4]]
            if engine == "h5netcdf":  # which prints a traceback if it fails half way through opening
                with h5py.File(io.BytesIO(file.data)) as opened:
                    dict(opened.attrs)
            with xarray.open_dataset(
                io.BytesIO(file.data), engine=engine, decode_times=False, decode_timedelta=False
            ) as data:
                return read_dataset(data, options, "a NetCDF file")
    except (ReadError, InputError, ImportError):
        raise
    except Exception:  # damage shows in any of several layers
        raise ReadError("it is a NetCDF file that is truncated or damaged.") from None
