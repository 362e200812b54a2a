"""The kernels command."""

from argparse import Namespace
from typing import Any

from gpucoag.cli.json_printing import print_json
from gpucoag.cli.terminal import print_table
from gpucoag.model.catalogue import BUILT_IN, BuiltIn, default_epsilon
from gpucoag.model.physics import KNOWN, Parameter
from gpucoag.units.display import pretty


def kernels_command(arguments: Namespace) -> None:
    if arguments.json:
        print_json({name: _document(name, kernel) for name, kernel in BUILT_IN.items()})
        return
    _print_kernels("Kernels of masses in monomers", is_physical=False)
    _print_kernels("Physical kernels, of volumes in m³, in m³/s", is_physical=True)
    rows = [[_default_text(name, parameter), parameter.meaning] for name, parameter in KNOWN.items()]
    print_table("All parameters that physical problems know", ["default", "meaning"], rows, left=2)


def _default_steps(name: str, kernel: BuiltIn) -> dict[str, float]:
    return {key: default_epsilon(name, key, parameter.default or 0) for key, parameter in kernel.parameters.items()}


def _document(name: str, kernel: BuiltIn) -> dict[str, Any]:
    parameters = kernel.parameters
    document: dict[str, Any] = {
        "description": kernel.description,
        "formula": kernel.formula,
        "params": {key: parameter.default for key, parameter in parameters.items()},
        "epsilon": _default_steps(name, kernel),
    }
    if kernel.is_physical:
        document["units"] = {
            key: parameter.role.dimension.unit for key, parameter in parameters.items() if parameter.role
        }
        document["source"] = kernel.citation
    return document


def _print_kernels(title: str, is_physical: bool) -> None:
    rows = [_row(name, kernel) for name, kernel in BUILT_IN.items() if kernel.is_physical == is_physical]
    print_table(f"{title}; the first parameter is the default for --wrt", ["name", "K(x, y)", "defaults"], rows, left=3)


def _row(name: str, kernel: BuiltIn) -> list[str]:
    description = [kernel.formula, kernel.description]
    if kernel.is_physical:
        description.append(f"Source: {kernel.citation}")
    steps = _default_steps(name, kernel)
    defaults = []
    for key, parameter in kernel.parameters.items():
        text = _default_text(key, parameter)
        if not kernel.is_physical:
            text += f" (ε {steps[key]:g})"
        defaults.append(text)
    return [name, "\n".join(description), "\n".join(defaults)]


def _default_text(name: str, parameter: Parameter) -> str:
    text = name
    if parameter.default is not None:
        text += f"={parameter.default:g}"
    if parameter.role:
        text += f" {pretty(parameter.role.dimension.unit)}"
    return text.strip()
