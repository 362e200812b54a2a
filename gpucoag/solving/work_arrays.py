"""Frees the work arrays of SciPy's LSODA, which SciPy 1.17 never does: each step leaks a reference to them.

They hold some dozens of numbers for each entry of the state, so a fit with many derivatives would lose gigabytes.
"""

from typing import Any

import numpy as np


def free_work_arrays(stepper: Any) -> None:
    """Takes a stepper that will neither step nor interpolate again. Its state and its earlier interpolants stay valid.

    It does nothing to another kind of stepper, or if a later SciPy keeps the arrays elsewhere.
    """
    integrator = getattr(getattr(stepper, "_lsoda_solver", None), "_integrator", None)
    for name in ("rwork", "iwork"):
        array = getattr(integrator, name, None)
        if isinstance(array, np.ndarray) and array.flags.owndata:
            array.resize(0, refcheck=False)
