"""The built-in kernels. To add one, add an entry."""

from collections.abc import Mapping
from dataclasses import dataclass

from gpucoag.model.physics import FRACTAL_SPAN, KNOWN, Parameter
from gpucoag.units import quantity

RELATIVE_EPSILON = 0.03  # the default step of a difference, as a share of its parameter


@dataclass(frozen=True)
class BuiltIn:
    """One kernel that users may ask for by name.

    Attributes:
        parameters: Derivatives are taken by the first of them, unless the user names others.
        epsilon: The paper's step for the first parameter at its default. It scales with the parameter's value.
        citation: The source of a physical kernel. Any other kernel is for masses in monomers, and has none.
    """

    description: str
    formula: str
    parameters: Mapping[str, Parameter]
    epsilon: float | None = None
    citation: str | None = None

    @property
    def is_physical(self) -> bool:
        return self.citation is not None


def _factor(default: float = 1.0) -> dict[str, Parameter]:
    return {"lam": Parameter(default, None, "rate constant")}


def _fractal_dimension(name: str, default: float) -> dict[str, Parameter]:
    return {name: Parameter(default, quantity.NUMBER, "fractal dimension", FRACTAL_SPAN)}


def _physical(*names: str) -> dict[str, Parameter]:
    return {name: KNOWN[name] for name in names}


BUILT_IN = {
    "constant": BuiltIn("Equal rates for all pairs", "lam", _factor()),
    "additive": BuiltIn("Sum kernel of Golovin", "lam*(x + y)", _factor(), epsilon=0.06),
    "multiplicative": BuiltIn("Gels at t = 1/lam", "lam*x*y", _factor()),
    "product": BuiltIn("Gels if lam > 1/2", "(x*y)**lam", {"lam": Parameter(0.25, quantity.NUMBER, "exponent")}),
    "soot": BuiltIn(
        "Free-molecular collisions, fractal dimension lam",
        "sqrt(1/x + 1/y)*(x**(1/lam) + y**(1/lam))**2",
        _fractal_dimension("lam", 2.1),
        epsilon=0.03,
    ),
    "brownian": BuiltIn(
        "Brownian motion in the continuum, fractal dimension df",
        "lam*(x**(1/df) + y**(1/df))*(x**(-1/df) + y**(-1/df))",
        _fractal_dimension("df", 1.8) | _factor(),
    ),
    "shear": BuiltIn("Laminar or turbulent shear", "lam*(cbrt(x) + cbrt(y))**3", _factor()),
    "sedimentation": BuiltIn(
        "Differential sedimentation; zero between equal sizes",
        "lam*(cbrt(x) + cbrt(y))**2*abs(cbrt(x)**2 - cbrt(y)**2)",
        _factor(),
    ),
    "fuchs": BuiltIn(
        "Brownian motion in air, from the free-molecular regime to the continuum",
        "fuchs(x, y)",
        _physical("temperature", "pressure", "density", "sticking"),
        citation="Fuchs (1964)",
    ),
    "transition": BuiltIn(
        "Soot: the harmonic mean of the free-molecular and slip-flow kernels, as in MOpS",
        "1/(1/free_molecular(x, y) + 1/slip_flow(x, y))",
        _physical("temperature", "pressure", "density", "enhancement"),
        citation="MOpS's transition kernel",
    ),
    "liquid": BuiltIn(
        "Brownian motion in a liquid",
        "liquid(x, y)",
        _physical("temperature", "liquid_viscosity", "sticking"),
        citation="Smoluchowski (1917)",
    ),
    "gravitational": BuiltIn(
        "Particles that fall onto each other in air, with an efficiency(R, r) of their radii that is 1 unless given",
        "gravitational(x, y)",
        _physical("density", "temperature", "pressure"),
        citation="Abraham (1970) for the drag",
    ),
    "turbulent": BuiltIn(
        "Turbulent shear",
        "sqrt(pi*dissipation/(120*kinematic_viscosity))*(collision_diameter(x) + collision_diameter(y))**3",
        _physical("dissipation", "kinematic_viscosity"),
        citation="Saffman and Turner (1956)",
    ),
    "golovin": BuiltIn(
        "The sum of the volumes, a test for cloud models",
        "b*(x + y)",
        {"b": Parameter(1500.0, quantity.RATE, "rate constant")},
        citation="Golovin (1963)",
    ),
    "long": BuiltIn(
        "Gravitational collection of cloud drops; it jumps at a radius of 50 µm",
        "k_small*(x**2 + y**2) if max(x, y) < pi/6*1e-12 else k_large*(x + y)",
        _physical("k_small", "k_large"),
        citation="Long (1974)",
    ),
}


def has_papers_epsilon(kernel: str, name: str) -> bool:
    """Returns whether the paper has a step for this parameter of this kernel."""
    entry = BUILT_IN.get(kernel)
    if entry is None or entry.epsilon is None:
        return False
    return name == next(iter(entry.parameters))


def default_epsilon(kernel: str, name: str, value: float) -> float:
    """Returns the longest default step. `planning/steps.py` shortens it where the rates are steep."""
    if value == 0:
        return RELATIVE_EPSILON
    if not has_papers_epsilon(kernel, name):
        return RELATIVE_EPSILON * abs(value)
    entry = BUILT_IN[kernel]
    default = entry.parameters[name].default
    assert entry.epsilon is not None
    assert default is not None
    return entry.epsilon * abs(value / default)
