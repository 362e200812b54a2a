"""From weights on a solution's outputs to weights on the solver's state, where the adjoint starts.

`MeanField` takes the state to the observables and the spectra. This module takes the same steps in reverse order.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from gpucoag.arrays import Floats
from gpucoag.formula.amounts import parameters_in
from gpucoag.formula.evaluation import evaluate
from gpucoag.formula.node import names_in
from gpucoag.formula.slopes import symbolic_slope
from gpucoag.model.observables import hidden_name
from gpucoag.solving.mean_field import MeanField


class Weights(NamedTuple):
    """An output's derivative by what the solver's snapshots hold.

    Those are amounts per volume of the parcel, before the gas's compression.

    Attributes:
        densities: By time and key.
        amounts: For each component, by time and key.
        variables: For each variable, by time.
        accounts: By time, process and entry of `ACCOUNT_ENTRIES`.
    """

    densities: Floats
    amounts: Mapping[str, Floats]
    variables: Mapping[str, Floats]
    accounts: Floats

    @property
    def are_finite(self) -> bool:
        """They are not if an observable has no slope there, as a square root has none at 0."""
        arrays = [self.densities, *self.amounts.values(), *self.variables.values(), self.accounts]
        return all(np.isfinite(array).all() for array in arrays)


@dataclass(frozen=True, eq=False)
class Objective:
    """One number, which is the sum of a solution's outputs times these weights. A weight of 0 leaves an output out.

    Attributes:
        observables: For any of `MeanField.observables`, its weight by time.
        number_spectrum: By time and channel, if the spectrum counts.
        volume_spectrum: Likewise.
    """

    observables: Mapping[str, Floats] = field(default_factory=dict)
    number_spectrum: Floats | None = None
    volume_spectrum: Floats | None = None


class _Inputs(NamedTuple):
    """An objective's derivative by what observables are derived from, per actual volume.

    Attributes:
        columns: By time and column of `MeanField.columns`.
        variables: For each variable, by time.
        percentiles: For each percentile that counts, by time.
        parameters: The parameters that stand in the derived formulas which count.
    """

    columns: Floats
    variables: dict[str, Floats]
    percentiles: dict[str, Floats]
    parameters: set[str]


def pull_back(solved: MeanField, objective: Objective, wrt: Sequence[str]) -> tuple[Weights, Floats]:
    """Returns an objective's derivative by the snapshots, and by each of `wrt` while the snapshots are held fixed.

    The second is 0 unless a parameter stands in an observable, in the shape or in the gas's density.
    """
    inputs = _weights_of_inputs(solved, objective)
    weights = _weights_per_actual_volume(solved, inputs)
    direct = _direct_derivatives(solved, objective, wrt, _direct_parameters(solved, inputs))
    model = solved.system.model
    if model.gas is None:
        return weights, direct

    params = solved.system.side.params
    compressions = model.gas.compressions(params, model.times)
    by_compression = _derivative_by_compression(solved, weights) / compressions
    for index, name in enumerate(wrt):
        if name in model.gas.names:
            direct[index] += by_compression @ model.gas.slopes(params, model.times, name)
    return _weights_per_parcel(solved, weights, compressions), direct


def _times_weight(weights: Floats, values: Floats) -> Floats:
    """Multiplies them, and gives 0 where there is no weight. An output that does not count may be undefined."""
    with np.errstate(invalid="ignore"):
        return np.where(weights != 0, weights * values, 0.0)


def _weights_of_inputs(solved: MeanField, objective: Objective) -> _Inputs:
    """Applies the chain rule to the derived observables, from the last to the first."""
    observables = solved.system.model.observables
    params = solved.system.side.params
    columns = np.zeros(solved.columns.shape[1:])
    if objective.number_spectrum is not None:
        columns[:, observables.layout.number_spectrum] = objective.number_spectrum
    if objective.volume_spectrum is not None:
        columns[:, observables.layout.volume_spectrum] = objective.volume_spectrum

    by_name = dict(objective.observables)
    parameters: set[str] = set()
    for name, node in reversed(list(observables.derived.items())):
        if name not in by_name:
            continue
        weight = by_name.pop(name)
        input_names = sorted(names_in(node) - params.keys())
        parameters |= names_in(node) & params.keys()
        values: dict[str, ArrayLike] = {input_name: _value_of(solved, input_name) for input_name in input_names}
        values |= params
        for input_name in input_names:
            slope = evaluate(symbolic_slope(node, input_name), values)
            by_name[input_name] = by_name.get(input_name, 0) + _times_weight(weight, slope)

    variables = {name: by_name.pop(hidden_name(name), np.zeros(len(columns))) for name in solved.variables}
    percentiles = {}
    for name in observables.percentiles.wanted:
        if hidden_name(name) in by_name:
            percentiles[name] = by_name.pop(hidden_name(name))
    for name, weight in by_name.items():  # the sums are left
        columns[:, observables[name].column] += weight
    return _Inputs(columns, variables, percentiles, parameters)


def _value_of(solved: MeanField, name: str) -> Floats:
    """Returns an observable, or a hidden input of one, by time."""
    observables = solved.system.model.observables
    for listed in (*solved.variables, *observables.percentiles.wanted):
        if name == hidden_name(listed):
            return np.asarray(solved.observables[listed][0])
    if name in observables.derived:
        return np.asarray(solved.observables[name][0])
    return solved.columns[0, :, observables[name].column]


def _weights_per_actual_volume(solved: MeanField, inputs: _Inputs) -> Weights:
    """Returns the derivative by the attributes of `solved`. A table's undefined entries are 0, as they are there."""
    observables = solved.system.model.observables
    layout = observables.layout
    params = solved.system.side.params
    keys = solved.keys
    densities = inputs.columns[:, layout.tabulated] @ np.nan_to_num(observables.values(keys, params)).T

    percentiles = observables.percentiles.with_cells(range(keys[0], keys[-1] + 1))
    for name, weight in inputs.percentiles.items():
        is_weighted = weight != 0
        slopes = percentiles.slopes_by_density(name, solved.densities[0, is_weighted], params)
        densities[is_weighted] += weight[is_weighted, None] * slopes

    amounts = {name: np.zeros(densities.shape) for name in solved.amounts}
    if amounts and inputs.columns[:, layout.mixing].any():
        tables = np.nan_to_num(observables.mixing.linear_table(keys, params))
        of_number, *of_amounts = inputs.columns[:, layout.mixing] @ tables.swapaxes(1, 2)
        densities += of_number
        amounts = dict(zip(amounts, of_amounts, strict=True))

    accounts = inputs.columns[:, layout.accounts].reshape(solved.accounts.shape[1:])
    return Weights(densities, amounts, inputs.variables, accounts)


def _direct_parameters(solved: MeanField, inputs: _Inputs) -> set[str]:
    """Returns the parameters that stand in the outputs which count."""
    observables = solved.system.model.observables
    names = set(inputs.parameters)
    for name, node in (*observables.formulas.items(), *observables.mixing.formulas.items()):
        if inputs.columns[:, observables[name].column].any():
            names |= parameters_in(node)
    if inputs.percentiles or inputs.columns[:, observables.layout.shares].any():
        names |= observables.space.names | observables.channel_space.names
    return names


def _direct_derivatives(solved: MeanField, objective: Objective, wrt: Sequence[str], names: set[str]) -> Floats:
    """Returns the derivative by each of `wrt` at a fixed state, by forward mode for those that are among `names`."""
    derivatives = np.zeros(len(wrt))
    places = [place for place, name in enumerate(wrt) if name in names]
    if not places:
        return derivatives

    def with_zero_rows(rows: Floats) -> Floats:
        return np.concatenate([rows[:1], np.zeros((len(places), *rows.shape[1:]))])

    held = replace(
        solved,
        system=replace(solved.system, wrt=tuple(wrt[place] for place in places)),
        densities=with_zero_rows(solved.densities),
        amounts={name: with_zero_rows(amount) for name, amount in solved.amounts.items()},
        variables={name: with_zero_rows(variable) for name, variable in solved.variables.items()},
        accounts=with_zero_rows(solved.accounts),
    )
    derivatives[places] = rows_of(held, objective)[1:]
    return derivatives


def rows_of(solved: MeanField, objective: Objective) -> Floats:
    """Returns an objective by row: its value, and the derivatives that forward mode has given."""
    rows = np.zeros(len(solved.densities))
    for name, weight in objective.observables.items():
        rows += _times_weight(weight, solved.observables[name]).sum(axis=1)
    if objective.number_spectrum is not None:
        rows += _times_weight(objective.number_spectrum, solved.number_spectrum).sum(axis=(1, 2))
    if objective.volume_spectrum is not None:
        rows += _times_weight(objective.volume_spectrum, solved.volume_spectrum).sum(axis=(1, 2))
    return rows


def _derivative_by_compression(solved: MeanField, weights: Weights) -> Floats:
    """Returns, by time, the derivative by the logarithm of a factor on all that the gas carries along."""
    total = _times_weight(weights.densities, solved.densities[0]).sum(axis=1)
    total += _times_weight(weights.accounts, solved.accounts[0]).sum(axis=(1, 2))
    for name, amount in solved.amounts.items():
        total += _times_weight(weights.amounts[name], amount[0]).sum(axis=1)
    for name in solved.system.model.feedback.vapours:
        total += _times_weight(weights.variables[name], solved.variables[name][0])
    return np.asarray(total)


def _weights_per_parcel(solved: MeanField, weights: Weights, compressions: Floats) -> Weights:
    """Takes weights on amounts per actual volume. Of the variables, only the vapours are compressed."""
    variables = dict(weights.variables)
    for name in solved.system.model.feedback.vapours:
        variables[name] = variables[name] * compressions
    return Weights(
        densities=weights.densities * compressions[:, None],
        amounts={name: amount * compressions[:, None] for name, amount in weights.amounts.items()},
        variables=variables,
        accounts=weights.accounts * compressions[:, None, None],
    )
