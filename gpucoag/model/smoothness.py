"""Warnings where a problem has no derivative by a parameter."""

from typing import Any

import numpy as np

from gpucoag.errors import inform, shorten, warn
from gpucoag.formula.evaluation import names_in_conditions
from gpucoag.formula.node import names_in
from gpucoag.formula.slopes import is_on_kink
from gpucoag.model.model import Model


def warn_of_jumps_in_size(model: Model) -> None:
    """No method has a derivative by a parameter that moves a jump in size, and each goes wrong in its own way."""
    observed = {
        f"The observable {shorten(name)}": node
        for name, node in (*model.observables.formulas.items(), *model.observables.mixing.formulas.items())
    }
    of_processes = {title: node for process in model.processes for title, node in process.formulas.items()}
    for title, node in {"The kernel": model.kernel_law.of_size, **of_processes, **observed}.items():
        for name in (name for name in model.wrt if name in names_in_conditions(node)):
            step = (
                f"take a step that moves the jump by one size, as --method double "
                f"--epsilon {name}=1 does for x > {name}"
            )
            warn(
                f"{title} jumps with {name}, since {name} appears in a condition. The tangent method and solve leave "
                "the jump out, and a central difference gives 0 or the jump over epsilon. Either "
                f"{'use --bins, which are smooth' if model.space.is_physical and title in observed else step}; "
                f"or use a smooth switch, such as 1/(1 + exp(({name} - x)/w)) for x > {name}."
            )


def warn_of_jumps(model: Model) -> None:
    """For methods that differentiate the formulas. They also miss a jump in time, which a difference sees."""
    warn_of_jumps_in_size(model)
    for law in model.laws:
        for name in (name for name in model.wrt if law.time_factor and name in names_in_conditions(law.time_factor)):
            warn(
                f"The time factor of {law.owner} jumps with {name}, since {name} appears in a condition. The tangent "
                "method and solve leave the jump out. Use --method double, solve --epsilon, or a smooth switch such as "
                "tanh."
            )


def is_kinked(model: Model, name: str) -> bool:
    """Whether some formula has one slope by this parameter from above, and another from below."""
    sizes = model.space.sizes(model.reach().keys[[0, -1]])
    values: dict[str, Any] = {**model.params, "x": sizes, "y": sizes[::-1]}
    of_size = [model.kernel_law.of_size, *(node for each in model.processes for node in each.formulas.values())]
    of_size += [*model.observables.formulas.values(), *model.start.mixture.formulas.values(), *model.space.formulas]
    in_time: dict[str, Any] = {**model.params, "t": np.linspace(0, model.times[-1], 4)}
    return any(is_on_kink(node, name, values) for node in of_size if name in names_in(node)) or any(
        is_on_kink(law.time_factor, name, in_time) for law in model.laws if law.time_factor
    )


def warn_of_kinks(model: Model) -> None:
    for name in (name for name in model.wrt if is_kinked(model, name)):
        if not model.params[name]:  # as in max(0, k), where nobody means the other side
            inform(f"The derivative by {name} at 0 is taken from above.")
            continue
        warn(
            f"{name} = {model.params[name]:g} sits on a kink of a formula, so the derivative by it differs from above "
            f"and from below. The rates' slopes are taken from above. Move {name} a little, to the side that you mean."
        )
