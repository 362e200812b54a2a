"""What a fit returns."""

import os
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from gpucoag.arrays import Floats
from gpucoag.errors import some_of, visible, warn
from gpucoag.fitting.data_frame import fit_dataframe
from gpucoag.fitting.fitted_curve import FittedCurve, beside_curves
from gpucoag.fitting.likelihood import LogLikelihood
from gpucoag.fitting.saving import problem_paths, write_problem_files
from gpucoag.fitting.summary import figure_title, fit_summary
from gpucoag.output.figures.fit import fit_layout
from gpucoag.output.figures.layout import render
from gpucoag.output.notebook import as_html
from gpucoag.output.problem_file import problem_text
from gpucoag.posing.problem import Problem, model_of
from gpucoag.reprs import counted

if TYPE_CHECKING:
    import pandas


@dataclass(frozen=True, eq=False)
class FittedExperiment:
    """One experiment of a fit. Its attributes are as a `Fit` has them."""

    name: str
    problem: Problem
    misfit: float
    times: Floats
    sizes: Floats | None
    observables: tuple[str, ...]
    data: Floats
    model: Floats

    def __repr__(self) -> str:
        return f"<FittedExperiment {self.name!r}: misfit {self.misfit:.2%} over {counted(len(self.times), 'time')}>"


@dataclass(frozen=True, eq=False)
class Fit:
    """Fitted values and their uncertainty, in SI units. Dictionaries are by fitted parameter.

    A parameter that has its own value in each experiment is there as "NAME[EXPERIMENT]". `problem`, `times`, `sizes`,
    `observables`, `data` and `model` are those of the first experiment.

    Attributes:
        problem: The problem with the fitted values, and the data's start, times and channels.
        standard_errors: The errors from the noise in the data, and from smoothing any curves; infinite where the data
            do not determine a parameter.
        monte_carlo_errors: The errors from the replicas, in a fit of the stochastic model; otherwise 0.
        grid_errors: How far a much finer grid would move each value; 0 on whole sizes, and NaN if it is unknown.
        step_errors: The most that the ε of a run's differences has moved each value; otherwise 0.
        time_errors: How far much shorter steps in time would move each value, in a run with exact sizes; otherwise 0.
        intervals: The 95% confidence intervals, which allow for the data's noise and the replicas'.
        correlation: The correlation matrix of the fitted values, in the order of `params`.
        covariance: Their covariance matrix, from the data's noise, the smoothing and the replicas together.
        curves: The fitted curves with their bands, by name. Their nodes are also among `params`.
        misfit: The root mean square, over the scans, of ‖model − scan‖/‖scan‖.
        deviance: With Poisson errors, twice the log-likelihood by which the fit falls short of a perfect one.
        dispersion: With Poisson errors, the counts' variance about the fit over Poisson's. It is near 1 in a good fit.
        converged: Whether the gradient vanishes and the model explains the data. If not, `warnings` says why.
        warnings: What deserves a look: a ridge, a bound that was reached, or no convergence.
        times: The times of the scans that were fitted, counted from the start.
        sizes: The channels' sizes, or diameters if the problem is physical; None if the data are observables.
        observables: Their names, if the data are observables.
        data: The measurements by time, then channel or observable; NaN for a blank. Channels of diameter have
            dN/dlog₁₀D.
        model: The model's counterpart of `data`, at the fitted values.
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
    grid_errors: dict[str, float] = field(default_factory=dict)
    experiments: tuple[FittedExperiment, ...] = ()
    _input_files: tuple[Path, ...] = field(default=(), repr=False)
    step_errors: dict[str, float] = field(default_factory=dict, kw_only=True)
    time_errors: dict[str, float] = field(default_factory=dict, kw_only=True)
    covariance: Floats = field(default_factory=lambda: np.zeros((0, 0)), kw_only=True)
    curves: dict[str, FittedCurve] = field(default_factory=dict, kw_only=True)
    deviance: float | None = field(default=None, kw_only=True)
    dispersion: float | None = field(default=None, kw_only=True)
    _log_likelihood: LogLikelihood | None = field(default=None, repr=False, kw_only=True)
    _likelihood_warning: str | None = field(default=None, repr=False, kw_only=True)

    @cached_property
    def log_likelihood(self) -> LogLikelihood:
        """The log-likelihood as a function of the fitted parameters, with its gradient, for a sampler."""
        if self._log_likelihood is None:
            raise AttributeError("Only a Fit that gpucoag.fit returned has a log_likelihood.")
        if self._likelihood_warning:
            warn(self._likelihood_warning)
        return self._log_likelihood

    def to_dataframe(self) -> "pandas.DataFrame":
        """Return a table in SI units, with a row for each of `params` and a column for each of its errors."""
        return fit_dataframe(self)

    def plot(
        self,
        path: str | os.PathLike[str] | None = None,
        *,
        panel: str | int | None = None,
        ax: Any = None,
    ) -> Any:
        """Draw the fit, and return the figure or `ax`. `gpucoag.plot` explains the arguments."""
        return render(fit_layout(self, figure_title(self)), path, panel, ax)

    def save(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write a problem file with the fitted values, which needs no other file.

        That is the first experiment's. Each further one has a file beside it, with its name after a hyphen, and
        its number too if two would share a file. An ending that stands for another format than TOML is refused.
        """
        paths = problem_paths(Path(path), [experiment.name for experiment in self.experiments])
        texts = {}
        for target, experiment in zip(paths, self.experiments, strict=True):
            texts[target] = problem_text(model_of(experiment.problem), self._file_comment(experiment))
        write_problem_files(texts, self._input_files, overwrite)

    def _file_comment(self, experiment: FittedExperiment) -> str:
        lines = [f"Fitted by gpucoag, with a misfit of {experiment.misfit:.2%}. In SI units:"]
        for name in beside_curves(self.params, self.curves):
            lines.append(f"{name} = {self.params[name]:.6g} ± {self.standard_errors[name]:.2g}")
        for name, curve in self.curves.items():
            lines.append(f"The curve {name} is below, as fitted with a smoothness of {curve.smoothness:.2g}.")
        if len(self.experiments) > 1:
            lines.append(f"This is the problem of the experiment {experiment.name}.")
        return "\n".join(visible(line) for line in lines)

    def _repr_html_(self) -> str:
        return as_html([*fit_summary(self), *self.warnings])

    def __repr__(self) -> str:
        fitted = some_of([*beside_curves(self.params, self.curves), *self.curves])
        state = "converged" if self.converged else "DID NOT CONVERGE"
        warnings = f", {counted(len(self.warnings), 'warning')}" if self.warnings else ""
        return f"<Fit of {fitted}: misfit {self.misfit:.2%}, {state}{warnings}>"
