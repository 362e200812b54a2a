"""What works with what: for each task, the features of a problem that rule it out, and what the user is told."""

from collections.abc import Callable
from enum import Enum, auto
from typing import NamedTuple

from gpucoag.errors import InputError
from gpucoag.formula.amounts import uses_amounts
from gpucoag.formula.node import names_in
from gpucoag.model.model import Model
from gpucoag.model.observables import Obstacle
from gpucoag.model.processes.condensation import CondensationProcess
from gpucoag.model.processes.growth import GrowthProcess


class Task(Enum):
    """Something that can be asked of a problem."""

    SIMULATE = auto()
    ADD_WEIGHTS = auto()
    SOLVE_DENSITIES = auto()  # as a run's forecast and the errors do, whatever the observables are
    SOLVE = auto()  # the densities and all observables
    FIT_BY_SOLVER = auto()
    TANGENT_METHOD = auto()
    EXTRAPOLATE = auto()
    USE_OWN_MAJORANT = auto()
    FINITE_SYSTEM = auto()  # any statement about N particles, and not about the mean field
    EXACT_CHAIN = auto()
    STUDY_BIAS = auto()  # by the solver, as the epsilon study does
    STUDY_CONVERGENCE = auto()  # of runs to the solver's values


class Limitation(NamedTuple):
    """A feature that a task cannot take.

    Attributes:
        culprits: Gives the names of the problem's parts that have the feature, or none.
        message: The refusal. `{culprit}` stands for the first of those names, and `{who}` for what was asked.
    """

    culprits: Callable[[Model], list[str]]
    message: str


def _observables_with(model: Model, obstacle: Obstacle) -> list[str]:
    return [observable.name for observable in model.observables.listed if obstacle in observable.obstacles]


def _largest_particles(model: Model) -> list[str]:
    return _observables_with(model, Obstacle.LARGEST)


def _probabilities(model: Model) -> list[str]:
    return _observables_with(model, Obstacle.PROBABILITY)


def _measures_of_mixing(model: Model) -> list[str]:
    names = _observables_with(model, Obstacle.MIXING)
    if model.observables.mixing.mapped:
        names.append("the fraction map")
    return names


def _mixed_rates(model: Model) -> list[str]:
    return [law.owner for law in model.laws if law.is_mixed]


def _mixed_condensations(model: Model) -> list[str]:
    """Looks at the rates as they were typed, since no typical composition can stand in for Raoult's term."""
    condensations = [process for process in model.rates.typed_processes if isinstance(process, CondensationProcess)]
    return [process.law.owner for process in condensations if uses_amounts(process.law.formula)]


def _changes_in_time(model: Model) -> list[str]:
    return ["time"] if model.varies_in_time else []


def _components(model: Model) -> list[str]:
    return ["components"] if model.space.components else []


def _weights(model: Model) -> list[str]:
    return ["weights"] if model.is_weighted else []


def _finite_observables(model: Model) -> list[str]:
    largest = [f"The observable {name}" for name in _largest_particles(model)]
    return largest + [f"The probability {name}" for name in _probabilities(model)]


def _exact_sizes(model: Model) -> list[str]:
    return ["exact sizes"] if model.has_exact_sizes else []


def _functions_of_exact_sizes(model: Model) -> list[str]:
    return [function.title for function in model.functions] if model.has_exact_sizes else []


def _properties(model: Model) -> list[str]:
    return [carried.name for carried in model.properties]


def _sums_over_compositions(model: Model) -> list[str]:
    return [name for name, node in model.feedback.sums.items() if uses_amounts(node)]


def _shrinking_components(model: Model) -> list[str]:
    if not model.space.components:
        return []
    growths = [process for process in model.processes if isinstance(process, GrowthProcess) and process.is_smooth]
    return [growth.law.owner for growth in growths if growth.can_shrink(model.params)]


def _feedback_in_kernel(model: Model) -> list[str]:
    return [name for name in model.feedback.names if name in names_in(model.kernel_law.formula)]


def _kernel_without_plain_majorant(model: Model) -> list[str]:
    if model.is_weighted or not model.kernel_law.is_separable:
        return [model.kernel_law.owner]
    return []


_USE_DOUBLE = "Use --method double, or plain for its value alone."
_ONLY_FINITE = (
    "belongs to a finite system. With weights a particle stands for many, so a run gives only the mean field, and its "
    "replicas differ by noise alone. Leave out --weighting."
)

# The tangent method, the solver and extrapolation know sums over particles, and so smooth functions of them.
_NO_LARGEST = Limitation(
    _largest_particles,
    "{who} cannot take {culprit}: it is no sum over particles, and has no mean-field limit. " + _USE_DOUBLE,
)
_NO_PROBABILITY = Limitation(
    _probabilities,
    "{who} cannot take {culprit}: its condition makes it a probability, which only the fluctuations between replicas "
    "give. " + _USE_DOUBLE,
)
_NO_FINITE_OBSERVABLE = Limitation(_finite_observables, "{culprit} " + _ONLY_FINITE)
_NO_MIXED_RATE = Limitation(
    _mixed_rates,
    "The rate of {culprit} depends on each particle's composition, which a grid of sizes cannot follow. Use run.",
)
_NO_MIXING = Limitation(
    _measures_of_mixing,
    "The solver knows only the mean composition of each size, and {culprit} depends on how the components are mixed "
    "among particles. Use run, or leave it out.",
)
_NO_COMPONENTS_IN_TANGENT = Limitation(
    _components,
    "The tangent method cannot take components, since two of its particles cancel only if they are alike. "
    "Use --method double.",
)
_NO_EXACT_SIZES_IN_TANGENT = Limitation(
    _exact_sizes,
    "The tangent method cannot take exact sizes, since two of its particles cancel only if they are alike. "
    "Use --method double.",
)
_NO_EXACT_SIZES_IN_CHAIN = Limitation(
    _exact_sizes, "A chain has a finite set of sizes, so it cannot take particles that change between collisions."
)
_NO_FUNCTION_OF_EXACT_SIZES = Limitation(
    _functions_of_exact_sizes,
    "{culprit} is a Python function, which a run can only tabulate on a grid, and this run keeps exact sizes. Type it "
    "as a formula. If particles differ in size alone, solve takes it too.",
)
_NO_PROPERTY = Limitation(
    _properties, "Each particle has its own {culprit}, which a grid of sizes cannot follow. Use run."
)
_NO_SUM_OVER_COMPOSITIONS = Limitation(
    _sums_over_compositions,
    "A rate uses {culprit}, which depends on each particle's composition. A grid of sizes cannot follow that. Use run.",
)
_NO_FEEDBACK_IN_KERNEL = Limitation(
    _feedback_in_kernel, "The solver takes {culprit} in the kernel only in a factor that has no size in it. Use run."
)
_NO_SHRINKING_COMPONENT = Limitation(
    _shrinking_components,
    "The step of {culprit} is negative, and a grid of sizes cannot tell when a particle runs out of its component. "
    "Use run.",
)
_SIZE_IS_THE_ONLY_STATE = [
    _NO_PROPERTY,
    _NO_MIXED_RATE,
    _NO_MIXED_RATE._replace(culprits=_mixed_condensations),
    _NO_SUM_OVER_COMPOSITIONS,
    _NO_FEEDBACK_IN_KERNEL,
    _NO_SHRINKING_COMPONENT,
]
_NO_OWN_MAJORANT = Limitation(
    _kernel_without_plain_majorant,
    "With weights, or a kernel that depends on composition or time, gpucoag fits the majorant. Leave out --majorant.",
)
_NO_TIME_IN_CHAIN = Limitation(
    _changes_in_time, "A chain has steady rates, so it cannot take a time factor or anything else that varies."
)
_NO_MIXED_RATE_IN_CHAIN = Limitation(
    _mixed_rates, "A chain has sizes alone, so it cannot take a rate that depends on composition."
)
_NO_SOLVER_FOR_STUDY = [
    limitation._replace(
        message="{who} needs the mean field, and the solver cannot follow {culprit} in this problem. "
        "The variance and efficiency studies need no solver."
    )
    for limitation in _SIZE_IS_THE_ONLY_STATE
]
_NO_LIMIT_OF_EXACT_SIZES = Limitation(
    _exact_sizes,
    "{who} needs the limit of the runs for large N, and with exact sizes the solver's grid gives another one. "
    "Use `run`, whose errors include that from N, or the variance and efficiency studies.",
)

# The first that applies is reported, so the deeper cause comes first. No advice then leads to another refusal.
_LIMITATIONS: dict[Task, list[Limitation]] = {
    Task.SIMULATE: [_NO_FUNCTION_OF_EXACT_SIZES],
    Task.ADD_WEIGHTS: [_NO_FINITE_OBSERVABLE],
    Task.SOLVE_DENSITIES: _SIZE_IS_THE_ONLY_STATE,
    Task.SOLVE: [_NO_LARGEST, _NO_PROBABILITY, *_SIZE_IS_THE_ONLY_STATE, _NO_MIXING],
    Task.FIT_BY_SOLVER: [_NO_LARGEST, _NO_PROBABILITY, *_SIZE_IS_THE_ONLY_STATE],
    Task.TANGENT_METHOD: [_NO_COMPONENTS_IN_TANGENT, _NO_EXACT_SIZES_IN_TANGENT, _NO_LARGEST, _NO_PROBABILITY],
    Task.EXTRAPOLATE: [_NO_LARGEST, _NO_PROBABILITY],
    Task.USE_OWN_MAJORANT: [_NO_OWN_MAJORANT],
    Task.FINITE_SYSTEM: [Limitation(_weights, "{who} " + _ONLY_FINITE)],
    Task.EXACT_CHAIN: [_NO_EXACT_SIZES_IN_CHAIN, _NO_TIME_IN_CHAIN, _NO_MIXED_RATE_IN_CHAIN],
    Task.STUDY_BIAS: _NO_SOLVER_FOR_STUDY,
    Task.STUDY_CONVERGENCE: [*_NO_SOLVER_FOR_STUDY, _NO_LIMIT_OF_EXACT_SIZES],
}

_DEFAULT_ASKERS = {
    Task.SOLVE: "The solver",
    Task.FIT_BY_SOLVER: "A fit by the solver",
    Task.TANGENT_METHOD: "The tangent method",
    Task.EXTRAPOLATE: "Extrapolation",
    Task.FINITE_SYSTEM: "--finite",
    Task.STUDY_BIAS: "The epsilon study",
    Task.STUDY_CONVERGENCE: "The convergence study",
}


def supports(model: Model, task: Task) -> bool:
    return not any(limitation.culprits(model) for limitation in _LIMITATIONS[task])


def require(model: Model, task: Task, who: str | None = None) -> None:
    """Raises an `InputError` if the problem rules the task out. `who` replaces the task's name in the message."""
    for limitation in _LIMITATIONS[task]:
        culprits = limitation.culprits(model)
        if culprits:
            raise InputError(limitation.message.format(culprit=culprits[0], who=who or _DEFAULT_ASKERS.get(task)))
