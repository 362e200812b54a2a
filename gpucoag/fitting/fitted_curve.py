"""A fitted curve with its band."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np

from gpucoag.arrays import Flags, Floats
from gpucoag.fitting.curve_unknowns import CurveUnknowns
from gpucoag.fitting.objective import Evaluation
from gpucoag.fitting.penalised import PenalisedLinearisation
from gpucoag.formula.entries import entry_names
from gpucoag.reprs import counted

# The data say something of a node if they would notice that the curve is doubled around it. Single nodes would not do,
# since each counts for less the more there are.
_NEIGHBOURHOOD = 0.05  # to each side, as a share of the curve's range; the change fades out over that distance
_NOTICED = 2  # standard deviations


@dataclass(frozen=True, eq=False, kw_only=True)
class FittedCurve:
    """A curve that was fitted. Its arrays are by node, in SI units.

    Attributes:
        curve: Its name in the problem.
        nodes: The argument: a size or a time.
        low: The lower end of the 95% band, which allows for the data's noise and for the bias from smoothing.
        high: The upper end.
        is_informed: Whether the data say anything near this node. Elsewhere the curve only carries on its trend.
        smoothness: The one that was given, or else the one that the fit chose.
        degrees_of_freedom: The effective number of its values that the data decided. A straight line has 2.
    """

    curve: str
    nodes: Floats
    values: Floats
    low: Floats
    high: Floats
    is_informed: Flags
    smoothness: float
    degrees_of_freedom: float

    @property
    def silent_stretches(self) -> list[slice]:
        """The runs of neighbouring nodes of which the data say nothing."""
        edges = np.flatnonzero(np.diff(self.is_informed, prepend=True, append=True))
        return [slice(start, stop) for start, stop in edges.reshape(-1, 2).tolist()]

    def __repr__(self) -> str:
        return (
            f"<FittedCurve {self.curve}: {counted(len(self.nodes), 'node')} from {self.nodes[0]:.3g} to "
            f"{self.nodes[-1]:.3g}, {self.degrees_of_freedom:.1f} degrees of freedom>"
        )


def node_names(name: str, curve: FittedCurve) -> list[str]:
    """Return the nodes' names among a fit's values, such as "wall[0][monday]" for the curve "wall[monday]"."""
    experiment = name.removeprefix(curve.curve)
    return [parameter + experiment for parameter in entry_names(curve.curve, len(curve.nodes))]


def beside_curves(names: Iterable[str], curves: Mapping[str, FittedCurve]) -> list[str]:
    """Return those names of a fit's values that are no nodes."""
    nodes = {node for name, curve in curves.items() for node in node_names(name, curve)}
    return [name for name in names if name not in nodes]


def fitted_curves(
    end: Evaluation, linearisation: PenalisedLinearisation, intervals: list[tuple[float, float]]
) -> dict[str, FittedCurve]:
    """Return the curves by name. `intervals` has those of all unknowns."""
    penalty = linearisation.penalty
    lows, highs = np.transpose(intervals)
    curves = {}
    for curve, smoothness in zip(penalty.curves, penalty.smoothness, strict=True):
        curves[curve.name] = FittedCurve(
            curve=curve.curve.name,
            nodes=curve.curve.nodes,
            values=curve.at_nodes(end.point, curve.first_values),
            low=curve.at_nodes(lows, curve.first_values),
            high=curve.at_nodes(highs, curve.first_values),
            is_informed=_informed_nodes(curve, end, penalty.noise_variance),
            smoothness=smoothness if curve.is_smoothed else 0.0,
            degrees_of_freedom=float(linearisation.degrees_of_freedom[curve.entries].sum()),
        )
    return curves


def _informed_nodes(curve: CurveUnknowns, end: Evaluation, noise_variance: float) -> Flags:
    """A fixed node counts as informed, since the user knows it."""
    places = np.linspace(0, 1, curve.curve.count)[curve.is_fitted]
    doublings = np.maximum(1 - np.abs(places - places[:, None]) / _NEIGHBOURHOOD, 0)
    by_logarithm = end.jacobian.reshape(-1, len(end.point))[:, curve.entries] * end.point[curve.entries]
    changes = math.log(2) * np.linalg.norm(by_logarithm @ doublings, axis=0)
    is_informed = ~curve.is_fitted
    is_informed[curve.is_fitted] = changes > _NOTICED * math.sqrt(noise_variance)
    return is_informed
