"""The cases' results on NumPy, each computed once."""

import functools

from gpucoag.studies.cases import REPLICAS, run_case


@functools.cache
def on_numpy(name, replicas=REPLICAS):
    return run_case(name, "numpy", replicas)
