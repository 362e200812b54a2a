"""Reads `param_errors` and `param_correlations`."""

import math
from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from gpucoag import checks, limits
from gpucoag.arrays import Floats
from gpucoag.errors import InputError, inform, shorten, unknown_name
from gpucoag.formula.entries import entry_names, without_index
from gpucoag.model.param_errors import (
    UNKNOWN,
    Correlation,
    ParamError,
    as_matrix,
    correlated_names,
    correlation_matrix,
    errors_by_entry,
)
from gpucoag.posing.arguments import Arguments, as_mapping
from gpucoag.posing.array_params import as_list, by_array, is_array
from gpucoag.units.dimension import PURE
from gpucoag.units.quantity import Quantity, Role, has_unit, read_difference, read_quantity

_SAME_VALUE = 1e-12  # relative; a fitted value may have passed through text with a unit
_ROUNDING = 1e-9  # of a correlation matrix's entries, and of its eigenvalues for each of its rows
_MOST_NAMED = 4  # in one message


def read_param_errors(
    arguments: Arguments, quantities: Mapping[str, Quantity], spare: Collection[str]
) -> tuple[dict[str, ParamError], dict[str, Correlation]]:
    """Returns the checked errors and correlations.

    A fit's error is dropped if its parameter is gone or has another value. Any other must name a parameter, unless
    that is in `spare` and no longer used.
    """
    stated = as_mapping("param_errors", arguments.param_errors)
    correlations = as_mapping("param_correlations", arguments.param_correlations)
    if not stated and not correlations:
        return {}, {}
    known = {*quantities, *map(without_index, quantities)}
    errors: dict[str, ParamError] = {}
    dropped = set()
    for name, value in stated.items():
        if name in known:
            errors |= _errors_under(name, value, quantities)
        elif isinstance(name, str) and (without_index(name) in spare or _is_from_fit(value)):
            dropped.add(name)
        else:
            raise unknown_name("parameter with an error:", name, by_array(quantities))

    moved = [name for name, error in errors.items() if _has_moved(error, quantities.get(name))]
    if moved:
        inform(f"The fit's error of {_listed(moved)} is left out, since that is no longer at its fitted value.")
    errors = {name: error for name, error in errors.items() if name not in moved}
    uncertain = list(errors_by_entry(errors, quantities))
    if len(uncertain) > limits.MAX_WRT:
        raise InputError(f"At most {limits.MAX_WRT:,} parameters may have errors, and not {len(uncertain):,}.")
    return errors, _read_correlations(correlations, uncertain, {*dropped, *moved}, quantities)


def with_changed_errors(old: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """Returns the two keys after some changes to a problem. They change name by name, and an empty one clears all."""
    errors = dict(old.get("param_errors") or {})
    correlations = dict(old.get("param_correlations") or {})
    if "param_errors" in changes:
        new_errors = as_mapping("param_errors", changes["param_errors"])
        if new_errors:
            errors = {name: error for name, error in errors.items() if without_index(name) not in new_errors}
            errors |= new_errors
        else:
            errors = {}
            correlations = {}
    if "param_correlations" in changes:
        new_correlations = as_mapping("param_correlations", changes["param_correlations"])
        if new_correlations:
            correlations = {key: value for key, value in correlations.items() if key not in new_correlations}
            correlations |= new_correlations
        else:
            correlations = {}
    return {"param_errors": errors, "param_correlations": correlations}


def _errors_under(name: str, value: Any, quantities: Mapping[str, Quantity]) -> dict[str, ParamError]:
    """Reads one key. A list for an array becomes a key for each entry."""
    entries = [name] if name in quantities else [entry for entry in quantities if without_index(entry) == name]
    if is_array(value):
        values = as_list(name, value)
        if entry_names(name, len(values)) != entries:
            raise InputError(
                f"{name} has {len(entries):,} value(s), but a list of {len(values):,} errors. "
                "Give one error, or for an array one for each entry."
            )
        return {entry: _error(entry, item, quantities[entry]) for entry, item in zip(entries, values, strict=True)}
    error, *_ = [_error(name, value, quantities[entry]) for entry in entries]  # it must suit each entry's dimension
    if error.fitted is not None:
        return dict.fromkeys(entries, error)
    return {name: error}


def _error(name: str, value: Any, parameter: Quantity) -> ParamError:
    if isinstance(value, ParamError):
        return value
    title = f"The error of {name}"
    if isinstance(value, Mapping):
        if set(value) != {"deviation", "fitted"} or isinstance(value["deviation"], Mapping):
            raise InputError(f'{title} must be a standard deviation such as "10%" or "2K", not {shorten(value)}.')
        fitted = read_quantity(f"The fitted value of {name}", value["fitted"])
        return replace(_error(name, value["deviation"], parameter), fitted=fitted.value)
    if isinstance(value, str) and value.strip() == UNKNOWN:
        return ParamError(math.nan)

    typed = read_quantity(title, value)
    if typed.typed == "%":
        if parameter.has_offset:
            raise InputError(f'{title} cannot be a percentage, as {name} is in {parameter.typed}. Write it like "2K".')
        error = ParamError(typed.value, is_relative=True)
    elif parameter.dimension is None and has_unit(value) and typed.dimension != PURE:
        raise InputError(f"{title} has a unit, but {name} is a bare number. Give both a unit, or neither.")
    else:
        error = ParamError(read_difference(title, value, Role(parameter.dimension or PURE)))
    if error.size < 0:
        raise InputError(f"{title} is a standard deviation, so it cannot be negative as {shorten(value)} is.")
    return error


def _is_from_fit(value: Any) -> bool:
    if isinstance(value, ParamError):
        return value.fitted is not None
    return isinstance(value, Mapping) and "fitted" in value


def _has_moved(error: ParamError, parameter: Quantity | None) -> bool:
    if error.fitted is None or parameter is None:
        return False
    return not math.isclose(error.fitted, parameter.value, rel_tol=_SAME_VALUE)


def _read_correlations(
    stated: Mapping[Any, Any], uncertain: list[str], dropped: Collection[str], params: Collection[str]
) -> dict[str, Correlation]:
    """`dropped` are the names that have just lost their errors. Their rows and columns go too."""
    correlations: dict[str, Correlation] = {}
    for stated_key, value in stated.items():
        key = ", ".join(map(str, checks.listed(stated_key)))
        names = correlated_names(key, params)
        kept = [row for row, name in enumerate(names) if name not in dropped]
        for row in kept:
            if names[row] not in uncertain:
                raise InputError(
                    f"param_correlations has {shorten(names[row])}, which has no error. Give it one in param_errors."
                )
        if len(kept) < min(len(names), 2):
            continue
        correlation = _correlation(key, value, names)
        if len(kept) < len(names):
            key = ", ".join(names[row] for row in kept)
            correlation = as_matrix(correlation, len(names))[np.ix_(kept, kept)].tolist()
        correlations[key] = correlation
    if correlations:
        _require_possible(correlation_matrix(correlations, uncertain, params), uncertain)
    return correlations


def _correlation(key: str, value: Any, names: list[str]) -> Correlation:
    title = f"The correlation of {shorten(key)}"
    if len(set(names)) < max(len(names), 2):
        raise InputError(f'{title} needs two or more different parameters, as in "a, b" = -0.8.')
    if isinstance(value, str) or not is_array(value):
        correlation = checks.finite(title, value)
        if abs(correlation) > 1:
            raise InputError(f"{title} must be between -1 and 1, not {correlation:g}.")
        return correlation
    try:
        matrix = np.array(value, dtype=np.float64)
    except (TypeError, ValueError):
        matrix = np.zeros(0)
    if matrix.shape != (len(names), len(names)):
        raise InputError(f"{title} must be one number, or {len(names):,} rows of {len(names):,} numbers.")
    is_symmetric = np.allclose(matrix, matrix.T, rtol=0, atol=_ROUNDING)
    has_unit_diagonal = np.allclose(np.diag(matrix), 1, rtol=0, atol=_ROUNDING)
    if not (is_symmetric and has_unit_diagonal and (np.abs(matrix) <= 1 + _ROUNDING).all()):
        raise InputError(f"{title} must be a symmetric matrix with 1 on its diagonal, and the rest between -1 and 1.")
    rows: list[list[float]] = matrix.tolist()
    return rows


def _require_possible(matrix: Floats, names: list[str]) -> None:
    """Refuses a matrix that is not positive semidefinite, and names the parameters that are most to blame."""
    eigenvalues, eigenvectors = np.linalg.eigh(matrix)
    if eigenvalues[0] >= -_ROUNDING * len(names):
        return
    weights = np.abs(eigenvectors[:, 0])
    culprits = [name for name, weight in zip(names, weights, strict=True) if weight > weights.max() / 10]
    raise InputError(
        f"The correlations of {_listed(culprits)} contradict each other: a combination of those would have a negative "
        "variance. Check their signs, give every pair, and keep more digits."
    )


def _listed(names: list[str]) -> str:
    text = ", ".join(names[:_MOST_NAMED])
    return f"{text} and {len(names) - _MOST_NAMED:,} more" if len(names) > _MOST_NAMED else text
