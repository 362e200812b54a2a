"""How uncertain the parameters' errors make each observable, to first order."""

from dataclasses import dataclass

import numpy as np

from gpucoag.arrays import Flags, Floats
from gpucoag.errors import MissingAttributeError, some_of
from gpucoag.fields.field import OBSERVED, Aspect, Key
from gpucoag.fields.store import FieldStore
from gpucoag.model.param_errors import ParamCovariance

_ROUNDING = 1e-9  # an effect below this share of the value is taken for none, as that on a conserved mass is
_NOISY_SHARE = 0.25  # of a standard deviation; with more noise, not even its first digit is sure

NO_DERIVATIVES = (
    "this run has not taken the derivatives by all uncertain parameters. Use another method than plain, or solve"
)


@dataclass(frozen=True, eq=False)
class FromParams:
    """The uncertainty that `param_errors` give one observable, apart from its numerical errors. Arrays are by time.

    Attributes:
        standard_deviation: In SI units. It is NaN where it rests on a parameter whose error is unknown.
        shares: Each parameter's share of the variance, with the largest at the last time first. A curve or an array
            counts as one. They add up to 1, or are all 0 where the variance is. Under correlations one may be
            negative, which means that its error cancels another's.
        noise: How far the noise of a run's derivatives may have moved `standard_deviation`, at about 95%. It is 0 for
            a solution.
    """

    standard_deviation: Floats
    shares: dict[str, Floats]
    noise: Floats

    def __repr__(self) -> str:
        return (
            f"<FromParams of {some_of(list(self.shares))}: "
            f"a standard deviation of {self.standard_deviation[-1]:.2g} at the last time>"
        )


def is_noisy(from_params: FromParams) -> Flags:
    """Says at which times a run has too few replicas for the standard deviation."""
    is_sure = from_params.noise <= _NOISY_SHARE * from_params.standard_deviation
    return ~is_sure & ~np.isnan(from_params.standard_deviation)


def propagated(store: FieldStore, values: dict[str, Floats]) -> dict[str, FromParams]:
    """Returns the uncertainty of the observables that have these values. It is empty if any derivative is missing."""
    covariance = store.model.param_covariance
    first = next(iter(values))
    keys = [Key(OBSERVED, Aspect.DERIVATIVE, parameter, first) for parameter in covariance.names]
    if not keys or not all(key in store.listed for key in keys):
        return {}
    return {name: _of_observable(store, name, value, covariance) for name, value in values.items()}


def require_propagated(store: FieldStore, from_params: dict[str, FromParams]) -> dict[str, FromParams]:
    """Passes it on, unless it is empty although the problem has errors."""
    if store.model.param_covariance.names and not from_params:
        raise MissingAttributeError(f"The uncertainty from the parameters is unknown, since {NO_DERIVATIVES}.")
    return from_params


def _of_observable(store: FieldStore, name: str, value: Floats, covariance: ParamCovariance) -> FromParams:
    fields = [store[Key(OBSERVED, Aspect.DERIVATIVE, parameter, name)] for parameter in covariance.names]
    derivatives = np.array([field.values for field in fields])  # by parameter and time, as are the next arrays
    standard_errors = np.zeros_like(derivatives)
    half_widths = np.zeros_like(derivatives)
    for row, field in enumerate(fields):
        if field.estimate:
            standard_errors[row] = field.estimate.standard_error
            half_widths[row] = field.estimate.half_width

    # A parameter whose error is unknown is tried with 100%, to see whether the observable depends on it at all.
    is_unknown = np.isnan(covariance.deviations)
    magnitudes = np.array([abs(store.model.params[parameter]) or 1.0 for parameter in covariance.names])
    deviations = np.where(is_unknown, magnitudes, covariance.deviations)[:, None]
    is_rounding = (np.abs(derivatives) + np.nan_to_num(half_widths)) * deviations <= _ROUNDING * np.abs(value)
    scales = np.where(is_rounding, 0, np.where(is_unknown[:, None], np.nan, deviations))
    return _combined(derivatives * scales, standard_errors * scales, half_widths * scales, covariance)


def _combined(effects: Floats, standard_errors: Floats, half_widths: Floats, covariance: ParamCovariance) -> FromParams:
    """Adds up the effects of one standard deviation of each parameter, which are by parameter and time.

    A noisy effect's square is too large by its variance, which is taken out. That cannot be done for correlated
    parameters, whose bias also depends on how the noise of their derivatives is correlated. It counts as noise.
    """
    correlation = covariance.correlation
    is_independent = (np.count_nonzero(correlation, axis=1) == 1)[:, None]
    weights = correlation @ effects
    parts = effects * weights  # each effect's covariance with the sum of all
    parts -= np.where(is_independent, np.nan_to_num(standard_errors) ** 2, 0)
    variance = np.maximum(parts.sum(axis=0), 0)
    deviation = np.sqrt(variance)

    # The derivatives share a seed, so their noise is added as if it were fully correlated.
    first_order = 2 * (np.abs(weights) * half_widths).sum(axis=0)
    of_correlated = np.where(is_independent, 0, standard_errors)
    bias_bound = (of_correlated * (np.abs(correlation) @ of_correlated)).sum(axis=0)
    all_noise = np.sqrt((half_widths * (np.abs(correlation) @ half_widths)).sum(axis=0))
    with np.errstate(all="ignore"):
        noise = np.fmin((first_order + bias_bound) / (2 * deviation), all_noise)

    by_name = {}
    for name, rows in covariance.groups.items():
        part = parts[rows].sum(axis=0)
        by_name[name] = np.maximum(part, 0) if is_independent[rows].all() else part  # only noise can make it negative
    total = np.sum(list(by_name.values()), axis=0)
    shares = {name: np.divide(part, total, out=0 * variance, where=variance > 0) for name, part in by_name.items()}
    ranked = sorted(shares, key=lambda name: -abs(np.nan_to_num(shares[name][-1])))
    return FromParams(standard_deviation=deviation, shares={name: shares[name] for name in ranked}, noise=noise)


def leading_names(from_params: FromParams, count: int) -> tuple[list[str], list[str]]:
    """Splits the parameters into those that fit into so many rows, and the rest, which then take the last row."""
    names = list(from_params.shares)
    if len(names) <= count:
        return names, []
    return names[: count - 1], names[count - 1 :]
