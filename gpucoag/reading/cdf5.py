"""Opens NetCDF's CDF-5 form, which only the netCDF4 library reads.

That library crashes if two threads use it, and a user's own threads may be doing so. So it runs in a child process,
which executes this file as a script and hands back plain arrays.
"""

import pickle
import subprocess
import sys
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import xarray

_LONGEST_WAIT = 120  # s; a file of the largest allowed size takes a few


def open_cdf5(data: bytes) -> "xarray.Dataset":
    """Decode a file's bytes, and leave its times as numbers. A damaged file raises `subprocess.SubprocessError`."""
    import xarray

    # Without -P, the modules beside this one would hide those of the standard library, such as `numbers`.
    command = [sys.executable, "-P", __file__]
    child = subprocess.run(command, input=data, capture_output=True, check=True, timeout=_LONGEST_WAIT)
    encoded = xarray.Dataset(pickle.loads(child.stdout))
    return xarray.decode_cf(encoded, decode_times=False, decode_timedelta=False)


def _stored_variables(data: bytes) -> dict[str, Any]:
    """Return each variable's dimensions, values and attributes, as they are stored."""
    import netCDF4

    with netCDF4.Dataset("in memory", memory=data) as dataset:
        dataset.set_auto_maskandscale(False)
        dataset.set_auto_chartostring(False)
        variables = dataset.variables
        # This form has no compression, so a header that claims more must not be given the memory.
        if sum(variable.size * variable.dtype.itemsize for variable in variables.values()) > len(data):
            raise EOFError
        return {name: (variable.dimensions, variable[...], vars(variable)) for name, variable in variables.items()}


if __name__ == "__main__":
    pickle.dump(_stored_variables(sys.stdin.buffer.read()), sys.stdout.buffer)
