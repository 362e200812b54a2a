"""The checked arguments that a problem was posed with."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal

from gpucoag.formula.curves import Curve
from gpucoag.formula.entries import as_entry
from gpucoag.formula.lookup import Lookup
from gpucoag.formula.python_function import PythonFunction
from gpucoag.model.param_errors import Correlation, ParamError
from gpucoag.model.process_specs import ProcessSpec
from gpucoag.sizes.modes import Mode
from gpucoag.units.quantity import Quantity

Edge = Quantity | str  # a size or diameter, or "inf"
ParameterValue = Quantity | list[Quantity]


@dataclass(frozen=True, kw_only=True)
class ProblemSpec:
    """The arguments of `Problem` once they are checked. In this form they need no file and give no warning.

    Numbers are in SI units. A text is a formula, unless `Problem` gives it another meaning.
    """

    kernel: str | PythonFunction
    times: tuple[float, ...]
    particles: int
    params: Mapping[str, ParameterValue]
    param_errors: Mapping[str, ParamError]  # by parameter, entry or array
    param_correlations: Mapping[str, Correlation]
    wrt: tuple[str, ...]
    initial: Sequence[Mode] | Literal["empty"] | None
    concentration: Quantity | str | None
    observe: Sequence[str | PythonFunction]
    bins: Sequence[Edge]
    grid: int | None
    shape: str | None
    define: Mapping[str, str]
    processes: Sequence[ProcessSpec]
    time_factor: str | None
    gas_density: str | None
    clock_at_start: float
    derive: Mapping[str, str]
    channels: Sequence[Edge] | int | None
    channel_kind: str | None
    weighting: float | None
    components: Mapping[str, Quantity | str] | Sequence[str]
    fraction_map: str | None
    tables: Mapping[str, Lookup]
    curves: Mapping[str, Curve]  # their values are among the parameters
    variables: Mapping[str, Mapping[str, Quantity | str]]
    properties: Mapping[str, Mapping[str, Quantity | str]]
    exact_sizes: bool | None
    passes: int | None

    def with_params(self, changes: Mapping[str, Quantity]) -> "ProblemSpec":
        """Returns the arguments with other values of these parameters, or of these entries of arrays."""
        params: dict[str, Any] = {
            name: list(value) if isinstance(value, list) else value for name, value in self.params.items()
        }
        for name, quantity in changes.items():
            entry = as_entry(name)
            if entry:
                params[entry.array][entry.position] = quantity
            else:
                params[name] = quantity
        return replace(self, params=params)


def is_in_use(key: str, value: object) -> bool:
    """Whether an argument says anything. A weighting of 0 does, and so does a choice of rounded sizes."""
    if key in ("weighting", "exact_sizes"):
        return value is not None
    return bool(value)


def edge_values(edges: Sequence[Edge]) -> list[float]:
    return [edge.value if isinstance(edge, Quantity) else math.inf for edge in edges]
