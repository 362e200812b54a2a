"""Parameter sensitivities of Smoluchowski's coagulation equation.

The public API is the names in `__all__`, and those in `gpucoag.reference.__all__`.
"""

import importlib
from typing import TYPE_CHECKING, Any

from gpucoag.errors import (
    BackendUnavailableError,
    GpucoagError,
    GpucoagWarning,
    InputError,
    Interrupted,
    LimitError,
    SaveError,
)
from gpucoag.version import __version__

if TYPE_CHECKING:
    from gpucoag import reference
    from gpucoag.accuracy.measure import measure_errors
    from gpucoag.accuracy.tuning import run_to_accuracy, solve_to_accuracy
    from gpucoag.calling.function import Function
    from gpucoag.fields.budget import Errors
    from gpucoag.fields.comparison import Comparison
    from gpucoag.fields.composition import Composition
    from gpucoag.fields.estimate import Estimate
    from gpucoag.fields.from_params import FromParams
    from gpucoag.fields.influence import Influence
    from gpucoag.fields.spectrum import Spectrum
    from gpucoag.fitting.experiment import Experiment
    from gpucoag.fitting.fit import fit
    from gpucoag.fitting.fitted_curve import FittedCurve
    from gpucoag.fitting.likelihood import LogLikelihood
    from gpucoag.fitting.outcome import Fit, FittedExperiment
    from gpucoag.model.method import Method
    from gpucoag.model.process_specs import Breakup, Condensation, Growth, Loss, Sintering, Source
    from gpucoag.model.target import Target
    from gpucoag.posing.problem import Problem
    from gpucoag.reading.distribution import read_distribution
    from gpucoag.reference.comparison import compare
    from gpucoag.results.observed import Observed
    from gpucoag.results.result import Result, merge
    from gpucoag.results.sensitivity import Sensitivity
    from gpucoag.running.extrapolation import Extrapolation, extrapolate
    from gpucoag.running.run import resume, run
    from gpucoag.running.settings import Compute, Output
    from gpucoag.sizes.laws import geometric, lognormal
    from gpucoag.solving.gradient import Gradient, gradient
    from gpucoag.solving.solution import Solution
    from gpucoag.solving.solve import solve
    from gpucoag.studies.study import Study, study
    from gpucoag.sweeping.outcome import Sweep
    from gpucoag.sweeping.sweep import sweep
    from gpucoag.viewing.load import load
    from gpucoag.viewing.plot import plot

# The public names by module. They are imported on first use, so that `gpucoag --help` needs no NumPy.
_LAZY = {
    "accuracy.measure": ["measure_errors"],
    "accuracy.tuning": ["run_to_accuracy", "solve_to_accuracy"],
    "calling.function": ["Function"],
    "fields.budget": ["Errors"],
    "fitting.fit": ["fit"],
    "fitting.experiment": ["Experiment"],
    "fitting.likelihood": ["LogLikelihood"],
    "fitting.fitted_curve": ["FittedCurve"],
    "fitting.outcome": ["Fit", "FittedExperiment"],
    "sizes.laws": ["geometric", "lognormal"],
    "model.method": ["Method"],
    "posing.problem": ["Problem"],
    "model.process_specs": ["Breakup", "Condensation", "Growth", "Loss", "Sintering", "Source"],
    "model.target": ["Target"],
    "viewing.plot": ["plot"],
    "reading.distribution": ["read_distribution"],
    "reference.comparison": ["compare"],
    "solving.gradient": ["Gradient", "gradient"],
    "solving.solution": ["Solution"],
    "solving.solve": ["solve"],
    "results.result": ["Result", "merge"],
    "viewing.load": ["load"],
    "fields.comparison": ["Comparison"],
    "fields.composition": ["Composition"],
    "fields.estimate": ["Estimate"],
    "fields.from_params": ["FromParams"],
    "fields.influence": ["Influence"],
    "results.observed": ["Observed"],
    "results.sensitivity": ["Sensitivity"],
    "fields.spectrum": ["Spectrum"],
    "running.extrapolation": ["Extrapolation", "extrapolate"],
    "running.run": ["resume", "run"],
    "running.settings": ["Compute", "Output"],
    "sweeping.outcome": ["Sweep"],
    "sweeping.sweep": ["sweep"],
    "studies.study": ["Study", "study"],
}

__all__ = [
    "BackendUnavailableError",
    "Breakup",
    "Comparison",
    "Composition",
    "Compute",
    "Condensation",
    "Errors",
    "Estimate",
    "Experiment",
    "Extrapolation",
    "Fit",
    "FittedCurve",
    "FittedExperiment",
    "FromParams",
    "Function",
    "GpucoagError",
    "GpucoagWarning",
    "Gradient",
    "Growth",
    "Influence",
    "InputError",
    "Interrupted",
    "LimitError",
    "LogLikelihood",
    "Loss",
    "Method",
    "Observed",
    "Output",
    "Problem",
    "Result",
    "SaveError",
    "Sensitivity",
    "Sintering",
    "Solution",
    "Source",
    "Spectrum",
    "Study",
    "Sweep",
    "Target",
    "__version__",
    "compare",
    "extrapolate",
    "fit",
    "geometric",
    "gradient",
    "load",
    "lognormal",
    "measure_errors",
    "merge",
    "plot",
    "read_distribution",
    "reference",
    "resume",
    "run",
    "run_to_accuracy",
    "solve",
    "solve_to_accuracy",
    "study",
    "sweep",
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
