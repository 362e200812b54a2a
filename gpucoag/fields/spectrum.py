"""A physical distribution as aerosol science draws it: per decade of diameter."""

from dataclasses import dataclass
from typing import Generic, TypeVar

import numpy as np

from gpucoag.arrays import Floats
from gpucoag.fields.field import NUMBER_SPECTRUM, VOLUME_SPECTRUM, Family

T = TypeVar("T")


@dataclass(frozen=True, eq=False)
class Spectrum(Generic[T]):
    """Values by time and channel of mobility diameter. A derivative is at fixed diameters, also where the shape moves.

    Attributes:
        edges: The edges of the channels, in m. Empty channels at either end are left out.
        number: dN/dlog₁₀D, per m³.
        volume: dV/dlog₁₀D, in m³ of material per m³.
    """

    edges: Floats
    number: T
    volume: T

    @property
    def diameters(self) -> Floats:
        """The channels' geometric midpoints, in m."""
        return np.asarray(np.sqrt(self.edges[1:] * self.edges[:-1]))

    def of(self, family: Family) -> T:
        """Return the spectrum by number or by volume, whichever the family of fields holds."""
        return {NUMBER_SPECTRUM: self.number, VOLUME_SPECTRUM: self.volume}[family]
