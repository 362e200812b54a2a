"""One experiment's measurements, and how a model's output is set beside them."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np

from gpucoag.arrays import Floats, Ints
from gpucoag.fitting.counts import Counts
from gpucoag.model.model import Model
from gpucoag.sizes.modes import Table


class ModelOutput(Protocol):
    """What the solver or a run gives. All its arrays may have the same leading axes, such as one of derivatives."""

    def observable(self, name: str) -> Floats:
        """Return one observable by time."""

    def densities(self, sizes: Ints) -> Floats:
        """Return the number densities at these whole sizes, by time and size."""

    def columns(self, group: slice) -> Floats:
        """Return one group of the observables' columns, by time and column."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Data(ABC):
    """Measurements by scan and channel, in SI units. For observables a scan is a time, and a channel an observable.

    Attributes:
        model: The problem with the data's start, times and channels.
        time_indices: Each scan's place among the model's times. Replicates share one.
        values: NaN marks a blank, which counts for nothing.
        scales: The misfit divides the residuals by these.
        uncertainties: The standard deviations that the user stated, if any. Those of counts are rough, and only
            give the data a scale.
        counts: The values that have Poisson errors, if any do.
    """

    model: Model
    time_indices: Ints
    values: Floats
    scales: Floats
    uncertainties: Floats | None
    counts: Counts | None = None

    def select(self, output: ModelOutput) -> Floats:
        """Return the model's counterpart of `values`, after the output's leading axes."""
        return self._by_output_time(output)[..., self.time_indices, :]

    @abstractmethod
    def _by_output_time(self, output: ModelOutput) -> Floats:
        """Return the model's values by output time and channel."""

    @abstractmethod
    def _neighbour_differences(self, residuals: Floats) -> Floats:
        """Return the differences along the axis on which a smooth model's residuals would vary little."""

    @cached_property
    def weights(self) -> Floats:
        """The factors on the residuals in the cost; 0 for a blank."""
        divisors = self.scales if self.uncertainties is None else self.uncertainties
        with np.errstate(all="ignore"):
            weights = 1 / divisors
        return np.where(np.isfinite(self.values * weights), weights, 0)

    def residuals(self, predicted: Floats) -> Floats:
        """Return the residuals whose squares add up to the cost; 0 for a blank. Any leading axes are kept."""
        weighted = (predicted - np.nan_to_num(self.values)) * self.weights
        if self.counts is None:
            return weighted
        return np.where(self.counts.is_counted, self.counts.residuals(predicted), weighted)

    def residual_derivatives(self, predicted: Floats, derivatives: Floats) -> Floats:
        """Turn the model's derivatives, by parameter, scan and channel, into those of the residuals."""
        if self.counts is None:
            return derivatives * self.weights
        return derivatives * np.where(self.counts.is_counted, self.counts.slopes(predicted), self.weights)

    def misfit(self, predicted: Floats) -> float:
        """Return the root mean square, over the scans, of ‖model − scan‖/‖scan‖."""
        return float(np.sqrt((self._relative_residuals(predicted) ** 2).sum(axis=1).mean()))

    def noise_level(self, predicted: Floats) -> float:
        """Estimate the misfit that noise alone would leave, from the differences between neighbouring residuals."""
        differences = self._neighbour_differences(self._relative_residuals(predicted))
        return math.sqrt((differences**2).sum() / 2 / max(len(differences), 1))

    def _relative_residuals(self, predicted: Floats) -> Floats:
        with np.errstate(all="ignore"):
            return np.where(np.isfinite(self.values / self.scales), (predicted - self.values) / self.scales, 0)


@dataclass(frozen=True, eq=False, kw_only=True)
class ObservableData(Data):
    """Observables against time."""

    names: tuple[str, ...]

    def _by_output_time(self, output: ModelOutput) -> Floats:
        return np.stack([output.observable(name) for name in self.names], axis=-1)

    def _neighbour_differences(self, residuals: Floats) -> Floats:
        return np.diff(residuals, axis=0)


@dataclass(frozen=True, eq=False, kw_only=True)
class ScanData(Data):
    """A series of size distributions. Their values are dN/dlog₁₀D in a physical problem, and otherwise densities.

    Attributes:
        sizes: The channels' sizes, or their diameters in a physical problem.
        widths: The factors that turn the channels' values into numbers of particles per volume.
        rebinning: The matrix from the model's intervals of size to the channels; None on whole sizes.
        first_scan: That scan with all its channels, if it serves as the start.
    """

    sizes: Floats
    widths: Floats | float
    rebinning: Floats | None
    first_scan: Table | None

    @property
    def interval_columns(self) -> slice:
        """The observables' columns that hold the model's intervals of size, on a grid."""
        layout = self.model.observables.layout
        return layout.number_spectrum if self.model.space.is_physical else layout.bins

    def _by_output_time(self, output: ModelOutput) -> Floats:
        if self.rebinning is None:
            return output.densities(self.sizes.astype(np.int64))
        return output.columns(self.interval_columns) @ self.rebinning

    def _neighbour_differences(self, residuals: Floats) -> Floats:
        return np.diff(residuals, axis=1)
