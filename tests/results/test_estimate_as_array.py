"""An estimate is indexed, iterated and converted like the array of its means."""

import pickle

import numpy as np
import pandas
import pytest

from gpucoag import Estimate

SAMPLES = np.random.default_rng(1).poisson(1.0, (40, 3, 5)).astype(float)


def estimate_of(samples):
    return Estimate(
        mean=samples.mean(axis=0),
        variance=samples.var(axis=0, ddof=1),
        replicas=len(samples),
        nonzero=np.count_nonzero(samples, axis=0),
        samples=samples,
        variance_standard_error=(samples**2).std(axis=0),
    )


@pytest.mark.parametrize(
    "index",
    [
        -1,
        (1, 2),
        np.s_[1:],
        np.s_[:, 0],
        np.s_[..., 1],
        np.s_[None],
        ([0, 2], [1, 4]),
        np.s_[0, None, [1, 2]],
        SAMPLES[0] > 0,
    ],
)
def test_a_part_is_the_estimate_from_that_part_of_each_replica(index):
    part = estimate_of(SAMPLES)[index]
    expected = estimate_of(np.array([replica[index] for replica in SAMPLES]))
    for name in ("mean", "standard_error", "interval", "nonzero", "trusted", "samples", "variance_standard_error"):
        np.testing.assert_allclose(getattr(part, name), getattr(expected, name), strict=True, err_msg=name)


def test_a_part_that_is_exact_stays_trusted():
    estimate = Estimate(np.zeros(2), np.zeros(2), 10, _exact=np.array([True, False]))
    assert [bool(part.trusted) for part in estimate] == [True, False]
    assert estimate[0].samples is None


def test_samples_are_made_only_when_read_and_for_the_index_as_it_was():
    calls = []
    estimate = Estimate(np.zeros(3), np.ones(3), 40, samples=lambda: calls.append(1) or SAMPLES[..., 0])
    mask = np.array([True, False, False])
    part = estimate[mask]
    mask[:] = True
    assert not calls
    np.testing.assert_array_equal(part.samples, SAMPLES[:, :1, 0])


def test_numpy_and_pandas_take_the_mean():
    estimate = estimate_of(SAMPLES)
    means = SAMPLES.mean(axis=0)
    assert len(estimate) == 3
    np.testing.assert_array_equal(np.asarray(estimate), means)
    np.testing.assert_array_equal(np.array(list(estimate[0])), means[0])
    np.testing.assert_array_equal(pandas.DataFrame({"first": estimate[0]})["first"], means[0])
    assert not np.shares_memory(np.array(estimate), estimate.mean)


def test_a_single_value_has_a_histogram_and_no_length():
    single = pickle.loads(pickle.dumps(estimate_of(SAMPLES)[1, 2]))
    assert float(single) == SAMPLES[:, 1, 2].mean()
    assert single.histogram()[0].tolist() == np.bincount(SAMPLES[:, 1, 2].astype(int)).tolist()
    with pytest.raises(TypeError, match="single value"):
        iter(single)


def test_every_estimate_is_true():
    assert estimate_of(SAMPLES)[:0]
    assert estimate_of(0 * SAMPLES)[0, 0]


def test_a_repr_has_few_values_or_else_the_shape():
    estimate = Estimate(np.array([1.5, 2.0]), np.array([1.0, 4.0]), 100)
    assert repr(estimate) == "<Estimate from 100 replicas: mean [1.5, 2], standard error [0.1, 0.2]>"
    assert repr(estimate[0]) == "<Estimate from 100 replicas: mean 1.5, standard error 0.1>"
    assert repr(estimate_of(SAMPLES)) == "<Estimate of shape (3, 5) from 40 replicas>"


@pytest.mark.parametrize("function", [np.mean, np.sum, np.max, np.std, np.var, np.median, np.argmax, np.cumsum])
def test_numpys_functions_act_on_the_mean(function):
    estimate = estimate_of(SAMPLES)
    mean = SAMPLES.mean(axis=0)
    np.testing.assert_array_equal(function(estimate), function(mean))
    np.testing.assert_array_equal(function(a=estimate, axis=1), function(mean, axis=1))


def test_numpys_functions_take_a_single_value_and_a_list_of_estimates():
    estimate = estimate_of(SAMPLES)
    mean = SAMPLES.mean(axis=0)
    assert np.mean(estimate[1, 2]) == mean[1, 2]
    np.testing.assert_array_equal(np.concatenate([estimate[0], mean[1], estimate[2]]), mean.ravel())
