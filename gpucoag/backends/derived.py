"""Evaluates the derived observables in each replica and on each side."""

from typing import Any

import numpy as np

from gpucoag.arrays import Floats, Ints
from gpucoag.errors import InputError
from gpucoag.formula.evaluation import evaluate
from gpucoag.formula.node import Node, names_in
from gpucoag.model.derived import chain_rule
from gpucoag.model.forms import Form
from gpucoag.model.observables import LARGEST_VALUE, hidden_name
from gpucoag.model.typed_units import TypedUnits
from gpucoag.planning.scheme import Part, Scheme


def add_derived(scheme: Scheme, values: Floats, places: Ints) -> None:
    """Fills the derived observables' columns of `values`, which is by replica, time, pair, part and column.

    It may hold only some of the observables' columns, and `places` says where each of those lies.
    """
    pairs = [_Pair(scheme, pair, values[:, :, pair], places) for pair in range(values.shape[2])]
    for name, formula in scheme.model.observables.derived.items():
        for pair in pairs:
            pair.fill(name, formula)


class _Pair:
    """The values of one pair of labels, by replica, time, part and column."""

    def __init__(self, scheme: Scheme, pair: int, values: Floats, places: Ints) -> None:
        self._scheme = scheme
        self._model = scheme.model
        self._values = values
        self._places = places

        observables = self._model.observables
        used_names = frozenset[str]().union(*map(names_in, observables.derived.values()))
        self._used_observables = [name for name in observables.all_named if name in used_names]

        cells = values.take(places[observables.layout.percentile_cells], axis=-1)
        self._hidden_inputs: dict[Part, dict[str, Floats]] = {}
        side_params = scheme.sides[0].params, scheme.sides[-1].params
        for part, side in ((Part.UPPER, 0), (Part.LOWER, 1)):
            percentiles = observables.percentiles.of(cells[:, :, part], side_params[side])
            if self._model.has_exact_sizes:
                variables = self._own_variables(part)
            else:
                variables = self._variables(scheme.forms[scheme.form_of(side)], gain=1)
            self._set_hidden_inputs(part, percentiles | variables)

        self._parameter_change: dict[str, float] = {}  # that the signed particles stand for
        if scheme.gains:
            parameter, gain = list(scheme.gains.items())[pair]
            self._parameter_change = {parameter: gain}
            percentiles = observables.percentiles.changes(
                cells[:, :, Part.UPPER],
                cells[:, :, Part.DIFFERENCE],
                side_params[0],
                moved=self._parameter_change,
                particles=self._model.particles,
            )
            self._set_hidden_inputs(Part.DIFFERENCE, percentiles | self._variables(scheme.forms[1 + pair], gain))

    def fill(self, name: str, formula: Node) -> None:
        """Writes the column of one derived observable. Those before it must have been filled."""
        sides = self._scheme.sides
        upper_inputs = {**self._inputs(Part.UPPER), **sides[0].params}
        lower_inputs = {**self._inputs(Part.LOWER), **sides[-1].params}
        upper = evaluate(formula, upper_inputs)
        lower = evaluate(formula, lower_inputs)
        with np.errstate(all="ignore"):
            if self._scheme.gains:
                changes = self._inputs(Part.DIFFERENCE) | self._parameter_change
                difference = chain_rule(formula, upper_inputs, changes)
            else:
                difference = upper - lower
        by_part = np.stack([difference, upper, lower], axis=-1)

        is_defined = np.abs(by_part) <= LARGEST_VALUE
        if not is_defined.all():
            _, output, _ = np.argwhere(~is_defined)[0]
            when = TypedUnits(self._model).time.text(self._model.times[output])
            raise InputError(
                f"The derived observable {name} is undefined in a replica at t = {when}. "
                "Guard it with a condition, as in `a/b if b > 0 else 0`."
            )
        self._values[..., self._places[self._model.observables[name].column]] = by_part

    def _variables(self, form: Form, gain: float) -> dict[str, Floats]:
        """Returns the feedback's variables in one form, by replica and time. They are the same in every replica."""
        variables = {}
        for name in self._model.feedback.variables:
            course = evaluate(form.of(Node("name", name=name)), {**form.params, "t": self._model.times})
            variables[name] = np.broadcast_to(gain * course, self._values.shape[:2])
        return variables

    def _own_variables(self, part: Part) -> dict[str, Floats]:
        """Returns the variables of replicas that each have their own, by replica and time."""
        columns = self._places[self._model.observables.layout.variables]
        names = self._model.feedback.variables
        densities = self._model.space.densities
        return {name: densities(self._values[:, :, part, column]) for name, column in zip(names, columns, strict=True)}

    def _set_hidden_inputs(self, part: Part, inputs: dict[str, Floats]) -> None:
        self._hidden_inputs[part] = {hidden_name(name): values for name, values in inputs.items()}

    def _inputs(self, part: Part) -> dict[str, Any]:
        """Returns one part of the observables that the formulas use, each by replica and time."""
        observables = self._model.observables
        inputs = dict(self._hidden_inputs[part])
        for name in self._used_observables:
            observable = observables[name]
            inputs[name] = self._values[:, :, part, self._places[observable.column]]
            if observable.is_sum:
                inputs[name] = self._model.space.densities(inputs[name])
        return inputs
