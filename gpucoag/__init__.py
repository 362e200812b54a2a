"""Parameter sensitivities of Smoluchowski's coagulation equation.

The public API is the names in `__all__`, and those in `gpucoag.reference.__all__`.
"""

import importlib
from typing import TYPE_CHECKING, Any

from gpucoag.errors import BackendUnavailableError, GpucoagError, GpucoagWarning, InputError
from gpucoag.version import __version__

if TYPE_CHECKING:
    from gpucoag import reference
    from gpucoag.model.method import Method
    from gpucoag.model.problem import Problem
    from gpucoag.model.start import geometric, lognormal
    from gpucoag.model.target import Target
    from gpucoag.plotting.distribution import plot
    from gpucoag.reference.comparison import Comparison, compare
    from gpucoag.reference.solver import Solution, solve
    from gpucoag.results.estimate import Estimate
    from gpucoag.results.result import Result, merge
    from gpucoag.results.sensitivity import Observed, Sensitivity
    from gpucoag.running.run import Interrupted, resume, run
    from gpucoag.running.settings import Compute, Output
    from gpucoag.storage.files import SaveError
    from gpucoag.storage.netcdf import load
    from gpucoag.studies.study import Study, study

# Loaded on first use, so that `gpucoag --help` needs no NumPy.
_LAZY = {
    "model.method": ["Method"],
    "model.problem": ["Problem"],
    "model.start": ["geometric", "lognormal"],
    "model.target": ["Target"],
    "plotting.distribution": ["plot"],
    "reference.comparison": ["Comparison", "compare"],
    "reference.solver": ["Solution", "solve"],
    "results.estimate": ["Estimate"],
    "results.result": ["Result", "merge"],
    "results.sensitivity": ["Observed", "Sensitivity"],
    "running.run": ["Interrupted", "resume", "run"],
    "running.settings": ["Compute", "Output"],
    "storage.files": ["SaveError"],
    "storage.netcdf": ["load"],
    "studies.study": ["Study", "study"],
}

__all__ = [
    "BackendUnavailableError",
    "Comparison",
    "Compute",
    "Estimate",
    "GpucoagError",
    "GpucoagWarning",
    "InputError",
    "Interrupted",
    "Method",
    "Observed",
    "Output",
    "Problem",
    "Result",
    "SaveError",
    "Sensitivity",
    "Solution",
    "Study",
    "Target",
    "__version__",
    "compare",
    "geometric",
    "load",
    "lognormal",
    "merge",
    "plot",
    "reference",
    "resume",
    "run",
    "solve",
    "study",
]


def __getattr__(name: str) -> Any:
    if name == "reference":
        return importlib.import_module("gpucoag.reference")
    for module, names in _LAZY.items():
        if name in names:
            return getattr(importlib.import_module(f"gpucoag.{module}"), name)
    raise AttributeError(f"module 'gpucoag' has no attribute {name!r}")


def __dir__() -> list[str]:
    return list(__all__)
