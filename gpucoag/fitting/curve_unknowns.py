"""Which of a fit's unknowns are the nodes of curves, and how rough those curves are."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from gpucoag.arrays import Flags, Floats, Ints
from gpucoag.errors import InputError, unknown_name
from gpucoag.formula.curves import Curve
from gpucoag.model.model import Model
from gpucoag.posing.copies import changed_model
from gpucoag.posing.curve_reader import read_smoothness

# If a function's second derivative on [0, 1] is white noise of unit intensity, its middle departs from the line
# between its ends with this variance.
_VARIANCE_OF_MIDDLE = 1 / 48


@dataclass(frozen=True, eq=False, kw_only=True)
class CurveUnknowns:
    """One curve that is fitted. A curve that is not shared is one of these for each experiment.

    Attributes:
        name: The curve's, or one such as "wall[monday]" if it is not shared.
        first_values: The first guess at every node, in SI units. A node that is not fitted keeps it.
        is_fitted: By node.
        entries: The unknown of each node that is fitted.
    """

    name: str
    curve: Curve
    first_values: Floats
    is_fitted: Flags
    entries: Ints

    def at_nodes(self, by_unknown: Floats, where_fixed: Floats | float) -> Floats:
        """Return an array by node, from one by unknown and from what the fixed nodes are to have."""
        by_node = np.full(self.curve.count, where_fixed, dtype=np.float64)
        by_node[self.is_fitted] = by_unknown[self.entries]
        return by_node

    @property
    def is_smoothed(self) -> bool:
        return self.curve.count > 2 and self.curve.smoothness != 0

    @property
    def differences(self) -> Floats:
        """The derivatives of `bends`, by bend and by the logarithm at each fitted node. The rows are independent."""
        return self._linear_bends[0]

    def bends(self, point: Floats) -> Floats:
        """Return the scaled second differences of the logarithms. There are none if the curve is not smoothed.

        Their sum of squares approximates an integral over the curve, so it does not depend on the number of nodes.
        """
        differences, from_fixed_nodes = self._linear_bends
        return np.asarray(differences @ np.log(point[self.entries]) + from_fixed_nodes)

    def slopes_of_bends(self, point: Floats) -> Floats:
        """Return their derivatives, by bend and by each of the fit's unknowns."""
        slopes = np.zeros((len(self.differences), len(point)))
        slopes[:, self.entries] = self.differences / point[self.entries]
        return slopes

    @cached_property
    def _linear_bends(self) -> tuple[Floats, Floats]:
        if not self.is_smoothed:
            return np.zeros((0, len(self.entries))), np.zeros(0)
        count = self.curve.count
        differences = np.diff(np.eye(count), 2, axis=0) * math.sqrt(_VARIANCE_OF_MIDDLE * (count - 1) ** 3)
        from_fixed_nodes = differences[:, ~self.is_fitted] @ np.log(self.first_values[~self.is_fitted])
        # The projection drops the bends that no fitted node can change.
        basis, triangle = np.linalg.qr(differences[:, self.is_fitted])
        return triangle, basis.T @ from_fixed_nodes


def with_smoothness(model: Model, smoothness: Any) -> Model:
    """Return the model with one smoothness for all its fitted curves, or with a mapping's by name."""
    fitted = [name for name, curve in model.curves.items() if not set(curve.parameters).isdisjoint(model.wrt)]
    if not fitted:
        raise InputError("A smoothness belongs to a curve, and none is fitted. Name one with --wrt.")
    by_name = smoothness if isinstance(smoothness, Mapping) else dict.fromkeys(fitted, smoothness)
    curves = model.curves
    for name, value in by_name.items():
        if name not in fitted:
            raise unknown_name("fitted curve for a smoothness:", name, fitted)
        curves[name] = replace(curves[name], smoothness=read_smoothness(name, value))
    return changed_model(model, curves={curve.head: curve for curve in curves.values()})


def curve_suffix(experiment: str) -> str:
    """Return what follows the name of an experiment's own curve, or of its nodes. "wall[1]" would be a node."""
    return f"[experiment {experiment}]" if experiment.isdecimal() else f"[{experiment}]"


def curves_among(models: Mapping[str, Model], indices: list[Ints]) -> list[CurveUnknowns]:
    """Return the curves that have fitted nodes. `indices` has, by experiment, the unknown of each name in `wrt`."""
    first_model = next(iter(models.values()))
    place_in_wrt = {parameter: place for place, parameter in enumerate(first_model.wrt)}
    fitted_curves = []
    for curve in first_model.curves.values():
        is_fitted = np.array([parameter in place_in_wrt for parameter in curve.parameters])
        if not is_fitted.any():
            continue
        places = [place_in_wrt[parameter] for parameter in curve.parameters if parameter in place_in_wrt]
        is_node_shared = indices[0][places] == indices[-1][places]
        is_shared = is_node_shared.all()
        if is_node_shared.any() and not is_shared:
            raise InputError(f"The curve {curve.name} is shared as a whole, or not at all. Give --each {curve.name}.")
        for (experiment, model), entries in zip(models.items(), indices, strict=True):
            fitted_curves.append(
                CurveUnknowns(
                    name=curve.name if is_shared else curve.name + curve_suffix(experiment),
                    curve=curve,
                    first_values=np.array([model.params[parameter] for parameter in curve.parameters]),
                    is_fitted=is_fitted,
                    entries=entries[places],
                )
            )
            if is_shared:
                break
    return fitted_curves
