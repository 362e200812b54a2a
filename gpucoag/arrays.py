"""Array types: short names for NumPy's, and tests for those of xarray and pandas that import neither."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Flags = NDArray[np.bool_]
# NumPy's stubs cannot follow arithmetic on these two.
Words = NDArray[Any]  # uint64
Objects = NDArray[Any]  # Python integers or strings


def is_xarray(value: Any) -> bool:
    package = type(value).__module__.partition(".")[0]
    return package == "xarray"


def is_pandas(value: Any) -> bool:
    """Say whether the value is a DataFrame or a Series, also of a class that is derived from one."""
    return any(base.__module__.startswith("pandas") and base.__name__ == "NDFrame" for base in type(value).__mro__)


def unmasked_floats(values: Any) -> Floats:
    """Convert values to floats, with NaN for those that a masked array hides."""
    if isinstance(values, np.ma.MaskedArray):
        return np.asarray(np.ma.filled(values.astype(np.float64), np.nan))
    return np.asarray(values, dtype=np.float64)
