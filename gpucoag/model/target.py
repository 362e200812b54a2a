"""When a run may stop before all its replicas are done."""

from dataclasses import KW_ONLY, dataclass

from gpucoag import checks
from gpucoag.errors import InputError
from gpucoag.reprs import call_repr


@dataclass(frozen=True)
class Target:
    """A precision to reach, a time to keep within, or both. The run's `replicas` is the other budget.

    Args:
        standard_error: Stop once no standard error of a derivative (in a plain run, of the density)
            is above this, at any time and size.
        observable: Look at this observable in place of the sizes.
        seconds: Stop after this long, set-up included, keeping the replicas done.
    """

    standard_error: float | None = None
    _: KW_ONLY
    observable: str | None = None
    seconds: float | None = None

    def __post_init__(self) -> None:
        if self.standard_error is None and (self.seconds is None or self.observable is not None):
            raise InputError("A target needs a standard error, or seconds alone.")
        if self.standard_error is not None:
            standard_error = checks.positive("The target standard error", self.standard_error)
            object.__setattr__(self, "standard_error", standard_error)
        if self.seconds is not None:
            object.__setattr__(self, "seconds", checks.positive("The time budget", self.seconds))

    def __repr__(self) -> str:
        return call_repr(self)
