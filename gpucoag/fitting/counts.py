"""Data that are counts: the volumes in which they were counted, and the residuals of Poisson's likelihood."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from gpucoag import checks
from gpucoag.arrays import Flags, Floats
from gpucoag.errors import InputError, shorten
from gpucoag.units.dimension import VOLUME
from gpucoag.units.quantity import NUMBER, Role, read_quantities, read_quantity

# This is added to each count and to its mean, so that a count where the model has no particles has a finite cost.
# The score is then (count − mean)/(mean + offset), whose expectation is still 0, so it causes no bias.
COUNT_OFFSET = 1e-6

_SAMPLED_VOLUME = Role(VOLUME, plausible=(1e-15, 1e-3), other_units={"cm^3": (1e-6, 0)})
_SERIES_LIMIT = 1e-4  # below this relative difference of a mean from its count, the deviance comes from its series
_HALF_PARTICLE = 0.5


def is_poisson(uncertainty: Any) -> bool:
    return isinstance(uncertainty, str) and uncertainty.strip().lower() == "poisson"


def read_volumes(stated: Any, shape: tuple[int, ...], is_physical: bool) -> Floats:
    """Return the sampled volume of each value, in m³ if the problem is physical.

    Args:
        stated: One volume, one for each place along the last axis of `shape`, or an array of that shape.
    """
    if stated is None:
        raise InputError(
            "Poisson errors need the volume in which the particles were counted. Give --sampled-volume: the flow "
            "through the counter, times the counting time of one value, times the share of particles that it detects."
        )
    if isinstance(stated, Mapping):
        raise InputError("The sampled volumes of scans have no names. Give one, or one for each channel.")
    title = "The sampled volume"
    role = _SAMPLED_VOLUME if is_physical else NUMBER
    if hasattr(stated, "dimensionality"):  # a Pint quantity, which may be an array
        unit = read_quantity(title, 1 * stated.units, role)
        volumes = np.asarray(stated.magnitude, dtype=np.float64) * unit.value
    else:
        entries = np.array(stated if isinstance(stated, np.ndarray) else checks.listed(stated), dtype=object)
        volumes = np.array([volume.value for volume in read_quantities(title, entries.ravel().tolist(), role)])
        if volumes.size == entries.size:  # a text with commas holds several
            volumes = volumes.reshape(entries.shape)
    if not (np.isfinite(volumes) & (volumes > 0)).all():
        raise InputError(f"The sampled volume must be positive, not {shorten(stated)}.")
    try:
        return np.broadcast_to(volumes, shape)
    except ValueError:
        place = "time" if len(shape) == 1 else "channel"
        raise InputError(
            f"There are {volumes.size:,} sampled volumes. Give one, or one for each {place} of the data, which have "
            f"{shape[-1]:,}."
        ) from None


@dataclass(frozen=True, eq=False)
class Counts:
    """The values of one experiment that are counts. Arrays are by scan and channel.

    Attributes:
        values: The data, in SI units.
        exposures: The number of particles that one unit of a value stands for; NaN for a value that is no count.
    """

    values: Floats
    exposures: Floats

    def __post_init__(self) -> None:
        if (self.observed < 0).any():
            raise InputError("Counts cannot be negative, but some of the data are. Poisson errors do not suit them.")
        largest = self.observed.max()
        if largest < _HALF_PARTICLE:
            raise InputError(
                f"The largest of the data amounts to {largest:.2g} particles in the sampled volume, so nothing was "
                "counted. Check --sampled-volume, and the unit of the data."
            )

    @cached_property
    def is_counted(self) -> Flags:
        return np.asarray(np.isfinite(self.values * self.exposures))

    @cached_property
    def observed(self) -> Floats:
        """The numbers of particles; 0 for a blank and for a value that is no count."""
        return np.where(self.is_counted, self.values * self.exposures, 0)

    def expected(self, predicted: Floats) -> Floats:
        """Return the mean counts for the model's values, which the solver's error may leave a little below 0."""
        return np.where(self.is_counted, np.maximum(predicted * self.exposures, 0), 0)

    @property
    def rough_deviations(self) -> Floats:
        """The values' standard deviations as the counts alone suggest them. An empty channel has that of one count."""
        return self.standard_deviations(np.maximum(self.observed, 1))

    def standard_deviations(self, variances: Floats) -> Floats:
        """Return the values' standard deviations, given the counts' variances."""
        return np.sqrt(variances) / self.exposures

    def residuals(self, predicted: Floats) -> Floats:
        """Return the deviance residuals. The sum of their squares is −2 times the log-likelihood, plus a constant."""
        counts = self.observed + COUNT_OFFSET
        means = self.expected(predicted) + COUNT_OFFSET
        return np.asarray((means - counts) / np.sqrt(counts) * _deviance_factor(means / counts))

    def slopes(self, predicted: Floats) -> Floats:
        """Return the derivative of each deviance residual by the model's value."""
        counts = self.observed + COUNT_OFFSET
        means = self.expected(predicted) + COUNT_OFFSET
        by_mean = np.sqrt(counts) / means / _deviance_factor(means / counts)
        return np.where(self.is_counted & (predicted >= 0), by_mean * self.exposures, 0)


def _deviance_factor(ratios: Floats) -> Floats:
    """Return √(2(q − 1 − ln q))/|q − 1| for the ratios q of mean to count. It is 1 where they agree."""
    excess = ratios - 1
    with np.errstate(all="ignore"):
        exact = np.sqrt(2 * (excess - np.log(ratios))) / np.abs(excess)
    return np.where(np.abs(excess) < _SERIES_LIMIT, 1 - excess / 3, exact)
