"""The kernels and doctor commands."""

from argparse import Namespace
from dataclasses import asdict
from typing import Any

from gpucoag.cli.terminal import print_json, print_table
from gpucoag.model.catalogue import BUILT_IN, BuiltIn, default_epsilon
from gpucoag.model.physics import KNOWN, Parameter
from gpucoag.units.display import pretty


def _units(entry: BuiltIn) -> dict[str, str]:
    return {key: each.role.dimension.unit for key, each in entry.parameters.items() if each.role and entry.is_physical}


def _default(name: str, parameter: Parameter, epsilon: float | None = None) -> str:
    unit = pretty(parameter.role.dimension.unit) if parameter.role else ""
    value = "" if parameter.default is None else f"={parameter.default:g}"
    return f"{name}{value} {unit}".strip() + (f" (ε {epsilon:g})" if epsilon else "")


def kernels_command(arguments: Namespace) -> None:
    listing: dict[str, Any] = {
        name: {
            "description": entry.description,
            "formula": entry.formula,
            "params": {key: each.default for key, each in entry.parameters.items()},
            "epsilon": {key: default_epsilon(name, key, each.default or 0) for key, each in entry.parameters.items()},
            **({"units": _units(entry), "source": entry.citation} if entry.is_physical else {}),
        }
        for name, entry in BUILT_IN.items()
    }
    if arguments.json:
        print_json(listing)
        return
    for is_physical, title in (
        (False, "Kernels of masses in monomers"),
        (True, "Physical kernels, of volumes in m³, in m³/s"),
    ):
        rows = [
            [
                name,
                "\n".join([entry.formula, entry.description, *[f"Source: {entry.citation}"] * is_physical]),
                "\n".join(
                    _default(key, each, None if is_physical else listing[name]["epsilon"][key])
                    for key, each in entry.parameters.items()
                ),
            ]
            for name, entry in BUILT_IN.items()
            if entry.is_physical == is_physical
        ]
        print_table(
            f"{title}; the first parameter is the default for --wrt", ["name", "K(x, y)", "defaults"], rows, left=3
        )
    rows = [[_default(name, each), each.meaning] for name, each in KNOWN.items()]
    print_table("All parameters that physical problems know", ["default", "meaning"], rows, left=2)


def doctor_command(arguments: Namespace) -> int:
    from gpucoag.studies.doctor import examine

    findings = examine()
    if arguments.json:
        print_json({finding.backend: asdict(finding) for finding in findings})
    else:
        print_table(
            "Backends",
            ["backend", "state", "detail"],
            [list(asdict(each).values()) for each in findings],
            left=3,
        )
    return int(any(finding.state == "FAILED" for finding in findings))
