"""What the solver returns, and the same as fields."""

import json
import os
import re
import warnings
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from gpucoag.arrays import Flags, Floats
from gpucoag.errors import GpucoagWarning
from gpucoag.fields.answer import Answer, Stored, stored_budget, with_budget
from gpucoag.fields.budget import Budget, Errors
from gpucoag.fields.composition import Composition, pick
from gpucoag.fields.field import (
    COMPONENT_MASS,
    DENSITY,
    LOST_MASS,
    NUMBER_SPECTRUM,
    VOLUME_SPECTRUM,
    Aspect,
    Field,
    Key,
)
from gpucoag.fields.spectrum import Spectrum
from gpucoag.fields.unmeasured import budget_of
from gpucoag.model.model import for_mean_field
from gpucoag.output.blocks import figure
from gpucoag.output.files import AnswerFile
from gpucoag.output.netcdf import FORMAT_VERSION
from gpucoag.output.notebook import as_html
from gpucoag.output.rounding import short
from gpucoag.output.summary import summary
from gpucoag.output.typed_units import TypedUnits
from gpucoag.output.variables import to_xarray, variables_of
from gpucoag.posing.description import describe, rebuild_model
from gpucoag.posing.problem import Problem, model_of, problem_of
from gpucoag.solving.stepping import SPOILING_LOSS

if TYPE_CHECKING:
    import xarray


@dataclass(frozen=True, eq=False)
class Solution:
    """The mean-field solution. Arrays are by time, then size; dictionaries by parameter.

    Attributes:
        central_differences: (μ at λ + ε/2 − μ at λ − ε/2)/ε, if an ε was given.
        observables: The moments, the problem's observables and the accounts of its processes, by time.
        observable_derivatives: By parameter, then observable.
        lost_mass: The share of the mass that has passed the truncation, by time.
        diameters: The mobility diameter of each of `sizes` in m; None unless the problem is physical.
        spectrum: dN/dlog₁₀D and dV/dlog₁₀D; None unless the problem is physical.
        spectrum_derivatives: Theirs, in the same channels.
        spectrum_differences: Likewise their central differences.
        hops: Whether growth hopped from class to class, as it does in a run.
        composition: Each component's mass by size; None without components.
        composition_derivatives: Theirs.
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
    _budget: Budget | None = field(default=None, repr=False)

    @property
    def truncation(self) -> float:
        """The largest size."""
        return self.sizes[-1].item()  # type: ignore[no-any-return]

    @property
    def trusted(self) -> np.ndarray:
        """False at times where the lost mass spoils the answer, or which were not reached and have NaN."""
        parts = (self.density, *self.central_differences.values())
        return np.asarray((self.lost_mass <= SPOILING_LOSS) & np.isfinite([part[:, 0] for part in parts]).all(axis=0))

    def errors(self, observable: str | None = None, by: str | None = None) -> Errors:
        """As a result has them. A solution's only error is the grid's, which `measure_errors` measures."""
        return budget_of(SolvedAnswer.of(self)).of(observable, by)

    def _repr_html_(self) -> str:
        return as_html(summary(SolvedAnswer.of(self)))

    def to_xarray(self) -> "xarray.Dataset":
        """The solution with named dimensions, under the names that a run's estimates have."""
        return to_xarray(SolvedAnswer.of(self))

    def save(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write NetCDF (.nc), which `load` reads back whole, or a table (.csv)."""
        AnswerFile(path, overwrite).save(SolvedAnswer.of(self), self)


@dataclass(frozen=True, eq=False)
class SolvedAnswer(Answer):
    solution: Solution

    @classmethod
    def of(cls, solution: Solution) -> "SolvedAnswer":
        edges = solution.spectrum.edges if solution.spectrum else np.zeros(0)
        divisors = {"epsilon": solution.epsilons} if solution.epsilons else {}
        return cls(
            for_mean_field(model_of(solution.problem)),
            solution.sizes,
            solution.diameters,
            edges,
            divisors,
            (),
            solution,
        )

    def _fields(self) -> Iterator[Field]:
        for family, member in self._quantities():
            yield self._field(Key(family, member=member), self._array)
            for name in self.solution.derivatives:
                yield self._field(Key(family, Aspect.DERIVATIVE, name, member), self._array)
                yield self._field(Key(family, Aspect.RELATIVE, name, member), self._relative)
                if name in self.solution.epsilons and not member:
                    yield self._field(Key(family, Aspect.DIFFERENCE, name), self._array)
        yield self._field(Key(LOST_MASS), lambda _: self.solution.lost_mass)

    def _array(self, key: Key) -> Floats:
        own = self.solution
        if key.family == COMPONENT_MASS:
            return pick(own.composition_derivatives[key.parameter] if key.parameter else own.composition, key)
        by_aspect: dict[Aspect, tuple[Any, Any, Any]] = {
            Aspect.VALUE: ({"": own.density}, {"": own.observables}, {"": own.spectrum}),
            Aspect.DERIVATIVE: (own.derivatives, own.observable_derivatives, own.spectrum_derivatives),
            Aspect.DIFFERENCE: (own.central_differences, {}, own.spectrum_differences),
        }
        by_size, observed, spectrum = (each.get(key.parameter) for each in by_aspect[key.aspect])
        return np.asarray(
            by_size if key.family == DENSITY else observed[key.member] if key.member else spectrum.of(key.family)
        )

    def _relative(self, key: Key) -> Floats:
        slope, values = self[key._replace(aspect=Aspect.DERIVATIVE)].values, self.central(key.family, key.member)
        return np.asarray(self.model.params[key.parameter] * slope / np.where(values != 0, values, np.nan))

    @property
    def trusted(self) -> Flags:
        return self.solution.trusted

    @property
    def budget(self) -> Budget | None:
        return self.solution._budget  # noqa: SLF001

    @property
    def facts(self) -> dict[str, Any]:
        return {"seconds": self.solution.seconds, "truncation": self.solution.truncation, "trusted": self.trusted}

    @property
    def headline(self) -> list[str]:
        own, length = self.solution, TypedUnits(self.model, self.channel_diameters).length
        largest = (
            f"size {figure(own.truncation, 4)}"
            if own.diameters is None
            else f"a diameter of {short(own.diameters[-1] / length.size, 3)} {length.symbol}"
        )
        return [f"Mean-field solution, truncated at {largest}; {own.seconds:.3g} s."]

    @property
    def caption(self) -> str:
        return "mean-field solution"

    def stored(self) -> Stored:
        own = self.solution
        description = {
            "problem": describe(self.model, is_rounded=False),
            "epsilons": own.epsilons,
            "seconds": own.seconds,
            "hops": own.hops,
            "typed_units": dict(self.model.typed_units),
        }
        variables = variables_of(self)
        kept = {name: variables[name] for name in variables if not re.search("_units$|_error$|^error$", name)}
        return with_budget(Stored(FORMAT_VERSION, "solution", json.dumps(description), kept), self.budget)


def rebuild_solution(stored: Stored) -> Solution:
    description, arrays = json.loads(stored.description), {name: each.values for name, each in stored.variables.items()}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", GpucoagWarning)  # they were given when it was solved
        model = replace(rebuild_model(description["problem"]), typed_units=description.get("typed_units", {}))

    def by_parameter(name: str) -> dict[str, Any]:
        return dict(zip(model.wrt, arrays.get(name, ()), strict=False))

    def by_observable(rows: Floats) -> dict[str, Floats]:
        return dict(zip(arrays["observable"], rows, strict=True))

    def spectra(aspect: Aspect) -> dict[str, Spectrum[Floats]]:
        number, volume = (
            by_parameter(f"{family.name}_{aspect.value}") for family in (NUMBER_SPECTRUM, VOLUME_SPECTRUM)
        )
        return {name: Spectrum(arrays["diameter_edge"], number[name], volume[name]) for name in number}

    def composition(rows: Floats) -> Composition[Floats]:
        return Composition(arrays["band_edge"], dict(zip(arrays["component"], rows, strict=True)))

    spectrum = [
        arrays[name] for name in ("diameter_edge", NUMBER_SPECTRUM.name, VOLUME_SPECTRUM.name) if name in arrays
    ]
    return Solution(
        times=arrays["time"],
        sizes=arrays["size"],
        density=arrays["density"],
        derivatives=by_parameter("derivative"),
        epsilons=description["epsilons"],
        central_differences=by_parameter("central_difference"),
        observables=by_observable(arrays["observed"]),
        observable_derivatives={
            name: by_observable(rows) for name, rows in by_parameter("observed_derivative").items()
        },
        lost_mass=arrays["lost_mass"],
        seconds=description["seconds"],
        problem=problem_of(model),
        diameters=arrays.get("size_diameter"),
        spectrum=Spectrum(*spectrum) if spectrum else None,
        spectrum_derivatives=spectra(Aspect.DERIVATIVE),
        spectrum_differences=spectra(Aspect.DIFFERENCE),
        hops=description.get("hops", False),
        composition=composition(arrays[COMPONENT_MASS.name]) if "component" in arrays else None,
        composition_derivatives={
            name: composition(rows) for name, rows in by_parameter("component_mass_derivative").items()
        },
        _budget=stored_budget(description, arrays),
    )
