"""The entry points of the bridges. Each imports its library only when it is called."""

import importlib
from collections.abc import Callable
from typing import Any

from gpucoag.bridges.differentiable import Differentiable
from gpucoag.errors import BackendUnavailableError


def to_jax(function: Differentiable, *, adjoint: bool) -> Callable[[Any], Any]:
    _require("jax", "JAX")
    from gpucoag.bridges.for_jax import jax_function

    return jax_function(function, adjoint)


def to_torch(function: Differentiable) -> Callable[[Any], Any]:
    _require("torch", "PyTorch")
    from gpucoag.bridges.for_torch import TorchFunction

    return TorchFunction(function)


def _require(package: str, title: str) -> None:
    try:
        importlib.import_module(package)
    except ImportError as error:
        raise BackendUnavailableError(
            f"to_{package}() needs {title}, which cannot be imported ({error}). Install it: pip install {package}"
        ) from error
