"""How the derivative is estimated."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass

from gpucoag import checks
from gpucoag.errors import InputError, unknown_name
from gpucoag.model.catalogue import default_epsilon
from gpucoag.model.model import Model

DIFFERENCES = ("independent", "single", "double")
METHODS = (*DIFFERENCES, "tangent", "plain")
PerParameter = float | Mapping[str, float] | None


@dataclass(frozen=True)
class Method:
    """An estimator and its settings.

    Args:
        name: "double", "single" or "independent" for a central difference; "tangent" for the
            derivative itself; "plain" for the densities alone.
        epsilon: The two systems of a central difference run at λ ± ε/2. One value, or one by parameter.
        weight: w of the tangent method, whose signed particles each weigh 1/(Nw). One value, or one
            by parameter. A larger w costs more and gives less variance.
        cleanup: Whether Single and Double join ⊕ and ⊖ particles of one size into a ⊙.
        majorant: A sum of terms f(x)*g(y) that bounds the kernel, in place of the automatic one.
    """

    name: str = "double"
    _: KW_ONLY
    epsilon: PerParameter = None
    weight: PerParameter = None
    cleanup: bool = True
    majorant: str | None = None

    def __post_init__(self) -> None:
        if self.name not in METHODS:
            raise unknown_name("method", self.name, METHODS)
        if self.epsilon is not None and self.name not in DIFFERENCES:
            raise InputError(f"The {self.name} method takes no epsilon.")
        if self.weight is not None and self.name != "tangent":
            raise InputError("Only the tangent method takes a weight.")
        if not self.cleanup and self.name not in ("single", "double"):
            raise InputError("Only the single and double methods have a cleanup to turn off.")


def per_parameter(kind: str, given: PerParameter, model: Model) -> dict[str, float]:
    """The values that the user gave, by parameter."""
    if given is None:
        return {}
    values = given if isinstance(given, Mapping) else dict.fromkeys(model.wrt, given)
    for name in values:
        if name not in model.wrt:
            raise unknown_name(f"parameter for {kind}:", name, model.wrt)
    return {name: checks.positive(kind, values[name]) for name in model.wrt if name in values}


def epsilons(model: Model, given: PerParameter) -> dict[str, float]:
    values = {name: default_epsilon(model.kernel, name, model.params[name]) for name in model.wrt}
    values |= per_parameter("epsilon", given, model)
    for name, epsilon in values.items():
        if epsilon < 1e-9 * abs(model.params[name]) or epsilon < 1e-100:
            raise InputError(
                f"epsilon = {epsilon:g} is too small beside {name} = {model.params[name]:g}: rounding "
                "would spoil the difference. The tangent method needs no epsilon."
            )
    return values
