"""The fields of a solution, and what the writers say about them."""

import json
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from gpucoag.arrays import Flags, Floats
from gpucoag.errors import collected_warnings
from gpucoag.fields.answer import Answer, Stored, stored_budget, with_budget
from gpucoag.fields.budget import ERROR_KINDS
from gpucoag.fields.field import DENSITY, LOST_MASS, Aspect, Field, Key
from gpucoag.fields.function_tables import store_tables, stored_tables
from gpucoag.fields.store import FieldStore, quantities_of
from gpucoag.fields.unmeasured import budget_of
from gpucoag.model.model import Model, for_mean_field
from gpucoag.model.typed_units import TypedUnits
from gpucoag.output.blocks import cell_text
from gpucoag.output.influence import influence_description, stored_influence
from gpucoag.output.netcdf import FORMAT_VERSION
from gpucoag.output.rounding import short
from gpucoag.output.variables import variables_of
from gpucoag.posing.description import describe, rebuild_model
from gpucoag.posing.problem import Problem, problem_of
from gpucoag.posing.tabulation import tabulate_for_solution
from gpucoag.solving.stepping import SPOILING_LOSS

# Variables that are for a file's readers alone. Units follow from the model, the errors are stored whole, and
# the uncertainty from the parameters follows from the derivatives.
_NOT_STORED = re.compile("_units$|_error$|^error$|^from_params|^uncertain$")


def has_difference(quantity: Key) -> bool:
    """Say whether a solution gives a quantity's central difference. It does so for the density and the spectra."""
    return not quantity.member


@dataclass(frozen=True, eq=False, kw_only=True)
class SolvedFields(FieldStore):
    """The store of a solution.

    Attributes:
        arrays: The values of every field but the relative derivatives, which follow from them.
        parameters: The parameters that it has derivatives by.
    """

    arrays: Mapping[Key, Floats]
    parameters: tuple[str, ...]

    def _list_keys(self) -> Iterator[Key]:
        for quantity in quantities_of(self.model):
            yield quantity
            for parameter in self.parameters:
                yield quantity.with_aspect(Aspect.DERIVATIVE, parameter)
                yield quantity.with_aspect(Aspect.RELATIVE, parameter)
                difference = quantity.with_aspect(Aspect.DIFFERENCE, parameter)
                if difference in self.arrays:
                    yield difference
        yield Key(LOST_MASS)

    def _make_field(self, key: Key) -> Field:
        if key.aspect == Aspect.RELATIVE:
            compute = partial(
                _relative_derivative,
                parameter=self.model.params[key.parameter],
                derivative=self.arrays[key.with_aspect(Aspect.DERIVATIVE, key.parameter)],
                value=self.arrays[key.with_aspect(Aspect.VALUE)],
            )
        else:
            compute = partial(np.asarray, self.arrays[key])
        return Field(key, self.dimension_of(key), compute)


def _relative_derivative(parameter: float, derivative: Floats, value: Floats) -> Floats:
    """Return ∂ln(value)/∂ln(parameter), which is NaN where the value is 0."""
    return np.asarray(parameter * derivative / np.where(value != 0, value, np.nan))


@dataclass(frozen=True, eq=False, kw_only=True)
class SolvedAnswer(Answer):
    """A solution as the writers see it.

    Attributes:
        problem: The problem as the user posed it. The store's model leaves out what has no mean field.
        epsilons: The step of each central difference, by parameter.
        seconds: The wall time of solving.
        hops: Whether growth hopped from class to class, as it does in a run.
        work: What the solver counted, as in `MeanField.work`; 0 if that is not known.
    """

    store: SolvedFields
    problem: Problem
    epsilons: dict[str, float]
    seconds: float
    hops: bool
    work: float = 0.0

    @property
    def divisors(self) -> Mapping[str, Mapping[str, float]]:
        return {"epsilon": self.epsilons} if self.epsilons else {}

    @property
    def truncation(self) -> float:
        """The largest size."""
        largest: float = self.sizes[-1].item()
        return largest

    @property
    def trusted(self) -> Flags:
        """False at times where the lost mass spoils the answer, or which some system did not reach."""
        trusted = self.store[Key(LOST_MASS)].values <= SPOILING_LOSS
        differences = [Key(DENSITY, Aspect.DIFFERENCE, parameter) for parameter in self.epsilons]
        for key in [Key(DENSITY), *differences]:
            trusted &= np.isfinite(self.store[key].values[:, 0])
        return trusted

    @property
    def facts(self) -> dict[str, Any]:
        return {"seconds": self.seconds, "truncation": self.truncation, "trusted": self.trusted}

    @property
    def headline(self) -> list[str]:
        if self.diameters is None:
            largest = f"size {cell_text(self.truncation, 4)}"
        else:
            length = TypedUnits(self.model, self.channel_diameters).length
            largest = f"a diameter of {short(self.diameters[-1] / length.size, 3)} {length.symbol}"
        return [f"Mean-field solution, truncated at {largest}; {self.seconds:.3g} s."]

    @property
    def caption(self) -> str:
        return "mean-field solution"

    def stored(self) -> Stored:
        description = {
            "problem": describe(self.model, is_rounded=False),
            "epsilons": self.epsilons,
            "seconds": self.seconds,
            "hops": self.hops,
            "work": self.work,
            "typed_units": dict(self.model.typed_units),
        }
        if self.influence:
            description["influence"] = influence_description(self.influence)
        variables = {name: variable for name, variable in variables_of(self).items() if not _NOT_STORED.search(name)}
        variables |= store_tables(tabulate_for_solution(self.model, self.sizes))
        stored = Stored(FORMAT_VERSION, contents="solution", description=json.dumps(description), variables=variables)
        return with_budget(stored, self.budget)


def rebuild_solved_answer(stored: Stored) -> SolvedAnswer:
    """Read back what `SolvedAnswer.stored` gave, in any version of the format."""
    description = json.loads(stored.description)
    variables = stored.arrays
    with collected_warnings():  # they were given when it was solved
        posed = rebuild_model(description["problem"], stored_tables(variables))
    posed = replace(posed, typed_units=description.get("typed_units", {}))
    model = for_mean_field(posed)
    keys = _stored_keys(model, description["epsilons"])
    store = SolvedFields(
        model=model,
        sizes=variables["size"],
        diameters=variables.get("size_diameter"),
        edges=variables.get("diameter_edge", np.zeros(0)),
        arrays={key: _stored_array(variables, key) for key in keys},
        parameters=model.wrt,
    )
    answer = SolvedAnswer(
        store=store,
        budget=stored_budget(description, variables),
        influence=stored_influence(description["influence"], variables) if "influence" in description else None,
        problem=problem_of(posed),
        epsilons=description["epsilons"],
        seconds=description["seconds"],
        hops=description.get("hops", False),
        work=description.get("work", 0.0),
    )
    return _with_tolerance_errors(answer)


def _with_tolerance_errors(answer: SolvedAnswer) -> SolvedAnswer:
    """Fill in the error `time` if the file is from before it counted, lest the solver's noise be shown as known."""
    kind = ERROR_KINDS.index("time")
    if answer.budget is None or answer.budget.values[kind].any():
        return answer
    unmeasured = budget_of(replace(answer, budget=None))
    if list(unmeasured.observables) != list(answer.budget.observables):
        return answer
    values = answer.budget.values.copy()
    values[kind] = unmeasured.values[kind]
    return replace(answer, budget=replace(answer.budget, values=values))


def _stored_keys(model: Model, epsilons: Mapping[str, float]) -> Iterator[Key]:
    for quantity in quantities_of(model):
        yield quantity
        for parameter in model.wrt:
            yield quantity.with_aspect(Aspect.DERIVATIVE, parameter)
        if has_difference(quantity):
            for parameter in epsilons:
                yield quantity.with_aspect(Aspect.DIFFERENCE, parameter)
    yield Key(LOST_MASS)


def _stored_array(variables: Mapping[str, np.ndarray], key: Key) -> Floats:
    """Take one field out of the variable that stacks it with others, first by parameter and then by member."""
    values = variables[key.variable_name]
    if key.parameter:
        values = values[variables["parameter"].tolist().index(key.parameter)]
    if key.member:
        values = values[variables[key.family.members].tolist().index(key.member)]
    return values
