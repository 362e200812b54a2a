"""What can stop a replica."""

import numpy as np

from gpucoag.arrays import Ints
from gpucoag.backends.declarations import Header, Status
from gpucoag.errors import GpucoagError, InputError, LimitError
from gpucoag.model.gelation import can_gel
from gpucoag.model.typed_units import TypedUnits
from gpucoag.planning.exact.states import Culprit, bad_state
from gpucoag.planning.plan import Plan
from gpucoag.spellings import with_python_names


class OutOfSlotsError(Exception):
    """A particle has no slot in the padded arrays, so the batch must run again in larger ones."""


class OutOfPagesError(Exception):
    """A particle's record has no page, so the batch must run again with more pages."""


class LooseBoundError(GpucoagError):
    """The kernel exceeds a majorant that gpucoag chose, at a pair where no bound could be proved."""

    def __init__(self, majorant: int, x: int, y: int, excess: float) -> None:
        super().__init__(majorant, x, y, excess)
        self.majorant = majorant
        self.x = x
        self.y = y
        self.excess = excess

    def __str__(self) -> str:
        return with_python_names(
            f"The kernel is {self.excess:.3g} times the bound that gpucoag chose, at the pair of sizes "
            f"({self.x}, {self.y}). Run it on a grid (--grid 32), where bounds are exact, or give a --majorant."
        )


def fault(plan: Plan, header: Ints) -> Exception:
    """Returns what stopped a replica of the compiled code, from the first words of its state."""
    status = header[Header.STATUS]
    x = int(header[Header.FAULT_X])
    y = int(header[Header.FAULT_Y])
    form = int(header[Header.FAULT_FORM])
    if status == Status.BAD_RATE:
        return bad_pair(plan, form, x, y)
    if status == Status.BAD_FACTOR:
        return bad_factor(plan, law=y, form=form, time=float(np.int64(x).view(np.float64)))
    if status == Status.BAD_MIXED_RATE:
        return bad_mixed_rate(plan, law=y, slot=x)
    if status == Status.BAD_STATE:
        return bad_state(plan.scheme.dynamics, Culprit(form), place=y, time=float(np.int64(x).view(np.float64)))
    if status == Status.OUT_OF_PAGES:
        return OutOfPagesError()
    if status == Status.OUT_OF_SLOTS:
        return OutOfSlotsError()
    return out_of_range(plan)


def bad_pair(plan: Plan, form: int, x: int, y: int) -> GpucoagError:
    """Returns the error for a pair of whole sizes whose rate does not lie under its majorant."""
    kernel = plan.scheme.kernels[form]
    majorant = plan.scheme.majorant_of(form)
    value = float(kernel(x, y))
    bound = float(plan.majorants[majorant](x, y))
    is_valid_rate = np.isfinite(value) and (value > 0 or kernel.signed)
    is_users_bound = majorant == 0 and plan.scheme.method.majorant is not None
    if is_valid_rate and not is_users_bound:
        return LooseBoundError(majorant, x, y, excess=abs(value) / bound)
    return kernel.fault(x, y, bound)


def bad_factor(plan: Plan, law: int, form: int, time: float) -> GpucoagError:
    factor = plan.scheme.time_factors[law][form]
    assert factor
    return factor.fault(time)


def out_of_range(plan: Plan) -> LimitError:
    """Returns the error for a size, a count or a sum of tickets that has outgrown its integer."""
    if plan.scheme.is_signed:
        return LimitError(
            "The tangent method's particles outgrew their range: in number, or in size (1024 times the total mass). "
            "Use an earlier last time, a smaller weight, or the double method."
        )
    if plan.model.processes:
        return LimitError(
            f"The population of a replica outgrew its limits: {plan.most_particles:,} particles, or rates many "
            "million times those at the start. End earlier. A smaller N stands for the same problem with fewer "
            "particles."
        )
    if can_gel(plan.model, plan.model.reach().mass):
        return LimitError(
            "The rates of a replica outgrew their range, as they do at gelation from a wide start. End earlier."
        )
    return LimitError("The rates of a replica outgrew their range. End earlier, or start from a narrower distribution.")


def out_of_slots(plan: Plan) -> LimitError:
    """Returns the error for a particle that has no slot, when the slots can be enlarged no more."""
    error = plan.slots.outgrown()
    if error is None:
        return out_of_range(plan)
    return error


def out_of_pages(plan: Plan) -> LimitError:
    particles = plan.pages * plan.slots.records.page
    return LimitError(
        f"A replica outgrew the memory, at about {particles:,} particles with their records. Give "
        "--weighting 0.5, which keeps their number near N, or a smaller N."
    )


def bad_mixed_rate(plan: Plan, law: int, slot: int) -> GpucoagError:
    size = plan.model.space.sizes(plan.slots.keys_of(np.array([slot])))[0]
    return InputError(
        f"The rate of {plan.model.laws[law].owner} is negative or undefined for some composition of a particle of size "
        f"{TypedUnits(plan.model).size_text(size)}. Rates must be finite, and not negative."
    )
