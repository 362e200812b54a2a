"""Wraps a function for PyTorch, as operations of autograd that also work under `torch.func`."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NoReturn

import numpy as np
import torch

from gpucoag.arrays import Floats
from gpucoag.bridges.differentiable import NO_SECOND_DERIVATIVES, Differentiable, require_last_axis, too_few_digits
from gpucoag.errors import InputError


@dataclass(frozen=True, repr=False)
class TorchFunction:
    """A function of a tensor (…, inputs). Its result is on the tensor's device."""

    _function: Differentiable

    def __call__(self, values: Any) -> Any:
        if isinstance(values, list | tuple) and any(map(torch.is_tensor, values)):
            raise InputError("Join the tensors with torch.stack, which keeps their gradients.")
        if not torch.is_tensor(values):
            values = torch.tensor(np.asarray(values))  # PyTorch would round Python's floats to float32
        is_whole = not (values.is_floating_point() or values.is_complex())
        if values.dtype != torch.float64 and not is_whole:
            raise too_few_digits(values.dtype, "Make the tensor with dtype=torch.float64.")
        require_last_axis(values.shape, self._function.inputs)
        return _Value.apply(self._function, values.to(torch.float64))


class _Value(torch.autograd.Function):  # type: ignore[misc]
    @staticmethod
    def forward(function: Differentiable, values: Any) -> Any:
        return _on_host(function.value, values)

    @staticmethod
    def setup_context(context: Any, inputs: tuple[Differentiable, Any], output: Any) -> None:
        context.function, values = inputs
        context.save_for_backward(values)
        context.save_for_forward(values)

    @staticmethod
    def backward(context: Any, weights: Any) -> tuple[None, Any]:
        [values] = context.saved_tensors
        return None, _Derivative.apply(context.function.pull_back, values, weights)

    @staticmethod
    def jvp(context: Any, _function_tangent: None, tangent: Any) -> Any:
        [values] = context.saved_tensors
        for _ in context.function.output_shape:
            tangent = tangent.unsqueeze(-2)
        jacobian = _Derivative.apply(context.function.jacobian, values)
        return (jacobian * tangent).sum(dim=-1)

    @staticmethod
    def vmap(info: Any, axes: tuple[None, int], function: Differentiable, values: Any) -> tuple[Any, int]:
        _, axis = axes
        return _Value.apply(function, values.movedim(axis, 0)), 0


class _Derivative(torch.autograd.Function):  # type: ignore[misc]
    """Computes a derivative. As a plain tensor it would count as a constant, and make a Hessian silently wrong."""

    @staticmethod
    def forward(compute: Callable[..., Floats], *tensors: Any) -> Any:
        return _on_host(compute, *tensors)

    @staticmethod
    def setup_context(context: Any, inputs: Any, output: Any) -> None:
        """Nothing needs to be kept."""

    @staticmethod
    def backward(context: Any, weights: Any) -> NoReturn:
        raise InputError(NO_SECOND_DERIVATIVES)

    @staticmethod
    def jvp(context: Any, *tangents: Any) -> NoReturn:
        raise InputError(NO_SECOND_DERIVATIVES)

    @staticmethod
    def vmap(info: Any, axes: tuple[int | None, ...], compute: Callable[..., Floats], *tensors: Any) -> tuple[Any, int]:
        batches = []
        for tensor, axis in zip(tensors, axes[1:], strict=True):
            if axis is None:
                batches.append(tensor.expand(info.batch_size, *tensor.shape))
            else:
                batches.append(tensor.movedim(axis, 0))
        return _Derivative.apply(compute, *batches), 0


def _on_host(compute: Callable[..., Floats], *tensors: Any) -> Any:
    arrays = [tensor.detach().cpu().numpy() for tensor in tensors]
    return torch.tensor(np.array(compute(*arrays)), device=tensors[0].device)
