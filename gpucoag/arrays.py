"""Array types: short names for NumPy's, and a test for xarray's that does not import it."""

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
