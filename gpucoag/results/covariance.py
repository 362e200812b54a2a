"""The covariance of two of a run's estimates."""

from typing import NamedTuple

import numpy as np

from gpucoag.arrays import Flags, Floats
from gpucoag.errors import InputError, shorten, unknown_name
from gpucoag.fields.estimate import Estimate
from gpucoag.fields.field import OBSERVED, Aspect, Key
from gpucoag.planning.scheme import Part
from gpucoag.results.exact_products import NEGLIGIBLE
from gpucoag.results.extrapolated import CombinedRecord
from gpucoag.results.joint_sums import MOST_COVARIANCES, covariance_count, has_joint_sums
from gpucoag.results.record import Record

EstimateName = str | tuple[str, str]  # an observable, or that and a parameter for its derivative


class _Series(NamedTuple):
    place: int  # in the joint sums
    unit: float  # what a summed 1 stands for


def covariance_of(record: Record, first: EstimateName, second: EstimateName) -> Floats:
    """Return the covariance of two means over the record's replicas, by time."""
    return _covariance(record, _key_of(record, first), _key_of(record, second))


def _key_of(record: Record, name: EstimateName) -> Key:
    words = [name] if isinstance(name, str) else name
    is_pair = isinstance(name, tuple | list) and len(name) == 2 and all(isinstance(word, str) for word in name)
    if not isinstance(name, str) and not is_pair:
        raise InputError(
            f"A covariance is of an observable, as in 'moment0', or of a derivative, as in ('moment0', 'lam'), "
            f"and not of {shorten(name)}."
        )
    observables = record.model.observables.names
    if words[0] not in observables:
        raise unknown_name("observable", words[0], observables)
    if not is_pair:
        return Key(OBSERVED, member=words[0])
    if words[1] not in record.store.parameters:
        if words[1] in record.model.params:
            raise InputError(
                f"This run took no derivative by {words[1]}. Name it in wrt, and use another method than plain."
            )
        raise unknown_name("parameter", words[1], record.store.parameters)
    return Key(OBSERVED, Aspect.DERIVATIVE, words[1], words[0])


def _covariance(record: Record, first: Key, second: Key) -> Floats:
    if isinstance(record, CombinedRecord):  # its two runs are independent
        of_larger, of_smaller = record.coefficients
        from_larger = of_larger**2 * _covariance(record.larger, first, second)
        return from_larger + of_smaller**2 * _covariance(record.smaller, first, second)
    if record.replicas < 2:
        return np.full(len(record.model.times), np.nan)
    if record.joint_sums is not None:
        one = _series_of(record, first)
        other = _series_of(record, second)
        covariance = record.joint_sums.covariance(one.place, other.place) * (one.unit * other.unit) / record.replicas
        covariance[_is_too_small(record, first, one) | _is_too_small(record, second, other)] = np.nan
        return covariance
    if first == second:
        return record.store.estimate(first).variance / record.replicas
    if record.keep:
        products = _centred(record.store.estimate(first)) * _centred(record.store.estimate(second))
        return np.asarray(products.sum(axis=0) / (record.replicas - 1) / record.replicas)
    raise _no_sums(record)


def _series_of(record: Record, key: Key) -> _Series:
    names = record.model.observables.names
    if not key.parameter:
        return _Series(names.index(key.member), record.estimators[0].unit_of(Part.UPPER, key.member))
    tally = record.store.parameters.index(key.parameter)
    unit = record.estimators[tally].unit_of(Part.DIFFERENCE, key.member)
    return _Series((1 + tally) * len(names) + names.index(key.member), unit)


def _is_too_small(record: Record, key: Key, series: _Series) -> Flags:
    """Say at which times the values are so small that the joint sums may have taken some of them for 0."""
    mean = np.abs(record.store.estimate(key).mean / series.unit)
    return np.asarray((mean > 0) & (mean < NEGLIGIBLE / np.finfo(float).eps))


def _centred(estimate: Estimate) -> Floats:
    assert estimate.samples is not None
    return estimate.samples - estimate.mean


def _no_sums(record: Record) -> InputError:
    scheme = record.job.setup.schemes[0]
    if has_joint_sums(scheme):
        return InputError(
            "This run has no sums for covariances, since an older version of gpucoag made some or all of its "
            "replicas. Run it anew."
        )
    return InputError(
        f"This run has no sums for covariances, since its observables and derivatives make "
        f"{covariance_count(scheme):,} pairs over all output times, and the limit is {MOST_COVARIANCES:,}. "
        "Use fewer output times, observables or derivatives, or run with keep_replicas."
    )
