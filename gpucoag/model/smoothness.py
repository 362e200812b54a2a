"""Warnings where a problem has no derivative by a parameter."""

from collections.abc import Mapping, Set
from typing import Any, NamedTuple

import numpy as np

from gpucoag.errors import inform, shorten, some_of, warn
from gpucoag.formula.amounts import amount_name, is_amount
from gpucoag.formula.evaluation import names_in_conditions, switches_in
from gpucoag.formula.node import SIZES, Node, names_in
from gpucoag.formula.slopes import names_on_kinks
from gpucoag.model import capabilities
from gpucoag.model.capabilities import Task
from gpucoag.model.model import Model, for_mean_field
from gpucoag.model.observables import listed_name
from gpucoag.model.rate_law import RateLaw
from gpucoag.model.typed_units import TypedUnits
from gpucoag.sizes.laws import Curve

_MOST_MESSAGES = 4  # of one kind about one formula
_SAMPLED_TIMES = 4  # a kink counts only if it is there at all times, so a few suffice


class _Jump(NamedTuple):
    """A formula's jump in time, and the parameters that move it."""

    title: str  # what messages call the formula
    parameters: list[str]
    feedback: str | None = None  # the variable or sum through which they act; None if they stand in the condition


def _warn_of_jumps_in_size(model: Model) -> None:
    """Warns of a parameter that moves a jump in size. No method has a derivative by it, and each fails differently."""
    _warn_of_jumps_in(model, _rates_of_size(model), spread_names=set())


def warn_of_jumps_in_difference(model: Model) -> None:
    """The same for a run's difference. With exact sizes it follows a jump that moves through a spread of particles."""
    if not model.has_exact_sizes:
        _warn_of_jumps_in_size(model)
        return
    rates = {f"The rate of {law.owner}": law.formula for law in model.laws}
    rates |= {f"The rate of {carried.name}": carried.rate for carried in model.properties if carried.rate}
    _warn_of_jumps_in(model, rates, _spread_names(model))
    for title, node in _formulas_of_passes(model).items():
        movers = _movers_of_switches_at_passes(model, node)
        if movers:
            warn(
                f"{title} has a condition that is tested only once in a pass, and that moves with "
                f"{some_of(movers)}. So that derivative may be off by more than its stated error. Use a smooth "
                "switch such as tanh, or compare with a run that has three times the --passes."
            )


def has_switch_at_passes(model: Model) -> bool:
    """Returns whether a run with exact sizes has a condition on its state that only a pass can see change."""
    return any(_switches_at_passes(model, node) for node in _formulas_of_passes(model).values())


def _formulas_of_passes(model: Model) -> dict[str, Node]:
    """Returns the rates that may use what changes only in a pass, by what messages call them."""
    formulas = {f"The rate of {law.owner}": law.whole for law in model.laws}
    formulas |= {f"The rate of {name}": variable.rate for name, variable in model.feedback.variables.items()}
    return formulas | {f"The rate of {carried.name}": carried.rate for carried in model.properties if carried.rate}


def _switches_at_passes(model: Model, node: Node) -> list[Node]:
    """Returns the formula's switches that many particles can cross in one pass, so that its error does not average out.

    Those are the ones on a variable or a sum. One on the particle itself counts in a condensation's rate, and in any
    rate if equal particles condense.
    """
    is_drift = any(process.drift and process.law.whole == node for process in model.processes)
    crosses_at_once = is_drift or _equal_particles_condense(model)
    switches = []
    for switch in switches_in(node):
        names = names_in(switch)
        is_on_particle = any(name in SIZES or is_amount(name) for name in names)
        if (is_on_particle and crosses_at_once) or (not is_on_particle and not names.isdisjoint(model.feedback.names)):
            switches.append(switch)
    return switches


def _equal_particles_condense(model: Model) -> bool:
    """Returns whether many particles start with one size, which a pass then changes for all of them alike."""
    if not any(process.drift for process in model.processes):
        return False
    return not all(isinstance(part, Curve) for part in model.start.mixture.distributions(model.params))


def _movers_of_switches_at_passes(model: Model, node: Node) -> list[str]:
    """Returns the parameters to differentiate by that stand in such a switch, or move a variable or a sum in it."""
    influences: set[str] = set()
    for switch in _switches_at_passes(model, node):
        influences |= names_in(switch)
        for name in names_in(switch).intersection(model.feedback.names):
            influences |= _influences_on(model, name)
    return [name for name in model.wrt if name in influences]


def _spread_names(model: Model) -> set[str]:
    """Returns the names in formulas whose values fill an interval, over the particles or in time."""
    fields = [carried.name for carried in model.properties if carried.rate]
    names = {"t", *model.feedback.names}
    distributions = [part for mixture in model.mixtures for part in mixture.distributions(model.params)]
    if any(process.drift for process in model.processes) or any(isinstance(part, Curve) for part in distributions):
        names.update(SIZES)
        fields += model.space.components.names
    return names | {amount_name(field, size) for field in fields for size in SIZES}


def _warn_of_jumps_in(model: Model, rates: Mapping[str, Node], spread_names: Set[str]) -> None:
    """Warns of the jumps in these rates and in the observables, apart from those that use one of `spread_names`."""

    def parameters_of(node: Node) -> list[str]:
        jumping = _jumping_parameters(model, node)
        if not jumping:
            return []
        sharp = set[str]().union(*filter(spread_names.isdisjoint, map(names_in, switches_in(node))))
        return [name for name in jumping if name in sharp]

    for title, node in rates.items():
        for names in _one_by_one_if_few(parameters_of(node)):
            _warn_of_jump(title, names, may_use_bins=False)
    by_observable: dict[str, dict[str, None]] = {}
    for key, node in {**model.observables.formulas, **model.observables.mixing.formulas}.items():
        by_observable.setdefault(listed_name(key), {}).update(dict.fromkeys(parameters_of(node)))
    for observable, jumping in by_observable.items():
        for names in _one_by_one_if_few(list(jumping)):
            _warn_of_jump(f"The observable {shorten(observable)}", names, may_use_bins=model.space.is_physical)


def _one_by_one_if_few(names: list[str]) -> list[list[str]]:
    """Groups parameters into messages. A few get one each, and many share one."""
    if len(names) > _MOST_MESSAGES:
        return [names]
    return [[name] for name in names]


def _warn_of_jump(title: str, names: list[str], may_use_bins: bool) -> None:
    name = names[0]
    subject = name if len(names) == 1 else "each"
    if may_use_bins:
        remedy = "use --bins, which are smooth"
    else:
        remedy = (
            f"take a step that moves the jump by one size, as --method double --epsilon {name}=1 does for x > {name}"
        )
    warn(
        f"{title} jumps with {some_of(names)}, since {subject} appears in a condition. The tangent method and "
        f"solve leave the jump out, and a central difference gives 0 or the jump over epsilon. Either {remedy}; "
        f"or use a smooth switch, such as 1/(1 + exp(({name} - x)/w)) for x > {name}."
    )


def warn_of_jumps(model: Model) -> None:
    """Warns for the methods that differentiate the formulas. They also miss a jump in time, which a difference sees."""
    _warn_of_jumps_in_size(model)
    for jump in _jumps_in_time(model):
        listed = some_of(jump.parameters)
        subject = listed if len(jump.parameters) == 1 else "each"
        cause = f"{jump.feedback or subject} appears in a condition"
        if jump.feedback:
            cause += f" and depends on {listed}"
        warn(
            f"{jump.title} jumps with {listed}, since {cause}. The tangent method and solve leave the jump out. "
            f"Use {_remedies_for_jump_in_time(model)}."
        )


def parameters_that_move_jumps(model: Model) -> set[str]:
    """Returns the parameters that move a jump in time. Only a difference gives the whole derivative by one."""
    return {name for jump in _jumps_in_time(model) for name in jump.parameters}


def _jumps_in_time(model: Model) -> list[_Jump]:
    jumps = []
    for law in model.laws:
        if law.factor is not None:
            jumps += _jumps_of(model, f"The time factor of {law.owner}", law.factor)
        if not law.is_separable:
            # A parameter that itself stands in a condition of such a formula counts as moving a jump in size.
            jumps += [jump for jump in _jumps_of(model, f"The rate of {law.owner}", law.formula) if jump.feedback]
    for name, variable in model.feedback.variables.items():
        jumps += _jumps_of(model, f"The rate of {name}", variable.rate)
    for name, node in model.feedback.sums.items():
        if "t" in names_in_conditions(node):
            jumps += _jumps_of(model, f"The sum {name}", node)
    return jumps


def _jumps_of(model: Model, title: str, node: Node) -> list[_Jump]:
    """Finds each parameter that stands in a condition of this formula, or moves a variable or a sum that does."""
    named = _jumping_parameters(model, node)
    jumps = [_Jump(title, names) for names in _one_by_one_if_few(list(named))]
    for feedback in model.feedback.names:
        if feedback not in names_in_conditions(node):
            continue
        influences = _influences_on(model, feedback).difference(named)
        movers = [name for name in model.wrt if name in influences]
        if movers:
            jumps.append(_Jump(title, movers, feedback))
            named += movers
    return jumps


def _remedies_for_jump_in_time(model: Model) -> str:
    remedies = []
    if not any(map(_has_moving_jump, model.laws)):
        remedies.append("--method double")
    if capabilities.supports(for_mean_field(model), Task.SOLVE):
        remedies.append("solve --epsilon")
    if not remedies:
        return "a smooth switch such as tanh"
    return f"{', '.join(remedies)}, or a smooth switch such as tanh"


def _has_moving_jump(law: RateLaw) -> bool:
    """Returns whether a jump moves through the sizes in time. A run refuses that."""
    if not law.is_varying:
        return False
    return any("x" in names and not names.isdisjoint(law.typical) for names in map(names_in, switches_in(law.formula)))


def _influences_on(model: Model, name: str) -> set[str]:
    """Returns the names that can move a variable or a sum, directly or through others."""
    influences: set[str] = set()
    pending = [name]
    while pending:
        new_names = _direct_influences_on(model, pending.pop()) - influences
        influences |= new_names
        pending += new_names.intersection(model.feedback.names)
    return influences


def _direct_influences_on(model: Model, name: str) -> set[str]:
    feedback = model.feedback
    if name in feedback.variables:
        variable = feedback.variables[name]
        names = {*names_in(variable.start), *names_in(variable.rate)}
        if name not in feedback.vapours:
            return names
    else:
        names = set(names_in(feedback.sums[name]))
    # A sum or a vapour depends on all that shapes the population.
    names |= model.start.names
    for process in model.processes:
        names |= process.names
    for law in model.laws:
        names |= names_in(law.formula)
        if law.factor is not None:
            names |= names_in(law.factor)
    return names


def is_kinked(model: Model, name: str) -> bool:
    """Returns whether some formula has one slope by this parameter from above, and another from below."""
    return bool(_kinked_among(model, {name}))


def _kinked_among(model: Model, names: Set[str]) -> set[str]:
    extreme_sizes = model.space.sizes(model.reach().keys[[0, -1]])
    at_sizes: dict[str, Any] = {**model.params, "x": extreme_sizes, "y": extreme_sizes[::-1]}
    formulas = [
        *_rates_of_size(model).values(),
        *model.observables.formulas.values(),
        *model.start.mixture.formulas.values(),
        *model.space.formulas,
    ]
    kinked = set()
    for node in formulas:
        kinked |= names_on_kinks(node, names, at_sizes)
    at_times: dict[str, Any] = {**model.params, "t": np.linspace(0, model.times[-1], _SAMPLED_TIMES)}
    for law in model.laws:
        if law.time_factor:
            kinked |= names_on_kinks(law.time_factor, names, at_times)
    return kinked


def warn_of_kinks(model: Model) -> None:
    if not model.wrt:
        return
    kinked = _kinked_among(model, set(model.wrt))
    # At 0, as in max(0, k), nobody means the other side.
    for names in _one_by_one_if_few([name for name in model.wrt if name in kinked and model.params[name] == 0]):
        inform(f"The derivative by {some_of(names)} at 0 is taken from above.")
    for name, *others in _one_by_one_if_few([name for name in model.wrt if name in kinked and model.params[name]]):
        likewise = f" The same holds for {some_of(others)}." if others else ""
        value = TypedUnits(model).parameter_text(name, model.params[name])
        warn(
            f"{name} = {value} sits on a kink of a formula, so the derivative by it differs from above "
            f"and from below. The rates' slopes are taken from above. Move {name} a little, to the side that you "
            f"mean.{likewise}"
        )


def _rates_of_size(model: Model) -> dict[str, Node]:
    """Returns the kernel's and the processes' formulas in the sizes, by what messages call them."""
    formulas = {"The kernel": model.kernel_law.of_size}
    for process in model.processes:
        formulas |= process.formulas
    return formulas


def _jumping_parameters(model: Model, node: Node) -> list[str]:
    """Returns the parameters to differentiate by that stand in a condition of this formula."""
    return [name for name in model.wrt if name in names_in_conditions(node)]
