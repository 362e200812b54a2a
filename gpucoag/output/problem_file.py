"""A model as the text of a problem file that needs no other file."""

from typing import Any

import numpy as np

from gpucoag.formula.lookup import Lookup
from gpucoag.model.model import Model
from gpucoag.model.process_specs import ProcessSpec, as_table
from gpucoag.model.spec import is_in_use
from gpucoag.sizes.modes import SIZE_KEYS, SizeLaw, Table
from gpucoag.units.dimension import PURE
from gpucoag.units.quantity import Quantity


def problem_text(model: Model, comment: str = "") -> str:
    import tomli_w

    arguments = {key: _plain(value) for key, value in vars(model.spec).items() if is_in_use(key, value)}
    if model.space.is_physical and isinstance(arguments.get("concentration"), float):
        arguments["concentration"] = f"{arguments['concentration']!r} m-3"
    return "".join(f"# {line}\n" for line in comment.splitlines()) + tomli_w.dumps(arguments)


def _plain(value: Any) -> Any:
    if isinstance(value, Quantity):
        return f"{value.value!r} {value.dimension.unit}" if value.dimension and value.dimension != PURE else value.value
    if isinstance(value, SizeLaw):
        has_unit = {
            key
            for key, each in value.values.items()
            if value.by_volume and key in SIZE_KEYS and not isinstance(each, str)
        }
        return (
            {"law": value.kind}
            | {key: f"{each!r} m3" if key in has_unit else each for key, each in value.values.items()}
            | dict(value.fractions)
        )
    if isinstance(value, Table):
        sizes = "volumes" if value.by_volume else "sizes"
        fields = {
            sizes: value.sizes,
            f"upper_{sizes}": value.highs,
            "concentrations" if value.is_concentration else "counts": value.counts,
            "diameter_kind": "aerodynamic" if value.is_aerodynamic else None,
        }
        return _plain(fields | dict(value.fractions))
    if isinstance(value, Lookup):
        return value.describe()
    if isinstance(value, ProcessSpec):
        return _plain(as_table(value))
    if isinstance(value, dict):
        return {key: _plain(each) for key, each in value.items() if each is not None}
    if isinstance(value, list | tuple):
        return [_plain(each) for each in value]
    return value.tolist() if isinstance(value, np.ndarray) else value
