"""What a fit returns."""

import os
from dataclasses import dataclass
from pathlib import Path

from gpucoag.arrays import Floats
from gpucoag.errors import GpucoagError
from gpucoag.output import atomic
from gpucoag.output.problem_file import problem_text
from gpucoag.posing.problem import Problem, model_of


@dataclass(frozen=True, eq=False)
class Fit:
    """Fitted values and their uncertainty, in SI units. Dictionaries are by fitted parameter.

    Attributes:
        problem: With the fitted values, and the data's start, times and channels.
        standard_errors: From the noise in the data; infinite where the data do not determine a parameter.
        monte_carlo_errors: From the replicas, in a fit of the stochastic model; otherwise 0.
        intervals: The 95% confidence intervals, which allow for both.
        correlation: Of the fitted values, in the order of `params`.
        misfit: The root mean square, over the scans, of ‖model − scan‖/‖scan‖.
        warnings: What deserves a look: a ridge, a bound that was reached, or no convergence.
        times: Of the scans that were fitted.
        sizes: Of the channels, as diameters if the problem is physical; None if the data are observables.
        observables: Their names, if the data are observables.
        data: By time, then channel or observable; NaN for a blank. Channels of diameter have dN/dlog₁₀D.
        model: The same at the fitted values.
    """

    problem: Problem
    params: dict[str, float]
    standard_errors: dict[str, float]
    monte_carlo_errors: dict[str, float]
    intervals: dict[str, tuple[float, float]]
    correlation: Floats
    misfit: float
    first_misfit: float
    converged: bool
    warnings: tuple[str, ...]
    evaluations: int
    seconds: float
    seed: int | None
    times: Floats
    sizes: Floats | None
    observables: tuple[str, ...]
    data: Floats
    model: Floats

    def save(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write a problem file with the fitted values, which needs no other file."""
        atomic.require_writable(Path(path), overwrite)
        errors = (f"{name} = {value:.6g} ± {self.standard_errors[name]:.2g}" for name, value in self.params.items())
        text = problem_text(
            model_of(self.problem),
            "\n".join([f"Fitted by gpucoag, with a misfit of {self.misfit:.2%}. In SI units:", *errors]),
        )
        try:
            with atomic.replacing(Path(path)) as staged:
                staged.write_text(text, encoding="utf-8")
        except OSError as error:
            raise GpucoagError(f"Could not write {path}: {error.strerror}.") from None
