"""What the solver returns: a view on the fields of a solution.

`Solution` is a dataclass, so users may also build one themselves, or change one with `dataclasses.replace`. Such a
solution has no store behind it, and gets one from its attributes when it is first saved or drawn.
"""

import os
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from gpucoag.arrays import Floats
from gpucoag.errors import some_of
from gpucoag.fields.budget import Budget, Errors
from gpucoag.fields.comparison import Comparison
from gpucoag.fields.composition import Composition
from gpucoag.fields.field import (
    COMPONENT_MASS,
    DENSITY,
    LOST_MASS,
    NUMBER_SPECTRUM,
    OBSERVED,
    VOLUME_SPECTRUM,
    Aspect,
    Key,
)
from gpucoag.fields.from_params import FromParams, require_propagated
from gpucoag.fields.influence import Influence
from gpucoag.fields.spectrum import Spectrum
from gpucoag.fields.unmeasured import budget_of
from gpucoag.model.model import for_mean_field, with_uncertain_in_wrt
from gpucoag.output.data_frame import to_dataframe
from gpucoag.output.figures.choice import answer_layout
from gpucoag.output.figures.layout import render
from gpucoag.output.files import AnswerFile
from gpucoag.output.notebook import as_html
from gpucoag.output.summary import summary
from gpucoag.output.variables import to_xarray
from gpucoag.posing.problem import Problem, model_of
from gpucoag.reprs import counted
from gpucoag.solving.solved_answer import SolvedAnswer, SolvedFields

if TYPE_CHECKING:
    import pandas
    import xarray

T = TypeVar("T")
Reader = Callable[[Key], Floats]


@dataclass(frozen=True, eq=False)
class Solution:
    """The mean-field solution. Arrays are by time, then size; dictionaries by parameter.

    Attributes:
        central_differences: (μ at λ + ε/2 − μ at λ − ε/2)/ε, if an ε was given.
        observables: The moments, the problem's observables and the accounts of its processes, by time.
        observable_derivatives: The derivatives of the observables, by parameter and then by observable.
        lost_mass: The share of the mass that has passed the truncation, by time.
        diameters: The mobility diameter of each of `sizes` in m; None unless the problem is physical.
        spectrum: dN/dlog₁₀D and dV/dlog₁₀D; None unless the problem is physical.
        spectrum_derivatives: The derivatives of the spectrum, in the same channels.
        spectrum_differences: The central differences of the spectrum, in the same channels.
        hops: Whether growth hopped from class to class, as it does in a run.
        composition: Each component's mass by size; None without components.
        composition_derivatives: The derivatives of the composition.
        influence: The maps of what an observable rests on; None unless `solve` was asked for them.
    """

    times: Floats
    sizes: np.ndarray
    density: Floats
    derivatives: dict[str, Floats]
    epsilons: dict[str, float]
    central_differences: dict[str, Floats]
    observables: dict[str, Floats]
    observable_derivatives: dict[str, dict[str, Floats]]
    lost_mass: Floats
    seconds: float
    problem: Problem
    diameters: Floats | None = None
    spectrum: Spectrum[Floats] | None = None
    spectrum_derivatives: dict[str, Spectrum[Floats]] = field(default_factory=dict)
    spectrum_differences: dict[str, Spectrum[Floats]] = field(default_factory=dict)
    hops: bool = False
    composition: Composition[Floats] | None = None
    composition_derivatives: dict[str, Composition[Floats]] = field(default_factory=dict)
    influence: Influence | None = field(default=None, kw_only=True)
    _budget: Budget | None = field(default=None, repr=False)
    _work: float = field(default=0.0, repr=False)

    @cached_property
    def _answer(self) -> SolvedAnswer:
        return _answer_from_attributes(self, self._budget, self._work)

    @property
    def truncation(self) -> float:
        """The largest size."""
        return self._answer.truncation

    @property
    def trusted(self) -> np.ndarray:
        """False at times where the lost mass spoils the answer, or which were not reached and have NaN."""
        return self._answer.trusted

    @property
    def from_params(self) -> dict[str, FromParams]:
        """How uncertain the problem's `param_errors` make each observable. It is empty if there are none."""
        return require_propagated(self._answer.store, self._answer.from_params)

    def errors(self, observable: str | None = None, by: str | None = None) -> Errors:
        """Return the errors as `Result.errors` does. The only one is the grid's, which `measure_errors` measures."""
        return budget_of(self._answer).of(observable, by)

    def _repr_html_(self) -> str:
        return as_html(summary(self._answer))

    def to_dataframe(self) -> "pandas.DataFrame":
        """Return a tidy table in SI units, with a row for each number and a column for each of its errors."""
        return to_dataframe(self._answer)

    def to_xarray(self) -> "xarray.Dataset":
        """Return the solution with named dimensions, under the names that a run's estimates have."""
        return to_xarray(self._answer)

    def plot(
        self,
        path: str | os.PathLike[str] | None = None,
        comparisons: Mapping[str, Comparison] | None = None,
        *,
        relative: bool = False,
        observable: str | None = None,
        panel: str | int | None = None,
        ax: Any = None,
    ) -> Any:
        """Draw the solution, and return the figure or `ax`. `gpucoag.plot` explains the arguments."""
        return render(answer_layout(self._answer, comparisons, relative, observable), path, panel, ax)

    def save(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write NetCDF (.nc), which `load` reads back whole, or a table (.csv)."""
        AnswerFile(path, overwrite).save(self._answer, self)

    def __repr__(self) -> str:
        derivatives = f", derivatives by {some_of(list(self.derivatives))}" if self.derivatives else ""
        return f"<Solution of {self.problem!r}: {counted(len(self.sizes), 'size')}{derivatives}>"


def solved_answer_of(solution: Solution) -> SolvedAnswer:
    return solution._answer  # noqa: SLF001


def solution_of(answer: SolvedAnswer) -> Solution:
    """Return the public view on a solution's fields. Its attributes are the store's own arrays, and not copies."""
    store = answer.store

    def reader(aspect: Aspect, parameter: str = "") -> Reader:
        return lambda quantity: store[quantity.with_aspect(aspect, parameter)].values

    def by_parameter(aspect: Aspect, parameters: Iterable[str], view: Callable[[Reader], T | None]) -> dict[str, T]:
        views = {parameter: view(reader(aspect, parameter)) for parameter in parameters}
        return {parameter: values for parameter, values in views.items() if values is not None}

    def as_density(read: Reader) -> Floats:
        return read(Key(DENSITY))

    read_value = reader(Aspect.VALUE)
    solution = Solution(
        times=np.array(store.model.times),
        sizes=store.sizes,
        density=as_density(read_value),
        derivatives=by_parameter(Aspect.DERIVATIVE, store.parameters, as_density),
        epsilons=answer.epsilons,
        central_differences=by_parameter(Aspect.DIFFERENCE, answer.epsilons, as_density),
        observables=store.as_observables(read_value),
        observable_derivatives=by_parameter(Aspect.DERIVATIVE, store.parameters, store.as_observables),
        lost_mass=read_value(Key(LOST_MASS)),
        seconds=answer.seconds,
        problem=answer.problem,
        diameters=store.diameters,
        spectrum=store.as_spectrum(read_value),
        spectrum_derivatives=by_parameter(Aspect.DERIVATIVE, store.parameters, store.as_spectrum),
        spectrum_differences=by_parameter(Aspect.DIFFERENCE, answer.epsilons, store.as_spectrum),
        hops=answer.hops,
        composition=store.as_composition(read_value),
        composition_derivatives=by_parameter(Aspect.DERIVATIVE, store.parameters, store.as_composition),
        influence=answer.influence,
        _budget=answer.budget,
        _work=answer.work,
    )
    vars(solution)["_answer"] = answer  # fills the cached property
    return solution


def _answer_from_attributes(solution: Solution, budget: Budget | None, work: float) -> SolvedAnswer:
    """Give a store to a solution that a user has built or changed."""
    arrays = {Key(LOST_MASS): solution.lost_mass}
    arrays |= _arrays_by_key(
        Aspect.VALUE,
        parameter="",
        density=solution.density,
        observables=solution.observables,
        spectrum=solution.spectrum,
        composition=solution.composition,
    )
    for parameter, derivative in solution.derivatives.items():
        arrays |= _arrays_by_key(
            Aspect.DERIVATIVE,
            parameter,
            density=derivative,
            observables=solution.observable_derivatives.get(parameter, {}),
            spectrum=solution.spectrum_derivatives.get(parameter),
            composition=solution.composition_derivatives.get(parameter),
        )
    for parameter in solution.epsilons:
        arrays |= _arrays_by_key(
            Aspect.DIFFERENCE,
            parameter,
            density=solution.central_differences[parameter],
            observables={},
            spectrum=solution.spectrum_differences.get(parameter),
            composition=None,
        )
    store = SolvedFields(
        model=for_mean_field(with_uncertain_in_wrt(model_of(solution.problem))),
        sizes=solution.sizes,
        diameters=solution.diameters,
        edges=solution.spectrum.edges if solution.spectrum else np.zeros(0),
        arrays=arrays,
        parameters=tuple(solution.derivatives),
    )
    return SolvedAnswer(
        store=store,
        budget=budget,
        influence=solution.influence,
        problem=solution.problem,
        epsilons=solution.epsilons,
        seconds=solution.seconds,
        hops=solution.hops,
        work=work,
    )


def _arrays_by_key(
    aspect: Aspect,
    parameter: str,
    *,
    density: Floats,
    observables: Mapping[str, Floats],
    spectrum: Spectrum[Floats] | None,
    composition: Composition[Floats] | None,
) -> dict[Key, Floats]:
    arrays = {Key(DENSITY, aspect, parameter): density}
    for name, values in observables.items():
        arrays[Key(OBSERVED, aspect, parameter, name)] = values
    if spectrum is not None:
        arrays[Key(NUMBER_SPECTRUM, aspect, parameter)] = spectrum.number
        arrays[Key(VOLUME_SPECTRUM, aspect, parameter)] = spectrum.volume
    if composition is not None:
        for name, mass in composition.mass.items():
            arrays[Key(COMPONENT_MASS, aspect, parameter, name)] = mass
    return arrays
