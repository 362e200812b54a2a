"""`to_torch`, against its own derivatives of a closed form. `test_libraries.py` runs these in a child process."""

from functools import partial

import numpy as np
import pytest
import torch

from gpucoag import GpucoagWarning, InputError
from tests.bridges import closed_form
from tests.bridges.closed_form import BATCH, FAILING, POINT, WEIGHTS, assert_close

exact = partial(closed_form.exact, torch)


def loss_of(function):
    return lambda values: (torch.tensor(WEIGHTS) * function(values).log()).sum()


def by_backward(function, values):
    leaf = torch.tensor(values, requires_grad=True)
    loss_of(function)(leaf).backward()
    return leaf.grad


TRANSFORMATIONS = {
    "value": (lambda function: function, POINT),
    "batch": (lambda function: function, BATCH),
    "vmap over the last axis": (lambda function: torch.func.vmap(function, in_dims=1), BATCH[0].T),
    "vmap of grad": (lambda function: torch.func.vmap(torch.func.grad(loss_of(function))), BATCH[0]),
    "jacrev": (torch.func.jacrev, POINT),
    "jacrev of a batch": (torch.func.jacrev, BATCH[0, :2]),
    "jacfwd": (torch.func.jacfwd, POINT),
}


@pytest.fixture(scope="module")
def function():
    return closed_form.function().to_torch()


@pytest.mark.parametrize("values", [POINT, BATCH], ids=["one", "batch"])
def test_backward(function, values):
    assert_close(by_backward(function, values), by_backward(exact, values))


@pytest.mark.parametrize("case", TRANSFORMATIONS)
def test_transformations(function, case):
    transform, values = TRANSFORMATIONS[case]
    assert_close(transform(function)(torch.tensor(values)), transform(exact)(torch.tensor(values)))


@pytest.mark.parametrize("values", [POINT, BATCH[0, :2]], ids=["one", "batch"])
def test_gradcheck(function, values):
    """The step must be far above the solver's tolerance."""
    leaf = torch.tensor(values, requires_grad=True)
    assert torch.autograd.gradcheck(function, leaf, eps=1e-3, check_forward_ad=True)


def test_lists_keep_all_their_digits(function):
    assert torch.equal(function(POINT.tolist()), function(torch.tensor(POINT)))
    assert_close(function([2, 1]), closed_form.exact(np, np.array([2.0, 1.0])))


def test_a_failing_set_spoils_only_its_own_gradient(function):
    with pytest.warns(GpucoagWarning, match="NaN for 1 of 2"):
        gradients = by_backward(function, FAILING)
    assert_close(gradients[0], by_backward(exact, POINT))
    assert gradients[1].isnan().all()


@pytest.mark.parametrize(
    ("values", "message"),
    [
        (torch.tensor([1.3, 0.4]), "are torch.float32, but must be float64"),
        (torch.ones(3, dtype=torch.float64), r"for a and k, but their shape is \(3,\)"),
        (list(torch.tensor(POINT)), "torch.stack"),
    ],
)
def test_bad_values_are_refused(function, values, message):
    with pytest.raises(InputError, match=message):
        function(values)


def test_second_derivatives_are_refused(function):
    with pytest.raises(InputError, match="first derivatives only"):
        torch.autograd.functional.hessian(loss_of(function), torch.tensor(POINT))


def test_a_log_likelihood():
    actual = torch.func.grad(closed_form.log_likelihood().to_torch())
    expected = torch.func.grad(partial(closed_form.exact_log_likelihood, torch))
    values = torch.tensor(BATCH[0])
    closed_form.assert_close_likelihoods(actual(values[0]), expected(values[0]))
    closed_form.assert_close_likelihoods(torch.func.vmap(actual)(values), torch.func.vmap(expected)(values))
