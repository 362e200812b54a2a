"""What is kept of a fit that was interrupted."""

import contextlib
import os
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from gpucoag.errors import visible
from gpucoag.fitting.data import ScanData
from gpucoag.fitting.experiment import Experiment, as_table, input_files, is_file
from gpucoag.fitting.objective import Objective
from gpucoag.fitting.predictors import Sampler
from gpucoag.fitting.saving import require_toml_ending, write_problem_files
from gpucoag.formula.entries import without_index
from gpucoag.model.model import Model
from gpucoag.output.problem_file import problem_text
from gpucoag.posing.copies import changed_model
from gpucoag.posing.problem import Problem, model_of, problem_of
from gpucoag.units.quantity import Quantity

_FIRST_LINE = "UNFINISHED: this fit by gpucoag was interrupted, and has not converged."


@dataclass(frozen=True, eq=False, kw_only=True)
class UnfinishedFit:
    """The best values that a fit had found when it was interrupted. They have no errors yet.

    Attributes:
        problem: The problem with those values as the first guess, and with the experiments. `fit` goes on from it.
        params: The values in SI units, named as in a `Fit`.
        misfit: The misfit at those values.
        seed: That of the runs, in a fit of the stochastic model.
    """

    problem: Problem
    params: dict[str, float]
    misfit: float
    evaluations: int
    seed: int | None
    _input_files: tuple[Path, ...] = field(repr=False)

    def save(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write one problem file, which says that it is unfinished. It lists the experiments if they are files."""
        require_toml_ending(Path(path))
        write_problem_files({Path(path): self._text()}, self._input_files, overwrite)

    def _text(self) -> str:
        model = model_of(self.problem)
        lines = [_FIRST_LINE, f"The best values so far have a misfit of {self.misfit:.2%}. In SI units:"]
        lines += [visible(f"{name} = {value:.6g}") for name, value in self.params.items()]
        if all(is_file(table["data"]) for table in model.fit_keys["experiments"]):
            with contextlib.suppress(TypeError):  # a setting is a Python object that TOML cannot hold
                return problem_text(model, "\n".join([*lines, "To go on, fit this file."]), model.fit_keys)
        lines.append("To go on, fit this file to the same data, with the same settings.")
        return problem_text(model, "\n".join(lines), {"each": model.fit_keys["each"]})


def unfinished_fit(
    objective: Objective, model: Model, experiments: Mapping[str, Experiment], unshared: list[str]
) -> UnfinishedFit | None:
    """Return the best values so far, or None if no evaluation has succeeded.

    The problem is `model`, as the user posed it. A finished fit's problem would not do: it has taken its start from
    the first scan and counts time from there, so the same data would mean something else to it.
    """
    best = objective.best
    if best is None:
        return None
    unknowns = objective.unknowns
    tables = []
    for index, (name, experiment) in enumerate(experiments.items()):
        params = dict(experiment.params or {})
        for parameter, value in unknowns.params(best.point, index).items():
            if parameter in unshared or parameter in params or without_index(parameter) in params:
                params[parameter] = Quantity(value, model.dimensions[parameter])
        tables.append(_with_absolute_paths(as_table(replace(experiment, name=name, params=params or None))))
    first = objective.datasets[0]
    starts_from_scan = isinstance(first, ScanData) and first.first_scan is not None
    if not starts_from_scan:  # the data's times are then on the problem's own clock
        model = changed_model(model, times=list(first.model.times), particles=model.particles)
    model = model.with_params(unknowns.params(best.point, 0))
    return UnfinishedFit(
        problem=problem_of(replace(model, fit_keys={"each": unshared, "experiments": tables})),
        params=dict(zip(unknowns.names, best.point.tolist(), strict=True)),
        misfit=best.misfit,
        evaluations=len(objective.misfits),
        seed=objective.predictor.seed if isinstance(objective.predictor, Sampler) else None,
        _input_files=tuple(input_files(experiments.values())),
    )


def _with_absolute_paths(table: dict[str, Any]) -> dict[str, Any]:
    """A problem file's paths start from its own folder, which may be any."""

    def absolute(value: Any) -> Any:
        if isinstance(value, list):
            return [absolute(item) for item in value]
        return str(Path(value).absolute()) if is_file(value) else value

    return table | {key: absolute(table[key]) for key in ("data", "uncertainty", "initial") if key in table}
