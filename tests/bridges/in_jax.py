"""`to_jax`, against JAX's own derivatives of a closed form. `test_libraries.py` runs these in a child process."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from gpucoag import GpucoagWarning, InputError
from tests.bridges import closed_form
from tests.bridges.closed_form import BATCH, FAILING, POINT, WEIGHTS, assert_close

jax.config.update("jax_enable_x64", True)
exact = partial(closed_form.exact, jnp)


def loss_of(function):
    return lambda values: (WEIGHTS * jnp.log(function(values))).sum()


REVERSE = {
    "value": (lambda function: function, POINT),
    "batch": (lambda function: function, BATCH),
    "vmap over the last axis": (lambda function: jax.vmap(function, in_axes=1), BATCH[0].T),
    "grad": (lambda function: jax.grad(loss_of(function)), POINT),
    "grad of a batch": (lambda function: jax.grad(loss_of(function)), BATCH),
    "vmap of grad": (lambda function: jax.vmap(jax.grad(loss_of(function))), BATCH[0]),
    "grad of vmap": (lambda function: jax.grad(loss_of(jax.vmap(function))), BATCH),
    "jacrev": (jax.jacrev, POINT),
}


@pytest.fixture(scope="module")
def function():
    return closed_form.function()


@pytest.mark.parametrize("adjoint", [False, True])
@pytest.mark.parametrize("case", REVERSE)
def test_transformations_under_jit(function, case, adjoint):
    transform, values = REVERSE[case]
    assert_close(jax.jit(transform(function.to_jax(adjoint=adjoint)))(values), jax.jit(transform(exact))(values))


def test_both_modes_without_jit(function):
    expected = jax.jit(jax.jacfwd(exact))(POINT)
    assert_close(jax.jacfwd(function.to_jax())(POINT), expected)
    assert_close(jax.jacrev(function.to_jax())(POINT), expected)
    value, tangent = jax.jvp(function.to_jax(), (POINT,), (np.array([2.0, -1.0]),))
    assert_close(value, closed_form.exact(np, POINT))
    assert_close(tangent, expected @ np.array([2.0, -1.0]))


def test_lists_and_whole_numbers_are_values(function):
    assert_close(function.to_jax()([2, 1]), closed_form.exact(np, np.array([2.0, 1.0])))


@pytest.mark.parametrize("adjoint", [False, True])
def test_a_failing_set_spoils_only_its_own_gradient(function, adjoint):
    with pytest.warns(GpucoagWarning, match="NaN for 1 of 2"):
        gradients = np.asarray(jax.vmap(jax.grad(loss_of(function.to_jax(adjoint=adjoint))))(FAILING))
    assert_close(gradients[0], jax.jit(jax.grad(loss_of(exact)))(POINT))
    assert np.isnan(gradients[1]).all()
    assert list(function.failures) == [(1,)]


def test_float32_is_refused(function):
    in_jax = function.to_jax()
    with pytest.raises(InputError, match=r"are float32, but must be float64.*jax_enable_x64"):
        in_jax(POINT.astype(np.float32))
    with jax.enable_x64(False), pytest.raises(InputError, match="jax_enable_x64"):
        in_jax(POINT)


def test_a_wrong_shape_is_refused_while_tracing(function):
    with pytest.raises(InputError, match=r"for a and k, but their shape is \(3,\)"):
        jax.jit(function.to_jax())(np.ones(3))


@pytest.mark.parametrize("adjoint", [False, True])
def test_second_derivatives_are_refused(function, adjoint):
    with pytest.raises(InputError, match="first derivatives only"):
        jax.hessian(loss_of(function.to_jax(adjoint=adjoint)))(POINT)


def test_a_log_likelihood():
    in_jax = closed_form.log_likelihood().to_jax()
    expected = partial(closed_form.exact_log_likelihood, jnp)
    actual = jax.jit(jax.vmap(jax.value_and_grad(in_jax)))(BATCH[0])
    for part, expected_part in zip(actual, jax.jit(jax.vmap(jax.value_and_grad(expected)))(BATCH[0]), strict=True):
        closed_form.assert_close_likelihoods(part, expected_part)
    assert in_jax(FAILING[1]) == -np.inf
