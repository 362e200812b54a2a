"""The weighted residuals of all experiments, as one function of the unknowns."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple, TypeVar

import numpy as np

from gpucoag.arrays import Floats
from gpucoag.errors import GpucoagError
from gpucoag.fitting.data import Data
from gpucoag.fitting.penalty import Penalty
from gpucoag.fitting.predictors import Prediction, Sampler, Solver
from gpucoag.fitting.unknowns import Unknowns

_LARGEST_VALUE = 1e150  # sums of squares stay finite below this
_Output = TypeVar("_Output")


@dataclass(frozen=True, eq=False, kw_only=True)
class Evaluation:
    """The objective at one point.

    Attributes:
        predictions: One for each experiment.
        residuals: Weighted, by scan and channel. The experiments' scans follow each other.
        jacobian: The residuals' derivatives, by scan, channel and unknown.
        penalty: That on the roughness of the curves, if any are fitted.
    """

    point: Floats
    predictions: list[Prediction]
    residuals: Floats
    jacobian: Floats
    penalty: Penalty | None = None

    @property
    def data_cost(self) -> float:
        return float((self.residuals**2).sum())

    @property
    def cost(self) -> float:
        return float((self.stacked_residuals**2).sum())

    @property
    def stacked_residuals(self) -> Floats:
        """The data's residuals in one row, and then the penalty's."""
        if self.penalty is None:
            return self.residuals.ravel()
        return np.concatenate([self.residuals.ravel(), self.penalty.residuals(self.point)])

    @property
    def stacked_jacobian(self) -> Floats:
        """The derivatives of `stacked_residuals`, by residual and unknown."""
        of_data = self.jacobian.reshape(-1, len(self.point))
        if self.penalty is None:
            return of_data
        return np.vstack([of_data, self.penalty.jacobian(self.point)])

    @property
    def predicted_values(self) -> list[Floats]:
        return [prediction.values for prediction in self.predictions]


class BestPoint(NamedTuple):
    point: Floats
    cost: float
    misfit: float


class Objective:
    """Evaluates the model against the data, and keeps count of the evaluations.

    Attributes:
        misfits: The misfit of each evaluation so far; NaN where the model failed.
        best: The point with the least cost so far, apart from any penalty, if the model has succeeded at any.
        penalty: The one that evaluations have. The search sets it, if curves are fitted.
        first_failure: The error of the first evaluation that raised one.
        value_count: The number of data that are not blank.
        data_norm: The Euclidean norm of the weighted data.
    """

    def __init__(
        self,
        datasets: list[Data],
        unknowns: Unknowns,
        predictor: Solver | Sampler,
        progress: Callable[[int, float], None] | None,
    ) -> None:
        self.datasets = datasets
        self.unknowns = unknowns
        self.predictor = predictor
        self._progress = progress
        self.misfits: list[float] = []
        self.best: BestPoint | None = None
        self.penalty: Penalty | None = None
        self.first_failure: GpucoagError | None = None
        self.value_count = sum(int(np.count_nonzero(data.weights)) for data in datasets)
        self.data_norm = float(np.linalg.norm(self.weighted([np.nan_to_num(data.values) for data in datasets])))

    def with_datasets(self, datasets: list[Data], predictor: Solver | Sampler) -> "Objective":
        """Return the objective for another view of the same data. Its evaluations count and are reported as these."""
        other = Objective(datasets, self.unknowns, predictor, self._progress)
        other.misfits = self.misfits
        return other

    @property
    def has_stated_uncertainties(self) -> bool:
        return all(data.uncertainties is not None for data in self.datasets)

    @property
    def has_counts(self) -> bool:
        return any(data.counts is not None for data in self.datasets)

    @property
    def cost_noise(self) -> float:
        """The cost that the model's own error can cause. A smaller change of the cost means nothing."""
        return (self.predictor.relative_error * self.data_norm / 2) ** 2

    def weighted(self, arrays: Sequence[Floats]) -> Floats:
        """Weigh one array for each experiment, and join them. Their last two axes are the scan and the channel."""
        return self._joined([array * data.weights for array, data in zip(arrays, self.datasets, strict=True)])

    def _joined(self, arrays: Sequence[Floats]) -> Floats:
        """Experiments with fewer channels than the others are padded with zeros."""
        width = max(data.values.shape[1] for data in self.datasets)
        parts = []
        for array in arrays:
            padded = np.zeros((*array.shape[:-1], width))
            padded[..., : array.shape[-1]] = array
            parts.append(padded)
        return np.concatenate(parts, axis=-2)

    def residuals(self, predicted: Sequence[Floats]) -> Floats:
        pairs = zip(predicted, self.datasets, strict=True)
        return self._joined([data.residuals(values) for values, data in pairs])

    def misfit(self, predicted: Sequence[Floats]) -> float:
        return self._over_all_scans(Data.misfit, predicted)

    def noise_level(self, predicted: Sequence[Floats]) -> float:
        return self._over_all_scans(Data.noise_level, predicted)

    def _over_all_scans(self, measure: Callable[[Data, Floats], float], predicted: Sequence[Floats]) -> float:
        """Combine the experiments' root mean squares into that of all their scans."""
        squares = [measure(data, values) ** 2 for data, values in zip(self.datasets, predicted, strict=True)]
        return math.sqrt(np.average(squares, weights=[len(data.values) for data in self.datasets]))

    def by_experiment(self, point: Floats, predict: Callable[[Data, Mapping[str, float]], _Output]) -> list[_Output]:
        """Call `predict` with each experiment's data and parameters. This does not count as an evaluation."""
        return [predict(data, self.unknowns.params(point, index)) for index, data in enumerate(self.datasets)]

    def evaluate(self, point: Floats) -> Evaluation | None:
        """Return the residuals and their Jacobian, or None where the model fails."""
        predictions = self._attempt(point, self.predictor.predict)
        self._record(point, predictions)
        if predictions is None:
            return None
        return self.evaluation_of(point, predictions)

    def cost_without_derivatives(self, point: Floats, solver: Solver) -> float:
        """Return the cost without any penalty, which is infinite where the model fails."""
        return self._record(point, self._attempt(point, solver.predict_without_derivatives))

    def evaluation_of(self, point: Floats, predictions: list[Prediction]) -> Evaluation:
        derivatives = []
        for data, prediction, entries in zip(self.datasets, predictions, self.unknowns.indices, strict=True):
            by_unknown = np.zeros((len(point), *prediction.values.shape))
            by_unknown[entries] = data.residual_derivatives(prediction.values, prediction.derivatives)
            derivatives.append(by_unknown)
        return Evaluation(
            point=point,
            predictions=predictions,
            residuals=self.residuals([prediction.values for prediction in predictions]),
            jacobian=np.moveaxis(self._joined(derivatives), 0, -1),
            penalty=self.penalty,
        )

    def _attempt(
        self, point: Floats, predict: Callable[[Data, Mapping[str, float]], Prediction]
    ) -> list[Prediction] | None:
        if (point[self.unknowns.is_node] <= 0).any():
            return None
        try:
            with np.errstate(all="ignore"):
                predictions = self.by_experiment(point, predict)
        except GpucoagError as error:
            if self.first_failure is None:
                self.first_failure = error
            return None
        if not all(map(_is_usable, predictions)):
            return None
        return predictions

    def _record(self, point: Floats, predictions: list[Prediction] | None) -> float:
        """Count an evaluation and report it. Return its cost, which is infinite if the model failed."""
        cost = math.inf
        misfit = math.nan
        if predictions is not None:
            predicted = [prediction.values for prediction in predictions]
            cost = float((self.residuals(predicted) ** 2).sum())
            misfit = self.misfit(predicted)
            if self.best is None or cost < self.best.cost:
                self.best = BestPoint(point, cost, misfit)
        self.misfits.append(misfit)
        if self._progress and not np.isnan(self.misfits).all():
            self._progress(len(self.misfits), float(np.nanmin(self.misfits)))
        return cost


def _is_usable(prediction: Prediction) -> bool:
    return all((np.abs(array) < _LARGEST_VALUE).all() for array in (prediction.values, prediction.derivatives))
