"""How the derivative is estimated."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, asdict, dataclass
from typing import Any

from gpucoag import checks
from gpucoag.errors import InputError, unknown_name
from gpucoag.model.model import Model
from gpucoag.reprs import call_repr
from gpucoag.units.quantity import Role, has_unit, read_difference, read_quantity

DIFFERENCES = ("independent", "single", "double")
METHODS = (*DIFFERENCES, "tangent", "plain")
PerParameter = float | str | Mapping[str, float | str] | None


@dataclass(frozen=True)
class Method:
    """An estimator and its settings.

    Args:
        name: "double", "single" or "independent" for a central difference; "tangent" for the
            derivative itself; "plain" for the densities alone.
        epsilon: The two systems of a central difference run at λ ± ε/2. One value, or one by parameter.
            It may have the parameter's unit, or be a percentage of it. By default it follows the rates.
        weight: w of the tangent method, whose signed particles each weigh 1/(Nw). One value, or one
            by parameter. A larger w costs more and gives less variance.
        cleanup: Whether Single and Double join ⊕ and ⊖ particles of one size into a ⊙.
        majorant: A sum of terms f(x)*g(y) that bounds the kernel, in place of the automatic one.
        one_sided: For some parameters, 1 to run the systems at λ + ε and λ, or -1 for λ and λ - ε. By default a
            difference is one-sided only where λ is at a bound or on a kink.
    """

    name: str = "double"
    _: KW_ONLY
    epsilon: PerParameter = None
    weight: PerParameter = None
    cleanup: bool = True
    majorant: str | None = None
    one_sided: Mapping[str, int] | None = None

    def __post_init__(self) -> None:
        if self.name not in METHODS:
            raise unknown_name("method", self.name, METHODS)
        if (self.epsilon is not None or self.one_sided) and self.name not in DIFFERENCES:
            raise InputError(f"The {self.name} method takes no epsilon.")
        if self.weight is not None and self.name != "tangent":
            raise InputError("Only the tangent method takes a weight.")
        if not self.cleanup and self.name not in ("single", "double"):
            raise InputError("Only the single and double methods have a cleanup to turn off.")

    def __repr__(self) -> str:
        return call_repr(self)


def for_own_wrt(setting: PerParameter, model: Model) -> PerParameter:
    """Gives one value for all parameters to those in `wrt` alone, since it need not suit any that errors will add."""
    if setting is None or isinstance(setting, Mapping) or not model.wrt:
        return setting
    return dict.fromkeys(model.wrt, setting)


def per_parameter(kind: str, setting: PerParameter, model: Model) -> dict[str, float]:
    """Returns the values that the user gave for "epsilon" or "weight", by parameter and in SI units."""
    if setting is None:
        return {}
    values = setting if isinstance(setting, Mapping) else dict.fromkeys(model.wrt, setting)
    for name in values:
        if name not in model.wrt:
            raise unknown_name(f"parameter for {kind}:", name, model.wrt)
    numbers = {}
    for name in model.wrt:
        if name not in values:
            continue
        value = values[name]
        if kind == "epsilon" and has_unit(value):
            value = _epsilon_with_unit(name, value, model)
        numbers[name] = checks.positive(kind, value)
    return numbers


def _epsilon_with_unit(name: str, epsilon: Any, model: Model) -> float:
    """Reads a step that is a percentage of its parameter, or has the parameter's unit."""
    if str(epsilon).strip().endswith(("%", "percent")):
        return abs(model.params[name]) * read_quantity("epsilon", epsilon).value
    dimension = model.dimensions[name]
    if dimension is None:
        raise InputError(f"The epsilon of {name} has a unit, but {name} has none. Give both a unit, or neither.")
    return read_difference(f"The epsilon of {name}", epsilon, Role(dimension))


def described(method: Method) -> dict[str, Any]:
    """Returns the method's settings for JSON."""
    description = asdict(method)
    if not method.one_sided:
        del description["one_sided"]  # so that it still matches the descriptions in older files
    return description
