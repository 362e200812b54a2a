"""The built-in kernels. To add one, add an entry."""

from collections.abc import Mapping
from dataclasses import dataclass

RELATIVE_EPSILON = 0.03


@dataclass(frozen=True)
class BuiltIn:
    description: str
    formula: str
    defaults: Mapping[str, float]  # derivatives are taken for the first unless others are named
    epsilon: float | None = None  # for the first parameter at its default; it scales with the value


BUILT_IN = {
    "constant": BuiltIn("Equal rates for all pairs", "lam", {"lam": 1.0}),
    "additive": BuiltIn("Sum kernel of Golovin", "lam*(x + y)", {"lam": 1.0}, epsilon=0.06),
    "multiplicative": BuiltIn("Gels at t = 1/lam", "lam*x*y", {"lam": 1.0}),
    "product": BuiltIn("Gels if lam > 1/2", "(x*y)**lam", {"lam": 0.25}),
    "soot": BuiltIn(
        "Free-molecular collisions, fractal dimension lam",
        "sqrt(1/x + 1/y)*(x**(1/lam) + y**(1/lam))**2",
        {"lam": 2.1},
        epsilon=0.03,
    ),
    "brownian": BuiltIn(
        "Brownian motion in the continuum, fractal dimension df",
        "lam*(x**(1/df) + y**(1/df))*(x**(-1/df) + y**(-1/df))",
        {"df": 1.8, "lam": 1.0},
    ),
    "shear": BuiltIn("Laminar or turbulent shear", "lam*(cbrt(x) + cbrt(y))**3", {"lam": 1.0}),
    "sedimentation": BuiltIn(
        "Differential sedimentation; zero between equal sizes",
        "lam*(cbrt(x) + cbrt(y))**2*abs(cbrt(x)**2 - cbrt(y)**2)",
        {"lam": 1.0},
    ),
}


def default_epsilon(kernel: str, name: str, value: float) -> float:
    entry = BUILT_IN.get(kernel)
    if entry and entry.epsilon and value and name == next(iter(entry.defaults)):
        return entry.epsilon * abs(value / entry.defaults[name])
    return RELATIVE_EPSILON * (abs(value) or 1.0)
