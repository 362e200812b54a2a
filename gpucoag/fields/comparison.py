"""A reference beside a run's estimates."""

from collections.abc import Mapping
from dataclasses import dataclass

from gpucoag.arrays import Floats
from gpucoag.fields.field import DENSITY, NUMBER_SPECTRUM, VOLUME_SPECTRUM, Aspect, Key
from gpucoag.reprs import counted


@dataclass(frozen=True, eq=False)
class Comparison:
    """A reference for a run, by time and the result's sizes.

    NaN marks where there is no reference, or no standard error.

    Attributes:
        source: What the reference is, and so which biases remain in the errors.
        errors: The estimate minus the reference, in standard errors.
        number: For a physical problem, the same for dN/dlog₁₀D, by time and the channels of the result's spectrum.
        volume: For a physical problem, the same for dV/dlog₁₀D.
        derivative: Where the reference is a difference at the run's ε, the mean field's true derivative.
    """

    source: str
    reference: Floats
    errors: Floats
    number: "Comparison | None" = None
    volume: "Comparison | None" = None
    derivative: Floats | None = None

    def __repr__(self) -> str:
        times, sizes = self.reference.shape
        return f"<Comparison at {counted(times, 'time')} and {counted(sizes, 'size')} with {self.source}>"


Comparisons = Mapping[str, Comparison]  # by parameter, or for a plain run under "density"


def comparison_for(key: Key, comparisons: Comparisons) -> Comparison | None:
    """Return the comparison that belongs beside a field, if there is one."""
    comparison = comparisons.get(key.parameter or "density")
    if comparison is None or key.aspect not in (Aspect.VALUE, Aspect.DERIVATIVE):
        return None
    by_family = {DENSITY: comparison, NUMBER_SPECTRUM: comparison.number, VOLUME_SPECTRUM: comparison.volume}
    return by_family.get(key.family)
