"""All experiments' residuals as one function of the unknowns."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from gpucoag.arrays import Floats
from gpucoag.errors import GpucoagError
from gpucoag.fitting.coordinates import Unknowns
from gpucoag.fitting.data import Data

Predictor = Callable[[Data, Mapping[str, float]], Floats]


@dataclass(frozen=True, eq=False)
class Evaluation:
    """Residuals are weighted, and are by scan and channel. The experiments' scans follow each other.

    Attributes:
        rows: By experiment: its prediction, and then the derivative by each fitted parameter.
        jacobian: Of the residuals, with the unknowns along the last axis.
    """

    point: Floats
    rows: list[Floats]
    residuals: Floats
    jacobian: Floats

    @property
    def cost(self) -> float:
        return float((self.residuals**2).sum())


class Objective:
    def __init__(
        self, data: list[Data], unknowns: Unknowns, predictor: Predictor, progress: Callable[[int, float], None] | None
    ) -> None:
        self.data, self.unknowns, self.predictor, self._progress = data, unknowns, predictor, progress
        self.misfits: list[float] = []  # of each evaluation; NaN where the model failed
        self.first_failure: GpucoagError | None = None
        self.count = sum(np.count_nonzero(each.inverse_errors) for each in data)
        self.size = float(np.linalg.norm(self.weighted([np.nan_to_num(each.values) for each in data])))

    def weighted(self, arrays: Sequence[Floats]) -> Floats:
        """From an array for each experiment, whose last two axes are the scan and the channel."""
        width = max(each.values.shape[1] for each in self.data)
        parts = (array * each.inverse_errors for array, each in zip(arrays, self.data, strict=True))
        return np.concatenate(
            [np.pad(part, [*[(0, 0)] * (part.ndim - 1), (0, width - part.shape[-1])]) for part in parts], axis=-2
        )

    def residuals(self, predicted: Sequence[Floats]) -> Floats:
        return self.weighted([own - np.nan_to_num(each.values) for own, each in zip(predicted, self.data, strict=True)])

    def combined(self, measure: Callable[[Data, Floats], float], predicted: Sequence[Floats]) -> float:
        """The root mean square, over all scans, of a measure such as the misfit."""
        squares = [measure(each, own) ** 2 for each, own in zip(self.data, predicted, strict=True)]
        return math.sqrt(np.average(squares, weights=[len(each.values) for each in self.data]))

    def of_rows(self, point: Floats, rows: list[Floats]) -> Evaluation:
        slopes = [np.zeros((len(point), *each.shape[1:])) for each in rows]
        for spread, own, places in zip(slopes, rows, self.unknowns.places, strict=True):
            spread[places] = own[1:]
        return Evaluation(
            point, rows, self.residuals([each[0] for each in rows]), np.moveaxis(self.weighted(slopes), 0, -1)
        )

    def predicted(self, point: Floats, predictor: Predictor) -> list[Floats]:
        return [predictor(each, self.unknowns.params(point, index)) for index, each in enumerate(self.data)]

    def at(self, point: Floats) -> Evaluation | None:
        """None where the model fails."""
        rows = self._tried(point, self.predictor)
        self._count(rows and [each[0] for each in rows])
        return None if rows is None else self.of_rows(point, rows)

    def cost_at(self, point: Floats, predictor: Predictor) -> float:
        """By a predictor of the values alone; infinite where the model fails."""
        values = self._tried(point, predictor)
        self._count(values)
        return math.inf if values is None else float((self.residuals(values) ** 2).sum())

    def _tried(self, point: Floats, predictor: Predictor) -> list[Floats] | None:
        try:
            with np.errstate(all="ignore"):
                found = self.predicted(point, predictor)
        except GpucoagError as error:
            self.first_failure = self.first_failure or error
            return None
        return found if all((np.abs(each) < 1e150).all() for each in found) else None

    def _count(self, predicted: list[Floats] | None) -> None:
        self.misfits.append(math.nan if predicted is None else self.combined(Data.misfit, predicted))
        if self._progress and not np.isnan(self.misfits).all():
            self._progress(len(self.misfits), float(np.nanmin(self.misfits)))
