"""The kernels and doctor commands."""

from argparse import Namespace
from dataclasses import asdict

from gpucoag.cli.terminal import print_json, print_table
from gpucoag.model.catalogue import BUILT_IN, default_epsilon


def kernels_command(arguments: Namespace) -> None:
    listing = {
        name: {
            "description": entry.description,
            "formula": entry.formula,
            "params": dict(entry.defaults),
            "epsilon": {key: default_epsilon(name, key, value) for key, value in entry.defaults.items()},
        }
        for name, entry in BUILT_IN.items()
    }
    if arguments.json:
        print_json(listing)
        return
    rows = [
        [
            name,
            f"{entry.formula}\n{entry.description}",
            "\n".join(
                f"{key}={value:g} (ε {default_epsilon(name, key, value):g})" for key, value in entry.defaults.items()
            ),
        ]
        for name, entry in BUILT_IN.items()
    ]
    print_table(
        "Built-in kernels; the first parameter is the default for --wrt",
        ["name", "K(x, y)", "defaults"],
        rows,
        left=3,
    )


def doctor_command(arguments: Namespace) -> int:
    from gpucoag.running.doctor import examine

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
