"""The kernels and doctor commands."""

import json
from argparse import Namespace
from dataclasses import astuple
from pathlib import Path
from typing import Any

from gpucoag.cli.terminal import note, print_json, print_table, status_line
from gpucoag.errors import GpucoagError
from gpucoag.model.catalogue import BUILT_IN, BuiltIn, default_epsilon
from gpucoag.model.physics import KNOWN, Parameter
from gpucoag.units.display import pretty

_FINDING = ("backend", "state", "detail")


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
    rows = _report(Path(arguments.report), arguments.overwrite) if arguments.report else _examine()
    if arguments.json:
        print_json({row[0]: dict(zip(_FINDING, row, strict=True)) for row in rows})
    else:
        print_table("Backends", _FINDING, rows, left=3)
    return int(any(state == "FAILED" for _, state, _ in rows))


def _examine() -> list[list[str]]:
    from gpucoag.studies.doctor import examine

    return [list(astuple(each)) for each in examine()]


def _report(path: Path, overwrite: bool) -> list[list[str]]:
    from gpucoag.output import atomic
    from gpucoag.studies.report import make_report, summary_rows

    atomic.require_writable(path, overwrite, "Pass --overwrite to replace it.")
    with status_line() as say:
        report = make_report(say)
    try:
        with atomic.replacing(path) as staged:
            staged.write_text(json.dumps(report, indent=1) + "\n")
    except OSError as error:
        raise GpucoagError(f"Could not write {path}: {error.strerror}.") from None
    note(f"Wrote {path}.")
    return list(summary_rows(report))
