"""Reference solutions. They share the description of a problem with the engine, and no simulation code."""

from gpucoag.reference.chain import LabelledChain, MasterEquation
from gpucoag.reference.closed_forms import Exact, additive, additive_finite, constant, multiplicative
from gpucoag.reference.limit import LimitSolution, limit_system

__all__ = [
    "Exact",
    "LabelledChain",
    "LimitSolution",
    "MasterEquation",
    "additive",
    "additive_finite",
    "constant",
    "limit_system",
    "multiplicative",
]
