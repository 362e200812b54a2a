"""A kernel, or one of its derivatives, at given parameter values."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from gpucoag.arrays import Flags, Floats
from gpucoag.errors import InputError, shorten, warn
from gpucoag.formula.evaluation import evaluate, names_in_conditions
from gpucoag.formula.node import Node, names_in
from gpucoag.formula.slopes import symbolic_slope
from gpucoag.model.model import Model
from gpucoag.model.timing import Factor


@dataclass(frozen=True)
class Rate:
    node: Node
    params: Mapping[str, float]
    title: str
    signed: bool = False  # a derivative may be negative

    def __call__(self, x: ArrayLike, y: ArrayLike) -> Floats:
        return evaluate(self.node, {**self.params, "x": x, "y": y})

    def fault(self, x: float, y: float, majorant: float = np.inf) -> InputError:
        """The error for a pair whose rate is unusable or above the majorant."""
        value = float(self(x, y))
        where = f"{self.title} is {value:.6g} for the pair of sizes ({_size(x)}, {_size(y)})"
        if not np.isfinite(value):
            return InputError(f"{where}. Rates must be finite.")
        if value < 0 and not self.signed:
            return InputError(f"{where}. Rates must not be negative.")
        return InputError(f"{where}, above the majorant's {majorant:.6g}. Give a larger --majorant.")

    def checked(self, x: np.ndarray, y: np.ndarray, meets: Flags | bool = True) -> Floats:
        """The values, and zero where sizes cannot meet. Refuses what is no symmetric rate."""
        values, mirrored = np.where(meets, self(x, y), 0.0), np.where(meets, self(y, x), 0.0)

        def first(flags: Flags) -> list[float]:
            return [float(np.broadcast_to(each, flags.shape)[flags][0]) for each in (x, y, values, mirrored)]

        unusable = ~np.isfinite(values) | (values < 0) & (not self.signed)
        if unusable.any():
            raise self.fault(*first(unusable)[:2])
        if np.array_equal(values, mirrored):
            return values
        # The second allowance is for cancellation, which leaves an error on the scale of nearby rates.
        size = np.abs(values)
        asymmetric = ~(np.abs(values - mirrored) <= 1e-9 * size + 1e-13 * np.roll(size, 1))
        if asymmetric.any():
            a, b, value, other = first(asymmetric)
            raise InputError(
                f"{self.title} is not symmetric: it is {value:.10g} at (x, y) = ({_size(a)}, {_size(b)}) "
                f"but {other:.10g} at ({_size(b)}, {_size(a)})."
            )
        return values


def _size(size: float) -> str:
    return f"{size:.0f}" if 1 <= size < 1e16 else f"{size:.4g}"


@dataclass(frozen=True)
class Side:
    """One system's parameters, and how messages name them."""

    params: Mapping[str, float]
    note: str = ""


def sides_of(model: Model, name: str, epsilon: float) -> tuple[Side, Side]:
    """The systems at λ + ε/2 and λ - ε/2."""

    def side(sign: str, change: float) -> Side:
        value = model.params[name] + change
        return Side({**model.params, name: value}, f" at {name} {sign} epsilon/2 = {value:.6g}")

    return side("+", epsilon / 2), side("-", -epsilon / 2)


def kernel_at(model: Model, side: Side | None = None) -> Rate:
    side = side or Side(model.params)
    return Rate(model.rate, side.params, f"The kernel{side.note}")


def slope_of(model: Model, name: str) -> Rate:
    """∂K/∂name."""
    return Rate(symbolic_slope(model.rate, name), model.params, f"The kernel's derivative by {name}", True)


def factors_at(model: Model, side: Side | None = None) -> list[Factor | None]:
    """In time: the kernel's, then each reaction's."""
    side = side or Side(model.params)
    titles = ["the kernel", *(reaction.title for reaction in model.reactions)]
    pairs = zip(model.factors, titles, strict=True)
    return [
        Factor(node, side.params, f"The time factor of {title}{side.note}") if node else None for node, title in pairs
    ]


def factor_slopes(model: Model, name: str) -> list[Factor | None]:
    """None for a factor that does not depend on the parameter."""
    return [
        Factor(symbolic_slope(each.node, name), each.params, f"The derivative by {name} of {each.title.lower()}", True)
        if each and name in names_in(each.node)
        else None
        for each in factors_at(model)
    ]


def warn_of_jumps(model: Model, is_difference: bool) -> None:
    """No method has a derivative by a parameter that moves a jump in size, and each goes wrong in its own way."""
    observed = {f"The observable {shorten(name)}": node for name, node in model.observables.formulas.items()}
    rates = {f"The rate of {each.title}": each.rate for each in model.reactions}
    steps = {f"The step of {each.title}": each.step for each in model.reactions if each.step}
    for title, node in {"The kernel": model.rate, **rates, **steps, **observed}.items():
        for name in (name for name in model.wrt if name in names_in_conditions(node)):
            step = (
                f"take a step that moves the jump by one size, as --method double --epsilon {name}=1 does for x > "
                f"{name}"
            )
            warn(
                f"{title} jumps with {name}, since {name} appears in a condition. The tangent method and solve leave "
                "the jump out, and a central difference gives 0 or the jump over epsilon. Either "
                f"{'use --bins, which are smooth' if model.shape and title in observed else step}; "
                f"or use a smooth switch, such as 1/(1 + exp(({name} - x)/w)) for x > {name}."
            )
    # Time is continuous, so a central difference does see a jump that moves in it.
    for factor in filter(None, [] if is_difference else factors_at(model)):
        for name in (name for name in model.wrt if name in names_in_conditions(factor.node)):
            warn(
                f"{factor.title} jumps with {name}, since {name} appears in a condition. The tangent method and solve "
                "leave the jump out. Use --method double, solve --epsilon, or a smooth switch such as tanh."
            )
