"""What turns a replica's amounts into those per actual volume, where the gas's density changes."""

from typing import NamedTuple

from gpucoag.arrays import Floats
from gpucoag.planning.scheme import Scheme


class GasScales(NamedTuple):
    """The factors for one pair of labels, each by output time.

    Each system's amount is multiplied by its own compression g. So the difference D of the two becomes
    `lower` × D + `shift` × the upper system's amount. Under the tangent method that is the product rule.

    Attributes:
        shift: The upper system's g less the lower one's, or under the tangent method the gain times g's derivative.
    """

    upper: Floats
    lower: Floats
    shift: Floats

    @classmethod
    def of(cls, scheme: Scheme, pair: int) -> "GasScales":
        model = scheme.model
        assert model.gas
        upper = model.gas.compressions(scheme.sides[0].params, model.times)
        lower = model.gas.compressions(scheme.sides[-1].params, model.times)
        if not scheme.gains:
            return cls(upper, lower, shift=upper - lower)
        name, gain = list(scheme.gains.items())[pair]
        return cls(upper, lower, shift=gain * model.gas.slopes(model.params, model.times, name))

    def at(self, outputs: slice) -> "GasScales":
        """Returns the factors at some output times, as columns that multiply arrays by time and one more axis."""
        return GasScales(*(by_time[outputs, None] for by_time in self))
