"""Wraps a function for JAX, as callbacks to the host with their own rules of differentiation."""

from collections.abc import Callable
from functools import partial
from typing import Any, NoReturn

import jax
import numpy as np

from gpucoag.bridges.differentiable import NO_SECOND_DERIVATIVES, Differentiable, require_last_axis, too_few_digits
from gpucoag.errors import InputError

_ENABLE_FLOAT64 = 'Call jax.config.update("jax_enable_x64", True) before you make any array.'


def jax_function(function: Differentiable, adjoint: bool) -> Callable[[Any], Any]:
    differentiable = _by_vjp(function) if adjoint else _by_jacobian(function)

    def gpucoag_function(values: Any) -> Any:
        return differentiable(_checked(function, values))

    return gpucoag_function


def _checked(function: Differentiable, values: Any) -> Any:
    if not jax.config.jax_enable_x64:
        raise InputError(f"JAX is set to round all numbers to float32, and gpucoag needs float64. {_ENABLE_FLOAT64}")
    values = jax.numpy.asarray(values)
    is_whole = jax.numpy.issubdtype(values.dtype, np.integer)
    if values.dtype != np.float64 and not is_whole:
        raise too_few_digits(values.dtype, _ENABLE_FLOAT64)
    require_last_axis(values.shape, function.inputs)
    return values.astype(np.float64)


def _by_jacobian(function: Differentiable) -> Any:
    """The tangent is a product with the Jacobian. JAX can transpose that, so both of its modes work."""

    def jvp(primals: tuple[Any], tangents: tuple[Any]) -> tuple[Any, Any]:
        [values] = primals
        [tangent] = tangents
        shape = _value_shape(function, values)
        shapes = (_float64(shape), _float64((*shape, len(function.inputs))))
        value, jacobian = _on_host(function.value_and_jacobian, shapes, values)
        output_axes = range(values.ndim - 1, len(shape))
        return value, (jacobian * jax.numpy.expand_dims(tangent, tuple(output_axes))).sum(axis=-1)

    differentiable = jax.custom_jvp(partial(_value, function))
    differentiable.defjvp(jvp)
    return differentiable


def _by_vjp(function: Differentiable) -> Any:
    """JAX cannot combine a rule for reverse mode with one for forward mode, so this has no `jvp`."""

    def forward(values: Any) -> tuple[Any, Any]:
        return _value(function, values), values

    def backward(values: Any, weights: Any) -> tuple[Any]:
        return (_on_host(function.pull_back, _float64(values.shape), values, weights),)

    differentiable = jax.custom_vjp(partial(_value, function))
    differentiable.defvjp(forward, backward)
    return differentiable


def _value(function: Differentiable, values: Any) -> Any:
    return _on_host(function.value, _float64(_value_shape(function, values)), values)


def _value_shape(function: Differentiable, values: Any) -> tuple[int, ...]:
    return (*values.shape[:-1], *function.output_shape)


def _float64(shape: tuple[int, ...]) -> Any:
    return jax.ShapeDtypeStruct(shape, np.float64)


def _on_host(compute: Callable[..., Any], shapes: Any, *arguments: Any) -> Any:
    """Call a function of NumPy arrays from traced code. Under `vmap` it gets the whole batch in one call."""

    def with_numpy(*arrays: Any) -> Any:
        # JAX may call from another thread, where a setting made by a `with` block does not hold.
        if any(array.dtype != np.float64 for array in arrays):
            raise too_few_digits("rounded to float32", _ENABLE_FLOAT64)
        return jax.tree.map(np.asarray, compute(*map(np.array, arrays)))

    def callback(*traced: Any) -> Any:
        return jax.pure_callback(with_numpy, shapes, *traced, vmap_method="broadcast_all")

    final = jax.custom_jvp(callback)
    final.defjvp(_refuse_derivative)
    return final(*arguments)


def _refuse_derivative(primals: Any, tangents: Any) -> NoReturn:
    raise InputError(NO_SECOND_DERIVATIVES)
