"""What can stop a replica."""

import numpy as np

from gpucoag.errors import GpucoagError, InputError, LimitError
from gpucoag.planning.mixing_tables import PAGE
from gpucoag.planning.plan import Plan
from gpucoag.spellings import with_python_names


class OutOfSlotsError(Exception):
    """A particle has no slot in the padded arrays, so the batch must run again in larger ones."""


class OutOfPagesError(Exception):
    """Likewise for a particle's record."""


class LooseBoundError(GpucoagError):
    """The kernel exceeds a majorant that gpucoag chose, at a pair where no bound could be proved."""

    def __init__(self, majorant: int, x: int, y: int, excess: float) -> None:
        super().__init__(majorant, x, y, excess)
        self.majorant, self.x, self.y, self.excess = majorant, x, y, excess

    def __str__(self) -> str:
        return with_python_names(
            f"The kernel is {self.excess:.3g} times the bound that gpucoag chose, at the pair of sizes "
            f"({self.x}, {self.y}). Run it on a grid (--grid 32), where bounds are exact, or give a --majorant."
        )


def bad_pair(plan: Plan, form: int, x: int, y: int) -> GpucoagError:
    kernel, majorant = plan.scheme.kernels[form], plan.scheme.majorant_of(form)
    value, bound = float(kernel(x, y)), float(plan.majorants[majorant](x, y))
    if np.isfinite(value) and (value > 0 or kernel.signed) and (majorant or plan.scheme.method.majorant is None):
        return LooseBoundError(majorant, x, y, abs(value) / bound)
    return kernel.fault(x, y, bound)


def bad_factor(plan: Plan, law: int, form: int, time: float) -> GpucoagError:
    factor = plan.scheme.time_factors[law][form]
    assert factor
    return factor.fault(time)


def out_of_range(plan: Plan) -> LimitError:
    if plan.scheme.is_signed:
        return LimitError(
            "The tangent method's particles outgrew their range: in number, or in size (1024 times the total mass). "
            "Use an earlier last time, a smaller weight, or the double method."
        )
    if plan.model.processes:
        return LimitError(
            f"The population of a replica outgrew its limits: {plan.most_particles:,} particles, or rates many "
            f"million times those at the start. End earlier. A smaller N stands for the same problem with fewer "
            "particles."
        )
    return LimitError(
        "The rates of a replica outgrew their range, as they do at gelation from a wide start. End earlier."
    )


def out_of_slots(plan: Plan) -> LimitError:
    return plan.slots.outgrown() or out_of_range(plan)


def out_of_pages(plan: Plan) -> LimitError:
    return LimitError(
        f"A replica outgrew the memory, at about {plan.pages * PAGE:,} particles with their compositions. Give "
        "--weighting 0, which keeps their number near N, or a smaller N."
    )


def bad_mixed_rate(plan: Plan, law: int, slot: int) -> GpucoagError:
    size = plan.model.space.sizes(plan.slots.keys_of(np.array([slot])))[0]
    return InputError(
        f"The rate of {plan.model.laws[law].owner} is negative or undefined for some composition of a particle of size "
        f"{size:.4g}. Rates must be finite, and not negative."
    )
