"""What a sweep returns."""

import os
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from gpucoag.accuracy.answers import any_answer
from gpucoag.arrays import Floats
from gpucoag.fields.swept import Swept
from gpucoag.output.data_frame import sweep_dataframe
from gpucoag.output.figures.layout import render
from gpucoag.output.figures.sweep import sweep_layout
from gpucoag.output.files import AnswerFile
from gpucoag.output.notebook import as_html
from gpucoag.output.summary import sweep_summary
from gpucoag.output.variables import as_dataset, sweep_attributes, sweep_variables
from gpucoag.reprs import counted
from gpucoag.results.result import Result
from gpucoag.solving.solution import Solution

if TYPE_CHECKING:
    import pandas
    import xarray


@dataclass(frozen=True, eq=False)
class Sweep:
    """A result or a solution for each value of a parameter, from `sweep` or `load`."""

    parameter: str
    answers: tuple[Result | Solution, ...]

    @property
    def values(self) -> Floats:
        """The values of the parameter, in SI units and in the order of the answers."""
        return np.array(swept_of(self).values)

    def to_dataframe(self) -> "pandas.DataFrame":
        """Return the answers' tidy tables as one, with the parameter's value in the column `swept_NAME`."""
        return sweep_dataframe(swept_of(self))

    def to_xarray(self) -> "xarray.Dataset":
        """Return the variables that one answer has, each with the axis `swept` first."""
        swept = swept_of(self)
        return as_dataset(sweep_variables(swept), sweep_attributes(swept))

    def plot(
        self,
        path: str | os.PathLike[str] | None = None,
        *,
        relative: bool = False,
        observable: str | None = None,
        panel: str | int | None = None,
        ax: Any = None,
    ) -> Any:
        """Draw the sweep, and return the figure or `ax`. `gpucoag.plot` explains the arguments."""
        return render(sweep_layout(swept_of(self), relative, observable), path, panel, ax)

    def save(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write NetCDF (.nc), which `load` reads back whole, or a table (.csv)."""
        AnswerFile(path, overwrite).save(swept_of(self), self)

    def _repr_html_(self) -> str:
        return as_html(sweep_summary(swept_of(self)))

    def __repr__(self) -> str:
        if not self.answers:
            return f"<Sweep of {self.parameter}: no values>"
        answers = counted(len(self.answers), type(self.answers[0]).__name__.lower())
        return f"<Sweep of {self.parameter} from {self.values.min():g} to {self.values.max():g}: {answers}>"


def swept_of(sweep: Sweep) -> Swept:
    """Return a sweep as the writers see it."""
    return Swept(sweep.parameter, [any_answer(answer) for answer in sweep.answers])
