"""A physical distribution as aerosol science draws it: per decade of diameter."""

from dataclasses import dataclass
from typing import Generic, TypeVar

import numpy as np

from gpucoag.arrays import Floats
from gpucoag.fields.field import NUMBER_SPECTRUM, VOLUME_SPECTRUM, Family
from gpucoag.reprs import counted

T = TypeVar("T")


@dataclass(frozen=True, eq=False)
class Spectrum(Generic[T]):
    """Values by time and channel of mobility diameter. A derivative is at fixed diameters, also where the shape moves.

    Attributes:
        edges: The edges of the channels, in m. Empty channels at either end are left out.
        number: dN/dlog₁₀D, per m³.
        volume: dV/dlog₁₀D, in m³ of material per m³.
        primary_diameter: For aggregates, 6 × the volume in a channel over its area, in m. It is NaN in an empty one.
        primaries: For aggregates, the mean number of primaries in a particle of each channel; likewise.
    """

    edges: Floats
    number: T
    volume: T
    primary_diameter: T | None = None
    primaries: T | None = None

    @property
    def diameters(self) -> Floats:
        """The channels' geometric midpoints, in m."""
        return np.asarray(np.sqrt(self.edges[1:] * self.edges[:-1]))

    def of(self, family: Family) -> T:
        """Return the spectrum by number or by volume, whichever the family of fields holds."""
        return {NUMBER_SPECTRUM: self.number, VOLUME_SPECTRUM: self.volume}[family]

    def __repr__(self) -> str:
        channels = counted(len(self.edges) - 1, "channel")
        return f"<Spectrum of number and volume in {channels} from {self.edges[0]:.3g} to {self.edges[-1]:.3g} m>"
